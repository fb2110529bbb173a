"""Axial drift: does the tissue still look the same later in the recording?"""

from functools import partial

import numpy as np

from acimg.base.numerics import Array, block_mean, pearson
from acimg.base.tasks import Run, in_turn
from acimg.stages.registration.rigid import reduction
from acimg.stages.registration.subpixel import band_pass

_LEAST_RELIABILITY = 0.45


def likeness_over_time(halves: Array, visible: Array, run: Run = in_turn) -> Array:
    """How alike each period's fine structure is to the first period's: 1 without drift.

    ``halves`` is (periods, 2, y, x), two independent mean images per period. The correlation is
    corrected for their noise, and is NaN where they are too noisy to tell. Activity makes short periods
    differ too, but neighbours as much as distant ones, so neighbours set the standard.
    """
    factor = max(reduction(visible.shape) // 2, 1)
    seen = block_mean(visible.astype(np.float32), factor) == 1

    def structure(pair: Array) -> Array:
        both = np.array([band_pass(image, 0.8)[seen] for image in block_mean(pair, factor)])
        return np.asarray(
            np.tanh(both / np.maximum(np.median(np.abs(both), axis=1, keepdims=True), 1e-30) / 2)
        )

    bands = np.array(run([partial(structure, pair) for pair in halves]))
    reliability = np.array([pearson(*pair) for pair in bands])
    reliability[reliability < _LEAST_RELIABILITY] = np.nan

    def alike(i: int, j: int) -> float:
        across = (pearson(bands[i, 0], bands[j, 1]) + pearson(bands[i, 1], bands[j, 0])) / 2
        return float(across / np.sqrt(reliability[i] * reliability[j]))

    neighbours = [own for i in range(1, len(bands)) if np.isfinite(own := alike(i - 1, i))]
    usual = float(np.clip(np.median(neighbours), _LEAST_RELIABILITY, 1)) if neighbours else np.nan
    return np.array([alike(0, i) / usual for i in range(len(bands))]).clip(max=1)
