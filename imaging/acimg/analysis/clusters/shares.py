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
    """Return each group's share of each cluster, as (groups, clusters), and a p-value per cluster.

    The test permutes the groups among whole ``units``, each of which lies in one group, or among single cells
    if there are no units. Either way it permutes only within ``strata``.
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
        for rows in members:
            drawn[rows] = random.permutation(groups[rows])
        beyond += shares(drawn).var(axis=0) >= limit
    return observed, beyond / (permutations + 1)
