"""Sum registered frames under the footprints and over the neuropil."""

import numpy as np

from acimg._numeric import Array, kernel
from acimg._simd import LANES, filled, load, store
from acimg.traces.neuropil import Fill
from acimg.traces.spans import Spans
from acimg.traces.weights import Weights

_LEAST_IN_VIEW = np.array([0.3, 0.05])[:, None]  # shares of an ROI's weight, and of its neuropil's
_REMEMBERED_BYTES = 64 * 2**20


class Extractor:
    """Holds what all frames share. Threads may share it.

    Where motion takes part of an ROI out of view, the difference of the rest from the mean image stands
    in for it, however unevenly bright the ROI is.
    """

    def __init__(self, weights: Weights, fill: Fill, mean: Array) -> None:
        self.rois: int = weights.mixing.shape[0]
        self._mixing, self._step, self._mask = weights.mixing, fill.step, fill.mask.astype(np.uint8)
        self._cells, filling = max(fill.matrix.shape[1], LANES), fill.matrix.copy()
        filling.resize(self.rois, self._cells)
        self._parts, self._filling, self._mean = Spans(weights.parts), Spans(filling), mean.astype(np.float32)
        self._by_window: dict[bytes, Array] = {}
        self._resting = self._in_view(np.array([0, mean.shape[0], 0, mean.shape[1]]))[0]

    def buffer(self, frames: int) -> Array:
        """Room for the sums of this many frames. One that is not added stays NaN."""
        return np.full((frames, self.rois + self._mixing.shape[1]), np.nan, np.float32)

    def add(self, frame: Array, window: Array, sums: Array) -> None:
        """Write the sums of one registered frame, which is cleared beyond the window."""
        grid = np.zeros(self._cells, np.float32)
        _clear_beyond(window, frame)
        _sum_grid(frame, self._mask, self._step, np.empty(frame.shape[1] + self._step, np.float32), grid)
        self._filling.multiply(grid, sums[: self.rois])
        self._parts.multiply(frame.reshape(-1), sums[self.rois :])

    def finish(self, sums: Array, windows: Array) -> Array:
        """(2, ROIs, frames): fluorescence and neuropil. NaN is for an ROI that is out of view."""
        usual, gain = np.stack([self._in_view(window) for window in windows], axis=1)
        return np.asarray(np.moveaxis((self._mixed(sums) - usual) * gain + self._resting, 0, -1))

    def _mixed(self, sums: Array) -> Array:
        """(frames, 2, ROIs)."""
        return np.stack(
            [(self._mixing @ sums[:, self.rois :].T).T, sums[:, : self.rois]], axis=1, dtype=np.float32
        )

    def _in_view(self, window: Array) -> Array:
        """What the mean image gives within a window, and one over the share in view. Windows recur."""
        if (known := self._by_window.get(key := window.tobytes())) is None:
            sums = self.buffer(2)
            for image, own in zip((self._mean.copy(), np.ones_like(self._mean)), sums, strict=True):
                self.add(image, window, own)
            known = self._mixed(sums)
            known[1] = 1 / np.where(known[1] >= _LEAST_IN_VIEW, known[1], np.nan)
            if len(self._by_window) * known.nbytes < _REMEMBERED_BYTES:
                self._by_window[key] = known
        return known


@kernel
def _clear_beyond(window: Array, frame: Array) -> None:
    height, width = frame.shape
    for y in range(height):
        inside = window[0] <= y < window[1]
        for x in range(window[2] if inside else width):
            frame[y, x] = 0
        for x in range(window[3] if inside else width, width):
            frame[y, x] = 0


@kernel
def _sum_grid(frame: Array, mask: Array, step: int, sums: Array, grid: Array) -> None:
    """Add the masked frame to the cells of the grid."""
    height, width = frame.shape
    columns, flat, weights = (width + step - 1) // step, frame.reshape(frame.size), mask.reshape(mask.size)
    for x in range(width, len(sums)):
        sums[x] = 0
    for row in range((height + step - 1) // step):
        first, stop = row * step * width, min((row + 1) * step, height) * width
        for block in range(0, width, LANES):
            x, column = min(block, width - LANES), filled(0.0)
            for place in range(first + x, stop, width):
                column += load(flat, place) * load(weights, place)
            store(sums, x, column)
        target = grid[row * columns : (row + 1) * columns]
        for i in range(step):
            for cell in range(columns):
                target[cell] += sums[np.uint64(cell * step + i)]
