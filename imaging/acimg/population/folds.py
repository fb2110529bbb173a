"""Folds and shuffles that slow drift cannot fool.

Neighbouring trials are alike. So folds are stretches of time, and where labels come in blocks, whole
blocks are held out and shuffled. Where their mix changes with time, they are also shuffled locally. Where
they come in a fixed order, each round of that order is shifted in time instead.
"""

import numpy as np
from scipy import special

from acimg.analysis.responses.serial import is_patterned
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array

_CLUMPED = 1.5  # standard deviations by which repeats exceed those of a random order
_RARE = 0.04  # share of shuffles whose labels may follow time as closely
_STRETCH = 12  # trials


def runs_of(codes: Array) -> Array:
    """Return the index of the run that each trial is in. A run is consecutive trials with one label."""
    return np.cumsum(np.diff(codes, prepend=codes[0]) != 0)


def is_sorted(codes: Array) -> bool:
    """Return whether all trials of each label are consecutive."""
    return bool(runs_of(codes)[-1] + 1 == len(np.unique(codes)))


def units_of(codes: Array) -> Array:
    """Return the index of the unit with which each trial is held out and shuffled.

    The units are whole runs if labels repeat more often than by chance, and single trials otherwise.
    """
    counts, runs = np.bincount(codes), runs_of(codes)
    chance = counts @ (counts - 1) / (len(codes) * (len(codes) - 1))
    excess = (len(codes) - 1) * (1 - chance) - runs[-1]
    return (
        runs
        if excess > _CLUMPED * np.sqrt((len(codes) - 1) * chance * (1 - chance))
        else np.arange(len(codes))
    )


def assign_folds(codes: Array, units: Array, folds: int) -> Array:
    """Return each trial's fold, such that a fold holds one stretch of time of each label.

    Units stay whole, unless a label has only one.
    """
    if folds < 2:
        raise SettingsError(f"folds cannot be {folds}: it should be 2 or more.")
    assigned = np.zeros(len(codes), int)
    for code in np.unique(codes):
        ranks = np.unique(units[members := codes == code], return_inverse=True)[1]
        ranks = ranks if ranks[-1] else np.arange(len(ranks))
        assigned[members] = (2 * ranks + 1) * folds // (2 * (ranks[-1] + 1))
    return assigned


def shuffled(codes: Array, units: Array, random: np.random.Generator) -> Array:
    return np.asarray(random.permutation(codes[np.unique(units, return_index=True)[1]])[units])


def arrangements(codes: Array, units: Array) -> float:
    """Return the number of different orders that shuffling whole ``units`` can give the labels."""
    counts = np.bincount(codes[np.unique(units, return_index=True)[1]])
    return float(np.exp(min(special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum(), 100)))


def in_fixed_order(codes: Array, units: Array) -> bool:
    """Return whether three labels or more follow each other in a pattern, other than in blocks."""
    return units[-1] + 1 == len(codes) and codes.max() >= 2 and not is_sorted(codes) and is_patterned(codes)


def shifted_by_rounds(codes: Array, random: np.random.Generator) -> Array:
    """Return the labels with each round shifted in a circle by its own amount, so that neighbours stay so.

    A round has as many trials as there are labels. One shift of all trials would only rename the labels.
    """
    rounds = np.array_split(codes, max(round(len(codes) / (codes.max() + 1)), 1))
    return np.concatenate([np.roll(one, random.integers(len(one))) for one in rounds])


def stretches_of(codes: Array) -> Array:
    """Return the index of each trial's stretch of time. The stretches are long enough to shuffle within."""
    return np.arange(len(codes)) * max(len(codes) // max(_STRETCH, 2 * (codes.max() + 1)), 2) // len(codes)


def follows_time(codes: Array, units: Array) -> bool:
    """Return whether the mix of labels changes over the session more than with shuffled ``units``."""
    random = np.random.default_rng(0)
    changes = np.array(
        [_changes(order) for order in (codes, *(shuffled(codes, units, random) for _ in range(200)))]
    )
    return bool(((changes[1:] >= changes[0] - 1e-9).mean(axis=0) < _RARE).any())


def _changes(codes: Array) -> list[float]:
    """Return how much the mix of labels differs between the session's halves, quarters and eighths.

    Each of the three numbers is a chi-squared statistic, up to constants that shuffling does not change.
    """
    found, kinds = [], codes.max() + 1
    for parts in (2, 4, 8):
        table = np.bincount(
            np.arange(len(codes)) * parts // len(codes) * kinds + codes, minlength=parts * kinds
        )
        table = table.reshape(parts, kinds)
        found.append(float((table**2 / np.maximum(np.outer(table.sum(axis=1), table.sum(axis=0)), 1)).sum()))
    return found


def shuffled_within(codes: Array, stretches: Array, random: np.random.Generator) -> Array:
    return np.asarray(codes[np.argsort(stretches + random.random(len(codes)))])
