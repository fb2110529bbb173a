"""``cluster``: pool sessions, find their clusters, test them, and write the outcome."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg._numeric import Array
from acimg._text import count
from acimg.clustering.contrasts import parse_contrast
from acimg.clustering.figures import draw_figures
from acimg.clustering.finding import Found, find_clusters
from acimg.clustering.pooling import Pool, pool_sessions, shared_stimuli
from acimg.clustering.settings import ClusterSettings
from acimg.clustering.tables import cell_table, cluster_tables, contrast_table, share_table
from acimg.clustering.trees import MOST_IN_TREE
from acimg.configuring import command_settings
from acimg.errors import AcimgError, SettingsError
from acimg.exports.tables import csv_bytes
from acimg.placing.pooled import session_animals
from acimg.progress import Progress, silent
from acimg.report.page import page_files
from acimg.results.outputs import open_output
from acimg.results.result import Source, as_list
from acimg.results.stagefile import stage_bytes
from acimg.results.stored import REPORT

_TABLES = "cells", "clusters", "homogeneity", "shares", "contrasts"
_FIGURES = "distances", "responses", "map_fields", "map_pooled", "homogeneity"
_FILES = REPORT, "responses.h5", *(f"{name}.csv" for name in _TABLES), *(f"{name}.svg" for name in _FIGURES)
_STABLE = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class Clustering:
    """The tables that ``cluster`` wrote (see docs/clustering.md), and the clusters' responses."""

    folder: Path
    report: Path
    cells: pd.DataFrame
    clusters: pd.DataFrame
    homogeneity: pd.DataFrame
    shares: pd.DataFrame
    contrasts: pd.DataFrame
    responses: xr.Dataset
    """``mean_response`` and ``held_out``, both (cluster, stimulus, time)."""
    agreement: float
    """The adjusted Rand index between the clusters of the two halves of the trials."""
    warnings: list[str]

    def __repr__(self) -> str:
        return (
            f"<acimg.Clustering: {count(len(self.clusters), 'cluster')} of "
            f"{count(len(self.cells), 'cell')}, in {self.folder}>"
        )


def cluster(
    results: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Clustering:
    """Cluster the accepted cells of results that have trials, by their responses.

    The settings of docs/clustering.md may be given by name, and override the [cluster] section of the
    TOML file ``settings``. Finding no cluster is a result, and raises nothing.
    """
    given, sources, tell = (
        command_settings(ClusterSettings, "cluster", values, settings),
        as_list(results),
        progress or silent,
    )
    animals, groups = _per_session(given, len(sources))
    given, names = given.filled(), shared_stimuli(sources)[1]
    contrasts = {
        text.strip(): parse_contrast(text, names)
        for text in (given.contrasts or "").split(";")
        if text.strip()
    }
    with open_output(Path(out).expanduser(), "cluster", _FILES) as output:
        pool = pool_sessions(sources, given, given.groups if groups is None else None, tell)
        if not len(pool.cells["roi"]):
            raise AcimgError("These results have no accepted cell to cluster.")
        animals = session_animals(pool.cells, animals, "animals" in (given.shuffle, given.resample))
        found = find_clusters(pool.measures, pool.step, given, tell)
        tell("Testing", 0, 1)
        tables = {"cells": cell_table(pool, found)} | cluster_tables(pool, found, animals, given)
        tables["shares"] = share_table(pool, found, animals, groups, given)
        tables["contrasts"] = contrast_table(pool, found, animals, contrasts, given)
        tell("Testing", 1, 1)
        means, dims = (
            {"mean_response": found.means, "held_out": found.held_out},
            ("cluster", "stimulus", "time"),
        )
        coords = dict(zip(dims, (np.arange(len(found.means)), np.array(names, str), pool.grid), strict=True))
        outcome = Clustering(
            output.folder,
            output.folder / REPORT,
            responses=xr.Dataset({name: (dims, array) for name, array in means.items()}, coords),
            agreement=found.agreement,
            warnings=pool.warnings + _doubts(pool, found, tables, given),
            **tables,
        )
        figures = draw_figures(pool, found, tables["homogeneity"])
        files: dict[str, bytes | str] = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
        files["responses.h5"] = stage_bytes(means | coords)
        rows = {name: tables[name].to_dict("records") for name in ("clusters", "shares", "contrasts")}
        shown = {"title": "Functional clusters", "outcome": outcome, "pool": pool, "settings": given}
        files |= page_files("clusters.html", figures, **shown, **rows)
        output.replace(files, pool.folders, {"settings": given.model_dump(), "warnings": outcome.warnings})
    return outcome


def _per_session(given: ClusterSettings, sessions: int) -> tuple[Array, Array | None]:
    """Each session's animal, empty if none are named, and its group, or None unless sessions are grouped."""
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


def _doubts(pool: Pool, found: Found, tables: dict[str, pd.DataFrame], given: ClusterSettings) -> list[str]:
    doubts, clusters = [], tables["clusters"]
    if given.clusters and clusters.empty:
        doubts.append(
            f"None of the tree's {given.clusters} branches was kept. With few cells, lower --clusters."
        )
    if shaky := int((clusters.held_out_r.fillna(0) < _STABLE).sum()):
        doubts.append(
            f"The mean responses of {shaky:,} of {count(len(clusters), 'cluster')} do not return in "
            f"held-out trials (held_out_r under {_STABLE}). They may be noise."
        )
    if len(pool.folders) >= 3 and (local := int((clusters.sessions == 1).sum())):
        doubts.append(
            f"All cells of {count(local, 'cluster')} come from one session, so they may show an artefact of "
            "it."
        )
    if (found.labels >= 0).sum() > MOST_IN_TREE:
        doubts.append(
            f"The tree was built from {MOST_IN_TREE:,} cells drawn at random, and the others joined its "
            "clusters. A cluster that is too rare in that sample is missed."
        )
    return doubts
