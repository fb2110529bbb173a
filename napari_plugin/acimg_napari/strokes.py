"""Lines over napari's canvas that keep their width at any zoom, which none of its layers does."""

from typing import Any

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.figures.images import outline_loops
from acimg_napari.napari_internals import line_over_canvas

NO_SEGMENTS = np.zeros((0, 2, 2), np.float32)


class Strokes:
    """Line segments over the canvas, as (segments, 2, 2): both ends as (y, x) in ``layer``'s pixels."""

    def __init__(self, viewer: Any, layer: Any, width: float, order: int) -> None:
        self._dims, self._layer = viewer.dims, layer
        self._line = line_over_canvas(viewer, width, order)
        self.segments, self.colours = NO_SEGMENTS, np.zeros((0, 4))

    @property
    def drawable(self) -> bool:
        """Whether this napari lets lines be drawn over its canvas. If not, ``show`` draws nothing."""
        return self._line is not None

    def show(self, segments: Array, colours: Array) -> None:
        """Replace the segments that are drawn. ``colours`` is one RGBA colour for each, or one for all."""
        self.segments, self.colours = segments, np.broadcast_to(colours, (len(segments), 4))
        if self._line is None:
            return
        axes = [axis - self._dims.ndim + 2 for axis in self._dims.displayed]
        self._line.visible = bool(len(segments)) and sorted(axes) == [0, 1]
        if self._line.visible:
            ends = segments.reshape(-1, 2) * np.float32(self._layer.scale[-2:]) + np.float32(
                self._layer.translate[-2:]
            )
            shades = self.colours.astype(np.float32).repeat(2, axis=0)
            self._line.set_data(np.ascontiguousarray(ends[:, axes[::-1]], np.float32), color=shades)

    def close(self) -> None:
        if self._line is not None:
            self._line.parent = None


def along(points: Array) -> Array:
    return np.stack([points[:-1], points[1:]], axis=1).astype(np.float32)


def around(footprint: Footprint) -> Array:
    loops = (np.r_[loop, loop[:1]][:, ::-1] - 0.5 for loop in outline_loops(footprint))
    return np.concatenate([NO_SEGMENTS, *map(along, loops)])


def pointing_at(footprint: Footprint, shape: tuple[int, ...]) -> Array:
    """Return the segments of four ticks around a footprint, long enough to find it in the whole field."""
    reach = np.sqrt(footprint.area / np.pi) + 3 + np.array([0, max(max(shape) / 30, 2)])
    ways = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    return np.asarray(footprint.centre + ways[:, None] * reach[:, None], np.float32)
