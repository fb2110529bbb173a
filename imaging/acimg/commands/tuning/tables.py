"""The tables of ``tuning``: its cells, its sessions' decoding, and tracked cells across days."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.cells import Cells
from acimg.analysis.places.days import compared
from acimg.analysis.places.grid import Grid
from acimg.analysis.places.session import CellFields
from acimg.analysis.tracking.outputs import Matches
from acimg.base.numerics import Array
from acimg.base.records import columns, take
from acimg.figures.places import SessionDrawing


def cell_table(cells: Cells, fields: CellFields, grid: Grid) -> pd.DataFrame:
    measures = {name: values for name, values in columns(fields).items() if values.ndim == 1}
    table = {"session": cells.session, "roi": cells.roi, "tuned": fields.tuned}
    table |= _along(grid, "preferred", fields.preferred) | _along(grid, "width", fields.width)
    return pd.DataFrame(table | measures | columns(cells))


def curve_table(curves: xr.DataArray) -> pd.DataFrame:
    """Return a row for each cell, with a column for each bin that is named after the bin's middle."""
    middles = [[f"{value:.6g}" for value in curves[name].to_numpy()] for name in curves.dims[1:]]
    table = pd.DataFrame(
        curves.to_numpy().reshape(len(curves), -1),
        columns=[f"at_{'_'.join(middle)}" for middle in product(*middles)],
    )
    return pd.concat(
        [pd.DataFrame({name: curves[name].to_numpy() for name in ("session", "roi")}), table], axis=1
    )


def decoding_table(sessions: list[SessionDrawing], grid: Grid) -> pd.DataFrame:
    rows = []
    for number, session in enumerate(sessions):
        fields, decoded = session.fields, session.fields.decoded
        row = {
            "session": number,
            "cells": len(session.rois),
            "tuned": int(fields.cells.tuned.sum()),
            "time_s": fields.occupancy_s.sum(),
            "laps": fields.laps,
            "median_error": decoded.median_error,
            "chance_error": decoded.chance_error,
            "unit": grid.axes[0].unit,
            "p": decoded.p,
        }
        for n, axis in enumerate(grid.axes if len(grid.axes) > 1 else []):
            row[f"median_error_{axis.name}"] = decoded.errors_along[n]
            row[f"chance_error_{axis.name}"] = decoded.chance_along[n]
        rows.append(row)
    return pd.DataFrame(rows)


def decoded_table(sessions: list[SessionDrawing], grid: Grid) -> pd.DataFrame:
    """Return the true and the decoded values at each moment."""
    parts = []
    for number, session in enumerate(sessions):
        part, decoded = {"session": np.array(number), "time_s": session.time_s}, session.fields.decoded
        for n, axis in enumerate(grid.axes):
            part |= {f"true_{axis.name}": decoded.true[:, n], f"decoded_{axis.name}": decoded.decoded[:, n]}
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def days_table(
    sessions: list[SessionDrawing], trackings: list[dict[int, Matches]], grid: Grid
) -> pd.DataFrame | None:
    """Return a row for each tracked cell and each pair of sessions that have it, or None if there is none."""
    parts = []
    for tracking in trackings:
        rows = {number: _rows_by_cell(matches, sessions[number].rois) for number, matches in tracking.items()}
        for pair in combinations(sorted(rows), 2):
            if not (cells := sorted(rows[pair[0]].keys() & rows[pair[1]].keys())):
                continue
            earlier, later = (sessions[number] for number in pair)
            before, after = (np.array([rows[number][cell] for cell in cells]) for number in pair)
            names = {"cell": cells, "session": pair[0], "roi": earlier.rois[before]}
            names |= {"later_session": pair[1], "later_roi": later.rois[after]}
            found = compared(grid, take(earlier.fields.cells, before), take(later.fields.cells, after))
            parts.append(pd.DataFrame(names | columns(found)))
    return pd.concat(parts, ignore_index=True) if parts else None


def _rows_by_cell(matches: Matches, rois: Array) -> dict[int, int]:
    """Return the row among ``rois`` of each tracked cell that has one."""
    rows = {roi: row for row, roi in enumerate(rois.tolist())}
    pairs = zip(matches.cell.tolist(), matches.roi.tolist(), strict=True)
    return {cell: rows[roi] for cell, roi in pairs if roi in rows}


def _along(grid: Grid, name: str, values: Array) -> dict[str, Array]:
    """Return the column of the first signal under ``name``, and with two signals a column for each."""
    each = {f"{name}_{axis.name}": values[:, n] for n, axis in enumerate(grid.axes)}
    return {name: values[:, 0]} | (each if len(each) > 1 else {})
