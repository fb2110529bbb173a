"""The settings that ``watch`` has beside those of ``process``."""

import re
from typing import Any

from pydantic import field_validator

from acimg.base.settings import BaseSettings, setting


class WatchSettings(BaseSettings):
    like: str | None = setting(
        None,
        "Watching",
        "An earlier result of this field. Its template and its cells are used from the first frame on, and "
        "the field's offset from it is shown.",
    )
    idle: float = setting(
        60.0, "Watching", "The watch ends when no frame has come for this long.", "s", gt=0, le=1_000_000
    )
    frame_size: str | None = setting(
        None,
        "Watching",
        "The lines and columns of a Scanbox frame, such as 512x796. Default: those of --like.",
    )

    @field_validator("frame_size", mode="before")
    @classmethod
    def _size_as_text(cls, size: Any) -> Any:
        text = "x".join(map(str, size)) if isinstance(size, list | tuple) else size
        if text is None:
            return None
        if not (match := re.fullmatch(r"\s*([1-9]\d*)\s*[xX×,]\s*([1-9]\d*)\s*", str(text))):
            raise ValueError("it should be the number of lines and that of columns, such as 512x796")
        return f"{match[1]}x{match[2]}"

    @property
    def shape(self) -> tuple[int, int] | None:
        height, _, width = (self.frame_size or "").partition("x")
        return (int(height), int(width)) if height else None
