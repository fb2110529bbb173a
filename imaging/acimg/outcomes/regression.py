"""``Regression``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import xarray as xr

from acimg.analysis.regression.causes import PLACE
from acimg.analysis.regression.outputs import Kernels
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.regression import RegressDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

KERNELS = "kernels.h5"


@dataclass(frozen=True)
class _KernelFile:
    causes: dict[str, Kernels]


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Outcome):
    """Which stimuli, events and signals each cell follows, as ``regress`` returns it.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    cells : pandas.DataFrame
        One row per cell, with its ``session``, its ``roi`` and the share of its variance that is
        ``explained``. For each cause it has the call ``follows_NAME``, the share ``unique_NAME`` that only
        this cause explains, ``p_NAME``, ``q_NAME`` and ``effect_NAME``. docs/regression.md explains them.
    causes : pandas.DataFrame
        One row per cause, with its ``name``, its ``kind``, its number of ``followers`` and more.
    kernels : dict of str to xarray.DataArray
        Each cause's kernels in dF/F, with the cells in the order of ``cells``. The shape is (cell, lag) with
        lags in seconds, (cell, place) for a position, or (cell, stimulus, lag) for a group of stimuli.
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("followers",)

    folder: Path
    report: Path
    cells: pd.DataFrame
    causes: pd.DataFrame
    kernels: dict[str, xr.DataArray]
    warnings: list[str]
    _drawing: RegressDrawing
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        return (
            f"<acimg.Regression: {self._drawing.calls.any(axis=0).sum():,} of "
            f"{count(len(self.cells), 'cell')} follow a cause, in {shown_path(self.folder)}>"
        )


def regression_of(
    folder: Path, drawing: RegressDrawing, tables: dict[str, pd.DataFrame], findings: list[Finding]
) -> Regression:
    arrays = {}
    for cause in drawing.causes:
        kernels, axis = drawing.kernels[cause.name], "place" if cause.kind == PLACE else "lag"
        coords = {"session": ("cell", drawing.session), "roi": ("cell", drawing.roi)}
        array = xr.DataArray(kernels.values, coords, ("cell", "stimulus", axis), cause.name)
        array = array.assign_coords({"stimulus": kernels.parts, axis: kernels.axis})
        arrays[cause.name] = array if len(kernels.parts) > 1 else array.isel(stimulus=0, drop=True)
    fields = finding_fields(findings)
    return Regression(folder, folder / REPORT, **tables, kernels=arrays, **fields, _drawing=drawing)


def load_regression(folder: Path) -> Regression:
    with opening(folder, "regress") as record:
        kernels = read_hdf5(folder / KERNELS, _KernelFile).causes
        drawing = replace(read_hdf5(folder / DRAWING, RegressDrawing), kernels=kernels)
        tables = {name: table(folder, name) for name in ("cells", "causes")}
        return regression_of(folder, drawing, tables, changes(folder, "regress") + from_json(record))
