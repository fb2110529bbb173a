"""Each cell's response in each trial, and tests between sets of trials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.folds import is_sorted, shuffled, units_of
from acimg.population.inputs import (
    LabelledResponses,
    Labels,
    Responses,
    Window,
    as_labelled,
    has_label,
    known_mean,
    per_trial,
    trials_of,
)

BLANK = "blank"


def trial_values(trials: LabelledResponses, window: Window) -> Array:
    """(trials, cells): the mean over the window, above the baseline."""
    return trials.above_baseline().mean(window).astype(float)


def shuffles(trials: LabelledResponses, number: int, seed: int) -> Array:
    """(number, trials) of codes. Labels that come in blocks are shuffled as blocks, since cells drift."""
    random, units = np.random.default_rng(seed), _units(trials)
    return np.array([shuffled(trials.codes, units, random) for _ in range(number)])


def _units(trials: LabelledResponses) -> Array:
    return (
        np.arange(len(trials.codes))
        if is_sorted(trials.codes) and not trials.timed
        else units_of(trials.codes)
    )


def weighted_t(values: Array, codes: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted sum of the labels' means by cell, and that over its standard error."""
    members, known = (codes == np.arange(len(weights))[:, None]).astype(float), np.isfinite(values)
    filled, counts = np.where(known, values, 0), members @ known
    means = members @ filled / np.where(counts > 0, counts, np.nan)
    spread = np.maximum(members @ filled**2 - counts * means**2, 0) / np.maximum(counts * (counts - 1), 1)
    return weights @ means, weights @ means / np.sqrt(weights**2 @ spread + 1e-30)


def chance(seen: Array, null: Callable[[int], Array], number: int) -> Array:
    """Two-sided p, from twice the smaller tail."""
    above, below = np.ones((2, *seen.shape))
    for own in map(null, range(number)):
        above, below = above + ~(own < seen - 1e-9), below + ~(own > seen + 1e-9)
    return np.where(np.isfinite(seen), np.minimum(2 * np.minimum(above, below) / (number + 1), 1), np.nan)


def contrast_test(
    trials: LabelledResponses, values: Array, weights: Array, number: int, seed: int
) -> tuple[Array, Array]:
    """Each cell's weighted sum of the labels' means, and its p. ``weights`` has one for each class."""
    chosen, used = weights[trials.codes] != 0, np.flatnonzero(weights)
    codes = np.searchsorted(used, trials.codes[chosen])
    own, weights, values = (
        replace(trials.only(chosen), codes=codes),
        weights[used],
        values[chosen],
    )
    estimate, seen = weighted_t(values, codes, weights)
    if len(used) == 1:
        return estimate, np.full(len(estimate), np.nan)
    if abs(weights.sum()) > 1e-9:
        # Equal means are then no null. What the nearest means that obey it leave of each trial is shuffled.
        means = np.array([known_mean(values[codes == code], 0) for code in range(len(used))])
        share = weights / np.maximum(np.bincount(codes, minlength=len(used)), 1)
        values = values - (means - np.outer(share / (share @ weights), estimate))[codes]
    nulls = shuffles(own, number, seed)
    return estimate, chance(seen, lambda n: weighted_t(values, nulls[n], weights)[1], number)


def with_blanks(responses: Responses, labels: Labels) -> tuple[xr.DataArray, Array]:
    """A result's blank trials get the label ``BLANK``, whatever the column holds for them."""
    array = as_labelled(responses)
    own = per_trial(array, labels).astype(object)
    return array, np.where(array[BLANK].to_numpy(), BLANK, own) if BLANK in array.coords else own


def two_sets(responses: Responses, labels: Labels, one: object, other: object) -> LabelledResponses:
    """Coded 0 for the label ``one``, and 1 for the ``other``. Either may be a list, and None is all else."""
    array, own = with_blanks(responses, labels)
    listed = [np.ravel(np.array(side, object)).tolist() for side in (one, other)]
    if missing := [name for side in listed for name in side if name is not None and name not in own.tolist()]:
        known = ", ".join(map(repr, dict.fromkeys(own[has_label(own)].tolist())))[:200]
        raise SettingsError(f"No trial has the label {missing[0]!r}. There are {known}.")
    second = np.array([name in listed[1] for name in own.tolist()])
    first = (
        has_label(own) & ~second if one is None else np.array([name in listed[0] for name in own.tolist()])
    )
    return trials_of(array, np.where(second, "b", np.where(first, "a", ""))).require(2)


def excitation(
    responses: Responses,
    labels: Labels,
    *,
    condition: object = None,
    against: object = BLANK,
    window: Window = None,
    level: float = 0.01,
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """Which cells are ``excited`` or ``inhibited`` in a condition, ``against`` blanks or a second one.

    The condition is by default all other trials. The test is of rank sums, and a share ``level`` of the cells
    passes it by chance.
    """
    trials = two_sets(responses, labels, condition, against)
    values, weights = trial_values(trials, window), np.array([1.0, -1.0])
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    if _units(trials)[-1] + 1 < len(values) / 2:
        shift, p = contrast_test(trials, ranks, weights, permutations, seed)
    else:
        shift = weighted_t(ranks, trials.codes, weights)[0]
        pairs = ([own[(trials.codes == code) & np.isfinite(own)] for code in (0, 1)] for own in values.T)
        p = np.array([stats.mannwhitneyu(*own).pvalue if min(map(len, own)) else np.nan for own in pairs])
    columns = {"difference": weighted_t(values, trials.codes, weights)[0], "p": p}
    columns |= {"excited": (p < level) & (shift > 0), "inhibited": (p < level) & (shift < 0)}
    return pd.DataFrame(columns, pd.Index(trials.cells, name="cell"))


def modulation_index(
    responses: Responses,
    labels: Labels,
    a: object,
    b: object,
    *,
    window: Window = None,
    permutations: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Each cell's (a − b)/(a + b) between two conditions, and the ``p`` of their difference.

    A response below zero counts as zero.
    """
    trials = two_sets(responses, labels, a, b)
    values = trial_values(trials, window)
    one, other = (np.maximum(known_mean(values[trials.codes == code], 0), 0) for code in (0, 1))
    p = contrast_test(trials, values, np.array([1.0, -1.0]), permutations, seed)[1]
    return pd.DataFrame({"modulation": index_of(one, other), "p": p}, pd.Index(trials.cells, name="cell"))


def index_of(one: Array, other: Array) -> Array:
    return np.asarray((one - other) / np.where(one + other > 0, one + other, np.nan))


def additivity(
    responses: Responses,
    labels: Labels,
    a: object,
    b: object,
    both: object,
    *,
    window: Window = None,
    permutations: int = 2000,
    seed: int = 0,
) -> xr.Dataset:
    """Is the response to ``both`` stimuli together the sum of those to ``a`` and ``b``?

    Sums of one trial of each are shuffled with the combined trials. It gives each cell's ``excess`` over the
    sum and its ``p``, and the same for the cells' mean as ``mean_excess`` and ``p_value``.
    """
    trials, random = trials_of(responses, labels).require(3, classes=3), np.random.default_rng(seed)
    values = trial_values(trials, window)
    values = np.c_[values, known_mean(values, 1)]
    first, second, combined = (
        random.permutation(values[trials.codes == trials.code(own)]) for own in (a, b, both)
    )
    sums = first[: len(second)] + second[: len(first)]
    pooled, codes = np.r_[combined, sums], np.repeat([0, 1], [len(combined), len(sums)])
    excess, seen = weighted_t(pooled, codes, weights := np.array([1.0, -1.0]))
    p = chance(seen, lambda _: weighted_t(pooled, random.permutation(codes), weights)[1], permutations)
    arrays = {
        "excess": ("cell", excess[:-1]),
        "p": ("cell", p[:-1]),
        "mean_excess": excess[-1],
        "p_value": p[-1],
    }
    return xr.Dataset(arrays, {"cell": trials.cells})
