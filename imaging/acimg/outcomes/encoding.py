"""``Encoding``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.paths import shown_path
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.encoding import EncodeDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

TABLES = "models", "fits", "asymmetry"


@dataclass(frozen=True, repr=False, eq=False)
class Encoding(Outcome):
    """Models of the responses to sounds and their scores, as ``encode`` returns them.

    What is modelled is the mean of all cells, each cluster or each cell. The axis ``name`` lists these.
    docs/encoding.md describes the models.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    best : str
        The first model that no later one clearly beats.
    models : pandas.DataFrame
        One row per ``model``: the share of the variance left ``unexplained``, the share that is ``noise``,
        the ``ceiling`` of 1 minus that, and whether it is the ``best``.
    fits : pandas.DataFrame
        One row per ``name``, with its number of ``cells`` and the share that each model leaves unexplained.
    asymmetry : pandas.DataFrame
        The ramp asymmetry, ``measured`` and by model, for each pair of an ``up`` and a ``down`` ramp and for
        all together.
    responses : xarray.Dataset
        ``measured`` (name, stimulus, time) and the held-out ``predicted`` (model, name, stimulus, time), in
        dF/F per second.
    kernels : dict of str to xarray.DataArray
        Each model's kernels, with shape (name, feature, lag) and lags in seconds.
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("unexplained",)

    folder: Path
    report: Path
    best: str
    models: pd.DataFrame
    fits: pd.DataFrame
    asymmetry: pd.DataFrame
    responses: xr.Dataset
    kernels: dict[str, xr.DataArray]
    warnings: list[str]
    _drawing: EncodeDrawing
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        left = self.models.unexplained[self.models.best].item()
        place = shown_path(self.folder)
        return f"<acimg.Encoding: the {self.best} model leaves {left:.0%} unexplained, in {place}>"


def encoding_of(
    folder: Path, drawing: EncodeDrawing, tables: dict[str, pd.DataFrame], findings: list[Finding]
) -> Encoding:
    coords = {
        "model": drawing.models,
        "name": drawing.names,
        "stimulus": drawing.stimuli.names,
        "time": drawing.stimuli.grid,
    }
    responses = xr.Dataset(
        {"measured": (list(coords)[1:], drawing.measured), "predicted": (list(coords), drawing.predicted)},
        coords,
    )
    kernels = {
        model: xr.DataArray(
            values,
            {
                "name": drawing.names,
                "feature": drawing.features[model],
                "lag": np.arange(values.shape[-1]) * drawing.stimuli.step,
            },
        )
        for model, values in drawing.kernels.items()
    }
    return Encoding(
        folder,
        folder / REPORT,
        drawing.best,
        **tables,
        responses=responses,
        kernels=kernels,
        **finding_fields(findings),
        _drawing=drawing,
    )


def load_encoding(folder: Path) -> Encoding:
    with opening(folder, "encode") as record:
        tables, findings = (
            {name: table(folder, name) for name in TABLES},
            changes(folder, "encode") + from_json(record),
        )
        return encoding_of(folder, read_hdf5(folder / DRAWING, EncodeDrawing), tables, findings)
