"""The settings of ``pupil``."""

import re
from typing import Any

from pydantic import field_validator

from acimg.base.errors import SettingsError
from acimg.base.settings import BaseSettings, flag, setting

_LEAST_SIDE = 16  # px


class PupilSettings(BaseSettings):
    box: str | None = setting(
        None,
        "Picture",
        "The part of the frame that holds the eye, from its top left corner. Default: it is sought.",
    )
    motion_box: str | None = setting(
        None,
        "Picture",
        "The part in which motion is measured, such as the whiskers. Default: the whole frame.",
    )
    pixel_size: float | None = setting(
        None,
        "Picture",
        "Width of the camera's pixel at the eye. With it, the gaze is in degrees.",
        "µm",
        ge=0.5,
        le=2000,
    )
    pixel_aspect: float | None = setting(
        None,
        "Picture",
        "A pixel's height over its width, if the video is stretched. Default: as the file states it, or "
        "else 1.",
        ge=0.2,
        le=5,
    )
    eye_radius: float = setting(
        1650.0, "Picture", "Radius of the eye, which turns distances into degrees.", "µm", ge=100, le=20_000
    )
    fs: float | None = setting(
        None,
        "Times",
        "The camera's frames per second. Default: from the video's stamps.",
        "Hz",
        ge=0.01,
        le=10_000,
    )
    sync: str | None = setting(
        None,
        "Times",
        "A synchronisation recording with a pulse for each frame of the camera. It needs --result.",
    )
    result: str | None = setting(
        None, "Times", "The result onto whose frames the synchronisation recording is put."
    )
    camera: str | None = setting(
        None, "Times", "The channel with the camera's pulses. Default: the one that is named like a camera."
    )
    frame_clock: str | None = setting(
        None,
        "Times",
        "The channel with the microscope's pulses. Default: the one that is named like a frame clock.",
    )

    @field_validator("box", "motion_box", mode="before")
    @classmethod
    def _four_numbers(cls, box: Any) -> Any:
        if box is None:
            return None
        try:
            parts = re.split(r"[\s,;]+", box.strip("()[] ")) if isinstance(box, str) else box
            x, y, width, height = (round(float(part)) for part in parts)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("it should be X,Y,WIDTH,HEIGHT in pixels, such as 260,220,160,120") from None
        if min(x, y) < 0 or min(width, height) < _LEAST_SIDE:
            raise ValueError(
                f"X and Y should be 0 or more, and WIDTH and HEIGHT at least {_LEAST_SIDE} pixels"
            )
        return f"{x},{y},{width},{height}"

    def part(self, name: str, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """Return the rows and columns that a box names in a frame of this shape, or else all of them."""
        x, y, width, height = map(int, (getattr(self, name) or f"0,0,{shape[1]},{shape[0]}").split(","))
        if x + width > shape[1] or y + height > shape[0]:
            raise SettingsError(
                f"{flag(name)} reaches to x = {x + width} and y = {y + height}, but the frames are "
                f"{shape[1]} pixels wide and {shape[0]} high. Give it as X,Y,WIDTH,HEIGHT, from the top "
                "left corner."
            )
        return slice(y, y + height), slice(x, x + width)
