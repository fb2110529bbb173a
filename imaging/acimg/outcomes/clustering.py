"""``Clustering``, and how its folder is opened."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.figures.clusters import ClusterDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

TABLES = "cells", "clusters", "homogeneity", "shares", "contrasts"


@dataclass(frozen=True, repr=False, eq=False)
class Clustering(Outcome):
    """The tables that ``cluster`` wrote (see docs/clustering.md), and the clusters' responses."""

    _PICTURES = "map_pooled", "responses"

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
    _drawing: ClusterDrawing | None = None

    def __repr__(self) -> str:
        return (
            f"<acimg.Clustering: {count(len(self.clusters), 'cluster')} of "
            f"{count(len(self.cells), 'cell')}, in {self.folder}>"
        )


def labelled_responses(arrays: dict[str, Array]) -> xr.Dataset:
    """From the arrays of responses.h5."""
    coords = {name: arrays[name] for name in ("cluster", "stimulus", "time")}
    return xr.Dataset(
        {name: (list(coords), own) for name, own in arrays.items() if name not in coords}, coords
    )


def load_clustering(folder: Path) -> Clustering:
    with opening(folder, "cluster") as record:
        return Clustering(
            folder,
            folder / REPORT,
            responses=labelled_responses(read_hdf5(folder / "responses.h5", dict[str, Array])),
            agreement=np.nan if record.get("agreement") is None else record["agreement"],
            warnings=changes(folder, "cluster") + record["warnings"],
            _drawing=read_drawing(folder, ClusterDrawing),
            **{name: table(folder, name) for name in TABLES},
        )
