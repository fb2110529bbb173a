"""dF/F and the rate of each frame as it arrives, from that frame and earlier ones alone."""

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.linear_rate import LinearRate
from acimg.stages.traces.baseline import noise_dip
from acimg.stages.traces.laser_power import PowerSteps, power_at_start
from acimg.stages.traces.resting import Resting
from acimg.stages.traces.shadows import Shadows
from acimg.stages.traces.signals import TraceRecipe

_BIN = 0.5  # s
_FIRST_BIN = 2  # times as long as the others, since it sets the power
# The shares of a window between which an earlier F0 gives way to a higher one. Any cell may start out active.
_GIVING_WAY, _GIVING_WAY_FRESH = (1 / 3, 1 / 2), (1 / 2, 1)
_MOST_LEVELS = 48  # that are kept of one window
_SAME_POWER = 1.15  # the factor within which the light counts as that of the same recording's last frames


class RunningBaseline:
    """Turns the fluorescence and neuropil of good frames into dF/F, in a fixed amount of memory.

    F0 is the lowest smoothed level of the last window, plus what noise took off it. It starts from
    ``resting``. If those levels are ``fresh``, they come from the frames just before and count for a whole
    window. Otherwise they give way to the new frames over half a window. All levels are kept as they would
    be at the laser power of ``resting``.
    """

    def __init__(self, resting: Resting, recipe: TraceRecipe, *, fresh: bool) -> None:
        self._resting, self._fresh, self._sign, self._rule = resting, fresh, recipe.sign, recipe.baseline
        cells, self._frames_per_bin = len(resting.baseline), max(round(_BIN * recipe.fs), 1)
        self._bin_s = self._frames_per_bin / recipe.fs
        self._window = max(round(self._rule.window / self._frames_per_bin), 1)  # in bins, like the next two
        # A plain mean of this length leaves as much noise as the Gaussian that smooths a finished trace.
        self._span = max(round(2 * np.sqrt(np.pi) * self._rule.sigma / self._frames_per_bin), 1)
        self._every = -(-self._window // _MOST_LEVELS)
        self._bins = np.zeros((self._span, cells), np.float32)  # the last, mirrored to make transients rise
        self._levels = np.full((cells, -(-self._window // self._every)), np.inf, np.float32)  # their means
        self._shadows = Shadows(resting, self._levels.shape[1], self._span, self._sign, self._bin_s)
        self._sums, self._counts = np.zeros((2, cells)), np.zeros(cells, int)
        self._summed = self._kept = 0  # frames in this bin, and bins so far
        # The last bin waits here until the next one shows that the laser power has stayed the same.
        self._waiting: tuple[Array, Array] | None = None
        self._steps: PowerSteps | None = None
        self._outdated = False
        self.power = 1.0
        self._set_baseline(resting.baseline)

    def dff(self, f: Array, neuropil: Array) -> Array:
        """Return dF/F of one frame, from its light above the dark level. NaN stays NaN and is not counted."""
        own = f - self._resting.coefficient * neuropil
        known = np.isfinite(own)
        np.add(self._sums, (own, neuropil), out=self._sums, where=known)
        self._counts += known
        self._summed += 1
        if self._steps is None:
            self._start()
        elif self._summed == self._frames_per_bin:
            self._end_bin(self._steps)
        if self._outdated and (self._summed or self._frames_per_bin == 1):  # no frame does the work of both
            self._renew_baseline()
        return np.asarray((own / self.power - self._own_baseline) / self._divisor, np.float32)

    def _set_baseline(self, baseline: Array) -> None:
        self._baseline, floor = baseline, self._resting.floor
        self._own_baseline, self._divisor = baseline - self._resting.given_back, np.maximum(baseline, floor)
        self._telling = np.where(self._own_baseline > floor, self._own_baseline, np.nan)

    def _means(self) -> Array:
        """Return the cells' own light and their neuropil in this bin so far, at the first laser power."""
        return np.asarray(self._sums / np.where(self._counts, self._counts * self.power, np.nan))

    def _start(self) -> None:
        (own, neuropil), usual = self._means(), self._resting.neuropil
        whole = self._summed == _FIRST_BIN * self._frames_per_bin
        factor = power_at_start(
            own / self._telling, neuropil / np.where(usual > 0, usual, np.nan), self._sign
        )
        if not self._fresh or (whole and not 1 / _SAME_POWER < factor < _SAME_POWER):
            self.power *= factor
        if whole:
            own, neuropil = self._means()
            self._steps = PowerSteps(own / self._telling, neuropil, self._sign, self._bin_s)
            self._sums[:] = self._counts[:] = self._summed = 0

    def _end_bin(self, steps: PowerSteps) -> None:
        own, neuropil = self._means()
        self._sums[:] = self._counts[:] = self._summed = 0
        factor = steps.judge(own / self._telling, neuropil)
        if factor == 1 and self._waiting is not None:
            self._keep(*self._waiting)
        self._waiting = (own + self._resting.given_back, neuropil) if factor == 1 else None
        self.power *= factor or 1.0

    def _keep(self, corrected: Array, neuropil: Array) -> None:
        self._bins[self._kept % self._span] = self._sign * corrected
        self._shadows.add_bin(self._kept % self._span, neuropil)
        self._kept += 1
        number, rest = divmod(self._kept - self._span, self._every)
        if number >= 0 and not rest:
            level, place = self._bins.mean(axis=0), number % self._levels.shape[1]
            self._levels[:, place] = np.where(np.isnan(level), np.inf, level)
            self._shadows.add_level(place)
            self._outdated = True

    def _renew_baseline(self) -> None:
        noise = self._resting.noise / np.sqrt(self._span * self._bin_s * self.power)  # of a smoothed level
        found, earlier = self._rest(noise), self._sign * self._resting.baseline
        age = self._kept / self._window
        trust = np.interp(age, _GIVING_WAY_FRESH if self._fresh else _GIVING_WAY, (1, 0))
        blended = found - trust * np.maximum(found - earlier, 0)
        blended += np.clip(earlier - blended, -noise, noise)  # noise alone is no reason to leave that level
        self._set_baseline(np.where(np.isnan(blended), self._baseline, self._sign * blended))
        self._outdated = False

    def _rest(self, noise: Array) -> Array:
        """Return each cell's mirrored resting level in the last window, or NaN if it was never in view."""
        levels = np.where(self._shadows.left_out(), np.float32(np.inf), self._levels)
        if self._rule.method == "percentile":
            ranks = (np.isfinite(levels).sum(axis=1, keepdims=True) * self._rule.percentile / 100).astype(int)
            lowest = np.take_along_axis(np.sort(levels, axis=1), ranks, axis=1)[:, 0]
        else:
            lowest = levels.min(axis=1)
        seen = np.isfinite(lowest)
        if self._rule.method == "envelope":
            heights = np.minimum(levels - np.where(seen, lowest, 0)[:, None], np.float32(1e30))
            lowest = lowest + noise_dip(heights, noise, self._window / max(self._span, self._every))
        return np.where(seen, lowest, np.nan)


class RunningRate:
    """Gives the rate of ``LinearRate`` a frame at a time. A cell's frames of NaN are stepped over."""

    def __init__(self, formula: LinearRate, cells: int) -> None:
        self._formula, self._frame = formula, 0
        self._last, self._last_frame = np.full(cells, np.nan, np.float32), np.full(cells, -1)
        self._plain = np.full((formula.span, cells), np.nan, np.float32)  # the last rates, without a trend

    def continue_from(self, other: "RunningRate", rows: Array, others_rows: Array) -> None:
        """Take over what ``other`` knows of the cells that both have."""
        self._frame, self._last_frame[:] = other._frame, other._frame - 1
        self._last[rows], self._last_frame[rows] = other._last[others_rows], other._last_frame[others_rows]
        self._plain[:, rows] = other._plain[:, others_rows]

    def rate(self, dff: Array) -> Array:
        """Return the rate in dF/F per second. It must be called for every frame, with NaN for a bad one."""
        formula, frame = self._formula, self._frame
        rising, earlier = formula.sign * dff, self._plain[frame % formula.span]
        slope = (rising - self._last) * (formula.fs / (frame - self._last_frame))
        plain = np.where(np.isnan(slope), 0, slope) + rising / formula.tau
        rate = np.where(np.isnan(earlier), plain, plain + (plain - earlier) * formula.carried)
        known = np.isfinite(rising)
        np.copyto(self._last, rising, where=known)
        earlier[:], self._last_frame[known], self._frame = plain, frame, frame + 1
        return np.asarray(rate, np.float32)
