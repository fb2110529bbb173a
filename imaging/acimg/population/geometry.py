"""How population vectors lie to each other."""

from dataclasses import replace

import numpy as np
import xarray as xr

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import Labels, Responses, Window, trials_of

_MOST_POINTS = 20_000  # a side of a similarity matrix


def _unit(vectors: Array) -> Array:
    """Along the last axis. A vector of zeros has no direction, and gives NaN."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, np.nan))


def similarity(
    responses: Responses, labels: Labels, *, window: Window = None, smoothing: float | None = None
) -> xr.DataArray:
    """The mean correlation of different trials' population vectors, by (label, time, label_2, time_2).

    With a ``window``, they are its means, and the axes (label, label_2). The diagonal is reliability.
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
    """The sum of inner products over all pairs of different trials."""
    sums = np.array([vectors[codes == code].sum(axis=0) for code in range(classes)])
    total = np.tensordot(sums, sums, (2, 2))
    for code in range(classes):
        total[code, :, code] -= np.tensordot(vectors[codes == code], vectors[codes == code], ((0, 2), (0, 2)))
    return total


def trajectories(
    responses: Responses, labels: Labels, *, components: int = 3, smoothing: float | None = None
) -> xr.Dataset:
    """The principal components of the trial averages, with the baseline at the origin.

    It holds ``trajectory`` (label, time, component), the share ``explained``, and each cell's ``loading``.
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
    """Degrees between the trial averages above the baseline, by (label, label_2, time). Noise draws them
    towards 90.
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
    """From 1, if the response to ``mixed`` has the shape of that to the ``signal``, to -1 for the ``noise``.

    The shapes are trial averages above the baseline, over cells and the window's times.
    """
    trials = trials_of(responses, labels).above_baseline()
    means = trials.averages()[[trials.code(label) for label in (mixed, signal, noise)]][
        :, trials.during(window)
    ].reshape(3, -1)
    units = _unit(means[:, np.isfinite(means).all(axis=0)].astype(float))
    to_signal, to_noise = np.maximum(1 - units[1:] @ units[0], 0)
    return float((to_noise - to_signal) / (to_noise + to_signal)) if to_noise + to_signal > 1e-12 else np.nan
