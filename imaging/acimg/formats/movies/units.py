"""Lengths and times as headers state them."""

from typing import Any

from acimg.base.settings import MOST_OBLONG
from acimg.formats.movies.recording import positive

_MICRONS = {
    name: factor
    for factor, names in {
        1e-4: "å angstrom",
        1e-3: "nm nanometer nanometre",
        1.0: "um µm μm \\u00b5m micron micrometer micrometre",
        1e3: "mm millimeter millimetre",
        1e4: "cm centimeter centimetre",
        1e6: "m meter metre",
    }.items()
    for name in names.split()
}
_SECONDS = {
    name: factor
    for factor, names in {
        1e-9: "ns nanosecond",
        1e-6: "us µs μs microsecond",
        1e-3: "ms msec millisecond",
        1e-2: "cs centisecond",
        1e-1: "ds decisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hour",
    }.items()
    for name in names.split()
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
