"""Do the cells of a cluster lie together? Cells are compared only within one frame of reference."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from acimg.analysis.responses.significance import adjusted
from acimg.base.kernels import kernel
from acimg.base.numerics import Array

_RADII = np.array([0.5, 1, 1.5, 2, 3, 4])  # times the radius that is tested
TESTED = 1


@dataclass(frozen=True)
class Statistic:
    """A measure and its null distribution, as arrays by cluster, and for homogeneity by radius too."""

    value: Array
    null: Array  # its mean
    low: Array  # the middle 95% of the null
    high: Array
    p: Array


@dataclass(frozen=True)
class PlacedCells:
    """The cells that have a place. Each array has a row per cell."""

    places: Array  # (cells, 3) in µm
    frames: Array  # the number of its frame of reference
    strata: Array  # labels are shuffled only among cells with the same number here
    labels: Array  # its cluster, or -1


def spatial_statistics(
    cells: PlacedCells, radius: float, permutations: int, random: np.random.Generator, *, clusters: int = 0
) -> tuple[Array, Statistic, Statistic]:
    """Return the radii in µm, and each cluster's homogeneity and localisation against shuffled labels.

    There may be more ``clusters`` than have a cell here.
    """
    places, frames, strata, labels = cells.places, cells.frames, cells.strata, cells.labels
    radii, clusters = radius * _RADII, max(labels.max(initial=-1) + 1, clusters)
    pointers, others, rings = neighbour_lists(places, frames, radii)
    permutations = permutations if len(labels) else 1
    order, draws = np.argsort(strata, kind="stable"), []
    drawn = labels.astype(np.int32)
    for _ in range(permutations + 1):
        sums = np.zeros((2, clusters, len(radii)))
        _sum_shares(drawn, pointers, others, rings, sums)
        draws.append(
            np.c_[sums[0] / np.where(sums[1] > 0, sums[1], np.nan), _spread(places, frames, drawn, clusters)]
        )
        drawn[order] = labels[np.lexsort((random.random(len(labels)), strata))]
    values = np.array(draws)
    return radii, _against_null(values[..., :-1], 1), _against_null(values[..., -1], -1)


def neighbour_lists(places: Array, frames: Array, radii: Array) -> tuple[Array, Array, Array]:
    """Return, as compressed rows, each cell's neighbours, and the first radius that holds each."""
    apart = np.c_[places, frames * 2 * radii[-1]]
    a, b = spatial.KDTree(apart).query_pairs(radii[-1], output_type="ndarray").astype(np.int32).T
    rings = np.searchsorted(radii[:-1], np.linalg.norm(places[a] - places[b], axis=1)).astype(np.uint8)
    order = np.argsort(np.r_[a, b], kind="stable")
    pointers = np.r_[0, np.cumsum(np.bincount(np.r_[a, b], minlength=len(places)))]
    return pointers, np.r_[b, a][order], np.r_[rings, rings][order]


@kernel
def _sum_shares(labels: Array, pointers: Array, others: Array, rings: Array, sums: Array) -> None:
    """Add each cell's share of like neighbours to ``sums[0]``, and 1 to ``sums[1]`` if it has any."""
    alike, every = np.zeros(sums.shape[2], np.int64), np.zeros(sums.shape[2], np.int64)
    for cell in range(len(labels)):
        label = labels[cell]
        if label < 0:
            continue
        alike.fill(0)
        every.fill(0)
        for i in range(pointers[cell], pointers[cell + 1]):
            every[rings[i]] += 1
            if labels[others[i]] == label:
                alike[rings[i]] += 1
        same, total = 0, 0
        for ring in range(len(every)):
            same, total = same + alike[ring], total + every[ring]
            if total:
                sums[0, label, ring] += same / total
                sums[1, label, ring] += 1


def _spread(places: Array, frames: Array, labels: Array, clusters: int) -> Array:
    """Each cluster's mean distance to its centroid in the same frame, where that holds two of its cells."""
    members = np.flatnonzero(labels >= 0)
    group, member_places = frames[members] * clusters + labels[members], places[members]
    sizes = np.bincount(group)[group]
    centroids = np.array([np.bincount(group, axis)[group] for axis in member_places.T]).T / sizes[:, None]
    total, number = (
        np.bincount(labels[members], v, clusters)
        for v in (np.linalg.norm(member_places - centroids, axis=1), sizes > 1)
    )
    return np.asarray(total / np.where(number > 0, number, np.nan))


def _against_null(values: Array, sign: int) -> Statistic:
    """Return the test of the observed first row of ``values`` against the shuffled rows that follow.

    A shuffle with no value counts against what was observed.
    """
    observed, draws = values[0], values[1:]
    p = (1 + (~(sign * draws < sign * observed - 1e-12)).sum(axis=0)) / len(values)
    draws = np.where(np.isfinite(draws).any(axis=0), draws, 0)
    low, high = np.nanpercentile(draws, [2.5, 97.5], axis=0) if draws.size else (observed, observed)
    return Statistic(
        observed, np.nanmean(draws, axis=0), low, high, np.where(np.isfinite(observed), p, np.nan)
    )


def spatial_columns(homogeneity: Statistic, localisation: Statistic) -> dict[str, Array]:
    return {
        "homogeneity": homogeneity.value[:, TESTED],
        "homogeneity_null": homogeneity.null[:, TESTED],
        "p_homogeneity": homogeneity.p[:, TESTED],
        "q_homogeneity": adjusted(homogeneity.p[:, TESTED]),
        "spread_um": localisation.value,
        "spread_null_um": localisation.null,
        "p_localised": localisation.p,
        "q_localised": adjusted(localisation.p),
    }
