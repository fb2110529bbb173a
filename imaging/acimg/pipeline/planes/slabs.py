"""Gather the chunks of pass 2, which are short and come in any order, into slabs that are worth writing."""

import threading
from collections.abc import Callable

import numpy as np

from acimg.base.numerics import Array

_SLAB_BYTES = 16 * 2**20


def slab_frames(rois: int, frames: int) -> int:
    """Return the number of frames in one slab of traces.

    The slabs are about equal, since a file has room for the whole of the last one.
    """
    return -(-frames // -(-8 * max(rois, 1) * frames // _SLAB_BYTES))


class Slabs:
    """Gathers chunks of traces into slabs (2, ROIs, frames), and hands each whole slab to ``keep``.

    The slabs hold some ``frames`` of a movie, and end at multiples of the ``width``. Threads may share it.
    """

    def __init__(self, frames: slice, width: int, keep: Callable[[slice, Array], None]) -> None:
        self._frames, self._width, self._keep = frames, width, keep
        self._open: dict[int, tuple[Array, int]] = {}  # by first frame, with the frames that it has
        self._lock = threading.Lock()

    def add(self, span: slice, chunk: Array) -> None:
        """Add a chunk, whose ``span`` counts from the first of the slabs' frames."""
        span = slice(span.start + self._frames.start, span.stop + self._frames.start)
        for edge in range(span.start // self._width * self._width, span.stop, self._width):
            first, last = max(edge, self._frames.start), min(edge + self._width, self._frames.stop)
            start, stop = max(first, span.start), min(last, span.stop)
            with self._lock:
                slab, held = self._open.pop(first, None) or (
                    np.empty((*chunk.shape[:2], last - first), np.float32),
                    0,
                )
                slab[..., start - first : stop - first] = chunk[..., start - span.start : stop - span.start]
                if (held := held + stop - start) < last - first:
                    self._open[first] = slab, held
                    continue
            self._keep(slice(first, last), slab)
