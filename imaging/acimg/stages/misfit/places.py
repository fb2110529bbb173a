"""Find the places that change their look, or their share of the light, from one period to another."""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, block_mean, even_edges
from acimg.stages.registration.axial_drift import PeriodStructure

_BLOCKS = 6  # along each side
_SMALLEST_SIDE = 16  # px of a block
_RELIABLE = 0.6  # correlation between the two halves of a period, from which its structure can be judged
_BY_ACTIVITY = 0.15  # loss of likeness that cells which fire in one period only may cause
_FEWEST_PERIODS = 4
_IN_VIEW = 0.7  # share of a block


def place_misfit(halves: Array, structure: PeriodStructure, dark: float) -> Array:
    """Return how much each block of the field has changed in each period, as (periods, y, x) from 0 to 1.

    ``halves`` is (periods, 2, y, x), two independent mean images per period. A block changes by losing light
    that the rest of the field keeps, or by losing its likeness to the first period. Activity does both too,
    but between neighbouring periods as much as between distant ones, so neighbours set the standard.
    """
    seen, light = structure.seen, block_mean(halves.mean(axis=1), structure.factor) - dark
    rows, columns = (even_edges(n, int(np.clip(n // _SMALLEST_SIDE, 1, _BLOCKS))) for n in seen.shape)
    level, unlike = np.full((2, len(halves), len(rows) - 1, len(columns) - 1), np.nan)
    for y, x in np.ndindex(level.shape[1:]):
        box = np.s_[rows[y] : rows[y + 1], columns[x] : columns[x + 1]]
        if (inside := seen[box]).mean() >= _IN_VIEW:
            level[:, y, x] = np.median(light[:, *box][:, inside], axis=1)
            unlike[:, y, x] = _unlikeness(structure.images[:, :, *box][:, :, inside])
    judged = np.isfinite(level[0])
    if (
        len(halves) < _FEWEST_PERIODS
        or not judged.any()
        or not ((field := np.median(level[:, judged], axis=1)) > 0).all()
    ):
        return np.zeros(level.shape, np.float32)
    share = level / field[:, None, None]
    # A block that is darker than the field holds too little light for its own ratio to mean much.
    usual, by_activity = np.sort(share, axis=0)[-2], 2 * np.median(np.abs(np.diff(share, axis=0)), axis=0)
    shading = (usual - share - by_activity) / np.maximum(usual, 0.7)
    change = np.nan_to_num(np.fmax(shading, unlike - _BY_ACTIVITY)).clip(0, 1)
    # One busy cell can change one block, so a block counts only as far as a neighbour has changed too.
    beside = ndimage.maximum_filter(change, footprint=[[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], mode="constant")
    return np.asarray(np.minimum(change, beside), np.float32)


def _unlikeness(pixels: Array) -> Array:
    """Return how much less each period correlates with the first than neighbouring periods do.

    ``pixels`` is (periods, 2, pixels). Correlations are corrected for noise, and NaN if there is too much.
    """
    centred = pixels - pixels.mean(axis=2, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=2, keepdims=True), 1e-30)
    reliability = (unit[:, 0] * unit[:, 1]).sum(axis=1)
    reliability = np.where(reliability >= _RELIABLE, reliability, np.nan)
    across = unit[:, 0] @ unit[:, 1].T
    alike = (across + across.T) / 2 / np.sqrt(np.outer(reliability, reliability))
    if not len(neighbours := (next_door := np.diagonal(alike, 1))[np.isfinite(next_door)]):
        return np.full(len(pixels), np.nan)
    return np.asarray(min(np.median(neighbours), 1) - alike[0])
