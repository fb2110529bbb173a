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
from acimg.population.decoders import Decoder
from acimg.population.folds import (
    assign_folds,
    follows_time,
    is_sorted,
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

FEWEST_TRIALS = 4  # per class
FOLDS = 10
_DRIFTING = (
    "The mix of values of {} changes over the session, so drift alone may decode above chance. Compare the "
    "accuracy with that of the shuffles, which allow for this, as does p."
)


@dataclass(frozen=True, eq=False)
class Score:
    """What ``decode`` returns."""

    accuracy: float
    chance: float
    p_value: float
    confusion: xr.DataArray
    """Trials by their ``true`` and ``decoded`` class."""
    null: Array
    """The accuracy with each shuffle of the labels."""
    warnings: list[str]


def held_out(values: Array, tested: Array, codes: Array, folds: Array, decoder: Decoder) -> Array:
    """Each trial's class in ``tested`` (trials, ..., cells), by a decoder of the other folds' ``values``."""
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
    """The trials in which most cells have a mean in the window, and those means."""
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
    """Decode each trial's label from the cells' means over the window, and the same with shuffled labels.

    ``decoder`` is mean, covariance, svm or template, and ``scaling`` is weighted, zscore or none. ``best``
    keeps only that many cells: those that differ most between classes in the training trials.
    """
    (trials, values), model = usable(trials_of(responses, labels), window), Decoder(decoder, scaling, best)
    if permutations < 0:
        raise SettingsError(f"permutations cannot be {permutations}: it should be 0 or more.")
    codes, random = trials.codes, np.random.default_rng(seed)
    units = np.arange(len(codes)) if is_sorted(codes) and not trials.timed else units_of(codes)

    def run(own: Array, blocks: Array) -> Array:
        return held_out(values, values, own, assign_folds(own, blocks, folds), model)

    def null_accuracy(own: Array, blocks: Array | None) -> float:
        if np.bincount(own).min() < 2:
            return np.nan
        return float(balanced_accuracy(run(own, units_of(own) if blocks is None else blocks), own))

    accuracy = float(balanced_accuracy(decoded := run(codes, units), codes))
    schemes = [[partial(null_accuracy, shuffled(codes, units, random), units) for _ in range(permutations)]]
    if drifting := follows_time(codes, units) and (trials.timed or not is_sorted(codes)):
        local = (shuffled_within(codes, stretches_of(codes), random) for _ in range(permutations))
        schemes.append([partial(null_accuracy, own, None) for own in local])
    nulls = [np.array(Runner().run("Shuffling", tasks), float) for tasks in schemes]
    null = max(
        (own[np.isfinite(own)] for own in nulls),
        key=lambda own: (own >= accuracy - 1e-9).sum() + own.sum() / (len(own) + 1),
    )
    counts = np.zeros((len(trials.classes),) * 2, int)
    np.add.at(counts, (codes, decoded), 1)
    return Score(
        accuracy,
        1 / len(trials.classes),
        (1 + int((null >= accuracy - 1e-9).sum())) / (1 + len(null)) if len(null) else np.nan,
        xr.DataArray(counts, {"true": trials.classes, "decoded": trials.classes}, name="trials"),
        null,
        [_DRIFTING.format(trials.name)] if drifting else _doubts(trials, units),
    )


def _doubts(trials: LabelledResponses, units: Array) -> list[str]:
    if is_sorted(trials.codes) and trials.timed:
        return [
            f"Each {trials.name} is one block of trials, so it cannot be told from slow drift, whatever the "
            "accuracy."
        ]
    if is_sorted(trials.codes):
        return [
            "The trials are sorted by label. If that is their order in time, drift decodes too, and p is "
            "too small."
        ]
    blocks = (
        f"{trials.name} comes in {units[-1] + 1} blocks. Those were held out and shuffled whole, since "
        "drift would pass for a code."
    )
    return [blocks] * bool(units[-1] + 1 <= len(units) / 3)


def decode_over_time(
    responses: Responses,
    labels: Labels,
    *,
    smoothing: float | None = None,
    folds: int = FOLDS,
    **options: Any,
) -> xr.DataArray:
    """The accuracy in each time bin. ``options`` are ``decode``'s decoder, scaling and best."""
    trials, model = (
        usable(trials_of(responses, labels), (-np.inf, np.inf))[0].smoothed(smoothing),
        Decoder.of(options),
    )
    own = folds_of(trials, folds)
    decoded = np.array(
        [held_out(bin_, bin_, trials.codes, own, model) for bin_ in trials.values.swapaxes(0, 1)]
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
    """The accuracy by (train, test): over time bins or, in the window, over the trials' ``conditions``."""
    trials, model = trials_of(responses, labels), Decoder.of(options)
    if conditions is None and window is not None:
        raise SettingsError(
            "A window goes with conditions. To decode across fewer times, select those first."
        )
    if conditions is None:
        trials = usable(trials, (-np.inf, np.inf))[0].smoothed(smoothing)
        own, bins = folds_of(trials, folds), trials.values.swapaxes(0, 1)
        table = [
            balanced_accuracy(held_out(bin_, trials.values, trials.codes, own, model), trials.codes)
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
    """The accuracy by (cells, draw), for random sets of these numbers of cells. By default they double."""
    (trials, values), model = usable(trials_of(responses, labels), window), Decoder.of(options)
    most, own, random = values.shape[1], folds_of(trials, folds), np.random.default_rng(seed)
    sizes = (
        np.unique(np.minimum(2 ** np.arange(most.bit_length() + 1), most))
        if cells is None
        else np.ravel(cells)
    )
    if sizes.min() < 1 or sizes.max() > most:
        raise SettingsError(f"The numbers of cells must lie from 1 to {most}, which is all there are.")
    samples = (values[:, random.permutation(most)[:size]] for size in sizes for _ in range(draws))
    table = [
        balanced_accuracy(held_out(some, some, trials.codes, own, model), trials.codes) for some in samples
    ]
    return xr.DataArray(
        np.reshape(table, (len(sizes), draws)), {"cells": sizes}, ("cells", "draw"), "accuracy"
    )
