"""Pauses between files that no timestamp states.

Calcium rises within a frame, but it takes the indicator's decay time to fall. So where many traces fall at
once, time is missing. Rises do not count, because a stimulus may well come at the start of a file.
"""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, row_medians

_SPAN = 0.15  # decay times, over which the light is averaged on either side of a frame
_LARGEST_FALL = 12.0  # usual changes of one trace that count, so that no single cell decides
_FEWEST_WITHIN = 50  # frames away from all joins, which show what falls are usual
_SURE = 5.0  # standard deviations, of one join or of all together
_BEYOND_ALL = 1.6  # times the largest score within the files, for one join alone
_BY_CHANCE = 0.01  # the most likely that it may be, for the recording's one largest jolt to hit a join
_MOST_COUNTED = 4.0  # standard deviations of one join, when all are taken together
_TYPICAL = 1.0  # standard deviations by which the median join must then stand out


def fall_energy(traces: Array, fs: float, tau: float) -> Array:
    """Return, for each frame, the sum over the traces of the square of their fall into that frame.

    ``traces`` is (ROIs, frames), finite, and its transients point up. A fall is measured in units of the
    trace's usual change, and only as far as the decay time ``tau`` does not explain it.
    """
    span = fall_span(fs, tau)
    before, after = (
        ndimage.uniform_filter1d(traces, span, axis=1, mode="nearest", origin=origin)
        for origin in ((span - 1) // 2, -(span // 2))
    )
    above_rest = np.maximum(before - row_medians(before[:, ::span])[:, None], 0)
    fall = (before + above_rest * np.expm1(-span / (fs * tau)))[:, :-1] - after[:, 1:]
    usual = row_medians(np.abs(fall[:, ::span]))[:, None]
    sizes = np.clip(fall / np.where(usual > 0, usual, np.inf), 0, _LARGEST_FALL)
    return np.pad((sizes**2).sum(axis=0), (1, 0))


def fall_span(fs: float, tau: float) -> int:
    """Return the number of frames that ``fall_energy`` averages on either side."""
    return max(round(_SPAN * tau * fs), 1)


def paused_joins(energy: Array, joins: Array, steps: Array, span: int) -> Array:
    """Return those ``joins``, the first frames of files, at which the traces do not continue.

    ``energy`` comes from ``fall_energy``, and the frames within the files show how large it usually is. A
    join counts if it exceeds all of those by far. A rig that pauses after one trial pauses after each, so all
    joins count if together they stand out, also from the frames just beside them. Joins that are among the
    ``steps`` in brightness are no evidence, since a change of gain makes the traces fall too.
    """
    tested, within = np.setdiff1d(joins, steps), np.ones(len(energy), bool)
    within[np.clip(np.r_[0, joins, steps][:, None] + np.arange(1 - span, span), 0, len(energy) - 1)] = False
    if not len(tested) or within.sum() < max(_FEWEST_WITHIN, len(energy) / 3):
        return joins[:0]
    size = np.sqrt(energy)
    middle, high = np.quantile(size[within], [0.5, 0.9772])
    score = (size - middle) / max((high - middle) / 2, 1e-6)
    beside = max(np.median(score.take(tested + shift, mode="clip")) for shift in (-span - 1, span + 1))
    excess = np.minimum(score[tested] - max(beside, 0), _MOST_COUNTED)
    if np.median(excess) > _TYPICAL and excess.sum() > _SURE * np.sqrt(len(excess)):
        return joins
    if len(tested) * span > _BY_CHANCE * within.sum():
        return joins[:0]
    return np.asarray(tested[score[tested] > max(_SURE, _BEYOND_ALL * score[within].max())])
