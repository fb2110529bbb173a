"""The clusters of all trials, and what the two halves of the trials say about them."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.metrics import adjusted_rand_score

from acimg.analysis.clusters.cuts import own_cut, published, settled, with_others, with_weak_cells
from acimg.analysis.clusters.inputs import ClusterRecipe
from acimg.analysis.clusters.trees import MOST_IN_TREE, sums_by_label
from acimg.analysis.responses.significance import LEVEL, Measures, verdicts
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent

_STEP = "Clustering"


@dataclass(frozen=True)
class Found:
    labels: Array  # each cell's cluster, or -1
    means: Array  # (clusters, stimuli, times)
    counterparts: Array  # (2, clusters): the most alike cluster of each half, or -1
    half_labels: Array  # (2, cells)
    stability: Array  # each cluster's mean Jaccard index with its counterparts
    agreement: float  # adjusted Rand index between the halves, over cells that both put in a cluster
    held_out: Array  # shaped like means: the counterparts' responses in the trials that did not form them


def find_clusters(
    measures: Measures,
    step: float,
    recipe: ClusterRecipe,
    progress: Progress = silent,
    unsmoothed: Array | None = None,
) -> Found:
    """Cluster the cells on all trials, and again on each half of the trials to measure stability.

    ``step`` is the time between the points of the ``measures``, in seconds. ``unsmoothed`` is described in
    ``Signatures``.
    """
    mean, halves, runs = measures.mean, measures.halves.swapaxes(0, 1), []
    lenient = replace(recipe, min_size=max(recipe.min_size // 2, 2))
    for part, signatures in enumerate((mean, *halves)):
        progress(_STEP, part, 3)
        rows, others = _eligible(measures, part, recipe)
        plain = signatures if unsmoothed is None else unsmoothed[:, part]
        if recipe.cut or recipe.clusters:
            runs.append(published(signatures, plain, rows, others, step, recipe))
            continue
        turns = [(0, 1), (1, 0)] if part == 0 else [(part - 1, 2 - part)]
        labels = max(
            (own_cut(halves[a], halves[b], rows, lenient if part else recipe) for a, b in turns),
            key=lambda candidate: candidate.max(initial=-1),
        )
        if labels.max(initial=-1) >= 0:
            if part == 0 or len(rows) > MOST_IN_TREE:
                labels = settled(signatures, labels, rows, lenient if part else recipe)
            labels = (
                with_others(signatures, plain, labels, others, step, recipe)
                if recipe.form == "ward"
                else labels
            )
        if labels.max(initial=-1) >= 0 and part == 0 and recipe.form == "default":
            noise = halves[0][labels < 0].astype(np.float32) - halves[1][labels < 0]
            labels = with_weak_cells(mean, noise, labels, recipe)
        runs.append(labels)
    progress(_STEP, 3, 3)
    labels, *parts = runs
    counterparts, jaccard = np.array([_counterparts(labels, part) for part in parts]).swapaxes(0, 1)
    counterparts, both = counterparts.astype(int), (parts[0] >= 0) & (parts[1] >= 0)
    unseen = np.array([_padded(cluster_means(halves[1 - h], parts[h]))[counterparts[h]] for h in (0, 1)])
    known = (counterparts >= 0).sum(axis=0)[:, None, None]
    return Found(
        labels,
        cluster_means(mean, labels),
        counterparts,
        np.array(parts),
        jaccard.mean(axis=0),
        float(adjusted_rand_score(parts[0][both], parts[1][both])) if both.any() else np.nan,
        unseen.sum(axis=0) / np.where(known > 0, known, np.nan),
    )


def _eligible(measures: Measures, part: int, recipe: ClusterRecipe) -> tuple[Array, Array]:
    """Return the indices of the cells that the tree is built from, and of those that may join later.

    ``part`` is 0 for all trials, and 1 or 2 for a half.
    """
    table, everyone = verdicts(measures, part), np.arange(len(measures.mean))
    if recipe.form == "default":
        # Half of the trials have less power, and what chance lets in there is exposed by the other half.
        rows = everyone[table.p_responsive <= LEVEL if part else table.responsive]
        return rows, rows
    if recipe.form != "complete":
        return everyone, everyone
    rows = everyone[(table.p_responsive < LEVEL) & (table.p_selective < LEVEL)]
    # Within a half there is no SNR. Its own tests rank the cells, so that the other half stays unseen.
    ranked = rows[np.argsort(table.p_selective[rows] if part else -table.response_snr[rows], kind="stable")]
    return np.sort(ranked[: round(recipe.share * len(rows))]), rows


def cluster_means(signatures: Array, labels: Array) -> Array:
    count, total = (
        labels.max(initial=-1) + 1,
        np.zeros((labels.max(initial=-1) + 1, np.prod(signatures.shape[1:]))),
    )
    for first in range(0, len(labels), 4096):
        block = signatures[first : first + 4096]
        total += sums_by_label(
            block.reshape(len(block), -1).astype(np.float32), labels[first : first + 4096], count
        )
    return np.asarray(
        (total / np.bincount(labels[labels >= 0])[:, None]).reshape(count, *signatures.shape[1:])
    )


def cluster_errors(signatures: Array, labels: Array) -> Array:
    """The standard errors of ``cluster_means``, over cells."""
    found = np.zeros((labels.max(initial=-1) + 1, *signatures.shape[1:]))
    for label in range(len(found)):
        own = signatures[labels == label].astype(np.float32)
        found[label] = own.std(axis=0) / np.sqrt(max(len(own) - 1, 1))
    return found


def _padded(means: Array) -> Array:
    return np.concatenate([means, np.zeros((1, *means.shape[1:]))])


def _counterparts(labels: Array, other: Array) -> Array:
    """Return (2, clusters): each cluster's best match in ``other`` or -1, and their Jaccard index."""
    shared = np.zeros((labels.max(initial=-1) + 2, other.max(initial=-1) + 2))
    np.add.at(shared, (labels, other), 1)
    jaccard = shared / np.maximum(shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared, 1)
    jaccard[:, -1] = 0
    return np.array([np.where(jaccard.max(axis=1) > 0, jaccard.argmax(axis=1), -1), jaccard.max(axis=1)])[
        :, :-1
    ]
