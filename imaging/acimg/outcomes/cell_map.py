"""``CellMap``, and how its folder is opened."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.figures.maps import MapDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT


@dataclass(frozen=True, repr=False, eq=False)
class CellMap(Outcome):
    """What ``map_cells`` wrote: see docs/maps.md."""

    _PICTURES = "cell_map", "tuning_curves"

    folder: Path
    report: Path
    cells: pd.DataFrame
    gradients: pd.DataFrame
    grids: list[xr.Dataset]
    """Per frame of reference: the smoothed ``preferred``, the number of ``cells``, and their ``response``."""
    warnings: list[str]
    _drawing: MapDrawing | None = None

    def __repr__(self) -> str:
        cells = count(len(self.cells), "cell")
        return f"<acimg.CellMap: {self._counted:,} of {cells} {self._called}, in {self.folder}>"

    @property
    def _summary(self) -> str:
        return f"Of {count(len(self.cells), 'cell')}, {self._counted:,} are {self._called}."

    @property
    def _counted(self) -> int:
        return int((self._drawing.tuning.tuned if self._drawing else self.cells.tuned).sum())

    @property
    def _called(self) -> str:
        return "mapped" if self._drawing and self._drawing.measure else "tuned"


def load_cell_map(folder: Path) -> CellMap:
    with opening(folder, "map") as record:
        grids = [
            _labelled(own) for own in read_hdf5(folder / "grids.h5", dict[str, dict[str, Array]]).values()
        ]
        tables, warnings = (
            (table(folder, "cells"), table(folder, "gradients")),
            changes(folder, "map") + record["warnings"],
        )
        return CellMap(folder, folder / REPORT, *tables, grids, warnings, read_drawing(folder, MapDrawing))


def _labelled(arrays: dict[str, Array]) -> xr.Dataset:
    dims = "window", "value", "y_um", "x_um"
    images = {name: (dims[-own.ndim :], own) for name, own in arrays.items() if name not in dims}
    return xr.Dataset(images, {name: arrays[name] for name in dims if name in arrays})
