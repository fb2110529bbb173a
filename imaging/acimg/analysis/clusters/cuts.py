"""Form clusters from signatures, in the default way or in a published one."""

import numpy as np
from scipy import stats

from acimg.analysis.clusters.inputs import ClusterRecipe
from acimg.analysis.clusters.trees import MOST_IN_TREE, branches, by_size, nearest, sums_by_label, unit_rows
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth

_TIMING = 1 / 3  # the share of a correlation that the time course alone decides
_MOST_TWIGS = 1000
_ALIKE = 0.9  # correlation, corrected for noise, from which two branches are one cluster
_DOUBT = 0.45  # times the branches' noise: about three standard errors of that correlation
_REPEATS = 0.3  # least correlation between a cluster's means in the two halves
_BY_CHANCE = 0.05  # the share of the weak cells that join which may do so by chance
_ROUGH_SECONDS = 0.095


def sample_of(rows: Array, seed: int) -> Array:
    """Return the rows, or a random sample of them if hierarchical clustering cannot fit all in memory."""
    return (
        rows
        if len(rows) <= MOST_IN_TREE
        else np.sort(np.random.default_rng(seed).choice(rows, MOST_IN_TREE, False))
    )


def with_time_course(signatures: Array, rows: Array) -> Array:
    """Unit vectors of these cells' signatures, each followed by its time course at its best stimuli.

    Tuning varies by degrees, and would otherwise hide the difference between brief and lasting responses.
    """
    stimuli, times = signatures.shape[1:]
    units = np.empty((len(rows), (stimuli + 1) * times), np.float32)
    for first in range(0, len(rows), 2048):
        own, out = signatures[rows[first : first + 2048]].astype(np.float32), units[first : first + 2048]
        size = own.mean(axis=2)
        weights = size * np.abs(size) * np.sign((size**3).sum(axis=1, keepdims=True))
        out[:, :-times] = np.sqrt(1 - _TIMING) * unit_rows(own.reshape(len(own), -1))
        out[:, -times:] = np.sqrt(_TIMING) * unit_rows(np.einsum("cs,cst->ct", weights, own))
        out[:] = unit_rows(out)
    return units


def own_cut(forming: Array, testing: Array, rows: Array, recipe: ClusterRecipe) -> Array:
    """Return each cell's cluster or -1, formed on one half of the trials and checked on the other.

    ``forming`` and ``testing`` are the halves' signatures, as (cells, stimuli, times). Only the ``rows`` get
    a cluster, or a sample of them if they are too many for a tree.

    Ward's tree is cut into many small branches. The two most alike are joined again and again, unless the
    testing half tells them apart. Splitting noise therefore gains nothing.
    """
    labels, least = np.full(len(forming), -1), recipe.min_size
    if len(rows) < least:
        return labels
    sample = sample_of(rows, recipe.seed)
    first, second = (with_time_course(half, sample) for half in (forming, testing))
    twigs = by_size(
        branches(first, "ward", number=min(max(3 * len(sample) // least, 1), len(sample) // 2, _MOST_TWIGS)),
        1,
    )
    labels[sample] = _joined(twigs, first, second)
    labels = settled(forming, labels, sample, recipe)
    means = (unit_rows(sums_by_label(half, labels[sample], labels.max() + 1)) for half in (first, second))
    return by_size(np.where(np.r_[np.einsum("ij,ij->i", *means) >= _REPEATS, False][labels], labels, -1), 1)


def _joined(labels: Array, first: Array, second: Array) -> Array:
    sizes = np.bincount(labels).astype(float)
    formed, tested = (
        (sums := sums_by_label(half, labels).astype(float)) @ sums.T for half in (first, second)
    )

    def likeness(rows: Array) -> Array:
        """Return these branches' correlations with all branches, in the forming half of the trials.

        A pair that the testing half tells apart gets -inf.
        """
        pairs, power = np.maximum(sizes * (sizes - 1), 1), np.maximum(np.diag(formed), 1e-30)
        signal = np.maximum((np.diag(tested) - sizes) / pairs, 1e-3)  # the mean correlation of two members
        n = np.maximum(sizes, 1)
        noise = (1 - signal) / (n * signal)
        corrected = tested[rows] / np.outer(n[rows], n) / np.sqrt(np.outer(signal[rows], signal))
        same = (corrected + _DOUBT * (noise[rows, None] + noise) >= _ALIKE) & (sizes > 0)
        same[np.arange(len(rows)), rows] = False
        return np.where(same, formed[rows] / np.sqrt(np.outer(power[rows], power)), -np.inf)

    table = likeness(np.arange(len(sizes)))
    while table.max() > 0:
        keep, gone = np.unravel_index(table.argmax(), table.shape)
        for products in (formed, tested):
            products[keep] += products[gone]
            products[:, keep] += products[:, gone]
        sizes[keep], sizes[gone] = sizes[keep] + sizes[gone], 0
        labels = np.where(labels == gone, keep, labels)
        table[gone] = table[:, gone] = -np.inf
        table[keep] = table[:, keep] = likeness(np.array([keep]))[0]
    return by_size(labels, 1)


def settled(signatures: Array, labels: Array, rows: Array, recipe: ClusterRecipe) -> Array:
    """Move each of the ``rows`` to the cluster that it fits best, and drop the small ones, until few move."""
    units, own = with_time_course(signatures, rows), by_size(labels[rows], 1)
    for turn in range(12):
        moved = nearest(units, sums_by_label(units, own), recipe.join)[0]
        # Small clusters first get the chance to gather their cells.
        own, before = by_size(moved, recipe.min_size * min((turn + 1) / 4, 1)), own
        if turn >= 3 and (moved != before).mean() < 0.005:
            break
    found = np.full(len(labels), -1)
    found[rows] = own
    return found


def published(
    signatures: Array, plain: Array, rows: Array, others: Array, step: float, recipe: ClusterRecipe
) -> Array:
    """Return each cell's cluster or -1, by one of the published methods.

    The tree of the ``rows`` is cut where the recipe says, and small clusters are dropped. Then the ``others``
    may join the clusters that remain.
    """
    labels, sample = np.full(len(signatures), -1), sample_of(rows, recipe.seed)
    if not len(sample):
        return labels
    flat = signatures.reshape(len(signatures), -1)
    if recipe.form == "ward":
        points = flat[sample].astype(np.float32)
    else:  # for complete, z-scores
        points = unit_rows(flat[sample]) * np.float32(
            np.sqrt(flat.shape[1]) if recipe.form == "complete" else 1
        )
    method = {"correlation": "average", "default": "ward"}.get(recipe.form, recipe.form)
    found = branches(points, method, cut=recipe.cut, number=recipe.clusters)
    labels[sample] = by_size(found, max(recipe.min_size * len(sample) / len(rows), 2))
    return with_others(signatures, plain, labels, others, step, recipe)


def with_others(
    signatures: Array, plain: Array, labels: Array, others: Array, step: float, recipe: ClusterRecipe
) -> Array:
    """Return the labels after each of the ``others`` without a cluster has had the chance to join one.

    For the form ``ward``, clusters with a rough mean response are dropped first. Roughness is measured on
    ``plain``, the signatures before smoothing.
    """
    flat, members = signatures.reshape(len(signatures), -1), np.flatnonzero(labels >= 0)
    means = (
        sums_by_label(flat[members].astype(np.float32, copy=False), labels[members])
        / np.bincount(labels[members])[:, None]
    )
    if recipe.form == "ward" and len(means):
        courses = np.array(
            [plain[labels == label].mean(axis=0, dtype=np.float32) for label in range(len(means))]
        )
        sound = np.abs(courses - smooth(courses, _ROUGH_SECONDS / step)).mean(axis=(1, 2)) <= recipe.roughness
        labels, means = np.r_[np.where(sound, np.cumsum(sound) - 1, -1), -1][labels], means[sound]
    labels, free = labels.copy(), others[labels[others] < 0]
    labels[free] = nearest(unit_rows(flat[free]), means, recipe.join)[0]
    return by_size(labels, recipe.min_size)


def with_weak_cells(signatures: Array, noise: Array, labels: Array, recipe: ClusterRecipe) -> Array:
    """Return the labels after cells that failed the test of responsiveness have had the chance to join.

    A known response is easier to detect than an unknown one. ``noise`` holds, for the cells in no cluster,
    signatures from which the response cancels. They set the least correlation for joining, so that few cells
    join by chance.
    """
    flat, free, labels = signatures.reshape(len(signatures), -1), np.flatnonzero(labels < 0), labels.copy()
    means = sums_by_label(flat, labels)
    best, correlation = nearest(unit_rows(flat[free]), means, recipe.join)
    units = unit_rows(noise.reshape(len(free), flat.shape[1]))
    chance = np.sort(np.concatenate([nearest(sign * units, means, 0)[1] for sign in (1, -1)]))
    expected = (len(chance) - np.searchsorted(chance, correlation)) / 2 + 0.1
    sound = expected <= _BY_CHANCE * stats.rankdata(-correlation, "max")
    if sound.any():
        labels[free] = np.where(correlation >= correlation[sound].min(), best, -1)
    return settled(signatures, labels, np.flatnonzero(labels >= 0), recipe)
