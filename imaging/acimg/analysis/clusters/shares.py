"""Do groups of cells differ in their share of each cluster?"""

import numpy as np

from acimg.base.numerics import Array


def compare_shares(
    labels: Array,
    groups: Array,
    units: Array | None,
    strata: Array,
    permutations: int,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """The shares (groups, clusters), and each cluster's p-value.

    Whole ``units``, each of which lies in one group, change groups. Without them, single cells do.
    Both stay within their ``strata``.
    """
    clusters, count = labels.max(initial=-1) + 2, groups.max() + 1
    if units is not None:
        _, firsts, units = np.unique(units, return_index=True, return_inverse=True)
        cells = np.bincount(units * clusters + labels % clusters, minlength=len(firsts) * clusters).reshape(
            -1, clusters
        )
        groups, strata = groups[firsts], strata[firsts]

    def shares(drawn: Array) -> Array:
        if units is None:
            counts = np.bincount(drawn * clusters + labels % clusters, minlength=count * clusters).reshape(
                count, -1
            )
        else:
            counts = (drawn == np.arange(count)[:, None]).astype(float) @ cells
        return np.asarray((counts / counts.sum(axis=1, keepdims=True))[:, :-1])

    observed, drawn, beyond = shares(groups), groups.copy(), np.ones(clusters - 1)
    members, limit = (
        [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)],
        observed.var(axis=0) - 1e-15,
    )
    for _ in range(permutations):
        for own in members:
            drawn[own] = random.permutation(groups[own])
        beyond += shares(drawn).var(axis=0) >= limit
    return observed, beyond / (permutations + 1)
