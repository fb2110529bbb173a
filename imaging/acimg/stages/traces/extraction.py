"""Sum registered frames under the footprints and over the neuropil.

Frames are registered and summed in bands of rows, so that a band's pixels and weights stay in the cache.
"""

import numpy as np
from scipy import sparse

from acimg.base.kernels import sum_runs, uncounted_kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, aligned, filled, flat, load, spliced, store
from acimg.stages.registration.resample import Plan, resample
from acimg.stages.traces.neuropil import Fill
from acimg.stages.traces.spans import Columns, Spans, add_products, cut_spans
from acimg.stages.traces.weights import Weights

_LEAST_IN_VIEW = np.array([0.3, 0.05])[:, None]  # shares of an ROI's weight, and of its neuropil's
_MOST_IN_HOLES = np.array([0.25, 0.75])[:, None]  # likewise
_REMEMBERED_BYTES = 64 * 2**20
_BAND = 16  # rows, about

Layout = tuple[Spans, Array, int]  # the footprints, the neuropil's mask, and the side of its grid's cells


class Extractor:
    """Sums registered frames into each ROI's fluorescence and neuropil. Threads may share it.

    Where motion takes part of an ROI out of view, the difference of the rest from the mean image stands
    in for it, however unevenly bright the ROI is. ``probes`` are further weights (n, pixels) that sum to 1.
    They follow the ROIs, and have no neuropil.
    """

    def __init__(
        self, weights: Weights, fill: Fill, mean: Array, probes: sparse.csr_array | None = None
    ) -> None:
        parts, mixing, filling = weights.parts, weights.mixing, fill.matrix
        if probes is not None:
            parts = sparse.csr_array(sparse.vstack([parts, probes]))
            mixing = sparse.csr_array(sparse.block_diag([mixing, sparse.eye_array(probes.shape[0])]))
            filling = sparse.csr_array(
                sparse.vstack([filling, sparse.csr_array((probes.shape[0], filling.shape[1]))])
            )
        self.rois: int = mixing.shape[0]
        self._band = -(-_BAND // fill.step) * fill.step, mean.shape[1]
        self._layout = cut_spans(parts, self._band[0] * self._band[1]), fill.mask, fill.step
        self._mixing, self._filling = Columns(mixing), Columns(filling)
        self._still = np.array([mean, np.ones_like(mean)], np.float32)
        self._by_window: dict[bytes, Array] = {}
        self._resting = self._in_view(np.array([0, mean.shape[0], 0, mean.shape[1]]))[0]

    def extract(self, frames: Array, plan: Plan, covered: Array, holes: Array | None = None) -> Array:
        """Return fluorescence and neuropil as (2, ROIs, frames).

        They are NaN where an ROI is out of view, or lies too far in the ``holes``. That is a mask of the
        frames' pixels that were not measured.
        """
        usual, gain = np.array([self._in_view(window) for window in covered]).swapaxes(0, 1)
        found = (self._sums(frames, plan, covered) - usual) * gain + self._resting
        if holes is not None:
            found[self._sums(holes.astype(np.float32), plan, covered) * gain > _MOST_IN_HOLES] = np.nan
        return np.asarray(found).transpose(1, 2, 0)

    def _sums(self, frames: Array, plan: Plan, covered: Array) -> Array:
        work, parts, grids = self._buffers(len(frames))
        _sum_moved(np.ascontiguousarray(frames), plan, covered, self._layout, *work, parts, grids)
        return self._mixed(parts, grids)

    def forget_windows(self, most: int) -> None:
        """Keep only the ``most`` windows that were remembered last. No other thread may extract now."""
        while len(self._by_window) > most:
            del self._by_window[next(iter(self._by_window))]

    def _buffers(self, frames: int) -> tuple[tuple[Array, Array], Array, Array]:
        work = aligned(self._band), aligned((self._band[1] + 2 * (self._layout[2] + LANES),))
        parts, grids = (np.zeros((frames, m.shape[1]), np.float32) for m in (self._mixing, self._filling))
        return work, parts, grids

    def _mixed(self, parts: Array, grids: Array) -> Array:
        """Return fluorescence and neuropil as (frames, 2, ROIs), from sums over footprints and a grid."""
        return np.array([self._mixing.multiply(parts), self._filling.multiply(grids)]).swapaxes(0, 1)

    def _in_view(self, window: Array) -> Array:
        """Return the mean image's traces within a window, and one over each ROI's share in view.

        Windows recur, so the answers are remembered.
        """
        if (known := self._by_window.get(key := window.tobytes())) is None:
            work, parts, grids = self._buffers(2)
            _sum_still(self._still, window, self._layout, *work, parts, grids)
            known = self._mixed(parts, grids)
            known[1] = 1 / np.where(known[1] >= _LEAST_IN_VIEW, known[1], np.nan)
            if len(self._by_window) * known.nbytes < _REMEMBERED_BYTES:
                self._by_window[key] = known
        return known


@uncounted_kernel
def _clear_beyond(values: Array, height: int, width: int, first: int, window: Array) -> None:
    """Clear what lies beyond the window in a flat band, which holds the rows from ``first`` on."""
    top, bottom, left, right, zeros = window[0] - first, window[1] - first, window[2], window[3], filled(0.0)
    for block in range(0, width, LANES):
        x = min(block, width - LANES)  # the last one reaches back
        is_within = left <= x <= right - LANES and top <= 0 and height <= bottom
        for y in range(0 if is_within else height):
            kept = spliced(spliced(zeros, load(values, y * width + x), left - x), zeros, right - x)
            store(values, y * width + x, kept if top <= y < bottom else zeros)


@uncounted_kernel
def _sum_band(
    band: Array, first: int, window: Array, layout: Layout, line: Array, parts: Array, grid: Array
) -> None:
    """Clear what lies beyond the window in the rows from ``first`` on, and add them to the sums.

    ``line`` must be zero beyond the frame's width, where the last cell of the grid may reach. It stays so.
    """
    spans, mask, step = layout
    height, width = min(len(band), len(mask) - first), band.shape[1]
    values, weights, columns = flat(band), flat(mask)[first * width :], (width + step - 1) // step
    _clear_beyond(values, height, width, first, window)
    add_products(spans, first // len(band), values, parts)
    for top in range(0, height, step):
        for block in range(0, width, 2 * LANES):  # two at a time, since each is only a short loop
            x, next_x = min(block, width - LANES), min(block + LANES, width - LANES)
            column = next_column = filled(0.0)
            place, stop = top * width, min(top + step, height) * width
            while place < stop:
                column += load(values, place + x) * load(weights, place + x)
                next_column += load(values, place + next_x) * load(weights, place + next_x)
                place += width
            store(line, x, column)
            store(line, next_x, next_column)
        cell = (first + top) // step * columns
        sum_runs(line, step, np.float32(1), grid[cell : cell + columns])


@uncounted_kernel
def _sum_moved(
    frames: Array,
    plan: Plan,
    covered: Array,
    layout: Layout,
    band: Array,
    line: Array,
    parts: Array,
    grids: Array,
) -> None:
    for first in range(0, frames.shape[1], len(band)):
        for t in range(len(frames)):
            resample(frames[t], plan, t, np.bool_(False), first, band)
            _sum_band(band, first, covered[t], layout, line, parts[t], grids[t])


@uncounted_kernel
def _sum_still(
    images: Array, window: Array, layout: Layout, band: Array, line: Array, parts: Array, grids: Array
) -> None:
    for first in range(0, images.shape[1], len(band)):
        for t in range(len(images)):
            source, target = flat(images[t, first : first + len(band)]), flat(band)
            for i in range(len(source)):
                target[i] = source[i]
            _sum_band(band, first, window, layout, line, parts[t], grids[t])
