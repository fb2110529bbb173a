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
    """Return the floor, height, centre, sigma and R² of a Gaussian fitted to a tuning curve.

    Sigma is at least half the spacing of the values, since a narrower curve cannot be measured.
    """
    if not np.isfinite(means).all() or not (size := np.ptp(means)):
        return np.full(5, np.nan)
    span, narrowest, scaled = np.ptp(axis), np.median(np.diff(axis)) / 2, (means - means.min()) / size
    starts = np.array([(0, 1, *rest) for rest in product(axis, np.geomspace(1.1 * narrowest, span, 5))])
    start = starts[((_bell(axis, *starts.T[..., None]) - scaled) ** 2).sum(axis=1).argmin()]
    bounds = (-np.inf, 0, axis[0] - span, narrowest), (np.inf, np.inf, axis[-1] + span, 2 * span)
    fit = optimize.least_squares(
        lambda terms: _bell(axis, *terms) - scaled, start, bounds=bounds, max_nfev=60
    )
    return np.array(
        [means.min() + size * fit.x[0], size * fit.x[1], *fit.x[2:], 1 - np.mean(fit.fun**2) / scaled.var()]
    )


def _variance(means: Array, variances: Array, wanted: Array) -> Array:
    """Return the variance expected at the ``wanted`` mean responses.

    The variance measured at one value is too noisy, so a line that rises with the mean is fitted to all.
    """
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
    """Return the population's Fisher information about a stimulus value, and the threshold that it implies.

    A Gaussian tuning curve is fitted to each cell, and the cells are taken to be independent. Noise in the
    fitted curves adds to the information. At least five values with two trials each are needed.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a numeric trial column, or one number per trial, such as a frequency in Hz.
    at : array_like, optional
        The values at which to evaluate the information, in the labels' unit. The default is the labels'
        values.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    log : bool
        Whether to fit on a log2 axis, whose unit is the octave. Otherwise the unit is that of the labels.
    poisson : bool
        Whether the responses are counts, whose variance is the mean count in the window. Otherwise the
        variance is measured.
    least_r2 : float
        Only cells whose fit has an R² above this are used.

    Returns
    -------
    xarray.Dataset
        By ``value``: the ``information``, per squared unit of the axis, and the ``threshold``, which is one
        over its square root. By ``cell``: the ``preferred`` value in the labels' unit, ``sigma`` in the
        axis's unit, ``r2``, and whether the cell was ``used``.

    Examples
    --------
    >>> hz = np.tile([2000, 4000, 8000, 16000, 32000], 20)
    >>> curve = np.exp(-0.5 * np.log2(hz / 8000) ** 2)
    >>> responses = curve + np.random.default_rng(0).normal(0, 0.1, (3, 100))
    >>> found = population.fisher_information(responses, hz, at=[4000, 8000])
    >>> float(found.information.idxmax())  # on the flank of the curves, and not at their peak
    4000.0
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
    means = np.array([known_mean(group, 0) for group in groups])
    squares = np.array([np.nansum((group - mean) ** 2, 0) for group, mean in zip(groups, means, strict=True)])
    variances = squares / np.maximum([np.isfinite(group).sum(axis=0) - 1 for group in groups], 1)
    fits, information = np.array([_fit(axis, curve) for curve in means.T]), np.zeros(len(asked))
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
