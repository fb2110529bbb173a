"""The settings of ``align``."""

from typing import Literal

from acimg.base.settings import BaseSettings, setting


class AlignSettings(BaseSettings):
    surface: str | None = setting(
        None,
        "Fields",
        "An image of the surface above the field, with its centre and orientation. A bare name is sought "
        "beside each raw movie.",
    )
    pixel_size: float | None = setting(
        None,
        "Fields",
        "Of that image, or of one given as DIR. Default: from the file, or else the field's view.",
        "µm",
        ge=0.02,
        le=500,
    )
    scale_error: float | None = setting(
        None,
        "Fields",
        "The share by which pixel sizes may be off. Default: 0.12, or 0.3 if one is estimated.",
        ge=0,
        le=1,
    )
    method: Literal["landmarks", "maps"] | None = setting(
        None, "Animals", "What animals are aligned by. Default: landmarks if they share three, or else maps."
    )
    mirror: Literal["auto", "yes", "no"] = setting(
        "auto", "Fitting", "Whether one image is the other's mirror image."
    )
    min_confidence: float | None = setting(
        None,
        "Fitting",
        "Less is refused. Default: 0.95 for vessels, 0.8 for landmarks and 0.5 for maps.",
        ge=0,
        le=1,
    )
    points: str | None = setting(
        None, "Fitting", "For one DIR: a table of landmark pairs, with y, x, target_y and target_x in pixels."
    )
    replace: bool = setting(False, "Fitting", "Also fit anew what a person has placed.")

    @property
    def mirrors(self) -> tuple[bool, ...]:
        return {"auto": (False, True), "yes": (True,), "no": (False,)}[self.mirror]
