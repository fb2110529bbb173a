"""Each cell's response in each trial, and tests between sets of trials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from acimg.analysis.responses.serial import serial_p
from acimg.analysis.responses.significance import LEVEL
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.folds import arrangements, is_sorted, shuffled, units_of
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
_FEWEST_ORDERS = 400  # of the blocks, below which shuffling them cannot give a p of 0.005


def trial_values(trials: LabelledResponses, window: Window) -> Array:
    """Return the mean above the baseline over the window, as (trials, cells)."""
    return trials.above_baseline().mean(window).astype(float)


def shuffles(trials: LabelledResponses, number: int, seed: int) -> Array:
    """Return ``number`` shuffles of the codes, as (number, trials).

    Labels that come in blocks are shuffled as blocks, since cells drift.
    """
    random, units = np.random.default_rng(seed), _units(trials)
    return np.array([shuffled(trials.codes, units, random) for _ in range(number)])


def _units(trials: LabelledResponses) -> Array:
    return (
        np.arange(len(trials.codes))
        if is_sorted(trials.codes) and not trials.timed
        else units_of(trials.codes)
    )


def in_few_blocks(trials: LabelledResponses) -> bool:
    """Return whether the labels come in blocks that are too few to be shuffled."""
    units = _units(trials)
    return bool(units[-1] + 1 < len(units) / 2 and arrangements(trials.codes, units) < _FEWEST_ORDERS)


def _few_blocks_p(values: Array, codes: Array, weights: Array) -> Array:
    """Return each cell's p-value for a step between blocks, or NaN if a steady drift would explain it."""
    means = np.array([known_mean(values[codes == code], 0) for code in range(len(weights))])
    filled = np.nan_to_num(np.where(np.isfinite(values), values, means[codes])).T
    plain, beyond_drift = (serial_p(filled, codes, weights, trend=trend) for trend in (False, True))
    untold = ((plain <= LEVEL) & (beyond_drift > LEVEL)) | np.isnan(means).any(axis=0)
    return np.where(untold, np.nan, np.maximum(plain, beyond_drift))


def weighted_t(values: Array, codes: Array, weights: Array) -> tuple[Array, Array]:
    """Return each cell's weighted sum of the labels' means, and that sum over its standard error."""
    members, known = (codes == np.arange(len(weights))[:, None]).astype(float), np.isfinite(values)
    filled, counts = np.where(known, values, 0), members @ known
    means = members @ filled / np.where(counts > 0, counts, np.nan)
    spread = np.maximum(members @ filled**2 - counts * means**2, 0) / np.maximum(counts * (counts - 1), 1)
    return weights @ means, weights @ means / np.sqrt(weights**2 @ spread + 1e-30)


def chance(seen: Array, null: Callable[[int], Array], number: int) -> Array:
    """Return the two-sided p-value of ``seen`` among ``number`` draws of ``null``: twice the smaller tail."""
    above, below = np.ones((2, *seen.shape))
    for draw in map(null, range(number)):
        above, below = above + ~(draw < seen - 1e-9), below + ~(draw > seen + 1e-9)
    return np.where(np.isfinite(seen), np.minimum(2 * np.minimum(above, below) / (number + 1), 1), np.nan)


def contrast_test(
    trials: LabelledResponses, values: Array, weights: Array, number: int, seed: int
) -> tuple[Array, Array]:
    """Return each cell's weighted sum of the labels' means, and its p-value from ``number`` shuffles.

    ``weights`` has one entry for each class.
    """
    chosen, used = weights[trials.codes] != 0, np.flatnonzero(weights)
    codes = np.searchsorted(used, trials.codes[chosen])
    compared, weights, values = (
        replace(trials.only(chosen), codes=codes),
        weights[used],
        values[chosen],
    )
    estimate, seen = weighted_t(values, codes, weights)
    if len(used) == 1:
        return estimate, np.full(len(estimate), np.nan)
    if in_few_blocks(compared):
        return estimate, _few_blocks_p(values, codes, weights)
    if abs(weights.sum()) > 1e-9:
        # Equal means are then no null. What the nearest means that obey it leave of each trial is shuffled.
        means = np.array([known_mean(values[codes == code], 0) for code in range(len(used))])
        share = weights / np.maximum(np.bincount(codes, minlength=len(used)), 1)
        values = values - (means - np.outer(share / (share @ weights), estimate))[codes]
    nulls = shuffles(compared, number, seed)
    return estimate, chance(seen, lambda n: weighted_t(values, nulls[n], weights)[1], number)


def with_blanks(responses: Responses, labels: Labels) -> tuple[xr.DataArray, Array]:
    """Return the labelled responses and each trial's label. A result's blank trials get ``BLANK``."""
    array = as_labelled(responses)
    given = per_trial(array, labels).astype(object)
    return array, np.where(array[BLANK].to_numpy(), BLANK, given) if BLANK in array.coords else given


def two_sets(responses: Responses, labels: Labels, one: object, other: object) -> LabelledResponses:
    """Return the trials of two sets of labels, with the code 0 for ``one`` and 1 for ``other``.

    Either may be a label or a list of labels. If ``one`` is None, it is all labels outside ``other``.
    """
    array, given = with_blanks(responses, labels)
    listed = [np.ravel(np.array(side, object)).tolist() for side in (one, other)]
    if missing := [
        name for side in listed for name in side if name is not None and name not in given.tolist()
    ]:
        known = ", ".join(map(repr, dict.fromkeys(given[has_label(given)].tolist())))[:200]
        raise SettingsError(f"No trial has the label {missing[0]!r}. There are {known}.")
    second = np.array([name in listed[1] for name in given.tolist()])
    first = (
        has_label(given) & ~second
        if one is None
        else np.array([name in listed[0] for name in given.tolist()])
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
    """Return which cells are excited or inhibited in one condition, compared with blanks or another one.

    The test is a two-sided rank-sum test of the mean responses above the baseline. If the conditions come in
    blocks, whole blocks are shuffled instead. With few blocks, as before and after a drug, the step between
    them is compared with the cell's other slow changes, and p is NaN if a steady drift would explain it. The
    p-values are not corrected for the number of cells.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    condition : object or list, optional
        The label or labels to test. The default is all that are not in ``against``.
    against : object or list
        The label or labels to compare with. A result's blank trials have the label "blank".
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    level : float
        The significance level, which is the share of the cells that pass by chance.
    permutations : int
        The number of shuffles, if the conditions come in blocks.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        One row per cell: the ``difference`` of the means in the responses' unit, ``p``, and the booleans
        ``excited`` and ``inhibited``.

    Examples
    --------
    >>> labels = np.tile(["tone", "blank"], 20)
    >>> responses = np.random.default_rng(0).normal(size=(3, 40)) + np.outer([3, 0, -3], labels == "tone")
    >>> found = population.excitation(responses, labels)
    >>> found.excited.tolist(), found.inhibited.tolist()
    ([True, False, False], [False, False, True])
    """
    trials = two_sets(responses, labels, condition, against)
    values, weights = trial_values(trials, window), np.array([1.0, -1.0])
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    if _units(trials)[-1] + 1 < len(values) / 2:
        shift, p = contrast_test(trials, ranks, weights, permutations, seed)
    else:
        shift = weighted_t(ranks, trials.codes, weights)[0]
        pairs = (
            [column[(trials.codes == code) & np.isfinite(column)] for code in (0, 1)] for column in values.T
        )
        p = np.array([stats.mannwhitneyu(*pair).pvalue if min(map(len, pair)) else np.nan for pair in pairs])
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
    """Return each cell's modulation index (a − b)/(a + b) between two conditions, with a p-value.

    Here a and b are the mean responses above the baseline. A mean below zero counts as zero.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    a, b : object or list
        The label or labels of each condition.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    permutations : int
        The number of shuffles for the p-values.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        One row per cell: ``modulation`` from −1 to 1, or NaN if neither mean is above zero, and the two-sided
        ``p`` of the difference between the means. If the conditions come in a few long blocks, ``p`` is NaN
        for a difference that a steady drift would explain.

    Examples
    --------
    >>> state = np.tile(["running", "still"], 10)
    >>> responses = [np.where(state == "running", 3, 1)]
    >>> population.modulation_index(responses, state, "running", "still").modulation.tolist()
    [0.5]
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
    """Return by how much the response to two stimuli together exceeds the sum of the responses to each.

    The test shuffles the combined trials with sums of one trial of each stimulus. It takes the stimuli to be
    interleaved, and every label needs three trials.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    a, b, both : object
        The labels of each stimulus alone, and of the two together.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    permutations : int
        The number of shuffles for the p-values.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        Each cell's ``excess`` in the responses' unit, and its two-sided ``p``. ``mean_excess`` and
        ``p_value`` are the same for the mean of all cells.

    Examples
    --------
    >>> labels = np.tile(["a", "b", "ab"], 10)
    >>> responses = np.tile([[1, 1, 2], [1, 1, 5]], 10)  # cell 0 adds, and cell 1 does more
    >>> population.additivity(responses, labels, "a", "b", "ab", permutations=199).excess.values.round(2)
    array([0., 3.])
    """
    trials, random = trials_of(responses, labels).require(3, classes=3), np.random.default_rng(seed)
    values = trial_values(trials, window)
    values = np.c_[values, known_mean(values, 1)]
    first, second, combined = (
        random.permutation(values[trials.codes == trials.code(label)]) for label in (a, b, both)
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
