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
    """Return the decoding accuracy when several consecutive time bins are given to the decoder together.

    Comparing one wide bin with several narrow ones shows whether the timing of the responses carries
    information.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    widths : sequence of float
        The bin widths to try, in seconds, or in time points for a plain array.
    bins : sequence of int
        The numbers of consecutive bins to try.
    start : float
        The time at which the first bin starts, in the unit of ``widths``.
    folds : int
        The number of cross-validation folds, at least 2. Each fold is a stretch of time.
    **options
        The ``decoder``, ``scaling`` and ``best`` of ``acimg.population.decode``.

    Returns
    -------
    xarray.DataArray
        The cross-validated accuracy with shape (width, bins). It is NaN where the bins outlast the trial.

    Examples
    --------
    >>> labels = np.tile([0, 1], 20)
    >>> responses = np.random.default_rng(0).normal(size=(10, 40, 2))
    >>> responses += 3 * np.eye(2)[labels]  # one class is answered early, and the other late
    >>> accuracy = population.decode_joined(responses, labels, widths=[1, 2], bins=[1, 2])
    >>> round(accuracy.sel(width=1, bins=2).item(), 2), bool(accuracy.sel(width=2, bins=1) < 0.7)
    (1.0, True)
    """
    trials, model = usable(trials_of(responses, labels), (start, np.inf))[0], Decoder.of(options)
    step = float(np.median(np.diff(trials.times))) if len(trials.times) > 1 else 1.0
    if min(widths) < step * (1 - 1e-6) or min(bins) < 1:
        raise SettingsError(
            f"Each bin needs a time point. Give widths of {step:.3g} or more, and 1 bin or more."
        )
    found, trial_folds = np.full((len(widths), len(bins)), np.nan), folds_of(trials, folds)
    for row, column in np.ndindex(found.shape):
        edges = start + widths[row] * np.arange(bins[column] + 1)
        if edges[-1] <= trials.times[-1] + step * (1 + 1e-6):
            values = np.hstack([trials.mean(pair) for pair in pairwise(edges)])
            found[row, column] = balanced_accuracy(
                held_out(values, values, trials.codes, trial_folds, model), trials.codes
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
    """Return how well stimuli are recognised at each sound level, with templates from the highest level.

    One random trial of each label at the highest level is its template. Every other trial is given the label
    of the template that is nearest by cosine, over all cells and the window's times.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    levels : str or array_like
        The name of a trial column, or each trial's level, such as in dB. At least two levels are needed, and
        two trials of each label at the highest.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    repeats : int
        How many times the templates are drawn.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        The ``accuracy`` (label, level). Each label's ``deviation`` is the root mean square over levels of the
        accuracy's relative change from the highest level. Its ``invariance`` is 1 minus that, and at least 0.

    Examples
    --------
    >>> labels, levels = np.tile([0, 1], 4), np.repeat([40, 80], 4)
    >>> responses = np.eye(2)[:, labels] * levels  # the level changes only the gain
    >>> population.level_invariance(responses, labels, levels).invariance.values
    array([1., 1.])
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
        others = np.setdiff1d(
            np.arange(len(steps)), templates := [random.choice(candidates) for candidates in pools]
        )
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
    """Return each cell's extraction index at several noise levels, and a class for how it copes with noise.

    The index is that of ``extraction_index``, computed from one cell's time course. k-means sorts the cells
    into four classes, which are named after the nearest of four patterns: robust (above 0), balanced (rising
    through 0), insensitive (near 0) and brittle (below 0). It finds four classes whether or not they exist,
    so check their ``centres``.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    mixed : sequence
        The labels of the mixtures of signal and noise, from the noisiest to the cleanest.
    signal, noise : object
        The labels of the signal alone and of the noise alone.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        The ``index`` (cell, mixed) from −1 to 1, each cell's ``kind``, and the classes' ``centres`` (name,
        mixed). The kind is empty for a cell with a NaN index, and for all if fewer than four cells differ.

    Examples
    --------
    >>> call, hiss, both = [1, 0], [0, 1], [1, 1]  # time courses
    >>> in_noise = [call, call], [hiss, call], [both, both], [hiss, hiss]  # four cells
    >>> responses = [[call, hiss, *mixed] for mixed in in_noise]
    >>> labels = ["call", "hiss", "-10 dB", "10 dB"]
    >>> found = population.noise_classes(responses, labels, mixed=labels[2:], signal="call", noise="hiss")
    >>> found.kind.values.tolist()
    ['robust', 'balanced', 'insensitive', 'brittle']
    """
    from sklearn.cluster import KMeans

    trials = trials_of(responses, labels).above_baseline()
    means = np.nan_to_num(
        trials.averages()[[trials.code(label) for label in (signal, noise, *mixed)]][:, trials.during(window)]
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
    """Return, for each name in ``_KINDS``, the index of the centre that is matched to its ideal pattern."""
    flat = np.ones(centres.shape[1])
    ideal = np.abs(centres).max() * np.array([flat, np.linspace(-1, 1, len(flat)), 0 * flat, -flat])
    return np.asarray(optimize.linear_sum_assignment(((ideal[:, None] - centres) ** 2).sum(axis=-1))[1])
