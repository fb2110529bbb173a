"""New footprints from a person's strokes. Points are (y, x), and whole numbers are pixel centres."""

from typing import Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array

_FEWEST_PIXELS = 3


def outlined(outline: Any, shape: tuple[int, ...]) -> Footprint:
    """Return the footprint of a polygon, or of a boolean image of the field.

    All its pixels weigh the same.
    """
    if getattr(outline, "dtype", None) == np.dtype(bool):
        if outline.shape != shape:
            raise SettingsError(f"A mask must have the field's shape, {shape}, but this has {outline.shape}.")
        y, x = np.nonzero(outline)
    else:
        corners = _points(outline, 3, "An outline")
        low = np.clip(np.floor(corners.min(axis=0)), 0, shape).astype(int)
        high = np.clip(np.ceil(corners.max(axis=0)) + 1, 0, shape).astype(int)
        y, x = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1)
        inside = _enclosed(corners, y, x)
        y, x = y[inside], x[inside]
    if len(y) < _FEWEST_PIXELS:
        raise SettingsError(
            f"The outline encloses fewer than {_FEWEST_PIXELS} pixels of the field. Draw around the whole "
            "cell."
        )
    return Footprint(y, x, np.ones(len(y), np.float32), np.ones(len(y), bool))


def merged(parts: list[Footprint]) -> Footprint:
    y, x, inside = (np.concatenate([getattr(part, name) for part in parts]) for name in ("y", "x", "inside"))
    corner = y.min(), x.min()
    where = y - corner[0], x - corner[1]
    weights = np.zeros((where[0].max() + 1, where[1].max() + 1), np.float32)
    outline = np.zeros(weights.shape, bool)
    np.maximum.at(weights, where, np.concatenate([part.weight / part.weight.max() for part in parts]))
    np.logical_or.at(outline, where, inside)
    return Footprint.from_patch(corner, weights, outline)


def halves(footprint: Footprint, line: Any) -> list[Footprint]:
    """The parts on either side of a line, which is continued straight at both ends."""
    points = _points(line, 2, "A dividing line")
    along = points[-1] - points[0]
    far = 2 * np.abs(np.r_[points, np.c_[footprint.y, footprint.x]] - points[0]).sum(axis=1).max()
    along *= far / max(float(np.hypot(*along)), 1e-9)
    across = along[::-1] * (1, -1)
    ends = points[-1] + along, points[-1] + along + across, points[0] - along + across, points[0] - along
    side = _enclosed(np.r_[points, ends], footprint.y, footprint.x)
    parts = [footprint.keeping(side), footprint.keeping(~side)]
    if min(part.area for part in parts) < _FEWEST_PIXELS:
        raise SettingsError("The line does not divide the ROI. Draw it right across, from edge to edge.")
    return [Footprint(p.y, p.x, np.maximum(p.weight / p.weight.max(), 1e-3), p.inside) for p in parts]


def _points(points: Any, fewest: int, what: str) -> Array:
    try:
        array = np.array(points, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < fewest or not np.isfinite(array).all():
        raise SettingsError(f"{what} needs at least {fewest} points, each as (y, x) in pixels.")
    return array


def _enclosed(corners: Array, y: Array, x: Array) -> Array:
    from matplotlib.path import Path

    return np.asarray(Path(corners).contains_points(np.c_[y, x]))
