"""Trial averages above the baseline and the blanks, and how well single trials repeat them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg.analysis.responses.design import SLACK, Clock, Design
from acimg.analysis.responses.samplers import baseline_sampler, sampler, window_sampler
from acimg.base.numerics import Array

_BRIEFEST = 0.25  # s; a shorter stimulus counts as this long


@dataclass(frozen=True, kw_only=True)
class Averages:
    """Each cell's responses above its baseline. An average of no trials is zero."""

    mean: Array  # (cells, stimuli, times), above the blanks too
    halves: Array  # (cells, 2, stimuli, times): the same from every other trial
    amplitude: Array  # (cells, trials): the mean from the onset on, or NaN if too little of that was seen
    reliability: Array  # the share of a single trial's power that repeats
    snr: Array  # the size of the mean over that of the trials' scatter


class Averager:
    """Computes ``Averages`` from one plane's traces. It never changes, so threads may share it."""

    def __init__(
        self,
        clock: Clock,
        design: Design,
        grid: Array,
        sigma: float,
        *,
        own_windows: bool = False,
        by_duration: bool = False,
    ) -> None:
        """Amplitudes and reliability cover the ``grid`` from the onset on.

        With ``own_windows``, they cover each stimulus's own response window instead. Amplitudes
        ``by_duration`` are the response, summed until shortly after the stimulus, over the stimulus's length.
        """
        self._sample = sampler(clock, design.onsets, grid, sigma)
        self._baseline = baseline_sampler(clock, design.onsets, design.baseline)
        self._valid, self._during = self._sample.valid, np.tile(grid >= 0, (len(design.names), 1))
        step = grid[1] - grid[0] if len(grid) > 1 else clock.period
        start, stop = (np.full(len(design.codes), max(edge, 0)) for edge in (grid[0], grid[-1] + step))
        if own_windows:
            start, stop = start + design.start, np.ceil(design.ends / step - 1e-6) * step
            self._during = (grid > design.start - step / 2) & (
                grid < design.stimulus_ends[:, None] - 1e-6 * step
            )
        seconds, stated = stop - start, np.isfinite(design.durations) & (by_duration and not design.window)
        stop[stated] = np.minimum(np.minimum(design.durations + design.after, design.rooms), stop)[stated]
        seconds[stated] = np.clip(design.durations, _BRIEFEST, stop)[stated]
        start = np.where(start > 0, start / clock.period, -SLACK)
        self._whole = window_sampler(clock, design.onsets, start, stop / clock.period, 0.49)
        self._scale = (stop - start * clock.period) / np.maximum(seconds, 1e-9)
        # The blanks are subtracted from every stimulus, so they are measured in each stimulus's window too.
        self._blank, self._blanks_in = design.codes < 0, []
        for end in (
            np.unique(stop[~self._blank]) if own_windows and self._blank.any() and np.ptp(stop) else ()
        ):
            ends = np.full(self._blank.sum(), end / clock.period)
            blanks = window_sampler(clock, design.onsets[self._blank], start[self._blank], ends, 0.49)
            using = ~self._blank & (stop == end)
            self._blanks_in.append((using, blanks, self._scale[using][0]))
        groups, trials = len(design.names) + 1, np.arange(len(design.codes))  # the blanks are the last
        rows = design.halves * groups + design.codes % groups
        self._sum = sparse.csr_array(
            (np.ones(len(rows), np.float32), (rows, trials)), (2 * groups, len(rows))
        )
        self._counts = (self._sum @ self._valid.astype(np.float32)).reshape(2, groups, -1, 1)

    def __call__(self, traces: Array) -> Averages:
        trials, rest = self._sample(traces), self._rest(traces)
        trials -= rest
        trials[~self._valid] = 0
        amplitude = np.where(
            self._whole.valid, (self._whole(traces) - rest)[:, 0] * self._scale[:, None], np.nan
        )
        for using, blanks, scale in self._blanks_in:
            both = blanks.valid[:, 0] & self._whole.valid[self._blank, 0]
            excess = scale * (blanks(traces) - rest[self._blank])[both, 0] - amplitude[self._blank][both]
            amplitude[using] -= excess.sum(axis=0) / max(both.sum(), 1)
        shape, counts = (*self._counts.shape[:3], len(traces)), self._counts
        sums, squares = ((self._sum @ v.reshape(len(v), -1)).reshape(shape) for v in (trials, trials**2))
        reliability, snr = _repeatability(
            *(v.sum(axis=0)[:-1][self._during] for v in (sums, squares, counts))
        )
        return Averages(
            mean=np.moveaxis(_less_blanks(sums.sum(axis=0), counts.sum(axis=0)), -1, 0),
            halves=np.moveaxis(
                np.array([_less_blanks(*pair) for pair in zip(sums, counts, strict=True)]), -1, 0
            ),
            amplitude=amplitude.T.astype(np.float32),
            reliability=reliability,
            snr=snr,
        )

    def _rest(self, traces: Array) -> Array:
        """Return each trial's baseline, as (trials, 1, cells).

        A trial without one takes the mean of the other trials' baselines, or else the mean of the trace.
        """
        rest, known = self._baseline(traces), self._baseline.valid[:, 0]
        rest[~known] = rest[known].mean(axis=0) if known.any() else traces.mean(axis=1)
        return rest


def _less_blanks(sums: Array, counts: Array) -> Array:
    means = sums / np.maximum(counts, 1)
    return np.asarray((means[:-1] - means[-1]) * (counts[:-1] > 0))


def _repeatability(sums: Array, squares: Array, counts: Array) -> tuple[Array, Array]:
    """Reliability and SNR, over all stimuli and times that have two trials or more."""
    repeated, n = counts >= 2, np.maximum(counts, 2)
    power, between, mean = (
        (term * repeated).sum(axis=0, dtype=float)
        for term in (squares / n, (sums**2 - squares) / (n * (n - 1)), (sums / n) ** 2)
    )
    power = np.where(power > 0, power, np.nan)
    return between / power, np.sqrt(mean / np.maximum(power - mean, 1e-9 * power))
