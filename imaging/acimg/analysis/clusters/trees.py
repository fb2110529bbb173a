"""Hierarchical trees of signatures, and joining cells to the clusters cut from them."""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy

from acimg.base.numerics import Array

MOST_IN_TREE = 15_000  # cells; their distances take 1.8 GB while they are linked
_BLOCK = 1024


def unit_rows(signatures: Array) -> Array:
    """Return the rows centred and of unit length, so that inner products are Pearson correlations.

    A constant row becomes zero.
    """
    rows = signatures.astype(np.float32)
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-30)[:, None]
    return rows


def correlation_distances(signatures: Array) -> Array:
    units = unit_rows(signatures)
    return np.asarray(1 - units @ units.T)


def build_tree(rows: Array, method: str) -> Array:
    """Return SciPy's linkage matrix of the rows.

    The distance is 1 minus the inner product for the method ``average``, and Euclidean for the others.
    """
    n, power = len(rows), np.einsum("ij,ij->i", rows, rows)
    distances, place = np.empty(n * (n - 1) // 2), 0
    for first in range(0, n, _BLOCK):
        block = rows[first : first + _BLOCK] @ rows[first:].T
        if method == "average":
            block = np.maximum(1 - block, 0)
        else:
            block = np.sqrt(np.maximum(power[first : first + _BLOCK, None] + power[first:] - 2 * block, 0))
        for i, row in enumerate(block, 1):
            distances[place : (place := place + len(row) - i)] = row[i:]
    return np.asarray(hierarchy.linkage(distances, method))


def branches(rows: Array, method: str, *, cut: float | None = None, number: int | None = None) -> Array:
    """Labels from 0, for the tree cut at a distance or into a number of branches."""
    if len(rows) < 2:
        return np.zeros(len(rows), int)
    tree = build_tree(rows, method)
    return np.asarray(hierarchy.fcluster(tree, *((cut, "distance") if cut else (number, "maxclust"))) - 1)


def sums_by_label(rows: Array, labels: Array, count: int | None = None) -> Array:
    """Return the sum of the rows of each label, as (labels, columns). Rows labelled -1 are left out."""
    members = np.flatnonzero(labels >= 0)
    shape = labels.max(initial=-1) + 1 if count is None else count, len(labels)
    return np.asarray(
        sparse.csr_array((np.ones(len(members), np.float32), (labels[members], members)), shape) @ rows
    )


def nearest(units: Array, means: Array, least: float) -> tuple[Array, Array]:
    """Return, for each row of ``units``, the index of the best-correlated mean and that correlation.

    The index is -1 unless the correlation is above ``least``.
    """
    if not len(means) or not len(units):
        return np.full(len(units), -1), np.full(len(units), np.nan)
    correlations = units @ unit_rows(means).T
    best = correlations.max(axis=1)
    return np.where(best > least, correlations.argmax(axis=1), -1), best


def by_size(labels: Array, least: float) -> Array:
    """Return the labels renumbered by size, with 0 for the largest and -1 for those under ``least`` cells."""
    sizes = np.bincount(labels[labels >= 0], minlength=1)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.asarray(np.r_[np.where(sizes >= least, ranks, -1), -1][labels])
