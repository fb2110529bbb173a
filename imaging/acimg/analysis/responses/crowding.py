"""Rows of a trial table that are an animal's actions, such as licks, and not trials."""

import numpy as np

from acimg.analysis.responses.design import usual_interval
from acimg.base.numerics import Array

_CLOSE = 0.5  # s; trials that follow each other sooner leave no room for a response
_TIMES = 3.0  # as long, from which one interval counts as far longer than another
_FEWEST = 10


def crowding_kinds(onsets: Array, stimuli: Array) -> list[str]:
    """Return the kinds of rows that come in irregular bursts, amid others that lie far further apart.

    A rapid but steady train, such as the standard tones among rare deviants, is no such kind.
    """
    bursting = []
    for name in np.unique(stimuli).tolist():
        times = np.sort(onsets[stimuli == name])
        if len(times) >= _FEWEST and (shortest := usual_interval(times)) < _CLOSE:
            gaps = np.diff(times)
            steady = np.mean(np.abs(gaps - np.median(gaps)) < 0.1 * np.median(gaps)) > 0.7
            bursting += [name] * bool(gaps.mean() > _TIMES * shortest and not steady)
    others = onsets[~np.isin(stimuli, bursting)]
    apart = (
        bursting and len(others) > 1 and usual_interval(others) > max(_TIMES * usual_interval(onsets), _CLOSE)
    )
    return bursting if apart else []
