"""``Clustering``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.numerics import Array
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.clusters import ClusterDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.pipeline.responses.arrays import unit_of
from acimg.store.drawings import read_drawing
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

TABLES = "cells", "clusters", "homogeneity", "shares", "contrasts"


@dataclass(frozen=True, repr=False, eq=False)
class Clustering(Outcome):
    """Groups of cells with similar responses and their statistics, as ``cluster`` returns them.

    docs/clustering.md explains the columns.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    cells : pandas.DataFrame
        One row per cell, with its ``session``, ``roi``, place in µm, and ``cluster``, which is −1 for none.
    clusters : pandas.DataFrame
        One row per cluster, with its size, ``stability``, ``held_out_r`` and spatial statistics.
    homogeneity : pandas.DataFrame
        The share of a cell's neighbours that are in its cluster, by cluster and radius.
    shares : pandas.DataFrame
        The comparison of the clusters' shares of the cells between ``groups``, if those were given.
    contrasts : pandas.DataFrame
        Each cluster's weighted sums of responses, if ``contrasts`` were given.
    responses : xarray.Dataset
        ``mean_response`` and ``held_out``, both (cluster, stimulus, time) in dF/F per second, or in spikes
        per second with ``signal="spikes"``.
    agreement : float
        The adjusted Rand index between the clusters of the two halves of the trials, or NaN.
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = "map_pooled", "responses"

    folder: Path
    report: Path
    cells: pd.DataFrame
    clusters: pd.DataFrame
    homogeneity: pd.DataFrame
    shares: pd.DataFrame
    contrasts: pd.DataFrame
    responses: xr.Dataset
    agreement: float
    warnings: list[str]
    _drawing: ClusterDrawing | None = None
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        return (
            f"<acimg.Clustering: {count(len(self.clusters), 'cluster')} of "
            f"{count(len(self.cells), 'cell')}, in {shown_path(self.folder)}>"
        )


def labelled_responses(arrays: dict[str, Array], signal: str) -> xr.Dataset:
    """Return the arrays of responses.h5 as a Dataset by (cluster, stimulus, time)."""
    coords = {name: arrays[name] for name in ("cluster", "stimulus", "time")}
    return xr.Dataset(
        {
            name: (list(coords), array, unit_of(signal))
            for name, array in arrays.items()
            if name not in coords
        },
        coords,
    )


def load_clustering(folder: Path) -> Clustering:
    with opening(folder, "cluster") as record:
        signal = record.get("settings", {}).get("signal", "rate")
        return Clustering(
            folder,
            folder / REPORT,
            responses=labelled_responses(read_hdf5(folder / "responses.h5", dict[str, Array]), signal),
            agreement=np.nan if record.get("agreement") is None else record["agreement"],
            **finding_fields(changes(folder, "cluster") + from_json(record)),
            _drawing=read_drawing(folder, ClusterDrawing),
            **{name: table(folder, name) for name in TABLES},
        )
