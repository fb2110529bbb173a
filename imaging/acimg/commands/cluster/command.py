"""``cluster``: pool sessions, find their clusters, test them, and write the outcome."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from acimg.analysis.clusters.clusters import find_clusters
from acimg.analysis.clusters.contrasts import parse_contrast
from acimg.analysis.clusters.inputs import ClusterRecipe, ClusterTests
from acimg.analysis.clusters.tables import cell_table, cluster_tables, contrast_table, share_table
from acimg.analysis.clusters.trees import MOST_IN_TREE
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.base.text import count
from acimg.checks import analyses, pooling
from acimg.checks.finding import finding_fields
from acimg.checks.stored import as_json
from acimg.commands.cluster.drawing import drawing_of
from acimg.commands.cluster.settings import ClusterSettings
from acimg.commands.cluster.signatures import pooled_signatures
from acimg.figures.clusters import FIGURES
from acimg.figures.colours import cluster_colours
from acimg.figures.pages import page_files, publish_analysis
from acimg.outcomes.clustering import TABLES, Clustering, labelled_responses
from acimg.pipeline.pooling.pool import pool_cells, session_animals
from acimg.pipeline.pooling.shared_stimuli import shared_stimuli
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = (
    REPORT,
    DRAWING,
    "responses.h5",
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.svg" for name in FIGURES),
)


def cluster(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Clustering:
    """Return groups of accepted cells whose trial-averaged responses are alike, with their statistics.

    Finding no cluster is a result, and raises no error.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with trials, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    settings : path, optional
        A TOML file of settings, whose [cluster] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/clustering.md, which override the file.

    Returns
    -------
    Clustering
        Each cell's cluster, and the clusters' responses and statistics.

    Examples
    --------
    >>> found = acimg.cluster("session.acimg", "clusters", min_size=3, permutations=99)
    >>> found.responses.mean_response.dims
    ('cluster', 'stimulus', 'time')
    """
    given = command_settings(ClusterSettings, "cluster", values, settings)
    sessions, tell = as_sessions(results), progress or silent
    animals, groups = _per_session(given, len(sessions))
    given, shared = given.filled(), shared_stimuli(sessions)
    contrasts = {
        text.strip(): parse_contrast(text, shared.names)
        for text in (given.contrasts or "").split(";")
        if text.strip()
    }
    with open_output(out, "cluster", _FILES) as output:
        pool = pool_cells(
            sessions, given.tracks, "cluster", once_per_group=given.once_per_group, signal=given.signal
        )
        signatures = pooled_signatures(pool, shared, given, given.groups if groups is None else None, tell)
        animals = session_animals(pool.cells, animals, "animals" in (given.shuffle, given.resample))
        found, tests = (
            find_clusters(
                signatures.measures, signatures.step, recipe_of(given), tell, signatures.unsmoothed
            ),
            statistics_of(given),
        )
        tell("Testing", 0, 1)
        tables = {"cells": cell_table(signatures, found)} | cluster_tables(signatures, found, animals, tests)
        tables["clusters"].insert(3, "colour", cluster_colours(len(found.means)))
        tables["shares"] = share_table(signatures, found, animals, groups, tests)
        tables["contrasts"] = contrast_table(signatures, found, animals, contrasts, tests)
        tell("Testing", 1, 1)
        means = {"mean_response": found.means, "held_out": found.held_out}
        coords = {
            "cluster": np.arange(len(found.means)),
            "stimulus": np.array(shared.names, str),
            "time": signatures.grid,
        }
        drawing = drawing_of(pool, signatures, found, tables["homogeneity"], given.signal)
        findings = [
            *shared.findings,
            *pool.findings,
            *pool.place_findings,
            *pooling.blanks([bool((design.codes < 0).any()) for design in signatures.designs]),
            *analyses.clusters(tables["clusters"], given.clusters, len(signatures.designs)),
            *analyses.tree_size(int((found.labels >= 0).sum()), MOST_IN_TREE),
        ]
        outcome = Clustering(
            output.folder,
            output.report,
            responses=labelled_responses(means | coords, given.signal),
            _drawing=drawing,
            agreement=found.agreement,
            **finding_fields(findings),
            **tables,
        )
        rows = {name: tables[name].to_dict("records") for name in ("clusters", "shares", "contrasts")}
        shown = {"outcome": outcome, "signatures": signatures, "folders": pool.folders, "settings": given}
        files = page_files(
            "clusters.html", drawing.figures, drawing=drawing, title="Functional clusters", **shown, **rows
        )
        files |= {f"{name}.csv": table for name, table in tables.items()}
        files |= {"responses.h5": hdf5_bytes(means | coords), DRAWING: hdf5_bytes(drawing)}
        agreement = found.agreement if np.isfinite(found.agreement) else None
        publish_analysis(
            output,
            files,
            pool.folders,
            pool.states,
            {"settings": given.model_dump(), **as_json(findings), "agreement": agreement},
        )
    return outcome


def recipe_of(given: ClusterSettings) -> ClusterRecipe:
    filled = given.filled()
    return ClusterRecipe(
        form=filled.form,
        cut=filled.cut,
        clusters=filled.clusters,
        min_size=filled.min_size or 0,
        join=filled.join or 0,
        share=filled.share,
        roughness=filled.roughness,
        seed=filled.seed,
    )


def statistics_of(given: ClusterSettings) -> ClusterTests:
    return ClusterTests(
        radius=given.radius,
        permutations=given.permutations,
        shuffle=given.shuffle,
        resample=given.resample,
        held_out=given.held_out,
        seed=given.seed,
    )


def _per_session(given: ClusterSettings, sessions: int) -> tuple[Array, Array | None]:
    """Return each session's animal and its group.

    The animals are empty strings if none are named. The groups are None unless sessions are grouped.
    """
    if given.cut and given.clusters:
        raise SettingsError("--cut and --clusters are two ways to cut the tree. Give one of them.")

    def listed(flag: str, text: str) -> Array:
        if len(names := [name.strip() for name in text.split(",")]) != sessions or "" in names:
            raise SettingsError(
                f"{flag} has {count(len(names), 'name')} for {count(sessions, 'session')}. Give one for each."
            )
        return np.array(names)

    groups = listed("--groups", given.groups) if given.groups and "," in given.groups else None
    return listed("--animals", given.animals) if given.animals else np.full(sessions, ""), groups
