"""The folder that the ``widefield`` commands write."""

import io
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

from acimg.analysis.widefield.cortex import SIGN, Cortex
from acimg.analysis.widefield.survey import Survey
from acimg.base.errors import AcimgError
from acimg.base.geometry import moved
from acimg.base.numerics import Array
from acimg.checks.finding import finding_fields
from acimg.checks.history import alignment_outdated
from acimg.checks.stored import as_json
from acimg.figures.pages import page_files
from acimg.figures.widefield import FIGURES, LABELS, draw_figures
from acimg.outcomes.widefield import TABLES, Widefield, labelled_maps
from acimg.store.cortex import CORTEX
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import Output
from acimg.store.placement import read_placement

FILES = (
    REPORT,
    CORTEX,
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.svg" for name in FIGURES),
    *(f"{name}.tif" for name in LABELS),
)


def publish(
    output: Output, survey: Survey, vessels: Array, inputs: list[Path], settings: dict[str, Any], title: str
) -> Widefield:
    areas = np.zeros(survey.shape, np.int16) if survey.areas is None else survey.areas
    size, names = survey.pixel_size * survey.shape[0] / len(vessels), np.array(survey.area_names, str)
    cortex = Cortex(
        vessels,
        size,
        survey.maps,
        areas,
        names,
        {},
        survey.extras,
        settings["anterior"],
        settings["dorsal"],
        folder=output.folder,
    )
    cortex = replace(
        cortex, landmarks={name: moved(cortex.from_maps, place) for name, place in survey.landmarks.items()}
    )
    centroids = [replace(own, place=moved(cortex.from_maps, own.place)) for own in survey.centroids]
    findings = list(survey.findings)
    if (placement := read_placement(output.folder)) and placement.key != cortex.map_key:
        findings.append(alignment_outdated())
    tables = {
        "areas": _area_table(cortex),
        "landmarks": pd.DataFrame(
            [(n, *place) for n, place in cortex.landmarks.items()], columns=["name", "y_um", "x_um"]
        ),
        "centroids": pd.DataFrame(
            [(own.frequency_hz, own.area, own.change, *own.place) for own in centroids],
            columns=["frequency_hz", "area", "change", "y_um", "x_um"],
        ),
    }
    outcome = Widefield(
        output.folder,
        output.report,
        labelled_maps(cortex),
        **tables,
        **finding_fields(findings),
        _drawing=cortex,
    )
    settings = settings | {"pixel_size": survey.pixel_size, "signal": survey.signal}
    figures = partial(draw_figures, cortex, centroids)
    files = page_files(
        "widefield.html", figures, title=title, outcome=outcome, inputs=inputs, settings=settings
    )
    files |= {f"{name}.csv": table for name, table in tables.items()} | {CORTEX: hdf5_bytes(cortex)}
    files |= {f"{name}.tif": _tiff(image, survey.pixel_size) for name, image in survey.maps.items()}
    given = [*inputs, *(Path(settings[name]) for name in ("vessels", "landmarks") if settings[name])]
    if own := [
        path for path in given if path.name in FILES and path.resolve().parent == output.folder.resolve()
    ]:
        raise AcimgError(f"{own[0]} is an input, and would be replaced. Choose another --out.")
    output.publish(files, inputs, {"settings": settings, **as_json(findings)})
    return outcome


def _area_table(cortex: Cortex) -> pd.DataFrame:
    rows = []
    for number, name in enumerate(cortex.area_names.tolist(), 1):
        if (inside := cortex.areas == number).any():
            sign = np.sign(np.nanmean(cortex.maps[SIGN][inside])) if SIGN in cortex.maps else np.nan
            place = moved(cortex.from_maps, np.array(ndimage.center_of_mass(inside)))
            rows.append((name, inside.sum() * (cortex.pixel_size / 1000) ** 2, sign, *place))
    return pd.DataFrame(rows, columns=["area", "size_mm2", "sign", "y_um", "x_um"])


def _tiff(image: Array, pixel_size: float) -> bytes:
    tifffile.imwrite(
        file := io.BytesIO(),
        image.astype(np.float32),
        imagej=True,
        resolution=(1 / pixel_size,) * 2,
        metadata={"unit": "um"},
    )
    return file.getvalue()
