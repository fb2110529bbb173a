"""``Encoding``, and how its folder is opened."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.figures.encoding import EncodeDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

TABLES = "models", "fits", "asymmetry"


@dataclass(frozen=True, repr=False, eq=False)
class Encoding(Outcome):
    """What ``encode`` wrote: see docs/encoding.md."""

    _PICTURES = ("unexplained",)

    folder: Path
    report: Path
    best: str
    models: pd.DataFrame
    fits: pd.DataFrame
    asymmetry: pd.DataFrame
    responses: xr.Dataset
    """``measured`` by (name, stimulus, time), and each model's held-out ``predicted``."""
    kernels: dict[str, xr.DataArray]
    """For each model, (name, feature, lag)."""
    warnings: list[str]
    _drawing: EncodeDrawing

    def __repr__(self) -> str:
        left = self.models.unexplained[self.models.best].item()
        return f"<acimg.Encoding: the {self.best} model leaves {left:.0%} unexplained, in {self.folder}>"


def encoding_of(
    folder: Path, own: EncodeDrawing, tables: dict[str, pd.DataFrame], warnings: list[str]
) -> Encoding:
    coords = {"model": own.models, "name": own.names, "stimulus": own.stimuli.names, "time": own.stimuli.grid}
    responses = xr.Dataset(
        {"measured": (list(coords)[1:], own.measured), "predicted": (list(coords), own.predicted)}, coords
    )
    kernels = {
        model: xr.DataArray(
            values,
            {
                "name": own.names,
                "feature": own.features[model],
                "lag": np.arange(values.shape[-1]) * own.stimuli.step,
            },
        )
        for model, values in own.kernels.items()
    }
    return Encoding(
        folder,
        folder / REPORT,
        own.best,
        **tables,
        responses=responses,
        kernels=kernels,
        warnings=warnings,
        _drawing=own,
    )


def load_encoding(folder: Path) -> Encoding:
    with opening(folder, "encode") as record:
        tables, warnings = (
            {name: table(folder, name) for name in TABLES},
            changes(folder, "encode") + record["warnings"],
        )
        return encoding_of(folder, read_hdf5(folder / DRAWING, EncodeDrawing), tables, warnings)
