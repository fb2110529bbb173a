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
    """exp(−λ), from fitting a·exp(λ·n) to the mean responses to clicks n = 0, 1, ... at these times.

    It is above 1 for adaptation, and NaN unless a is above zero. Each response is the mean over the ``width``
    after its click, by default the shortest interval.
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
    """Each cell's ``strength`` of locking to a rhythm, from 0 to 1, its ``phase`` in radians, and ``p``.

    Phases are weighted by the positive part of the rate, over whole cycles. The null shifts each trial by a
    random phase. Start the window after the response to the onset, which would pass for locking.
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
    """Variance over mean across a label's trials, by time: each cell's ``fano``, and their ``slope``.

    For imaging it has the signal's unit, so only its changes count. It is NaN where the mean is not above
    zero.
    """
    trials = trials_of(responses, labels).require(2, classes=1)
    means = trials.averages().astype(float)
    groups = [trials.values[trials.codes == code] - mean for code, mean in enumerate(means)]
    counts = np.array([np.isfinite(own).sum(axis=0) for own in groups])
    spreads = np.array([np.nansum(own**2, axis=0) for own in groups]) / np.where(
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
