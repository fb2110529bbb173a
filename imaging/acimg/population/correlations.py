"""What pairs of cells share: their tuning, and their noise."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import spatial

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import LabelledResponses, Labels, Responses, Window, known_mean, trials_of


def _parts(responses: Responses, labels: Labels, window: Window) -> tuple[LabelledResponses, Array, Array]:
    """The labels' means (labels, cells), and what is left of each trial."""
    trials = trials_of(responses, labels).require(1, classes=1)
    values = trials.mean(window).astype(float)
    means = np.array([known_mean(values[trials.codes == code], 0) for code in range(len(trials.classes))])
    return trials, means, values - means[trials.codes]


def _pearson(values: Array) -> Array:
    """Between columns, each pair over the rows that both have. A constant one gives NaN."""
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
    """(cell, cell_2): the correlation over trials, less each label's mean. It is NaN between sessions."""
    trials, _, rest = _parts(responses, labels, window)
    if len(rest) - len(trials.classes) < 2:
        raise SettingsError("Noise correlations need repeats of a label. Choose a column with fewer values.")
    return _labelled(
        np.where(_together(responses, trials), _pearson(rest), np.nan), trials, "noise_correlation"
    )


def signal_correlations(responses: Responses, labels: Labels, *, window: Window = None) -> xr.DataArray:
    """(cell, cell_2): the correlation of the labels' means. With few trials, shared noise adds to it."""
    trials, means, _ = _parts(responses, labels, window)
    return _labelled(_pearson(means), trials.require(1, classes=3), "signal_correlation")


def _together(responses: Responses, trials: LabelledResponses) -> Array:
    if (
        not isinstance(responses, xr.DataArray)
        or "session" not in responses.coords
        or responses["session"].dims != ("cell",)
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
    """The mean noise or signal ``correlation`` of the ``pairs`` between ``edges`` of distance.

    ``places`` is (cell, axis), in µm. ``null_low`` and ``null_high`` hold 95% of the means with shuffled
    places, and ``p_value`` tests a fall with distance against those. ``chance_low`` and ``chance_high`` do
    the same for cells that share nothing: each has its trials, or for signal its labels, shuffled.
    """
    if kind not in ("noise", "signal"):
        raise SettingsError(f"The kind {kind!r} is unknown. Choose noise or signal.")
    matrix = (noise_correlations if kind == "noise" else signal_correlations)(
        responses, labels, window=window
    ).to_numpy()
    if (
        (points := np.asarray(places, float)).ndim != 2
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
    null = np.array([summary(matrix[own[pairs[0]], own[pairs[1]]]) for own in orders])
    codes, values = (trials.codes, rest) if kind == "noise" else (np.zeros(len(means)), means)
    values = values[np.argsort(codes, kind="stable")]
    mixes = (
        np.argsort(np.sort(codes)[:, None] + random.random(values.shape), axis=0)
        for _ in range(min(permutations, 100))
    )
    alone = np.array([summary(_pearson(np.take_along_axis(values, own, 0))[pairs]) for own in mixes])
    bands = np.r_[
        np.percentile(null[:, :-1], [2.5, 97.5], axis=0), np.percentile(alone[:, :-1], [2.5, 97.5], axis=0)
    ]
    columns = dict(zip(("null_low", "null_high", "chance_low", "chance_high"), bands, strict=True))
    columns |= {
        "correlation": seen[:-1],
        "pairs": np.bincount(bins[np.isfinite(matrix[pairs])], minlength=size)[1:-1],
    }
    found = xr.Dataset(
        {name: ("distance", own) for name, own in columns.items()},
        {"distance": np.convolve(edges, [0.5, 0.5], "valid")},
    )
    return found.assign(p_value=(1 + (null[:, -1] <= seen[-1]).sum()) / (1 + permutations))
