"""Tuning curves that fill in during a recording, from the latest stretch of dF/F at each look."""

from dataclasses import dataclass

import numpy as np

from acimg.analysis.responses.design import Design, gaps_after, usual_interval
from acimg.analysis.responses.group_means import GroupMeans, group_means
from acimg.base.names import stimulus_order
from acimg.base.numerics import Array
from acimg.store.trials import TrialData

_LEAST_SEEN = 0.5  # share of a window's frames


@dataclass(frozen=True)
class RunningCurves:
    names: list[str]  # of the stimuli
    means: GroupMeans  # of dF/F, as (cells, stimuli); NaN where a cell has had no trial yet
    measured: int  # trials so far
    planned: int  # all that the table lists, without the excluded ones


class RunningTuning:
    """Keeps each trial's response: the mean dF/F in its response window, less that just before its onset.

    The windows are those of the finished result, which fits the rate in them instead.
    """

    def __init__(self) -> None:
        self._responses: dict[float, Array] = {}  # by onset

    def update(self, trials: TrialData, onsets: Array, times: Array, dff: Array) -> RunningCurves:
        """Measure the trials that lie wholly within ``times``, and return the curves of all trials so far.

        ``dff`` is (cells, times), with NaN where it is unknown. Cells may be added at the end, and the table
        may change between calls. A trial that was in no call's ``times`` is left out.
        """
        rows = np.flatnonzero(~trials.excluded & np.isfinite(onsets))
        stimuli, blank = trials.columns["stimulus"][rows], trials.blank[rows]
        names = stimulus_order(np.unique(stimuli[~blank]).tolist())
        numbers = {name: code for code, name in enumerate(names)}
        codes = np.where(blank, -1, [numbers.get(name, -1) for name in stimuli.tolist()]).astype(int)
        amplitudes = np.full((len(dff), len(rows)), np.nan)
        if names and len(times) > 1:
            timing = usual_interval(onsets), times[1] - times[0], trials.window, gaps_after(onsets)[rows]
            design = Design(onsets[rows], codes, trials.durations[rows], names, *timing)
            for trial, (onset, end) in enumerate(zip(design.onsets, design.compared_ends, strict=True)):
                edges = onset + np.array([-max(design.baseline, design.period), 0, design.start, end])
                if times[0] <= edges[0] and edges[-1] <= times[-1] and onset not in self._responses:
                    first, at, start, stop = np.searchsorted(times, edges)
                    self._responses[onset] = _mean(dff[:, start:stop]) - _mean(dff[:, first:at])
                if (response := self._responses.get(onset)) is not None:
                    amplitudes[: len(response), trial] = response
        means = group_means(amplitudes, [codes == code for code in range(len(names))], blank)
        return RunningCurves(names, means, int(np.isfinite(amplitudes).any(axis=0).sum()), len(rows))


def _mean(window: Array) -> Array:
    """Return each row's mean, or NaN if too many of its frames are unknown."""
    seen = np.isfinite(window).sum(axis=1)
    enough = seen > _LEAST_SEEN * window.shape[1]
    return np.asarray(np.nansum(window, axis=1) / np.where(enough, seen, np.nan))
