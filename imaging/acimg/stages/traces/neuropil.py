"""The Gaussian-filled neuropil: ``Y = ((X M) * g) / (M * g)``, averaged under each ROI.

M is 0 on every ROI and 1 elsewhere, g is a Gaussian and ``*`` is convolution. Y is smooth, so the
masked frame is first summed on a coarse grid. One sparse matrix then takes those sums to ROIs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from acimg.base.footprints import Footprint, outline_matrix, weight_matrix
from acimg.base.numerics import Array, row_medians, row_quantiles
from acimg.base.smoothing import smooth
from acimg.stages.traces.time_lapse import SLOWEST_FS

_LEAST_NEUROPIL = 0.02  # share of the field
_STEPS_PER_SIGMA = 2.0
_MAX_STEP = 8  # px
_WIDE_STEPS_PER_SIGMA = 16
_NEGLIGIBLE = 1e-4  # of the largest share
_FIT_RANGE = (0.0, 1.2)
_FIT_SECONDS = (0.3, 4.0)  # sigmas of the band in which the coefficient is fitted
_LEAST_LEFT = (0.6, 0.25)  # shares of what the usual coefficient leaves, and of the ROI's whole light
_FIT_PRIOR = 0.15  # how far a cell's coefficient is expected to lie from the common one


@dataclass(frozen=True)
class Fill:
    mask: Array  # (y, x) uint8, which is quicker to read than floats
    step: int  # the grid's cells are this many pixels a side
    matrix: sparse.csr_array  # (ROIs, cells)

    def weights_in(self, row: int, box: tuple[slice, slice]) -> Array:
        """Return the weights of a box's pixels in the neuropil of one ROI, as an image."""
        own, cells = slice(*self.matrix.indptr[row : row + 2]), np.zeros(self.matrix.shape[1], np.float32)
        cells[self.matrix.indices[own]] = self.matrix.data[own]
        y, x = (np.arange(span.start, span.stop) // self.step for span in box)
        return np.asarray(cells[y[:, None] * -(-self.mask.shape[1] // self.step) + x] * self.mask[box])


def neuropil_mask(footprints: list[Footprint], visible: Array, *, without_halos: bool) -> tuple[Array, bool]:
    """The visible pixels outside all ROIs, and whether there are enough. If not, it is all of them."""
    outlines, halos = (
        m(footprints, visible.shape).sum(axis=0).reshape(visible.shape) > 0
        for m in (outline_matrix, weight_matrix)
    )
    choices = [visible & ~halos] * without_halos + [visible & ~outlines]
    mask = next((mask for mask in choices if mask.sum() >= _LEAST_NEUROPIL * visible.sum()), visible)
    return mask, mask is not visible


def plan_fill(weights: sparse.csr_array, mask: Array, sigmas: Array | float) -> Fill:
    """Return how the neuropil under each ROI is filled in from the pixels around it.

    ``weights`` is (ROIs, pixels), ``mask`` marks the neuropil, and ``sigmas`` are (y, x) in pixels.
    """
    sigmas = np.broadcast_to(sigmas, 2)
    sigma = float(sigmas.min())
    step = int(max(min(sigma / _STEPS_PER_SIGMA, _MAX_STEP), sigma / _WIDE_STEPS_PER_SIGMA, 1))
    starts = [np.arange(0, n, step) for n in mask.shape]
    counts = np.add.reduceat(np.add.reduceat(mask.astype(float), starts[0], 0), starts[1], 1)
    down, across = (
        np.exp(-0.5 * ((np.arange(n)[:, None] - (s + np.minimum(s + step, n) - 1) / 2) / spread) ** 2)
        for n, s, spread in zip(mask.shape, starts, sigmas, strict=True)
    )
    total = np.maximum(down @ counts @ across.T, 1e-290)
    # Beyond the nearest neuropil, which may be far, the Gaussian leaves nothing within five sigmas.
    far = int(5 * sigmas.max() + step * (2 + ndimage.distance_transform_edt(counts == 0).max()))
    numbers = np.arange(counts.size, dtype=np.int32).reshape(counts.shape)
    cells, shares = [np.zeros(0, np.int32)], [np.zeros(0)]
    for roi in range(weights.shape[0]):
        row = slice(weights.indptr[roi], weights.indptr[roi + 1])
        y, x = np.divmod(weights.indices[row], mask.shape[1])
        patch = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1))
        patch[y - y.min(), x - x.min()] = weights.data[row] / total[y, x]
        rows, columns = (
            slice(max((int(along.min()) - far) // step, 0), (int(along.max()) + far) // step + 1)
            for along in (y, x)
        )
        reach = (down[y.min() : y.max() + 1, rows].T @ patch @ across[x.min() : x.max() + 1, columns]).ravel()
        share = reach * counts[rows, columns].ravel()
        keep = np.flatnonzero(np.abs(share) > _NEGLIGIBLE * share.max())
        cells.append(numbers[rows, columns].ravel()[keep])
        shares.append(reach[keep] / share[keep].sum())
    pointers = np.cumsum([len(keep) for keep in cells])
    layout = np.concatenate(shares).astype(np.float32), np.concatenate(cells), pointers
    return Fill(mask.astype(np.uint8), step, sparse.csr_array(layout, (weights.shape[0], counts.size)))


def subtract_neuropil(
    f: Array, neuropil: Array, coefficients: Array, usual: float, *, fit_level: bool
) -> Array:
    """Subtract each ROI's own share of the neuropil.

    Little is left of a dim cell, so a small error in its share would make its dF/F explode. A share above
    the ``usual`` one therefore acts in full on the neuropil's fluctuations, but on its level only as far as
    the cell keeps enough light. Without ``fit_level``, the level gets the usual share.
    """
    own, usual_share = coefficients[..., None].astype(np.float32), np.float32(usual)
    light, level = (row_medians(np.atleast_2d(traces)).reshape(own.shape) for traces in (f, neuropil))
    if not fit_level:
        return np.asarray(f - own * neuropil + (own - usual_share) * level)
    left = light - usual_share * level
    spare = np.maximum(left - np.maximum(_LEAST_LEFT[0] * left, _LEAST_LEFT[1] * light), 0)
    return np.asarray(f - own * neuropil + np.maximum((own - usual_share) * level - spare, 0))


def _coarse(traces: Array, size: int) -> Array:
    """Means of ``size`` frames. A remainder is dropped, unless there is nothing else."""
    size = min(size, traces.shape[1])
    return np.asarray(sum(traces[:, i : traces.shape[1] // size * size : size] for i in range(size)) / size)


def fit_coefficients(f: Array, neuropil: Array, good: Array, starts: Array, fs: float, usual: float) -> Array:
    """Each ROI's slope on its neuropil, from the times at which the cell itself is quiet.

    The estimate is drawn towards ``usual`` where the neuropil varies too little to tell.
    """
    fs = max(fs, SLOWEST_FS)
    fast, slow = (sigma * fs for sigma in _FIT_SECONDS)
    size = max(int(fast / 2), 1)  # frames that are averaged first, since so smooth a band needs no more

    def band(traces: Array) -> Array:
        means = [_coarse(block, size) for block in np.split(traces, starts[1:], axis=1)]
        return np.hstack([smooth(block, fast / size) - smooth(block, slow / size) for block in means])

    whole = np.concatenate([_coarse(block[None], size)[0] for block in np.split(good * 1.0, starts[1:])])
    y, x = (band(traces).compress(whole == whole.max(), axis=1) for traces in (f, neuropil))
    independent = 2 * fs / size  # samples in 2 s
    slope = np.full((len(f), 1), usual, np.float32)
    for _ in range(4):
        rest = y - slope * x
        low, middle = row_quantiles(rest, (0.08, 0.5))[..., None]
        quiet = (rest <= middle + 1.5 * (middle - low)).astype(np.float32)
        n = quiet.sum(axis=1, keepdims=True)
        dx, dr = ((v - (v * quiet).sum(axis=1, keepdims=True) / n) * quiet for v in (x, y - usual * x))
        scatter = ((dr - (slope - usual) * dx) ** 2).sum(axis=1, keepdims=True) / n * independent
        precision = (dx * dx).sum(axis=1, keepdims=True) + scatter / _FIT_PRIOR**2
        slope = usual + (dx * dr).sum(axis=1, keepdims=True) / np.maximum(precision, 1e-30)
    return np.asarray(np.clip(slope[:, 0], *_FIT_RANGE), float)
