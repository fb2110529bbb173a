"""How finely independent cells with Gaussian tuning curves tell values apart."""

from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import Labels, Responses, Window, known_mean, trials_of

_FEWEST_VALUES = 5  # one more than a curve's parameters


def _bell(axis: Array, floor: Array, height: Array, centre: Array, sigma: Array) -> Array:
    return np.asarray(floor + height * np.exp(-0.5 * ((axis - centre) / sigma) ** 2))


def _fit(axis: Array, means: Array) -> Array:
    """The floor, height, centre and sigma, and R². One narrower than the values' spacing is a guess."""
    if not np.isfinite(means).all() or not (size := np.ptp(means)):
        return np.full(5, np.nan)
    span, narrowest, own = np.ptp(axis), np.median(np.diff(axis)) / 2, (means - means.min()) / size
    starts = np.array([(0, 1, *rest) for rest in product(axis, np.geomspace(1.1 * narrowest, span, 5))])
    start = starts[((_bell(axis, *starts.T[..., None]) - own) ** 2).sum(axis=1).argmin()]
    bounds = (-np.inf, 0, axis[0] - span, narrowest), (np.inf, np.inf, axis[-1] + span, 2 * span)
    fit = optimize.least_squares(lambda terms: _bell(axis, *terms) - own, start, bounds=bounds, max_nfev=60)
    return np.array(
        [means.min() + size * fit.x[0], size * fit.x[1], *fit.x[2:], 1 - np.mean(fit.fun**2) / own.var()]
    )


def _variance(means: Array, variances: Array, wanted: Array) -> Array:
    """Each value's own variance is too noisy, so it is taken to rise linearly with the mean."""
    terms = optimize.nnls(np.c_[np.ones(len(means)), means - means.min()], variances)[0]
    return np.asarray(np.maximum(terms[0] + terms[1] * (wanted - means.min()), variances.min()))


def fisher_information(
    responses: Responses,
    labels: Labels,
    *,
    at: ArrayLike | None = None,
    window: Window = None,
    log: bool = True,
    poisson: bool = False,
    least_r2: float = 0.6,
) -> xr.Dataset:
    """The ``information`` and ``threshold`` by value, in octaves or, without ``log``, the labels' unit.

    The variance is measured, or with ``poisson`` is the mean count in the window. By cell, it also holds the
    curves' ``preferred``, ``sigma`` and ``r2``, and whether each was ``used``.
    """
    trials = trials_of(responses, labels).require(2, classes=_FEWEST_VALUES)
    shown = np.asarray(trials.classes if at is None else at).ravel()
    if trials.classes.dtype.kind not in "iuf" or (log and min(trials.classes.min(), shown.min()) <= 0):
        raise SettingsError(f"{trials.name} must hold numbers, and above 0 unless log is False.")
    axis, asked = (np.log2(v, dtype=float) if log else v.astype(float) for v in (trials.classes, shown))
    values = trials.mean(window).astype(float) * (trials.during(window).sum() if poisson else 1)
    if poisson and np.nanmin(values) < 0:
        raise SettingsError("These responses go below zero, so they are not counts. Leave out poisson.")
    groups = [values[trials.codes == code] for code in range(len(axis))]
    means = np.array([known_mean(own, 0) for own in groups])
    squares = np.array([np.nansum((own - mean) ** 2, 0) for own, mean in zip(groups, means, strict=True)])
    variances = squares / np.maximum([np.isfinite(own).sum(axis=0) - 1 for own in groups], 1)
    fits, information = np.array([_fit(axis, own) for own in means.T]), np.zeros(len(asked))
    for cell in np.flatnonzero(used := (fits[:, 4] > least_r2) & (poisson | variances.any(axis=0))):
        floor, _, centre, sigma = fits[cell, :4]
        mean = _bell(asked, *fits[cell, :4])
        variance = mean if poisson else _variance(_bell(axis, *fits[cell, :4]), variances[:, cell], mean)
        least = (means if poisson else variances)[:, cell].max() / len(values)  # less cannot be measured
        information += ((mean - floor) * (asked - centre) / sigma**2) ** 2 / np.maximum(variance, least)
    arrays = {
        "information": ("value", information),
        "threshold": ("value", np.where(information > 0, np.maximum(information, 1e-300) ** -0.5, np.inf)),
        "preferred": ("cell", 2 ** fits[:, 2] if log else fits[:, 2]),
        "sigma": ("cell", fits[:, 3]),
        "r2": ("cell", fits[:, 4]),
        "used": ("cell", used),
    }
    return xr.Dataset(arrays, {"value": shown, "cell": trials.cells})
