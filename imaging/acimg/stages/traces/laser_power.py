"""Tell a change of the laser's power from activity, while the frames arrive.

The laser scales the neuropil and every cell by the same factor, which then stays. Activity leaves many
cells as they were, changes the others by different amounts, and decays. So three witnesses must agree: the
neuropil, the median cell, and the cell at the quiet quartile. A change in the direction of activity must also
be unlike a response in its course, or bring the light back to where it was before a recent step.
"""

from collections import deque

import numpy as np

from acimg.base.numerics import Array

_FEWEST_CELLS = 5  # with fewer, only the neuropil tells the power at the start
_MEMORY = 10.0  # s over which the usual levels are taken, and the longest that a doubt may last
# The next are natural logarithms of ratios. A pair is an allowance for noise, and a share of the step.
_DOUBT = 0.05
_LEAST_STEP = 0.08
_BEYOND_ACTIVITY = 0.5  # a step that the neuropil and the quiet cells do not take together in a response
_AMONG_CELLS = 0.03, 0.08  # between the two cells, and between two bins
_OF_NEUROPIL = 0.10, 0.10
_RECALL = 60.0  # s within which the light is expected back after a step
_BACK = 0.03, 0.2  # from where it was before
_STEADY_BINS = 2, 4  # for which a new level must have lasted: any, and one that might be a response


def _quiet_and_median(ratios: Array, sign: int) -> Array:
    """Return the logarithms of the quiet quartile and the median of those ratios that are known, or NaN."""
    known = np.sort(ratios[np.isfinite(ratios)])[::sign]
    if not len(known):
        return np.full(2, np.nan)
    return np.asarray(np.log(np.maximum(known[[(len(known) - 1) // 4, (len(known) - 1) // 2]], 1e-6)))


def power_at_start(cells: Array, neuropil: Array, sign: int) -> float:
    """Return the factor by which the light differs from that of earlier traces.

    ``cells`` and ``neuropil`` hold each cell's light over its earlier level, or NaN where that says nothing.
    """
    level = _quiet_and_median(neuropil, 1)[1]
    if np.isfinite(cells).sum() >= _FEWEST_CELLS or np.isnan(level):
        low, high = np.sort(_quiet_and_median(cells, sign))
        level = np.fmin(np.fmax(level, low), high)
    return float(np.exp(np.nan_to_num(level)))


class PowerSteps:
    """Judges one time bin after another. ``sign`` is -1 for an indicator that dims when a cell fires."""

    def __init__(self, cells: Array, neuropil: Array, sign: int, bin_s: float) -> None:
        """Take a first bin as the usual one. It is given as for ``judge``."""
        self._sign, self._rate = sign, min(bin_s / _MEMORY, 0.25)
        self._neuropil, self._cells = neuropil.copy(), np.nan_to_num(_quiet_and_median(cells, sign))
        self._medians, self._doubted = deque([0.0, 0.0], round(1 / self._rate) + _STEADY_BINS[1]), 0
        self._taken = deque[float](maxlen=max(round(_RECALL / bin_s), 1))  # the step in each bin, mostly 0

    def judge(self, cells: Array, neuropil: Array) -> float | None:
        """Return the factor by which the power has changed: 1 if it has not, and None while that is in doubt.

        ``cells`` holds each cell's light over its baseline, and ``neuropil`` the light around it. Both must
        have been divided by all the factors that were returned before.
        """
        levels = _quiet_and_median(cells, self._sign)
        quiet, median = levels - self._cells
        around = _quiet_and_median(neuropil / np.where(self._neuropil > 0, self._neuropil, np.nan), 1)[1]
        way, size = np.sign(median), abs(median)
        changed = all(way * witness > _DOUBT for witness in (quiet, median, around))
        self._doubted = self._doubted + 1 if changed else 0
        self._medians.append(median)
        self._taken.append(0.0)
        way_back = -sum(self._taken)
        is_back = way == self._sign and abs(median - way_back) < _BACK[0] + _BACK[1] * size
        if (
            changed
            and size > _LEAST_STEP
            and abs(quiet - median) < _AMONG_CELLS[0] + _AMONG_CELLS[1] * size
            and abs(around - median) < min(_OF_NEUROPIL[0] + _OF_NEUROPIL[1] * size, size / 2)
            and way * levels[0] > size / 2  # at the end of long activity, cells only return to their baseline
            and self._has_settled(
                might_be_activity=way == self._sign and size < _BEYOND_ACTIVITY and not is_back
            )
        ):
            self._medians.extend([0.0, 0.0])
            self._doubted, self._taken[-1] = 0, way_back if is_back else (quiet + median) / 2
            return float(np.exp(self._taken[-1]))
        if changed and self._doubted * self._rate < 1:
            return None
        self._cells += self._rate * np.nan_to_num(levels - self._cells)
        followed = self._neuropil + self._rate * np.where(np.isnan(neuropil), 0, neuropil - self._neuropil)
        self._neuropil = np.where(np.isnan(followed), neuropil, followed)
        return 1.0

    def _has_settled(self, *, might_be_activity: bool) -> bool:
        """Return whether the median cell stays at its new level.

        A response grows over seconds, or else decays. So what might be one must have come within one bin.
        """
        back = np.array(self._medians)[::-1]
        size = abs(back[0])
        steady = int(
            np.argmin(np.r_[np.abs(back - back[0]) < _AMONG_CELLS[0] + _AMONG_CELLS[1] * size, False])
        )
        if not might_be_activity:
            return steady >= _STEADY_BINS[0]
        return _STEADY_BINS[1] <= steady < len(back) - 1 and bool(abs(back[steady + 1]) < size / 4)
