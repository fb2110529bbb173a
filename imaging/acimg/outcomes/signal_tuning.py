"""``SignalTuning``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.places import PlaceDrawing
from acimg.formats.tables.spreadsheets import read_csv
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

_TAKEN = "cell", "session", "roi"  # names that a signal's dimension cannot have


@dataclass(frozen=True, repr=False, eq=False)
class SignalTuning(Outcome):
    """The cells' tuning to one or two signals of the behaviour, as ``tuning`` returns it.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    cells : pandas.DataFrame
        One row per cell, with ``tuned``, ``q``, ``preferred``, ``width``, ``information_bits``,
        ``stability`` and more. docs/places.md explains the columns of all these tables.
    decoding : pandas.DataFrame
        One row per session, with the decoder's ``median_error`` and its ``chance_error`` in the signal's
        unit.
    decoded : pandas.DataFrame
        The true and the decoded value at each moment of each session.
    days : pandas.DataFrame or None
        With ``tracks``, one row per tracked cell and pair of sessions, with the ``correlation`` of its
        curves.
    curves : xarray.DataArray
        The mean activity in each bin, with shape (cell, bin) or (cell, bin, bin). Its cells are the rows of
        ``cells``, and the other dimensions are named after the signals. A bin that is left out is NaN.
    occupancy : xarray.DataArray
        The seconds spent in each bin, with shape (session, bin) or (session, bin, bin).
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = "sorted_fields", "fields"

    folder: Path
    report: Path
    cells: pd.DataFrame
    decoding: pd.DataFrame
    decoded: pd.DataFrame
    days: pd.DataFrame | None
    curves: xr.DataArray
    occupancy: xr.DataArray
    warnings: list[str]
    _drawing: PlaceDrawing
    _findings: Sequence[Finding] = ()

    @property
    def _summary(self) -> str:
        names = " and ".join(axis.name for axis in self._drawing.grid.axes)
        return f"{self.cells.tuned.sum():,} of {count(len(self.cells), 'cell')} tuned to {names}"

    def __repr__(self) -> str:
        return f"<acimg.SignalTuning: {self._summary}, in {shown_path(self.folder)}>"


def curve_arrays(drawing: PlaceDrawing) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the curves of the cells that count, and each session's occupancy."""
    grid, (sessions, rows) = drawing.grid, drawing.counted.T
    names = [f"{axis.name}_value" if axis.name in _TAKEN else axis.name for axis in grid.axes]
    bins = {
        name: (name, axis.centres, {"units": axis.unit}) for name, axis in zip(names, grid.axes, strict=True)
    }
    rois = [drawing.sessions[session].rois[row] for session, row in zip(sessions, rows, strict=True)]
    cells = {"cell": np.arange(len(rois)), "session": ("cell", sessions), "roi": ("cell", rois)}
    curves = drawing.pooled.curves.reshape(-1, *grid.shape)
    times = np.array([session.fields.occupancy_s.reshape(grid.shape) for session in drawing.sessions])
    return (
        xr.DataArray(curves, cells | bins, ("cell", *names), drawing.signal),
        xr.DataArray(times, {"session": np.arange(len(times))} | bins, ("session", *names), "occupancy_s"),
    )


def load_signal_tuning(folder: Path) -> SignalTuning:
    with opening(folder, "tuning") as record:
        drawing = read_hdf5(folder / DRAWING, PlaceDrawing)
        return SignalTuning(
            folder,
            folder / REPORT,
            table(folder, "cells"),
            read_csv(folder / "decoding.csv", ("unit",)),
            table(folder, "decoded"),
            table(folder, "days") if drawing.days else None,
            *curve_arrays(drawing),
            **finding_fields(changes(folder, "tuning") + from_json(record)),
            _drawing=drawing,
        )
