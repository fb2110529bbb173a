"""What pairs of cells share: their tuning, and their noise."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import spatial

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array
from acimg.population.inputs import LabelledResponses, Labels, Responses, Window, known_mean, trials_of


def _parts(responses: Responses, labels: Labels, window: Window) -> tuple[LabelledResponses, Array, Array]:
    """Return the trials, each label's mean (labels, cells), and the residuals (trials, cells)."""
    trials = trials_of(responses, labels).require(1, classes=1)
    values = trials.mean(window).astype(float)
    means = np.array([known_mean(values[trials.codes == code], 0) for code in range(len(trials.classes))])
    return trials, means, values - means[trials.codes]


def _pearson(values: Array) -> Array:
    """Return the correlation of each pair of columns, over the rows that both have.

    A constant column gives NaN.
    """
    known, centred = np.isfinite(values) * 1.0, np.nan_to_num(values - known_mean(values, 0))
    power = (centred**2).T @ known
    return np.asarray(
        centred.T
        @ centred
        / np.where(power * power.T > 1e-24 * power.max() ** 2, np.sqrt(power * power.T), np.nan)
    )


def _labelled(matrix: Array, trials: LabelledResponses, name: str) -> xr.DataArray:
    return xr.DataArray(matrix, {"cell": trials.cells, "cell_2": trials.cells}, name=name)


def noise_correlations(responses: Responses, labels: Labels, *, window: Window = None) -> xr.DataArray:
    """Return the correlation of each pair of cells over trials, after subtracting each label's mean.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.

    Returns
    -------
    xarray.DataArray
        Pearson's r, with shape (cell, cell_2). It is NaN for cells that ``pool`` took from different
        sessions.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> responses = rng.normal(size=(3, 400))
    >>> responses[:2] += 3 * rng.normal(size=400)  # cells 0 and 1 share their noise
    >>> r = population.noise_correlations(responses, np.tile([0, 1], 200))
    >>> round(float(r.sel(cell=0, cell_2=1)), 1)
    0.9
    """
    trials, _, rest = _parts(responses, labels, window)
    if len(rest) - len(trials.classes) < 2:
        raise SettingsError("Noise correlations need repeats of a label. Choose a column with fewer values.")
    return _labelled(
        np.where(_together(responses, trials), _pearson(rest), np.nan), trials, "noise_correlation"
    )


def signal_correlations(responses: Responses, labels: Labels, *, window: Window = None) -> xr.DataArray:
    """Return the correlation between the tuning curves of each pair of cells.

    A tuning curve is a cell's mean response to each label, and at least three labels are needed. With few
    trials, noise that two cells share adds to their signal correlation.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.

    Returns
    -------
    xarray.DataArray
        Pearson's r, with shape (cell, cell_2).

    Examples
    --------
    >>> labels = np.tile([0, 1, 2], 4)
    >>> responses = np.array([labels, 2 * labels, -labels])
    >>> population.signal_correlations(responses, labels).sel(cell=0).values.round(2)
    array([ 1.,  1., -1.])
    """
    trials, means, _ = _parts(responses, labels, window)
    return _labelled(_pearson(means), trials.require(1, classes=3), "signal_correlation")


def _together(responses: Responses, trials: LabelledResponses) -> Array:
    """Return whether each pair of cells was recorded in the same session."""
    if (
        not isinstance(responses, xr.DataArray)
        or "session" not in responses.coords
        or responses["session"].dims != ("cell", "axis")
    ):
        return np.array(True)
    sessions = responses["session"].sel(cell=trials.cells).to_numpy()
    return np.asarray(sessions[:, None] == sessions)


def correlations_by_distance(
    responses: Responses,
    labels: Labels,
    places: ArrayLike,
    *,
    kind: str = "noise",
    edges: Sequence[float] = (0, 25, 50, 100, 200, 400, 800),
    window: Window = None,
    permutations: int = 500,
    seed: int = 0,
) -> xr.Dataset:
    """Return the mean correlation of pairs of cells in bins of their distance, with two null bands.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    places : array_like
        The coordinates of the cells in µm, with shape (cell, 2) or (cell, 3). Cells whose responses are all
        NaN must have no row.
    kind : {"noise", "signal"}
        Whether to average ``noise_correlations`` or ``signal_correlations``.
    edges : sequence of float
        The edges of the distance bins, in µm.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    permutations : int
        The number of shuffles of the places. The chance band uses at most 100 shuffles.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        By ``distance``, the middle of each bin: the mean ``correlation`` and the number of ``pairs``.
        ``null_low`` and ``null_high`` enclose 95% of the means with shuffled places, and ``p_value`` tests
        for a fall with distance against those shuffles. ``chance_low`` and ``chance_high`` enclose 95% of the
        means of independent cells, made by shuffling each cell's trials, or its labels for signal
        correlations.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> responses, places = rng.normal(size=(20, 40)), rng.uniform(0, 100, (20, 2))
    >>> found = population.correlations_by_distance(
    ...     responses, np.tile([0, 1], 20), places, edges=(0, 50, 150), permutations=99
    ... )
    >>> found.distance.values, int(found.pairs.sum())
    (array([ 25., 100.]), 190)
    """
    if kind not in ("noise", "signal"):
        raise SettingsError(f"The kind {kind!r} is unknown. Choose noise or signal.")
    matrix = (noise_correlations if kind == "noise" else signal_correlations)(
        responses, labels, window=window
    ).to_numpy()
    if (
        (points := as_numbers("places", places, ("cell",))).ndim != 2
        or len(points) != len(matrix)
        or not np.isfinite(points).all()
    ):
        raise SettingsError(
            f"There are {len(matrix):,} cells with values, but places of the shape {points.shape}. Give each "
            "a row, without NaN."
        )
    (trials, means, rest), random = _parts(responses, labels, window), np.random.default_rng(seed)
    pairs, apart = np.triu_indices(len(matrix), 1), spatial.distance.pdist(points)
    bins, size, rank = np.digitize(apart, edges), len(edges) + 1, np.argsort(np.argsort(apart))

    def summary(values: Array) -> Array:
        known = np.isfinite(values)
        counts, centred = np.bincount(bins[known], minlength=size), values[known] - values[known].mean()
        binned = np.bincount(bins[known], values[known], size) / np.where(counts > 0, counts, np.nan)
        return np.asarray(np.r_[binned[1:-1], centred @ rank[known]])

    seen, orders = summary(matrix[pairs]), (random.permutation(len(matrix)) for _ in range(permutations))
    null = np.array([summary(matrix[order[pairs[0]], order[pairs[1]]]) for order in orders])
    codes, values = (trials.codes, rest) if kind == "noise" else (np.zeros(len(means)), means)
    values = values[np.argsort(codes, kind="stable")]
    mixes = (
        np.argsort(np.sort(codes)[:, None] + random.random(values.shape), axis=0)
        for _ in range(min(permutations, 100))
    )
    alone = np.array([summary(_pearson(np.take_along_axis(values, mix, 0))[pairs]) for mix in mixes])
    bands = np.r_[
        np.percentile(null[:, :-1], [2.5, 97.5], axis=0), np.percentile(alone[:, :-1], [2.5, 97.5], axis=0)
    ]
    columns = dict(zip(("null_low", "null_high", "chance_low", "chance_high"), bands, strict=True))
    columns |= {
        "correlation": seen[:-1],
        "pairs": np.bincount(bins[np.isfinite(matrix[pairs])], minlength=size)[1:-1],
    }
    found = xr.Dataset(
        {name: ("distance", column) for name, column in columns.items()},
        {"distance": np.convolve(edges, [0.5, 0.5], "valid")},
    )
    return found.assign(p_value=(1 + (null[:, -1] <= seen[-1]).sum()) / (1 + permutations))
