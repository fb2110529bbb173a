"""Cross-validated decoding. Accuracy is the mean over classes, so chance is one over their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.tasks import Runner
from acimg.checks.finding import Finding, HasFindings, warning_texts
from acimg.checks.trials import labels_drift, labels_in_blocks, sorted_labels
from acimg.population.decoders import Decoder
from acimg.population.folds import (
    arrangements,
    assign_folds,
    follows_time,
    in_fixed_order,
    is_sorted,
    shifted_by_rounds,
    shuffled,
    shuffled_within,
    stretches_of,
    units_of,
)
from acimg.population.inputs import (
    LabelledResponses,
    Labels,
    Responses,
    Window,
    as_labelled,
    classes_of,
    has_label,
    per_trial,
    trials_of,
)

_FEWEST_ORDERS = 39  # each comes with its mirror image, which decodes as well
FEWEST_TRIALS = 4  # per class
FOLDS = 10


@dataclass(frozen=True, eq=False)
class Score(HasFindings):
    """The accuracy of a decoder and its permutation test, as ``decode`` returns them.

    Attributes
    ----------
    accuracy : float
        The share of held-out trials that were decoded correctly, averaged over the classes.
    chance : float
        One over the number of classes.
    p_value : float
        The probability of an accuracy at least this high with shuffled labels. It is NaN without shuffles,
        or if the labels come in too few blocks for any p to be under 0.05.
    confusion : xarray.DataArray
        The number of trials, with shape (true, decoded).
    null : numpy.ndarray
        The accuracy with each shuffle of the labels.
    findings : pandas.DataFrame
        Reasons why slow drift could be mistaken for a code in this order of trials.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    accuracy: float
    chance: float
    p_value: float
    confusion: xr.DataArray
    null: Array
    warnings: list[str]
    _findings: tuple[Finding, ...] = ()


def held_out(values: Array, tested: Array, codes: Array, folds: Array, decoder: Decoder) -> Array:
    """Return the class decoded for each trial, by a decoder that was trained on the other folds.

    The decoder is trained on ``values`` (trials, cells) and applied to ``tested`` (trials, ..., cells).
    """
    decoded = np.zeros(tested.shape[:-1], int)
    for fold in np.unique(folds):
        decoded[folds == fold] = decoder.fit(values[folds != fold], codes[folds != fold]).predict(
            tested[folds == fold]
        )
    return decoded


def balanced_accuracy(decoded: Array, codes: Array) -> Any:
    weights = 1 / np.bincount(codes)[codes]
    return (codes == decoded.T) @ weights / weights.sum()


def usable(trials: LabelledResponses, window: Window) -> tuple[LabelledResponses, Array]:
    """Return the trials in which most cells have a mean in the window, and those means as (trials, cells)."""
    values = trials.require(FEWEST_TRIALS).mean(window)
    seen = np.isfinite(values).mean(axis=1) > 0.5
    return trials.only(seen).require(FEWEST_TRIALS), values[seen]


def folds_of(trials: LabelledResponses, folds: int) -> Array:
    return assign_folds(trials.codes, units_of(trials.codes), folds)


def decode(
    responses: Responses,
    labels: Labels,
    *,
    window: Window = None,
    decoder: str = "mean",
    scaling: str = "weighted",
    best: int | None = None,
    folds: int = FOLDS,
    permutations: int = 1000,
    seed: int = 0,
) -> Score:
    """Return the cross-validated accuracy with which the cells predict each trial's label.

    Each cell contributes its mean over the window. The decoding is repeated with shuffled labels to give a
    p-value. Labels that come in blocks are held out and shuffled as whole blocks, so that slow drift does not
    pass for a code. Each class needs four trials.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    decoder : {"mean", "covariance", "svm", "template"}
        The nearest class mean, the same under the classes' shrunken covariance, a linear support vector
        machine, or the class mean at the smallest angle.
    scaling : {"weighted", "zscore", "none"}
        How cells are scaled first. "weighted" favours cells that differ between classes, and "zscore" divides
        each cell by its standard deviation within classes.
    best : int, optional
        Use only this many cells: those that differ most between classes in the training trials.
    folds : int
        The number of cross-validation folds, at least 2. Each fold is a stretch of time.
    permutations : int
        The number of shuffles of the labels. With 0, the p-value is NaN.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    Score
        The accuracy, its chance level and p-value, and the confusion matrix.

    Examples
    --------
    >>> labels = np.tile([0, 1], 20)
    >>> responses = np.random.default_rng(0).normal(size=(10, 40)) + 3 * labels
    >>> score = population.decode(responses, labels, permutations=99)
    >>> round(score.accuracy, 2), score.chance, score.p_value
    (1.0, 0.5, 0.01)
    """
    (trials, values), model = usable(trials_of(responses, labels), window), Decoder(decoder, scaling, best)
    if permutations < 0:
        raise SettingsError(f"permutations cannot be {permutations}: it should be 0 or more.")
    codes, random = trials.codes, np.random.default_rng(seed)
    units = np.arange(len(codes)) if is_sorted(codes) and not trials.timed else units_of(codes)

    def run(order: Array, blocks: Array) -> Array:
        return held_out(values, values, order, assign_folds(order, blocks, folds), model)

    def null_accuracy(order: Array, blocks: Array | None) -> float:
        if np.bincount(order).min() < 2:
            return np.nan
        return float(balanced_accuracy(run(order, units_of(order) if blocks is None else blocks), order))

    accuracy = float(balanced_accuracy(decoded := run(codes, units), codes))
    schemes = [[partial(null_accuracy, shuffled(codes, units, random), units) for _ in range(permutations)]]
    if drifting := follows_time(codes, units) and (trials.timed or not is_sorted(codes)):
        local = (shuffled_within(codes, stretches_of(codes), random) for _ in range(permutations))
        schemes.append([partial(null_accuracy, order, None) for order in local])
    if in_fixed_order(codes, units):
        shifts = (shifted_by_rounds(codes, random) for _ in range(permutations))
        schemes = [[partial(null_accuracy, order, units) for order in shifts]]
    nulls = [np.array(Runner().run("Shuffling", tasks), float) for tasks in schemes]
    null = max(
        (accuracies[np.isfinite(accuracies)] for accuracies in nulls),
        key=lambda accuracies: (
            (accuracies >= accuracy - 1e-9).sum() + accuracies.sum() / (len(accuracies) + 1)
        ),
    )
    counts = np.zeros((len(trials.classes),) * 2, int)
    np.add.at(counts, (codes, decoded), 1)
    findings = _order_findings(trials, units, drifting)
    # With so few blocks that no shuffle is rare enough, a large p would read as "no effect".
    testable = len(null) and (units[-1] + 1 == len(codes) or arrangements(codes, units) > _FEWEST_ORDERS)
    return Score(
        accuracy,
        1 / len(trials.classes),
        (1 + int((null >= accuracy - 1e-9).sum())) / (1 + len(null)) if testable else np.nan,
        xr.DataArray(counts, {"true": trials.classes, "decoded": trials.classes}, name="trials"),
        null,
        warning_texts(findings),
        findings,
    )


def _order_findings(trials: LabelledResponses, units: Array, drifting: bool) -> tuple[Finding, ...]:
    if drifting:
        return (labels_drift(trials.name),)
    if is_sorted(trials.codes):
        return (sorted_labels(trials.name, timed=trials.timed),)
    return tuple(labels_in_blocks(trials.name, units[-1] + 1, len(units)))


def decode_over_time(
    responses: Responses,
    labels: Labels,
    *,
    smoothing: float | None = None,
    folds: int = FOLDS,
    **options: Any,
) -> xr.DataArray:
    """Return the cross-validated decoding accuracy in each time bin.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    smoothing : float, optional
        The standard deviation of a Gaussian that smooths over time, in the unit of the times. The default is
        0.06 s for a result's responses, and no smoothing for a plain array.
    folds : int
        The number of cross-validation folds, at least 2. Each fold is a stretch of time.
    **options
        The ``decoder``, ``scaling`` and ``best`` of ``acimg.population.decode``.

    Returns
    -------
    xarray.DataArray
        The accuracy from 0 to 1, averaged over the classes, with shape (time,).

    Examples
    --------
    >>> labels = np.tile([0, 1], 20)
    >>> responses = np.random.default_rng(0).normal(size=(10, 40, 5))
    >>> responses[:, labels == 1, 3] += 3  # the classes differ in bin 3 alone
    >>> int(population.decode_over_time(responses, labels).idxmax())
    3
    """
    trials, model = (
        usable(trials_of(responses, labels), (-np.inf, np.inf))[0].smoothed(smoothing),
        Decoder.of(options),
    )
    trial_folds = folds_of(trials, folds)
    decoded = np.array(
        [held_out(bin_, bin_, trials.codes, trial_folds, model) for bin_ in trials.values.swapaxes(0, 1)]
    )
    return xr.DataArray(balanced_accuracy(decoded.T, trials.codes), {"time": trials.times}, name="accuracy")


def decode_across(
    responses: Responses,
    labels: Labels,
    conditions: Labels | None = None,
    *,
    window: Window = None,
    smoothing: float | None = None,
    folds: int = FOLDS,
    **options: Any,
) -> xr.DataArray:
    """Return the accuracy of decoders trained at one time or in one condition, and tested at another.

    No trial is tested by a decoder that was trained on it.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    conditions : str or array_like, optional
        The name of a trial column, or one condition per trial. Without it, the decoders are trained and
        tested across time bins.
    window : (float, float), optional
        Only with ``conditions``: the start and stop of the response, in seconds, or in bins for a plain
        array. The default is all times from 0 on.
    smoothing : float, optional
        Only without ``conditions``: the smoothing over time, as for ``decode_over_time``.
    folds : int
        The number of cross-validation folds, at least 2. Each fold is a stretch of time.
    **options
        The ``decoder``, ``scaling`` and ``best`` of ``acimg.population.decode``.

    Returns
    -------
    xarray.DataArray
        The accuracy from 0 to 1, with shape (train, test). Both axes hold the times or the conditions.

    Examples
    --------
    >>> labels, state = np.tile([0, 1], 20), np.repeat(["awake", "asleep"], 20)
    >>> responses = np.random.default_rng(0).normal(size=(10, 40)) + 3 * labels
    >>> accuracy = population.decode_across(responses, labels, state)
    >>> round(accuracy.sel(train="awake", test="asleep").item(), 2)
    1.0
    """
    trials, model = trials_of(responses, labels), Decoder.of(options)
    if conditions is None and window is not None:
        raise SettingsError(
            "A window goes with conditions. To decode across fewer times, select those first."
        )
    if conditions is None:
        trials = usable(trials, (-np.inf, np.inf))[0].smoothed(smoothing)
        trial_folds, bins = folds_of(trials, folds), trials.values.swapaxes(0, 1)
        table = [
            balanced_accuracy(held_out(bin_, trials.values, trials.codes, trial_folds, model), trials.codes)
            for bin_ in bins
        ]
        return xr.DataArray(table, {"train": trials.times, "test": trials.times}, name="accuracy")
    kinds = per_trial(as_labelled(responses), conditions)[trials.rows]
    names = classes_of(kinds[has_label(kinds)])[0]
    parts = [usable(trials.only(kinds == name), window) for name in names]
    table = [
        [
            balanced_accuracy(
                held_out(x, x, a.codes, folds_of(a, folds), model)
                if a is b
                else model.fit(x, a.codes).predict(y),
                b.codes,
            )
            for b, y in parts
        ]
        for a, x in parts
    ]
    return xr.DataArray(table, {"train": names, "test": names}, name="accuracy")


def decode_by_cells(
    responses: Responses,
    labels: Labels,
    cells: Sequence[int] | None = None,
    *,
    window: Window = None,
    draws: int = 20,
    folds: int = FOLDS,
    seed: int = 0,
    **options: Any,
) -> xr.DataArray:
    """Return the decoding accuracy of random subsets of the cells, for several sizes of subset.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    cells : sequence of int, optional
        The numbers of cells to try. The default is 1, 2, 4 and so on, and then all cells.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    draws : int
        The number of random subsets of each size.
    folds : int
        The number of cross-validation folds, at least 2. Each fold is a stretch of time.
    seed : int
        The seed of the random numbers.
    **options
        The ``decoder``, ``scaling`` and ``best`` of ``acimg.population.decode``.

    Returns
    -------
    xarray.DataArray
        The cross-validated accuracy from 0 to 1, with shape (cells, draw).

    Examples
    --------
    >>> labels = np.tile([0, 1], 20)
    >>> responses = np.random.default_rng(0).normal(size=(16, 40)) + labels
    >>> accuracy = population.decode_by_cells(responses, labels, [1, 16], draws=5).mean("draw")
    >>> bool(accuracy.sel(cells=16) > accuracy.sel(cells=1))
    True
    """
    (trials, values), model = usable(trials_of(responses, labels), window), Decoder.of(options)
    most, trial_folds, random = values.shape[1], folds_of(trials, folds), np.random.default_rng(seed)
    sizes = (
        np.unique(np.minimum(2 ** np.arange(most.bit_length() + 1), most))
        if cells is None
        else np.ravel(cells)
    )
    if sizes.min() < 1 or sizes.max() > most:
        raise SettingsError(f"The numbers of cells must lie from 1 to {most}, which is all there are.")
    samples = (values[:, random.permutation(most)[:size]] for size in sizes for _ in range(draws))
    table = [
        balanced_accuracy(held_out(some, some, trials.codes, trial_folds, model), trials.codes)
        for some in samples
    ]
    return xr.DataArray(
        np.reshape(table, (len(sizes), draws)), {"cells": sizes}, ("cells", "draw"), "accuracy"
    )
