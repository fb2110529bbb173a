"""``CellMap``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from acimg.base.numerics import Array
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.maps import MapDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT


@dataclass(frozen=True, repr=False, eq=False)
class CellMap(Outcome):
    """The cells' preferred values and their maps, as ``map_cells`` returns them.

    docs/maps.md explains the columns. Sessions that are aligned share a frame of reference, and any other
    session has its own.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    cells : pandas.DataFrame
        One row per cell, with its ``session``, ``roi``, place in µm, whether it is ``tuned``, and its
        ``preferred`` value. A map of a measure has the measures instead of the last two.
    gradients : pandas.DataFrame
        One row per frame of reference and area, with the gradient's ``slope``, ``direction_deg`` and ``p``.
    grids : list of xarray.Dataset
        For each frame of reference, by (y_um, x_um): the smoothed ``preferred`` value, the number of
        ``cells``, and their ``response`` by window and value. A map of a measure has ``mean`` and ``cells``.
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = "cell_map", "tuning_curves"

    folder: Path
    report: Path
    cells: pd.DataFrame
    gradients: pd.DataFrame
    grids: list[xr.Dataset]
    warnings: list[str]
    _drawing: MapDrawing | None = None
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        cells = count(len(self.cells), "cell")
        return f"<acimg.CellMap: {self._counted:,} of {cells} {self._called}, in {shown_path(self.folder)}>"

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
            _labelled(arrays)
            for arrays in read_hdf5(folder / "grids.h5", dict[str, dict[str, Array]]).values()
        ]
        tables, findings = (
            (table(folder, "cells"), table(folder, "gradients")),
            changes(folder, "map") + from_json(record),
        )
        return CellMap(
            folder,
            folder / REPORT,
            *tables,
            grids,
            **finding_fields(findings),
            _drawing=read_drawing(folder, MapDrawing),
        )


def _labelled(arrays: dict[str, Array]) -> xr.Dataset:
    dims = "window", "value", "y_um", "x_um"
    images = {name: (dims[-array.ndim :], array) for name, array in arrays.items() if name not in dims}
    return xr.Dataset(images, {name: arrays[name] for name in dims if name in arrays})
