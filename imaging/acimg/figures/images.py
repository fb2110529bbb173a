"""Pictures of the field, with the outlines as SVG paths to lay over them."""

import base64
import io

import contourpy
import numpy as np
from PIL import Image

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array


def data_uri(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def grey_picture(image: Array, visible: Array, top: float = 99.7, gamma: float = 0.7) -> str:
    return picture(brightness(image, visible, top, gamma))


def brightness(image: Array, visible: Array, top: float = 99.7, gamma: float = 0.7) -> Array:
    """From 0 to 1."""
    low, high = np.percentile(image[visible], [0.5, top])
    return np.asarray(np.clip((image - low) / max(high - low, 1e-30), 0, 1) ** gamma)


def picture(levels: Array, largest: int | None = None, palette: Array | None = None) -> str:
    """A grey or RGB image with levels from 0 to 1, shrunk if need be. A ``palette`` colours the grey."""
    image, buffer = Image.fromarray(np.rint(255 * levels).astype(np.uint8)), io.BytesIO()
    if palette is not None:
        image.putpalette(np.rint(255 * palette).astype(np.uint8).tobytes())
    if largest:
        image.thumbnail((largest, largest))
    image.save(buffer, "png", compress_level=1)
    return data_uri(buffer.getvalue(), "png")


def outline_loops(footprint: Footprint) -> list[Array]:
    """Corners as (x, y), in coordinates in which the pixel (0, 0) spans 0 to 1."""
    corner, _, outline = footprint.patch(margin=1)
    loops = contourpy.contour_generator(z=outline.astype(float), line_type="Separate").lines(0.5)
    steps = (np.diff(np.r_[loop[-2:-1], loop], axis=0) for loop in map(np.asarray, loops))
    turns = ((own[1:] != own[:-1]).any(axis=1) for own in steps)
    return [np.asarray(loop)[:-1][own] + corner[::-1] + 0.5 for loop, own in zip(loops, turns, strict=True)]


def outline_path(footprint: Footprint) -> str:
    corners = (tuple(loop.ravel().tolist()) for loop in outline_loops(footprint))
    return "".join(f"M%g %g{'L%g %g' * (len(loop) // 2 - 1)}Z" % loop for loop in corners)


def round_length(limit: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed ``limit``."""
    power = 10.0 ** np.floor(np.log10(limit))
    return float(max(step * power for step in (1, 2, 5) if step * power <= limit * (1 + 1e-9)))
