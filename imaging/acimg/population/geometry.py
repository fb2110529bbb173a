"""Similarities, angles and principal components of population vectors."""

from dataclasses import replace

import numpy as np
import xarray as xr

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import Labels, Responses, Window, trials_of

_MOST_POINTS = 20_000  # a side of a similarity matrix


def _unit(vectors: Array) -> Array:
    """Return the vectors along the last axis scaled to length 1. A vector of zeros gives NaN."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, np.nan))


def similarity(
    responses: Responses, labels: Labels, *, window: Window = None, smoothing: float | None = None
) -> xr.DataArray:
    """Return the mean correlation between the population vectors of different trials.

    A population vector holds all cells' responses above their baseline. No trial is compared with itself, so
    the diagonal measures reliability. Each label needs two trials.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    window : (float, float), optional
        The start and stop of a window to average over, in seconds, or in bins for a plain array. By default,
        each time is compared with each other.
    smoothing : float, optional
        The standard deviation of a Gaussian that smooths over time, in the unit of the times. The default is
        0.06 s for a result's responses, and no smoothing for a plain array.

    Returns
    -------
    xarray.DataArray
        Pearson's r with shape (label, time, label_2, time_2), or (label, label_2) if there is a window or
        only one time.

    Examples
    --------
    >>> rng, labels = np.random.default_rng(0), np.tile([0, 1], 10)
    >>> responses = rng.normal(size=(500, 2))[:, labels] + rng.normal(size=(500, 20))  # half is noise
    >>> round(float(population.similarity(responses, labels).sel(label=0, label_2=0)), 1)
    0.5
    """
    trials = trials_of(responses, labels).require(2, classes=1).above_baseline().smoothed(smoothing)
    trials = (
        trials if window is None else replace(trials, values=trials.mean(window)[:, None], times=np.zeros(1))
    )
    classes, times = len(trials.classes), len(trials.times)
    if classes * times > _MOST_POINTS:
        raise SettingsError(
            f"{classes} labels at {times} times make too large a matrix. Give a window, or a longer step."
        )
    units = _unit(trials.values - trials.values.mean(axis=-1, keepdims=True))
    total, pairs = (
        _over_pairs(v, trials.codes, classes)
        for v in (np.nan_to_num(units), np.isfinite(units[..., :1]) * 1.0)
    )
    coords = {
        "label": trials.classes,
        "time": trials.times,
        "label_2": trials.classes,
        "time_2": trials.times,
    }
    matrix = xr.DataArray(total / np.where(pairs > 0.5, pairs, np.nan), coords, name="similarity")
    return matrix.isel(time=0, time_2=0, drop=True) if times == 1 else matrix


def _over_pairs(vectors: Array, codes: Array, classes: int) -> Array:
    """Return the sum of the inner products of all pairs of different trials, by class and time."""
    sums = np.array([vectors[codes == code].sum(axis=0) for code in range(classes)])
    total = np.tensordot(sums, sums, (2, 2))
    for code in range(classes):
        total[code, :, code] -= np.tensordot(vectors[codes == code], vectors[codes == code], ((0, 2), (0, 2)))
    return total


def trajectories(
    responses: Responses, labels: Labels, *, components: int = 3, smoothing: float | None = None
) -> xr.Dataset:
    """Return the trial averages projected on their principal components, with the baseline at the origin.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array whose times are its bin numbers.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    components : int
        The number of principal components. Fewer are returned if the data have fewer.
    smoothing : float, optional
        The standard deviation of a Gaussian that smooths over time, in the unit of the times. The default is
        0.06 s for a result's responses, and no smoothing for a plain array.

    Returns
    -------
    xarray.Dataset
        The ``trajectory`` (label, time, component) in the responses' unit, the share of the variance that
        each component has ``explained``, and the ``loading`` (component, cell).

    Examples
    --------
    >>> responses = np.random.default_rng(0).normal(size=(10, 20, 8))
    >>> found = population.trajectories(responses, np.tile(["a", "b"], 10), components=2)
    >>> dict(found.trajectory.sizes)
    {'label': 2, 'time': 8, 'component': 2}
    """
    from sklearn.decomposition import PCA

    trials = trials_of(responses, labels).require(1, classes=1).above_baseline().smoothed(smoothing)
    means = trials.averages()
    points = means[np.isfinite(means).all(axis=-1)]
    if min(components, len(points) - 1) < 1 or not np.ptp(points, axis=0).any():
        raise SettingsError(
            "A trajectory needs one component, and trial averages that differ between times or labels."
        )
    pca = PCA(min(components, len(points) - 1, points.shape[1]), random_state=0).fit(points)
    arrays = {
        "trajectory": (("label", "time", "component"), means @ pca.components_.T),
        "explained": ("component", pca.explained_variance_ratio_),
        "loading": (("component", "cell"), pca.components_),
    }
    return xr.Dataset(arrays, {"label": trials.classes, "time": trials.times, "cell": trials.cells})


def angles(responses: Responses, labels: Labels, *, smoothing: float | None = None) -> xr.DataArray:
    """Return the angle between the mean population vectors of each pair of labels, at each time.

    The vectors are trial averages above the baseline. Noise in them draws the angles towards 90°.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    smoothing : float, optional
        The standard deviation of a Gaussian that smooths over time, in the unit of the times. The default is
        0.06 s for a result's responses, and no smoothing for a plain array.

    Returns
    -------
    xarray.DataArray
        Angles from 0 to 180 degrees, with shape (label, label_2, time).

    Examples
    --------
    >>> responses = [[1, 1], [0, 1]]  # cell 0 answers both stimuli, and cell 1 only "b"
    >>> round(population.angles(responses, ["a", "b"]).sel(label="a", label_2="b").item())
    45
    """
    trials = trials_of(responses, labels).require(1).above_baseline().smoothed(smoothing)
    units = _unit(trials.averages().astype(float))
    degrees = np.degrees(np.arccos(np.clip(np.einsum("atc,btc->abt", units, units), -1, 1)))
    return xr.DataArray(
        degrees, {"label": trials.classes, "label_2": trials.classes, "time": trials.times}, name="angle"
    )


def extraction_index(
    responses: Responses,
    labels: Labels,
    *,
    mixed: object,
    signal: object,
    noise: object,
    window: Window = None,
) -> float:
    """Return whether the response to a signal in noise is more like that to the signal or to the noise.

    The index is (Dn − Ds)/(Dn + Ds), where Dn and Ds are the cosine distances from the mixture's response to
    those of the noise and the signal. Each response is a trial average above the baseline, over all cells and
    the window's times.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    mixed, signal, noise : object
        The labels of the mixture, of the signal alone and of the noise alone.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.

    Returns
    -------
    float
        From 1 if the response has the shape of that to the signal, to −1 for the noise. It is NaN if all
        three have the same shape.

    Examples
    --------
    >>> responses, labels = [[1, 0, 2], [0, 1, 0]], ["call", "hiss", "both"]
    >>> population.extraction_index(responses, labels, mixed="both", signal="call", noise="hiss")
    1.0
    """
    trials = trials_of(responses, labels).above_baseline()
    means = trials.averages()[[trials.code(label) for label in (mixed, signal, noise)]][
        :, trials.during(window)
    ].reshape(3, -1)
    units = _unit(means[:, np.isfinite(means).all(axis=0)].astype(float))
    to_signal, to_noise = np.maximum(1 - units[1:] @ units[0], 0)
    return float((to_noise - to_signal) / (to_noise + to_signal)) if to_noise + to_signal > 1e-12 else np.nan
