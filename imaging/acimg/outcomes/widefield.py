"""``Widefield``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.paths import shown_path
from acimg.base.records import columns
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.widefield import LABELS
from acimg.outcomes.common import Outcome, opening, table
from acimg.store.cortex import read_cortex
from acimg.store.manifest import REPORT

TABLES = "areas", "landmarks", "centroids"


@dataclass(frozen=True, repr=False, eq=False)
class Widefield(Outcome):
    """One animal's cortical maps, as ``widefield_tones``, ``widefield_bars`` and ``widefield_import`` give.

    Places are in µm from the first pixel of the vessel image. docs/widefield.md describes the methods.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    maps : xarray.Dataset
        Images by (y_um, x_um), such as ``best_frequency_hz``, ``azimuth_deg`` or ``field_sign``, which are
        NaN where nothing responds. ``area`` holds the name of each pixel's area.
    areas : pandas.DataFrame
        One row per cortical area.
    landmarks : pandas.DataFrame
        The named points by which animals are aligned.
    centroids : pandas.DataFrame
        The centre of the response to each tone in each area.
    findings : pandas.DataFrame
        Reasons to doubt the maps.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = *LABELS, "vessels"

    folder: Path
    report: Path
    maps: xr.Dataset
    areas: pd.DataFrame
    landmarks: pd.DataFrame
    centroids: pd.DataFrame
    warnings: list[str]
    _drawing: Cortex | None = None
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        return f"<acimg.Widefield: {', '.join(map(str, self.maps))}, in {shown_path(self.folder)}>"


def load_widefield(folder: Path) -> Widefield:
    with opening(folder, "widefield") as record:
        cortex, tables = read_cortex(folder), {name: table(folder, name) for name in TABLES}
        return Widefield(
            folder,
            folder / REPORT,
            labelled_maps(cortex),
            **tables,
            **finding_fields(from_json(record)),
            _drawing=cortex,
        )


def labelled_maps(cortex: Cortex) -> xr.Dataset:
    dims, matrix = ("y_um", "x_um"), cortex.from_maps
    coords = {
        name: matrix[i, i] * np.arange(cortex.areas.shape[i]) + matrix[i, 2] for i, name in enumerate(dims)
    }
    arrays = (
        cortex.maps | columns(cortex.extras) | {"area": np.array(["", *cortex.area_names], str)[cortex.areas]}
    )
    if "frequencies_hz" in arrays:
        coords["frequency_hz"] = arrays.pop("frequencies_hz")
    return xr.Dataset({name: (("frequency_hz", *dims)[-a.ndim :], a) for name, a in arrays.items()}, coords)
