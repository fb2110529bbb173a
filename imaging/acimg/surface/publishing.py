"""What the ``widefield`` commands share: their settings, the vessel image, and the folder that they write."""

import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
import xarray as xr
from scipy import ndimage

from acimg._geometry import moved
from acimg._numeric import Array
from acimg.configuring import command_settings
from acimg.errors import AcimgError, SettingsError
from acimg.exports.tables import csv_bytes
from acimg.reading.pictures import read_picture
from acimg.report.page import page_files
from acimg.results.cortex import CORTEX, SIGN, Cortex
from acimg.results.outputs import Output
from acimg.results.placement import read_placement
from acimg.results.stored import REPORT
from acimg.settings import flag
from acimg.surface.figures import FIGURES, LABELS, draw_figures
from acimg.surface.settings import WidefieldSettings
from acimg.trials.records import read_records

_TABLES = "areas", "landmarks", "centroids"
FILES = (
    REPORT,
    CORTEX,
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.svg" for name in FIGURES),
    *(f"{name}.tif" for name in LABELS),
)


@dataclass(frozen=True, repr=False, eq=False)
class Widefield:
    """What a ``widefield`` function wrote: see docs/widefield.md. Places are in µm, in the animal's frame."""

    folder: Path
    report: Path
    maps: xr.Dataset
    areas: pd.DataFrame
    landmarks: pd.DataFrame
    centroids: pd.DataFrame
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<acimg.Widefield: {', '.join(map(str, self.maps))}, in {self.folder}>"


@dataclass
class Draft:
    """The maps so far. Places are in their pixels."""

    inputs: list[Path]
    pixel_size: float
    shape: tuple[int, ...]
    maps: dict[str, Array] = field(default_factory=dict)
    extras: dict[str, Array] = field(default_factory=dict)
    areas: Array | None = None
    area_names: list[str] = field(default_factory=list)
    landmarks: dict[str, Array] = field(default_factory=dict)
    centroids: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    signal: str | None = None


def widefield_settings(
    names: tuple[str, ...], values: dict[str, Any], file: str | os.PathLike[str] | None
) -> WidefieldSettings:
    given = command_settings(WidefieldSettings, "widefield", values, file)
    if other := [name for name, value in values.items() if value is not None and name not in names]:
        raise SettingsError(f"{flag(other[0])} is for another kind of widefield data. Leave it out.")
    return given


def known_size(given: WidefieldSettings, stated: float | None, name: object) -> float:
    if size := given.pixel_size or stated:
        return size
    raise SettingsError(
        f"{name} states no pixel size. Give it with --pixel-size, in µm: the width of the view over its "
        "pixels."
    )


def given_images(draft: Draft, given: WidefieldSettings) -> Array | None:
    """The vessel image, if one is given. Given landmarks go into the draft."""
    vessels = read_picture(Path(given.vessels).expanduser())[0] if given.vessels else None
    shape = draft.shape if vessels is None else vessels.shape
    if abs(shape[1] * draft.shape[0] / shape[0] - draft.shape[1]) > 1.5:
        raise AcimgError(
            f"{given.vessels} has {shape[0]} x {shape[1]} pixels, and the maps have {draft.shape[0]} x "
            f"{draft.shape[1]}. They cannot show the same view. Crop them alike."
        )
    if given.landmarks:
        table = read_records(Path(given.landmarks).expanduser(), "table of landmarks", ("y", "x"), ("name",))
        places, names = np.c_[table["y"], table["x"]], table["name"].tolist()
        if (
            len({name.casefold() for name in names}) < len(names)
            or (places < -0.5).any()
            or (places > shape).any()
        ):
            raise AcimgError(
                f"Each landmark in {given.landmarks} needs a name of its own, and a place within the vessel "
                f"image's {shape[0]} x {shape[1]} pixels."
            )
        draft.landmarks = dict(zip(names, (places + 0.5) * draft.shape[0] / shape[0] - 0.5, strict=True))
    return vessels


def publish(output: Output, draft: Draft, vessels: Array, settings: dict[str, Any], title: str) -> Widefield:
    areas = np.zeros(draft.shape, np.int16) if draft.areas is None else draft.areas
    size, names = draft.pixel_size * draft.shape[0] / len(vessels), np.array(draft.area_names, str)
    cortex = Cortex(output.folder, vessels, size, draft.maps, areas, names, {}, draft.extras)
    cortex.landmarks.update({name: moved(cortex.from_maps, place) for name, place in draft.landmarks.items()})
    for row in draft.centroids:
        row["y_um"], row["x_um"] = moved(cortex.from_maps, row.pop("place"))
    if (placement := read_placement(output.folder)) and placement.key != cortex.map_key:
        draft.warnings.append(
            "The maps have changed since this animal was aligned to another. Align it again."
        )
    tables = {
        "areas": _area_table(cortex),
        "landmarks": pd.DataFrame(
            [(n, *place) for n, place in cortex.landmarks.items()], columns=["name", "y_um", "x_um"]
        ),
        "centroids": pd.DataFrame(
            draft.centroids, columns=["frequency_hz", "area", "change", "y_um", "x_um"]
        ),
    }
    outcome = Widefield(
        output.folder, output.folder / REPORT, _labelled(cortex), **tables, warnings=draft.warnings
    )
    settings = settings | {"pixel_size": draft.pixel_size, "signal": draft.signal}
    figures = draw_figures(cortex, draft.centroids)
    files = page_files(
        "widefield.html", figures, title=title, outcome=outcome, inputs=draft.inputs, settings=settings
    )
    files |= {f"{name}.csv": csv_bytes(table) for name, table in tables.items()} | {CORTEX: cortex.as_bytes()}
    files |= {f"{name}.tif": _tiff(image, draft.pixel_size) for name, image in draft.maps.items()}
    given = [*draft.inputs, *(Path(settings[name]) for name in ("vessels", "landmarks") if settings[name])]
    if own := [
        path for path in given if path.name in FILES and path.resolve().parent == output.folder.resolve()
    ]:
        raise AcimgError(f"{own[0]} is an input, and would be replaced. Choose another --out.")
    output.replace(files, draft.inputs, {"settings": settings, "warnings": draft.warnings})
    return outcome


def _area_table(cortex: Cortex) -> pd.DataFrame:
    rows = []
    for number, name in enumerate(cortex.area_names.tolist(), 1):
        if (inside := cortex.areas == number).any():
            sign = np.sign(np.nanmean(cortex.maps[SIGN][inside])) if SIGN in cortex.maps else np.nan
            place = moved(cortex.from_maps, np.array(ndimage.center_of_mass(inside)))
            rows.append((name, inside.sum() * (cortex.pixel_size / 1000) ** 2, sign, *place))
    return pd.DataFrame(rows, columns=["area", "size_mm2", "sign", "y_um", "x_um"])


def _labelled(cortex: Cortex) -> xr.Dataset:
    dims, matrix = ("y_um", "x_um"), cortex.from_maps
    coords = {
        name: matrix[i, i] * np.arange(cortex.areas.shape[i]) + matrix[i, 2] for i, name in enumerate(dims)
    }
    arrays = cortex.maps | cortex.extras | {"area": np.array(["", *cortex.area_names], str)[cortex.areas]}
    if "frequencies_hz" in arrays:
        coords["frequency_hz"] = arrays.pop("frequencies_hz")
    return xr.Dataset({name: (("frequency_hz", *dims)[-a.ndim :], a) for name, a in arrays.items()}, coords)


def _tiff(image: Array, pixel_size: float) -> bytes:
    tifffile.imwrite(
        file := io.BytesIO(),
        image.astype(np.float32),
        imagej=True,
        resolution=(1 / pixel_size,) * 2,
        metadata={"unit": "um"},
    )
    return file.getvalue()
