"""Mean amplitudes by a property of the trials: the points of tuning curves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from acimg.base.numerics import Array


@dataclass(frozen=True)
class GroupMeans:
    """The cells' responses to groups of trials. Each field is (cells, groups)."""

    response: Array  # the mean amplitude, above that of the blanks
    sem: Array  # its standard error
    trials: Array


def group_means(amplitude: Array, groups: list[Array], blank: Array) -> GroupMeans:
    """Return each cell's mean amplitude in each group of trials, above that of the blanks.

    ``amplitude`` is (cells, trials). ``blank`` and each of the ``groups`` are masks of the trials.
    """
    summaries = [_summary(amplitude[:, group]) for group in groups]
    mean, sem, trials = np.array(summaries).reshape(len(groups), 3, len(amplitude)).transpose(1, 2, 0)
    rest, doubt = np.nan_to_num(_summary(amplitude[:, blank])[:2])[..., None]
    return GroupMeans(mean - rest, np.hypot(sem, doubt), trials.astype(int))


def _summary(amplitude: Array) -> Array:
    """Each row's mean, its standard error, and its number of trials."""
    table = pd.DataFrame(amplitude, dtype=float)
    return np.array([table.mean(axis=1), table.sem(axis=1), table.count(axis=1)], float)
