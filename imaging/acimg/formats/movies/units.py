"""Lengths and times as headers state them."""

from typing import Any

from acimg.base.settings import MOST_OBLONG
from acimg.formats.movies.recording import positive

_MICRONS = {
    "nm": 1e-3,
    "um": 1.0,
    "µm": 1.0,
    "μm": 1.0,
    "\\u00b5m": 1.0,
    "micron": 1.0,
    "micrometer": 1.0,
    "micrometre": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    "meter": 1e6,
}
_SECONDS = {
    "us": 1e-6,
    "µs": 1e-6,
    "ms": 1e-3,
    "msec": 1e-3,
    "millisecond": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
_PLAUSIBLE_PIXEL = (0.02, 10.0)  # µm; beyond this it is a printer's or a screen's resolution


def _converted(value: Any, unit: str, factors: dict[str, float]) -> float | None:
    unit = unit.strip().lower()
    factor, number = factors.get(unit.removesuffix("s") if len(unit) > 3 else unit), positive(value)
    return positive(number * factor) if number and factor else None


def microns(value: Any, unit: str = "um") -> float | None:
    return _converted(value, unit, _MICRONS)


def seconds(value: Any, unit: str = "s") -> float | None:
    return _converted(value, unit, _SECONDS)


def rate(period: float | None) -> float | None:
    return positive(1 / period) if period else None


def depths(step: float | None, planes: int) -> tuple[float, ...] | None:
    """Return the depths of evenly spaced planes from the first, or None for one plane or an unknown step."""
    return tuple(step * z for z in range(planes)) if step and 1 < planes <= 10_000 else None


def pixel_size(height: float | None, width: float | None) -> tuple[float | None, float | None]:
    """Return a pixel's width in µm and its height over its width, each None if unknown or implausible.

    One side alone gives the width, but says nothing of the pixel's shape.
    """
    if not (size := width or height) or not _PLAUSIBLE_PIXEL[0] <= size <= _PLAUSIBLE_PIXEL[1]:
        return None, None
    aspect = round(height / width, 4) if height and width else None
    return size, aspect if aspect and 1 / MOST_OBLONG <= aspect <= MOST_OBLONG else None
