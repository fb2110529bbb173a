"""``map_cells``: each cell's preferred value, the maps and gradients that follow, and their page."""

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
from acimg.configuring import command_settings
from acimg.errors import AcimgError
from acimg.exports.tables import csv_bytes
from acimg.maps.figures import Drawing
from acimg.maps.gradients import FEWEST_CELLS
from acimg.maps.scales import Scale, choose_scale
from acimg.maps.sessions import Tuning, session_tuning, trial_values
from acimg.maps.settings import MapSettings
from acimg.maps.tables import frame_grids, gradient_table, pooled_means, scatter_column
from acimg.placing.pooled import pool_cells
from acimg.progress import Progress, silent
from acimg.report.page import page_files
from acimg.responses.session import Responses
from acimg.results.outputs import open_output
from acimg.results.result import Source, as_list, folder_of, stored_of
from acimg.results.stagefile import stage_bytes
from acimg.results.stored import REPORT
from acimg.trials.sheets import plain_name

_FIGURES = "cell_map", "smoothed_map", "gradients", "response_grids"
_FILES = REPORT, "cells.csv", "gradients.csv", "grids.h5", *(f"{name}.svg" for name in _FIGURES)
_FIRST = ["session", "roi", "y_um", "x_um", "tuned", "preferred"]
_OFTEN_AT_LIMIT = 0.4


@dataclass(frozen=True, repr=False, eq=False)
class CellMap:
    """What ``map_cells`` wrote: see docs/maps.md."""

    folder: Path
    report: Path
    cells: pd.DataFrame
    gradients: pd.DataFrame
    grids: list[xr.Dataset]
    """Per frame of reference: the smoothed ``preferred``, the number of ``cells``, and their ``response``."""
    warnings: list[str]

    def __repr__(self) -> str:
        return (
            f"<acimg.CellMap: {self.cells.tuned.sum():,} of {count(len(self.cells), 'cell')} tuned, in "
            f"{self.folder}>"
        )


def map_cells(
    results: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    by: str,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> CellMap:
    """Map the accepted cells' preferred value of the trial column ``by``.

    The settings of docs/maps.md may be given by name, and override the [map] section of the TOML file
    ``settings``. Finding no tuned cell is a result, and raises nothing.
    """
    given, sources, tell = (
        command_settings(MapSettings, "map", values, settings),
        as_list(results),
        progress or silent,
    )
    shown = np.concatenate([trial_values(Responses(stored_of(s, mapped=True)), by) for s in sources])
    scale = choose_scale(plain_name(by), np.nan_to_num(shown), given.scale, given.period)
    with open_output(Path(out).expanduser(), "map", _FILES) as output:
        pooled, tunings = pool_cells(sources, given.tracks), list[Tuning]()
        if not len(pooled.cells["roi"]):
            raise AcimgError("These results have no accepted cell to map.")
        for source in sources:
            tell("Fitting tuning curves", len(tunings), len(sources))
            tunings.append(session_tuning(Responses(stored_of(source, mapped=True)), scale, given))
        tell("Fitting tuning curves", len(sources), len(sources))
        cells = pooled.cells | {
            name: np.concatenate([t.columns[name][own] for t, own in zip(tunings, pooled.kept, strict=True)])
            for name in tunings[0].columns
        }
        cells["scatter"] = scatter_column(cells, scale, given.radius)
        gradients = gradient_table(cells, scale, given)
        grids = frame_grids(cells, *pooled_means(tunings, pooled.kept), scale, given)
        table = pd.DataFrame({name: cells[name] for name in _FIRST} | cells)
        warnings = pooled.warnings + pooled.place_warnings + _doubts(cells, tunings, gradients, scale)
        outcome = CellMap(output.folder, output.folder / REPORT, table, gradients, grids, warnings)
        folders, used = (
            list(map(folder_of, sources)),
            {"by": scale.column} | given.model_dump() | {"scale": scale.kind},
        )
        files = page_files(
            "map.html",
            Drawing(cells, gradients, grids, scale, given.grid).figures(),
            title=f"Map of {scale.column}",
            outcome=outcome,
            scale=scale,
            folders=folders,
            settings=used,
        )
        arrays = {
            f"frame{n}": {str(k): v.values for k, v in grid.variables.items()} for n, grid in enumerate(grids)
        }
        files |= {
            "cells.csv": csv_bytes(table),
            "gradients.csv": csv_bytes(gradients),
            "grids.h5": stage_bytes(arrays),
        }
        output.replace(files, folders, {"settings": used, "warnings": warnings})
    return outcome


def _doubts(
    cells: dict[str, Array], tunings: list[Tuning], gradients: pd.DataFrame, scale: Scale
) -> list[str]:
    doubts = [f"Session {n}: {text}" for n, tuning in enumerate(tunings) for text in tuning.warnings]
    if gradients.empty:
        doubts.append(f"No frame of reference has the {FEWEST_CELLS} tuned cells that a gradient needs.")
    elif (share := cells["at_limit"][cells["tuned"]].mean()) > _OFTEN_AT_LIMIT:
        doubts.append(
            f"{share:.0%} of the tuned cells prefer the lowest or highest value shown. They may prefer one "
            "beyond it, so slopes and scatter are too small."
        )
    if ((gradients.slope_low > 0) & (gradients.p > 0.2)).any() and cells["field"].any():
        doubts.append(
            "A slope differs from zero by its interval, but not by the test, which looks within fields "
            "only. It rests on differences between fields: add fields, or see --shuffle."
        )
    ends = np.array([tuning.values[[0, -1]] for tuning in tunings])
    if scale.kind != "circular" and np.ptp(ends, axis=0).max() > 0.1 * np.ptp(ends):
        doubts.append(
            f"The sessions cover different ranges of {scale.column}, which alone sets their cells apart. "
            "Check that all use one unit."
        )
    return doubts
