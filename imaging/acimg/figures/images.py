"""Pictures of the field, with the outlines as SVG paths to lay over them."""

import base64
import io
import zlib
from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from PIL import Image

from acimg.base.footprints import Footprint, bounds, flatten
from acimg.base.numerics import Array

_AT_ONCE = 128  # outlines that are traced in one image


def data_uri(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def grey_picture(image: Array, visible: Array, top: float = 99.7, gamma: float = 0.7) -> str:
    return picture(brightness(image, visible, top, gamma))


def brightness(image: Array, visible: Array, top: float = 99.7, gamma: float = 0.7) -> Array:
    """Return grey levels from 0 to 1, spanning the percentiles 0.5 to ``top`` of the ``visible`` pixels."""
    low, high = np.percentile(image[visible], [0.5, top])
    return np.asarray(np.clip((image - low) / max(high - low, 1e-30), 0, 1) ** gamma)


def picture(levels: Array, largest: int | None = None, palette: Array | None = None) -> str:
    """Return a PNG data URI of a grey or RGB image with levels from 0 to 1.

    It is shrunk to at most ``largest`` pixels a side. A ``palette`` colours a grey image.
    """
    image, buffer = Image.fromarray(np.rint(255 * levels).astype(np.uint8)), io.BytesIO()
    if palette is not None:
        image.putpalette(np.rint(255 * palette).astype(np.uint8).tobytes())
    if largest:
        image.thumbnail((largest, largest))
    image.save(buffer, "png", compress_level=1, compress_type=zlib.Z_RLE)
    return data_uri(buffer.getvalue(), "png")


def outline_loops(footprint: Footprint) -> list[Array]:
    """Return the closed loops around a footprint, each as (corners, 2) of x and y.

    In these coordinates, the pixel (0, 0) spans 0 to 1.
    """
    return _loops([footprint])[0]


def outline_paths(footprints: Sequence[Footprint]) -> list[str]:
    groups = (footprints[first : first + _AT_ONCE] for first in range(0, len(footprints), _AT_ONCE))
    corners = ((tuple(loop.ravel().tolist()) for loop in own) for group in groups for own in _loops(group))
    return ["".join(f"M%g %g{'L%g %g' * (len(loop) // 2 - 1)}Z" % loop for loop in own) for own in corners]


def _loops(footprints: Sequence[Footprint]) -> list[list[Array]]:
    """Return each footprint's loops. All are traced in one image, in which each lies below the one before."""
    pixels = flatten(footprints)
    places, (low, high) = np.c_[pixels.x, pixels.y], (bound[:, ::-1] for bound in bounds(pixels))
    corners = low - 1
    widths, heights = (high + 2 - corners).T
    corners[:, 1] -= (tops := np.cumsum(heights) - heights)
    sheet = np.zeros((heights.sum(), widths.max()))
    sheet[tuple((places - corners[pixels.index]).T[::-1])] = pixels.inside
    lines: Any = contourpy.contour_generator(z=sheet, line_type="ChunkCombinedOffset").lines(0.5)
    found: list[list[Array]] = [[] for _ in footprints]
    if (points := lines[0][0]) is not None:
        starts, stops = lines[1][0][:-1].astype(int), lines[1][0][1:].astype(int)
        leaving = np.diff(points, axis=0, append=points[-1:])
        arriving = np.roll(leaving, 1, axis=0)
        arriving[starts] = leaving[stops - 2]  # each loop ends with its first point
        turns = (leaving != arriving).any(axis=1)
        owners = np.searchsorted(tops, points[starts, 1]) - 1
        for owner, start, stop in zip(owners.tolist(), starts.tolist(), (stops - 1).tolist(), strict=True):
            found[owner].append(points[start:stop][turns[start:stop]] + (corners[owner] + 0.5))
    return found


def round_length(limit: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed ``limit``."""
    power = 10.0 ** np.floor(np.log10(limit))
    return float(max(step * power for step in (1, 2, 5) if step * power <= limit * (1 + 1e-9)))
