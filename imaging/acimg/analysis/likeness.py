"""How alike cells' activity is, to sort and colour them by it."""

import numpy as np

from acimg.base.numerics import Array

_MOST_ORDERED = 600  # cells; beyond, the best order of a tree's leaves takes too long


def standardised(traces: Array) -> Array:
    """Return the traces scaled so that the inner product of two rows is their correlation.

    A row that is constant or holds NaN becomes 0.
    """
    centred = np.nan_to_num(traces - traces.mean(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30))


def order_by_likeness(traces: Array) -> Array:
    """Return an order of the rows that puts correlated ones together, by average-linkage clustering."""
    from scipy.cluster import hierarchy

    if len(traces) < 3:
        return np.arange(len(traces))
    unit = standardised(traces)
    apart = np.maximum(1 - unit @ unit.T, 0)[np.triu_indices(len(unit), 1)]
    tree = hierarchy.linkage(apart, "average", optimal_ordering=len(unit) <= _MOST_ORDERED)
    return np.asarray(hierarchy.leaves_list(tree))
