"""The Gaussian-filled neuropil: ``Y = ((X M) * g) / (M * g)``, averaged under each ROI.

M is 0 on every ROI and 1 elsewhere, g is a Gaussian and ``*`` is convolution. Y is smooth, so the
masked frame is first summed on a coarse grid. One sparse matrix then takes those sums to ROIs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg._numeric import Array, smooth

_STEPS_PER_SIGMA = 2.0
_MAX_STEP = 8  # px
_WIDE_STEPS_PER_SIGMA = 16
_NEGLIGIBLE = 1e-4  # of the largest share
_FIT_RANGE = (0.0, 1.2)
_FIT_SECONDS = (0.3, 4.0)  # sigmas of the band in which the coefficient is fitted
_FIT_PRIOR = 0.15  # how far a cell's coefficient is expected to lie from the common one


@dataclass(frozen=True)
class Fill:
    mask: Array  # (y, x) float32
    step: int  # the grid's cells are this many pixels a side
    matrix: sparse.csr_array  # (ROIs, cells)


def plan_fill(weights: sparse.csr_array, mask: Array, sigma: float) -> Fill:
    """``weights`` is (ROIs, pixels), ``mask`` marks the neuropil, and ``sigma`` is in pixels."""
    step = int(max(min(sigma / _STEPS_PER_SIGMA, _MAX_STEP), sigma / _WIDE_STEPS_PER_SIGMA, 1))
    starts = [np.arange(0, n, step) for n in mask.shape]
    counts = np.add.reduceat(np.add.reduceat(mask.astype(float), starts[0], 0), starts[1], 1)
    down, across = (
        np.exp(-0.5 * ((np.arange(n)[:, None] - (s + np.minimum(s + step, n) - 1) / 2) / sigma) ** 2)
        for n, s in zip(mask.shape, starts, strict=True)
    )
    total = np.maximum(down @ counts @ across.T, 1e-290)
    cells, shares = [np.zeros(0, int)], [np.zeros(0)]
    for roi in range(weights.shape[0]):
        row = slice(weights.indptr[roi], weights.indptr[roi + 1])
        y, x = np.divmod(weights.indices[row], mask.shape[1])
        patch = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1))
        patch[y - y.min(), x - x.min()] = weights.data[row] / total[y, x]
        reach = (down[y.min() : y.max() + 1].T @ patch @ across[x.min() : x.max() + 1]).ravel()
        share = reach * counts.ravel()
        keep = np.flatnonzero(np.abs(share) > _NEGLIGIBLE * share.max())
        cells.append(keep)
        shares.append(reach[keep] / share[keep].sum())
    pointers = np.cumsum([len(keep) for keep in cells])
    layout = np.concatenate(shares).astype(np.float32), np.concatenate(cells), pointers
    return Fill(mask.astype(np.float32), step, sparse.csr_array(layout, (weights.shape[0], counts.size)))


def subtract_neuropil(f: Array, neuropil: Array, coefficients: Array, usual: float) -> Array:
    """Subtract each ROI's own share of the neuropil's fluctuations, and the ``usual`` share of its level.

    The error of a fitted coefficient then stays out of F0, and so out of the size of dF/F.
    """
    own = coefficients[..., None].astype(np.float32)
    level = np.median(neuropil, axis=-1, keepdims=True)
    return np.asarray(f - own * neuropil + (own - np.float32(usual)) * level)


def fit_coefficients(f: Array, neuropil: Array, good: Array, starts: Array, fs: float, usual: float) -> Array:
    """Each ROI's slope on its neuropil, from the times at which the cell itself is quiet.

    The estimate is drawn towards ``usual`` where the neuropil varies too little to tell.
    """
    fast, slow = (sigma * fs for sigma in _FIT_SECONDS)
    blocks = [np.split(traces, starts[1:], axis=1) for traces in (f, neuropil)]
    y, x = (
        np.hstack([smooth(block, fast) - smooth(block, slow) for block in part])[:, good] for part in blocks
    )
    slope = np.full((len(f), 1), usual)
    for _ in range(4):
        rest = y - slope * x
        low, middle = np.percentile(rest, [8, 50], axis=1, keepdims=True)
        quiet = rest <= middle + 1.5 * (middle - low)
        n = quiet.sum(axis=1, keepdims=True)
        dx, dr = ((v - (v * quiet).sum(axis=1, keepdims=True) / n) * quiet for v in (x, y - usual * x))
        scatter = ((dr - (slope - usual) * dx) ** 2).sum(axis=1, keepdims=True) / n * 2 * fs  # per 2 s
        precision = (dx * dx).sum(axis=1, keepdims=True) + scatter / _FIT_PRIOR**2
        slope = usual + (dx * dr).sum(axis=1, keepdims=True) / np.maximum(precision, 1e-30)
    return np.asarray(np.clip(slope[:, 0], *_FIT_RANGE))
