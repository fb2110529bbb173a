"""Axial drift: does the tissue still look the same later in the recording?"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from acimg.base.numerics import Array, block_mean, pearson
from acimg.base.tasks import Run, in_turn
from acimg.stages.registration.rigid import reduction
from acimg.stages.registration.subpixel import band_pass

_LEAST_RELIABILITY = 0.45


@dataclass(frozen=True)
class PeriodStructure:
    """The fine structure of the tissue in each period of a recording."""

    images: Array  # (periods, 2, y, x), from two independent halves of each period; 0 where not seen
    seen: Array  # (y, x)
    factor: int  # by which they are reduced


def period_structure(halves: Array, visible: Array, run: Run = in_turn) -> PeriodStructure:
    """Return the fine structure of (periods, 2, y, x), with bright cells limited so that none dominates."""
    factor = max(reduction(visible.shape) // 2, 1)
    seen = block_mean(visible.astype(np.float32), factor) == 1

    def structure(pair: Array) -> Array:
        both = np.array([band_pass(image, 0.8) for image in block_mean(pair, factor)])
        usual = np.median(np.abs(both[:, seen]), axis=1)[:, None, None]
        return np.asarray(np.tanh(both / np.maximum(usual, 1e-30) / 2) * seen)

    return PeriodStructure(np.array(run([partial(structure, pair) for pair in halves])), seen, factor)


def likeness_over_time(structure: PeriodStructure) -> Array:
    """Return how alike each period's fine structure is to the first period's, which is 1 without drift.

    The correlation is corrected for noise, and is NaN where the images are too noisy to tell. Activity makes
    short periods differ too, but neighbours as much as distant ones, so neighbours set the standard.
    """
    bands = structure.images[:, :, structure.seen]
    reliability = np.array([pearson(*pair) for pair in bands])
    reliability[reliability < _LEAST_RELIABILITY] = np.nan

    def alike(i: int, j: int) -> float:
        across = (pearson(bands[i, 0], bands[j, 1]) + pearson(bands[i, 1], bands[j, 0])) / 2
        return float(across / np.sqrt(reliability[i] * reliability[j]))

    neighbours = [own for i in range(1, len(bands)) if np.isfinite(own := alike(i - 1, i))]
    usual = float(np.clip(np.median(neighbours), _LEAST_RELIABILITY, 1)) if neighbours else np.nan
    return np.array([alike(0, i) / usual for i in range(len(bands))]).clip(max=1)
