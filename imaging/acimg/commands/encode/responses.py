"""The trial averages that ``encode`` models: of the population, of clusters, or of cells."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acimg.analysis.responses.significance import verdicts
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.progress import Progress
from acimg.commands.encode.settings import EncodeSettings
from acimg.outcomes.common import opening, table
from acimg.pipeline.pooling.pool import Pool
from acimg.pipeline.responses.measured import Responses
from acimg.store.session_state import recorded_state


@dataclass(frozen=True)
class Modelled:
    names: list[str]
    sizes: Array  # the cells in each
    means: Array  # (rows, stimuli, times)
    halves: Array  # (2, rows, stimuli, times)


def modelled(
    pool: Pool, stimuli: list[str], grid: Array, given: EncodeSettings, progress: Progress
) -> Modelled:
    if given.clusters and given.cells:
        raise SettingsError("--clusters and --cells are two things to model. Give one of them.")
    labels = (
        _clusters(user_path(given.clusters), pool) if given.clusters else np.zeros(len(pool.cells.roi), int)
    )
    parts, names = [], []
    for number, (stored, kept) in enumerate(pool.each("Averaging trials", progress)):
        found, in_session = Responses(stored, stimuli).measures(grid, 0), pool.cells.session == number
        values = np.concatenate([found.mean[:, None], found.halves], axis=1)[kept].astype(float)
        if given.cells:
            parts.append(values[responsive := verdicts(found).responsive[kept]])
            names += [f"Session {number}, ROI {roi}" for roi in pool.cells.roi[in_session][responsive]]
        else:
            parts.append(np.tensordot(labels[in_session] == np.arange(labels.max() + 1)[:, None], values, 1))
    if given.cells and not names:
        raise AcimgError(
            "No cell is responsive, so there is none to model. Check the trials, or leave out --cells."
        )
    sizes = np.ones(len(names), int) if given.cells else np.bincount(labels[labels >= 0])
    means = (
        np.concatenate(parts)
        if given.cells
        else np.sum(parts, axis=0) / np.maximum(sizes, 1)[:, None, None, None]
    )
    names = names or [f"Cluster {n}" if given.clusters else "All cells" for n in range(len(sizes))]
    some = sizes > 0
    return Modelled(
        np.array(names)[some].tolist(), sizes[some], means[some, 0], np.moveaxis(means[some, 1:], 1, 0)
    )


def _clusters(folder: Path, pool: Pool) -> Array:
    """Return each pooled cell's cluster in the output of ``cluster``, or -1 for none.

    Sessions are matched by their content, and not by their paths.
    """
    with opening(folder, "cluster") as record:
        cells, states = (
            table(folder, "cells"),
            [recorded_state(record, n) for n in range(len(record["sessions"]))],
        )
    keys = [recorded and (recorded["recording"], recorded["rois"]) for recorded in states]
    known = dict(zip(zip(cells.session, cells.roi, strict=True), cells.cluster, strict=True))
    places = []
    for path, state in zip(pool.folders, pool.states, strict=True):
        if (key := (state["recording"], state["rois"])) not in keys:
            raise AcimgError(
                f"{path} is not in {folder}, or its ROIs have changed since. Run `acimg cluster` on these "
                "results."
            )
        places.append(keys.index(key))
    labels = np.array(
        [known.get((places[n], roi), -1) for n, roi in zip(pool.cells.session, pool.cells.roi, strict=True)]
    )
    if labels.max() < 0:
        raise AcimgError(f"{folder} has no cluster among these cells. Leave out --clusters.")
    return labels
