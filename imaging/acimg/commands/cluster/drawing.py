"""Gather what the figures of a clustering show."""

import numpy as np
import pandas as pd

from acimg.analysis.clusters.clusters import Found, cluster_errors
from acimg.analysis.clusters.inputs import Signatures
from acimg.analysis.clusters.trees import correlation_distances
from acimg.figures.clusters import ClusterDrawing
from acimg.figures.response_rows import Stimuli
from acimg.pipeline.pooling.grounds import grounds_of
from acimg.pipeline.pooling.pool import Pool

_MATRIX = 900  # cells


def drawing_of(
    pool: Pool, signatures: Signatures, found: Found, homogeneity: pd.DataFrame, signal: str
) -> ClusterDrawing:
    rows, means = np.flatnonzero(found.labels >= 0), signatures.measures.mean
    rows = rows[np.argsort(found.labels[rows], kind="stable")][:: max(-(-len(rows) // _MATRIX), 1)]
    apart = correlation_distances(means[rows].reshape(len(rows), -1)) if len(rows) else np.zeros((0, 0))
    durations = pd.DataFrame([design.usual_durations for design in signatures.designs]).median().to_numpy()
    return ClusterDrawing(
        signatures.cells,
        found.labels,
        grounds_of(pool),
        Stimuli(signatures.names, signatures.grid, signatures.step, durations),
        found.means,
        cluster_errors(means, found.labels),
        found.held_out,
        found.labels[rows],
        apart.astype(np.float16),
        {str(name): column.to_numpy(float) for name, column in homogeneity.items()},
        signal,
    )
