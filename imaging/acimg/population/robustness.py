"""How well a code stands up to finer time, other levels, and noise."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.accuracy import FOLDS, balanced_accuracy, folds_of, held_out, usable
from acimg.population.decoders import Decoder
from acimg.population.inputs import (
    Labels,
    Responses,
    Window,
    as_labelled,
    classes_of,
    has_label,
    known_mean,
    per_trial,
    trials_of,
)

_KINDS = "robust", "balanced", "insensitive", "brittle"


def decode_joined(
    responses: Responses,
    labels: Labels,
    *,
    widths: Sequence[float],
    bins: Sequence[int] = (1, 2, 4, 8),
    start: float = 0,
    folds: int = FOLDS,
    **options: Any,
) -> xr.DataArray:
    """The accuracy from consecutive time bins side by side, by their ``width`` and their number, ``bins``.

    It is NaN where they reach beyond the trial. ``options`` are ``decode``'s decoder, scaling and best.
    """
    trials, model = usable(trials_of(responses, labels), (start, np.inf))[0], Decoder.of(options)
    step = float(np.median(np.diff(trials.times))) if len(trials.times) > 1 else 1.0
    if min(widths) < step * (1 - 1e-6) or min(bins) < 1:
        raise SettingsError(
            f"Each bin needs a time point. Give widths of {step:.3g} or more, and 1 bin or more."
        )
    found, own = np.full((len(widths), len(bins)), np.nan), folds_of(trials, folds)
    for row, column in np.ndindex(found.shape):
        edges = start + widths[row] * np.arange(bins[column] + 1)
        if edges[-1] <= trials.times[-1] + step * (1 + 1e-6):
            values = np.hstack([trials.mean(pair) for pair in pairwise(edges)])
            found[row, column] = balanced_accuracy(
                held_out(values, values, trials.codes, own, model), trials.codes
            )
    return xr.DataArray(found, {"width": list(widths), "bins": list(bins)}, name="accuracy")


def level_invariance(
    responses: Responses,
    labels: Labels,
    levels: Labels,
    *,
    window: Window = None,
    repeats: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Give each trial the nearest, by cosine, of one random trial per label at the highest level.

    It holds the ``accuracy`` by (label, level), each label's ``deviation`` (the RMS of its relative change
    from the highest level), and the ``invariance``: 1 less that, and 0 at least.
    """
    array = as_labelled(responses)
    trials = trials_of(array, labels).require(2).above_baseline()
    trials = trials.only(has_label(loudness := per_trial(array, levels)[trials.rows]))
    (values, steps), random = classes_of(loudness[has_label(loudness)]), np.random.default_rng(seed)
    pools = [
        np.flatnonzero((trials.codes == code) & (steps == steps.max())) for code in range(len(trials.classes))
    ]
    if len(values) < 2 or min(map(len, pools)) < 2:
        raise SettingsError("Level invariance needs two levels, and two trials of each label at the highest.")
    vectors = np.nan_to_num(trials.values[:, trials.during(window)].reshape(len(steps), -1))
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    right, tried = np.zeros((2, len(pools), len(values)))
    for _ in range(repeats):
        others = np.setdiff1d(np.arange(len(steps)), templates := [random.choice(own) for own in pools])
        place = trials.codes[others], steps[others]
        np.add.at(right, place, (vectors[others] @ vectors[templates].T).argmax(axis=1) == place[0])
        np.add.at(tried, place, 1)
    accuracy = right / np.where(tried > 0, tried, np.nan)
    loudest = np.where(accuracy[:, -1:] > 0, accuracy[:, -1:], np.nan)
    deviation = np.sqrt(known_mean((accuracy / loudest - 1) ** 2, 1))
    arrays = {
        "accuracy": (("label", "level"), accuracy),
        "deviation": ("label", deviation),
        "invariance": ("label", np.maximum(1 - deviation, 0)),
    }
    return xr.Dataset(arrays, {"label": trials.classes, "level": values})


def noise_classes(
    responses: Responses,
    labels: Labels,
    *,
    mixed: Sequence[object],
    signal: object,
    noise: object,
    window: Window = None,
    seed: int = 0,
) -> xr.Dataset:
    """Each cell's extraction ``index`` for the ``mixed`` labels, from the noisiest on, and its ``kind``.

    k-means finds four kinds, named after the nearest of robust (above 0), balanced (rising through 0),
    insensitive (near 0) and brittle (below 0). It finds four whether there are or not: see their ``centres``.
    """
    from sklearn.cluster import KMeans

    trials = trials_of(responses, labels).above_baseline()
    means = np.nan_to_num(
        trials.averages()[[trials.code(own) for own in (signal, noise, *mixed)]][:, trials.during(window)]
    ).astype(float)
    units = means / np.where((lengths := np.linalg.norm(means, axis=1, keepdims=True)) > 0, lengths, np.nan)
    to_signal, to_noise = np.maximum(1 - np.einsum("ptc,mtc->pcm", units[:2], units[2:]), 0)
    index = (to_noise - to_signal) / np.where(to_noise + to_signal > 1e-12, to_noise + to_signal, np.nan)
    kinds, centres = np.full(len(index), "", object), np.full((len(_KINDS), len(mixed)), np.nan)
    if len(np.unique(index[known := np.isfinite(index).all(axis=1)], axis=0)) >= len(_KINDS):
        found = KMeans(len(_KINDS), n_init=10, random_state=seed).fit(index[known])
        order = _named(found.cluster_centers_)
        kinds[known], centres = (
            np.array(_KINDS)[np.argsort(order)][found.labels_],
            found.cluster_centers_[order],
        )
    arrays = {
        "index": (("cell", "mixed"), index),
        "kind": ("cell", kinds.astype(str)),
        "centres": (("name", "mixed"), centres),
    }
    return xr.Dataset(arrays, {"cell": trials.cells, "mixed": list(mixed), "name": list(_KINDS)})


def _named(centres: Array) -> Array:
    """The centre of each kind."""
    flat = np.ones(centres.shape[1])
    ideal = np.abs(centres).max() * np.array([flat, np.linspace(-1, 1, len(flat)), 0 * flat, -flat])
    return np.asarray(optimize.linear_sum_assignment(((ideal[:, None] - centres) ** 2).sum(axis=-1))[1])
