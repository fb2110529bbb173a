"""The settings of the ``widefield`` commands."""

from typing import Any, Literal

from pydantic import field_validator

from acimg.base.settings import BaseSettings, setting

Side = Literal["left", "right", "up", "down"]
_IMAGES = "pixel_size", "vessels", "landmarks", "blur", "anterior", "dorsal"
_MOVIES = *_IMAGES, "fs", "signal"
TONES = *_MOVIES, "window"
BARS = *_MOVIES, "azimuth_range", "elevation_range", "period", "sweep", "start", "sign_blur", "sign_threshold"
IMPORTED = *_IMAGES, "sign_blur", "sign_threshold"


class WidefieldSettings(BaseSettings):
    pixel_size: float | None = setting(
        None,
        "Images",
        "Width of a pixel of the movies or maps. Default: from the file.",
        "µm",
        ge=0.2,
        le=500,
    )
    vessels: str | None = setting(
        None, "Images", "An image of the vessels in the same view, of any size. Default: the movies' mean."
    )
    landmarks: str | None = setting(
        None, "Images", "A table with name, y and x, in the vessel image's pixels, to use as the landmarks."
    )
    blur: float = setting(
        45.6, "Images", "Width of the Gaussian that smooths responses.", "µm", ge=0, le=1000
    )
    fs: float | None = setting(
        None, "Images", "Frames per second. Default: from the file.", "Hz", ge=0.01, le=10_000
    )
    signal: Literal["intrinsic", "fluorescence"] | None = setting(
        None, "Images", "Whether activity darkens the image or brightens it. Default: from the responses."
    )

    window: float = setting(
        3.0, "Tones", "The time after the onset that is compared with as long before it.", "s", gt=0, le=60
    )
    anterior: Side | None = setting(
        None, "Images", "Where the nose is in the image, for the arrows of maps. It tells A1 from AAF."
    )
    dorsal: Side | None = setting(
        None, "Images", "Where the midline is in the image. It tells which spot is A2."
    )

    azimuth_range: str | None = setting(
        None, "Bars", "The bar's least and greatest azimuth, such as 0,120.", "degrees"
    )
    elevation_range: str | None = setting(None, "Bars", "And its elevation, such as -40,60.", "degrees")
    period: float | None = setting(
        None, "Bars", "From the start of one sweep to that of the next. It must be given.", "s", gt=0, le=1000
    )
    sweep: float | None = setting(
        None, "Bars", "The time in which the bar crosses its range. Default: the period.", "s", gt=0
    )
    start: float = setting(0.0, "Bars", "When the first sweep starts in each movie.", "s", ge=0)
    sign_blur: float = setting(
        90.0, "Bars", "Width of the Gaussian that smooths the field sign.", "µm", ge=0, le=1000
    )
    sign_threshold: float = setting(0.4, "Bars", "The size of the field sign within an area.", gt=0, lt=1)

    @field_validator("azimuth_range", "elevation_range", mode="before")
    @classmethod
    def _two_angles(cls, ends: Any) -> Any:
        text = ",".join(map(str, ends)) if isinstance(ends, list | tuple) else ends
        if text is None:
            return None
        try:
            low, high = map(float, str(text).replace("−", "-").split(","))
        except ValueError:
            raise ValueError("it should be two numbers with a comma between them, such as -40,60") from None
        if not -360 <= low < high <= 360:
            raise ValueError("it should run from the smaller angle to the greater")
        return f"{low},{high}"

    def angles(self, name: str) -> tuple[float, float]:
        low, high = map(float, getattr(self, f"{name}_range").split(","))
        return low, high
