"""A stimulus as a linear sum of lagged activity."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array, pearson
from acimg.population.inputs import Responses, as_labelled

_MOST_WEIGHTS = 8000
_CHOICES = 25  # strengths of regularisation


@dataclass(frozen=True)
class _Regression:
    design: Array  # (samples, cells × lags)
    wanted: Array
    penalty: Array | None  # None for truncated SVD

    def filters(self, rows: Array) -> tuple[Array, Array]:
        """Return a filter and an offset for each strength of regularisation, from the weakest on."""
        middle, level = self.design[rows].mean(axis=0), self.wanted[rows].mean()
        centred = self.design[rows] - middle
        sizes, axes = linalg.eigh(centred.T @ centred, self.penalty)
        limits = (
            max(sizes[-1], 1e-30)
            * np.geomspace(1e-7, 10 if self.penalty is not None else 1, _CHOICES)[:, None]
        )
        gains = (
            (sizes >= limits) / np.maximum(sizes, limits) if self.penalty is None else 1 / (sizes + limits)
        )
        filters = gains * ((self.wanted[rows] - level) @ centred @ axes) @ axes.T
        return filters, level - filters @ middle

    def sigmoid_fit(self, rows: Array) -> tuple[Array, float]:
        """Return the filter and offset whose logistic output minimises the squared error plus the penalty."""
        middle, wanted, penalty = self.design[rows].mean(axis=0), self.wanted[rows], np.asarray(self.penalty)
        centred = self.design[rows] - middle

        def cost(weights: Array) -> tuple[float, Array]:
            made, pull = special.expit(centred @ weights[:-1] + weights[-1]), penalty @ weights[:-1]
            slope = 2 * (made - wanted) * made * (1 - made)
            return ((made - wanted) ** 2).sum() + weights[:-1] @ pull, np.r_[
                slope @ centred + 2 * pull, slope.sum()
            ]

        found = optimize.minimize(cost, np.zeros(len(middle) + 1), jac=True, method="L-BFGS-B").x
        return found[:-1], found[-1] - found[:-1] @ middle

    def fit(self, rows: Array, checking: Array) -> tuple[Array, float]:
        """Return the filter and offset for ``rows``, at the strength that best predicts ``checking``.

        The strength is chosen from fits that leave those rows out.
        """
        filters, offsets = self.filters(rows & ~checking)
        best = (
            ((self.design[checking] @ filters.T + offsets - self.wanted[checking, None]) ** 2)
            .sum(axis=0)
            .argmin()
        )
        filters, offsets = self.filters(rows)
        return filters[best], offsets[best]


def reconstruct(
    responses: Responses,
    stimulus: ArrayLike,
    *,
    lags: tuple[float, float],
    method: str = "ridge",
    smoothness: float = 0.0,
    folds: int = 5,
) -> xr.Dataset:
    """Return a cross-validated reconstruction of a stimulus from the cells' activity in single trials.

    The stimulus at time t is modelled as a weighted sum of all cells' activity at the times t + lag.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    stimulus : array_like
        The stimulus at the responses' times, with shape (trial, time), or (time,) if all trials share it.
    lags : (float, float)
        The first and the last lag, in seconds, or in bins for a plain array. A positive lag is activity that
        follows the stimulus.
    method : {"ridge", "svd", "sigmoid"}
        Ridge regression or truncated SVD, whose strength is chosen within the training trials. "sigmoid"
        passes the sum through a logistic function, has a fixed penalty, and needs a stimulus from 0 to 1.
    smoothness : float
        The weight of a penalty on the squared differences between neighbouring lags, relative to the ridge
        penalty. It must be 0 for "svd".
    folds : int
        The number of cross-validation folds over the trials, at least 3.

    Returns
    -------
    xarray.Dataset
        The held-out ``prediction`` (trial, time), which is NaN where a lag leaves the trial, and its
        ``correlation`` with the stimulus. ``filter`` (cell, lag) and ``offset`` are means over the folds.

    Examples
    --------
    >>> stimulus = np.random.default_rng(0).normal(size=(10, 30))
    >>> responses = np.roll(stimulus, 2, axis=1)[None]  # one cell, two bins late
    >>> found = population.reconstruct(responses, stimulus, lags=(0, 3))
    >>> round(float(found.correlation), 2), found["filter"].idxmax("lag").item()
    (1.0, 2.0)
    """
    array = as_labelled(responses)
    (cells, trials, length), times = array.shape, array["time"].to_numpy()
    step = float(np.median(np.diff(times))) if length > 1 else 1.0
    shifts = np.arange(round(lags[0] / step), round(lags[1] / step) + 1)
    wanted = _checked(
        as_numbers("stimulus", stimulus, ("trial", "time")), array.shape, shifts, method, smoothness, folds
    )
    inner = np.arange(max(-shifts[0], 0), length - max(shifts[-1], 0))
    design = np.moveaxis(array.to_numpy().astype(float)[..., inner[:, None] + shifts], 0, 2).reshape(
        trials, len(inner), -1
    )
    known = np.isfinite(design).all(axis=-1) & np.isfinite(wanted[:, inner])
    trial, time = np.nonzero(known)
    if len(np.unique(trial)) < folds:
        raise SettingsError(
            f"Only {len(np.unique(trial))} trials have values at all lags, and {folds} folds need as many."
        )
    steps = np.diff(np.eye(len(shifts)), axis=0)
    penalty = np.kron(np.eye(cells), np.eye(len(shifts)) + smoothness * steps.T @ steps)
    regression = _Regression(design[known], wanted[:, inner][known], None if method == "svd" else penalty)
    ranks = np.unique(trial, return_inverse=True)[1]
    own, predicted, fits = ranks * folds // (ranks[-1] + 1), np.full(wanted.shape, np.nan), []
    for fold in range(folds):
        fit = (
            regression.sigmoid_fit(own != fold)
            if method == "sigmoid"
            else regression.fit(own != fold, own == (fold + 1) % folds)
        )
        fits.append(fit)
        made = regression.design[own == fold] @ fit[0] + fit[1]
        predicted[trial[own == fold], inner[time[own == fold]]] = (
            special.expit(made) if method == "sigmoid" else made
        )
    arrays = {
        "prediction": (("trial", "time"), predicted),
        "correlation": pearson(predicted[trial, inner[time]], regression.wanted),
        "filter": (("cell", "lag"), np.mean([fit[0] for fit in fits], axis=0).reshape(cells, -1)),
        "offset": np.mean([fit[1] for fit in fits]),
    }
    return xr.Dataset(arrays, {name: array[name].to_numpy() for name in array.dims} | {"lag": shifts * step})


def _checked(
    stimulus: Array, shape: tuple[int, ...], shifts: Array, method: str, smoothness: float, folds: int
) -> Array:
    if stimulus.shape not in (shape[1:], shape[2:]):
        raise SettingsError(
            f"The stimulus has the shape {stimulus.shape}. Give it by (trial, time), as {shape[1:]}, or by "
            "time."
        )
    if not len(shifts) or max(shifts[-1], 0) - min(shifts[0], 0) >= shape[2]:
        raise SettingsError("The lags must run from the smaller to the greater, and span less than a trial.")
    if (
        method not in ("ridge", "sigmoid", "svd")
        or smoothness < 0
        or (smoothness and method == "svd")
        or folds < 3
    ):
        raise SettingsError(
            "Give the method ridge or sigmoid, with a smoothness of 0 or more, or svd; and 3 folds or more."
        )
    if method == "sigmoid" and (np.nanmin(stimulus) < 0 or np.nanmax(stimulus) > 1):
        raise SettingsError("The method sigmoid gives values from 0 to 1. Scale the stimulus to that range.")
    if shape[0] * len(shifts) > _MOST_WEIGHTS:
        raise SettingsError(
            f"{shape[0]:,} cells at {len(shifts)} lags are over {_MOST_WEIGHTS:,} weights. Use fewer cells, "
            "or a longer step."
        )
    return np.broadcast_to(stimulus, shape[1:])
