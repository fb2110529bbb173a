"""How responses unfold within a trial: adaptation, locking to a rhythm, and their variability."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from acimg.base.errors import SettingsError
from acimg.population.inputs import (
    LabelledResponses,
    Labels,
    Responses,
    Window,
    as_labelled,
    known_mean,
    trials_of,
)

_RATES = np.linspace(-3, 3, 2401)  # of growth per click


def _all_trials(responses: Responses) -> LabelledResponses:
    return trials_of(array := as_labelled(responses), np.zeros(array.sizes["trial"], int))


def adaptation_index(responses: Responses, clicks: ArrayLike, *, width: float | None = None) -> xr.DataArray:
    """Return the factor by which each cell's response falls from one click of a train to the next.

    The curve a·exp(λ·n) is fitted to the mean responses above the baseline to the clicks n = 0, 1, 2 and so
    on. The index is exp(−λ). All trials are averaged, so pass only those of one click train.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    clicks : array_like
        The times of at least three clicks in rising order, in seconds from the onset, or in bins for a plain
        array.
    width : float, optional
        The length of the response after each click, in the same unit. The default is the shortest interval
        between clicks.

    Returns
    -------
    xarray.DataArray
        Shape (cell,). It is above 1 for adaptation, below 1 for facilitation, and NaN unless a is above zero.

    Examples
    --------
    >>> responses = [[[8, 0, 4, 0, 2, 0]]]  # one cell and one trial, halving with each click
    >>> population.adaptation_index(responses, clicks=[0, 2, 4]).values.round(1)
    array([2.])
    """
    trials, times = _all_trials(responses).above_baseline(), np.ravel(np.asarray(clicks, float))
    if len(times) < 3 or not (np.diff(times) > 0).all():
        raise SettingsError("Adaptation needs the times of three clicks or more, in their order.")
    width = width or float(np.diff(times).min())
    means = np.array([known_mean(trials.mean((time, time + width)), 0) for time in times], float)
    curves = np.exp(
        np.outer(_RATES, np.arange(len(times))) - np.maximum(_RATES, 0)[:, None] * (len(times) - 1)
    )
    fits = curves @ means / np.linalg.norm(curves, axis=1, keepdims=True)
    index = np.where(fits.max(axis=0) > -fits.min(axis=0), np.exp(-_RATES[fits.argmax(axis=0)]), np.nan)
    return xr.DataArray(index, {"cell": trials.cells}, name="adaptation")


def vector_strength(
    responses: Responses, frequency: float, *, window: Window = None, permutations: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """Return how strongly each cell locks to a rhythm, with its phase and a p-value.

    Each time's phase is weighted by the positive part of the response, over whole cycles. The null
    distribution shifts each trial by a random phase. All trials are used, and at least three are needed.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    frequency : float
        The rhythm's frequency in Hz, or in cycles per bin for a plain array. It must be under half the
        sampling rate.
    window : (float, float), optional
        The start and stop in seconds, or in bins for a plain array. The default is all times from 0 on. Start
        it after the response to the onset, which would pass for locking.
    permutations : int
        The number of shuffles for the p-values.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        One row per cell: ``strength`` from 0 to 1, ``phase`` in radians after time 0, and ``p``.

    Examples
    --------
    >>> responses = np.tile([0, 1, 0, 0], (1, 10, 5))  # active a quarter of the way through each cycle
    >>> population.vector_strength(responses, 0.25).round(3)
          strength  phase      p
    cell
    0          1.0  1.571  0.001
    """
    trials = _all_trials(responses).require(3, classes=1)
    times = trials.times[during := trials.during(window)]
    step = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
    if not 0 < frequency < 0.5 / step or (cycles := np.floor(len(times) * step * frequency + 1e-6)) < 1:
        raise SettingsError(
            f"A rhythm of {frequency:g} needs a whole cycle in the window, and over two time points in each. "
            "Choose a slower one, or a longer window."
        )
    weights = np.maximum(trials.values[:, during][:, : round(cycles / frequency / step)], 0).astype(float)
    centred = np.nan_to_num(weights - known_mean(weights, 1)[:, None])
    vectors = np.einsum("ntc,t->nc", centred, np.exp(2j * np.pi * frequency * times[: weights.shape[1]]))
    total, mass = vectors.sum(axis=0), np.nansum(weights, axis=(0, 1))
    null = np.abs(
        np.exp(2j * np.pi * np.random.default_rng(seed).random((permutations, len(vectors)))) @ vectors
    )
    columns = {"strength": np.abs(total) / np.where(mass > 0, mass, np.nan), "phase": np.angle(total)}
    return pd.DataFrame(
        columns | {"p": (1 + (null >= np.abs(total)).sum(axis=0)) / (1 + permutations)},
        pd.Index(trials.cells, name="cell"),
    )


def fano_factor(responses: Responses, labels: Labels) -> xr.Dataset:
    """Return the variance over the mean of the responses across repeated trials, at each time.

    For imaging, this ratio has the unit of the signal, so only its changes can be interpreted. Each label
    needs two trials.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.

    Returns
    -------
    xarray.Dataset
        ``fano`` (cell, time) is the variance within labels over the mean, both averaged over the labels. It
        is NaN where the mean is not above zero. ``slope`` (time,) is that of a line through the origin,
        fitted to the variances against the means of all cells and labels.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(5, (20, 1000))
    >>> population.fano_factor(counts, np.tile([0, 1], 500)).slope.values.round(1)
    array([1.])
    """
    trials = trials_of(responses, labels).require(2, classes=1)
    means = trials.averages().astype(float)
    groups = [trials.values[trials.codes == code] - mean for code, mean in enumerate(means)]
    counts = np.array([np.isfinite(residuals).sum(axis=0) for residuals in groups])
    spreads = np.array([np.nansum(residuals**2, axis=0) for residuals in groups]) / np.where(
        counts > 1, counts - 1, np.nan
    )
    means = np.where(np.isfinite(spreads), means, np.nan)
    mean, power = known_mean(means, 0), np.nansum(means**2, axis=(0, 2))
    fano = known_mean(spreads, 0) / np.where(mean > 0, mean, np.nan)
    slope = np.nansum(means * spreads, axis=(0, 2)) / np.where(power > 0, power, np.nan)
    return xr.Dataset(
        {"fano": (("cell", "time"), fano.T), "slope": ("time", slope)},
        {"cell": trials.cells, "time": trials.times},
    )
