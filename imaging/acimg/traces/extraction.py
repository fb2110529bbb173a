"""Sum registered frames under the footprints and over the neuropil."""

import numpy as np
from scipy import sparse

from acimg._numeric import Array, kernel
from acimg.traces.neuropil import Fill

_LEAST_IN_VIEW = 0.3  # share of an ROI's weight


class Extractor:
    """Holds what all frames share. It is not changed after it is made, so threads may share it.

    What is summed is a frame's difference from the mean image. Where motion takes part of an ROI
    out of view, the rest then stands in for it, however unevenly bright the ROI is.
    """

    def __init__(self, weights: sparse.csr_array, fill: Fill, mean: Array) -> None:
        self._mean, self._fill = mean.astype(np.float32), fill
        self._pointers, self._pixels = weights.indptr.astype(np.int64), weights.indices.astype(np.uint32)
        self._weights = weights.data.astype(np.float32)
        y, x = np.divmod(weights.indices, mean.shape[1])
        first = weights.indptr[:-1]
        limits = (np.minimum, y), (np.maximum, y + 1), (np.minimum, x), (np.maximum, x + 1)
        self._boxes = np.array([pick.reduceat(values, first) for pick, values in limits], np.int64).T.copy()
        self._table = np.pad(fill.mask.cumsum(0, float).cumsum(1), ((1, 0), (1, 0)))
        starts = [np.arange(0, n, fill.step) for n in mean.shape]
        resting = np.add.reduceat(np.add.reduceat(mean.astype(float) * fill.mask, starts[0], 0), starts[1], 1)
        self._resting = np.array([weights @ mean.ravel().astype(float), fill.matrix @ resting.ravel()])

    def buffers(self, frames: int) -> tuple[Array, Array]:
        """Room for the sums of this many frames."""
        rois, cells = self._fill.matrix.shape
        return np.zeros((frames, rois), np.float32), np.zeros((2, frames, cells), np.float32)

    def add(self, frame: Array, window: Array, sums: Array, grid: Array, counts: Array) -> None:
        """Write the sums of one registered frame, which is overwritten."""
        _sum_grid(frame, self._mean, window, self._fill.mask, self._table, self._fill.step, grid, counts)
        _sum_rois(frame, window, self._pointers, self._pixels, self._weights, self._boxes, sums)

    def finish(self, sums: Array, grids: Array) -> Array:
        """(2, ROIs, frames): fluorescence and neuropil. NaN is for an ROI that is out of view."""
        change, seen = (self._fill.matrix @ grid.T for grid in grids)
        neuropil = change / np.where(seen > 0.05, seen, np.nan)
        return np.asarray(np.array([sums.T, neuropil]) + self._resting[:, :, None], np.float32)


@kernel
def _sum_grid(
    frame: Array, mean: Array, window: Array, mask: Array, table: Array, step: int, grid: Array, counts: Array
) -> None:
    """Subtract the mean in place, and sum the masked result and the mask over each cell of the grid."""
    height, width = frame.shape
    top, bottom, left, right = window[0], window[1], window[2], window[3]
    columns = (width + step - 1) // step
    sums = np.empty(width, np.float32)
    for row in range((height + step - 1) // step):
        y0, y1 = min(max(row * step, top), bottom), min(max((row + 1) * step, top), bottom)
        sums.fill(0)
        total = sums[left:right]
        for y in range(y0, y1):
            line, resting, weight = frame[y, left:right], mean[y, left:right], mask[y, left:right]
            for x in range(len(line)):
                change = line[x] - resting[x]
                line[x] = change
                total[x] += change * weight[x]
        above, below = table[y0], table[y1]
        for column in range(columns):
            x0, x1 = min(max(column * step, left), right), min(max((column + 1) * step, left), right)
            value = np.float32(0)
            for x in range(np.uint64(x0), np.uint64(x1)):
                value += sums[x]
            grid[row * columns + column] = value
            counts[row * columns + column] = below[x1] - below[x0] - above[x1] + above[x0]


@kernel
def _sum_rois(
    frame: Array, window: Array, pointers: Array, pixels: Array, weights: Array, boxes: Array, out: Array
) -> None:
    flat, width = frame.reshape(frame.size), frame.shape[1]
    top, bottom, left, right = window[0], window[1], window[2], window[3]
    for roi in range(len(out)):
        where, weight = pixels[pointers[roi] : pointers[roi + 1]], weights[pointers[roi] : pointers[roi + 1]]
        total = np.float32(0)
        if (
            top <= boxes[roi, 0]
            and boxes[roi, 1] <= bottom
            and left <= boxes[roi, 2]
            and boxes[roi, 3] <= right
        ):
            for i in range(len(where)):
                total += weight[i] * flat[where[i]]
            out[roi] = total
            continue
        seen = np.float32(0)
        for i in range(len(where)):
            if top <= where[i] // width < bottom and left <= where[i] % width < right:
                total += weight[i] * flat[where[i]]
                seen += weight[i]
        out[roi] = total / seen if seen >= _LEAST_IN_VIEW else np.nan
