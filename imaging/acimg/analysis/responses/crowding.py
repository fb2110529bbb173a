"""Rows of a trial table that are an animal's actions, such as licks, and not trials."""

import numpy as np

from acimg.analysis.responses.design import gaps_after, usual_interval
from acimg.base.numerics import Array

_CLOSE = 0.5  # s; trials that follow each other sooner leave no room for a response
_TIMES = 3.0  # as long, from which one interval counts as far longer than another
_FEWEST, _FEWEST_BOUTS = 10, 4


def crowding_kinds(onsets: Array, stimuli: Array, durations: Array) -> list[str]:
    """Return the kinds of rows that come in bouts, between others that lie far further apart.

    Rapid stimuli are no such kind. They have stated ``durations``, or fill a block of their own, or make a
    steady train of several kinds, such as standard tones with rare deviants.
    """
    names = [name for name in np.unique(stimuli).tolist() if _in_bouts(onsets[stimuli == name])]
    rapid = np.isin(stimuli, names)
    if not names or (~rapid).sum() < 2 or (durations[rapid] > 0).any():
        return []
    shortest, gaps = usual_interval(onsets), np.diff(np.sort(onsets[rapid]))
    apart = usual_interval(onsets[~rapid]) > max(_TIMES * shortest, _CLOSE)
    between = np.count_nonzero(np.diff(rapid[np.argsort(onsets, kind="stable")])) >= 2 * _FEWEST_BOUTS
    steady = np.mean(np.abs(gaps - np.median(gaps)) < 0.1 * np.median(gaps)) > 0.7
    in_the_train = np.median(gaps_after(-onsets)[~rapid]) < _TIMES * shortest
    return names if apart and between and not (steady and (in_the_train or len(names) > 1)) else []


def _in_bouts(times: Array) -> bool:
    shortest = usual_interval(times)
    return bool(
        len(times) >= _FEWEST and shortest < _CLOSE and np.ptp(times) > _TIMES * shortest * len(times)
    )
