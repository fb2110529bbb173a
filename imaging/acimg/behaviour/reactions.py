"""What the animal did in each trial, as columns for the trials: its licks, their outcome, or its startle."""

import numpy as np

from acimg.base.numerics import Array

OUTCOME, STARTLE = "outcome", "startle"
LICK_COLUMNS, TASK_COLUMNS = ("licked", "licks", "licks_before"), ("go", "correct", OUTCOME)
REACTION_COLUMNS = *LICK_COLUMNS, *TASK_COLUMNS, STARTLE
_OUTCOMES = np.array([["correct_rejection", "false_alarm"], ["miss", "hit"]])  # by go and by licked
_ROUNDING = 1e-6  # s, so that a time on the edge of a window falls on the same side in every trial
_FEWEST_SAMPLES, _LEAST_SEEN = 3, 0.8  # in a window; the share of it that must have been measured


def lick_columns(
    licks: Array, onsets: Array, window: tuple[float, float], go: Array | None
) -> dict[str, Array]:
    """Return the ``LICK_COLUMNS``, and with ``go`` the ``TASK_COLUMNS``. Yes and no are 1 and 0.

    ``licks`` are rising times in seconds. A trial whose ``go`` is NaN has no outcome.
    """
    during, before = (np.diff(ends, axis=0)[0].astype(float) for ends in _spans(licks, onsets, window))
    licked = during > 0
    columns = dict(zip(LICK_COLUMNS, (licked.astype(float), during, before), strict=True))
    if go is None:
        return columns
    correct = np.where(np.isnan(go), np.nan, go == licked)
    outcome = np.where(np.isnan(go), "", _OUTCOMES[(go == 1).astype(int), licked.astype(int)])
    return columns | dict(zip(TASK_COLUMNS, (go, correct, outcome), strict=True))


def startle_sizes(times: Array, values: Array, onsets: Array, window: tuple[float, float]) -> Array:
    """Return the signal's largest distance in each trial's window from its median before the onset.

    It is NaN if the signal has too few samples in the window or before the onset.
    """
    sizes, known = np.full(len(onsets), np.nan), np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < _FEWEST_SAMPLES or not (steps := np.diff(times)).any():
        return sizes
    period = float(np.median(steps[steps > 0]))
    needed = max(_FEWEST_SAMPLES, int(_LEAST_SEEN * (window[1] - window[0]) / period))
    during, before = _spans(times, onsets, window)
    for trial in np.flatnonzero(np.minimum(during[1] - during[0], before[1] - before[0]) >= needed):
        rest = np.median(values[slice(*before[:, trial])])
        sizes[trial] = np.abs(values[slice(*during[:, trial])] - rest).max()
    return sizes


def _spans(times: Array, onsets: Array, window: tuple[float, float]) -> Array:
    """Return where each window starts and stops among the times, and likewise for as long before onset."""
    edges = np.array([window, (window[0] - window[1], 0)])
    return np.asarray(np.searchsorted(times, edges[..., None] + onsets - _ROUNDING))
