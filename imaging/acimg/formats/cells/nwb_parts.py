"""The parts of an NWB file that describe cells: series of traces, masks and images."""

import re

import h5py
import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.formats.cells.records import weighted_footprint

_KINDS = {  # by words in a series' name, and then in its container's
    "background": "background",
    "other": "deconv|event|spike|baseline|structural|chan2|denoised",
    "neuropil": "neuropil|fneu",
    "dff": "df_?over_?f|dff",
}

Series = dict[str, list[h5py.Group]]
"""The series of one segmentation by kind, such as "f" or "dff". The shortest name comes first."""


def series_by_table(file: h5py.File) -> dict[str, Series]:
    """Return the series of each segmentation that has fluorescence or dF/F, in numeric order of its path."""
    tables: dict[str, Series] = {}

    def visit(_: str, item: object) -> None:
        if isinstance(item, h5py.Group) and text(item.attrs.get("neurodata_type")) == "RoiResponseSeries":
            kinds = tables.setdefault(file[item["rois"].attrs["table"]].name, {})
            kinds.setdefault(kind := _kind(item), []).append(item)
            kinds[kind].sort(key=lambda series: len(series.name))

    file.visititems(visit)
    names = sorted(tables, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(9), name))
    return {name: tables[name] for name in names if tables[name].keys() & {"dff", "f"}}


def _kind(series: h5py.Group) -> str:
    container = f"{last_name(series.parent)} {text(series.parent.attrs.get('neurodata_type'))}"
    for name in (last_name(series), container):
        for kind, words in _KINDS.items():
            if re.search(words, name, re.IGNORECASE):
                return kind
    return "f"


def traces_of(series: h5py.Group, rois: int | None = None) -> Array:
    """Return a series' values as (ROIs, frames), also if a program wrote the axes the wrong way round."""
    data, rois = series["data"], len(series["rois"]) if rois is None else rois
    values = np.asarray(data[()], np.float32).reshape(len(data), -1)
    if rois not in values.shape:
        raise ValueError
    values *= np.float32(data.attrs.get("conversion", 1))
    values += np.float32(data.attrs.get("offset", 0))
    if text(data.attrs.get("unit")).lower() in ("%", "percent"):
        values /= 100
    return values.T if values.shape[1] == rois else values


def pixel_lists(table: h5py.Group, column: str) -> list[Array]:
    """Return the records of each ROI in the column pixel_mask or voxel_mask."""
    return np.split(table[column][()], table[f"{column}_index"][:-1].astype(int))


def footprints_of(table: h5py.Group, rows: Array) -> tuple[list[Footprint | None], tuple[int, int]]:
    """Return the footprints of these rows, with None for an empty one, and the frame's (height, width).

    NWB puts x before y. Without image masks, the frame is taken to end at the last pixel of any ROI.
    """
    if "image_mask" in table and (masks := table["image_mask"]).ndim == 3:
        return [mask_footprint(masks[row].T) for row in rows], (masks.shape[2], masks.shape[1])
    if "pixel_mask" not in table:
        raise AcimgError(f"The ROIs of {table.file.filename} are volumes. acimg imports planes.")
    parts = pixel_lists(table, "pixel_mask")
    found = [weighted_footprint(parts[row]["y"], parts[row]["x"], parts[row]["weight"]) for row in rows]
    pixels = np.concatenate(parts)
    return found, (int(pixels["y"].max()) + 1, int(pixels["x"].max()) + 1)


def mask_footprint(mask: Array) -> Footprint | None:
    """Return the footprint in an image (y, x) of weights."""
    x, y = np.nonzero((mask := np.nan_to_num(mask)).T)
    return weighted_footprint(y, x, mask[y, x].astype(float))


def column_of(table: h5py.Group, name: str, rows: Array) -> Array | None:
    """Return a column of yes or no for these rows, if the table has it. A probability counts from 0.5."""
    return table[name][()].reshape(len(table["id"]), -1)[rows, 0] >= 0.5 if name in table else None


def image_groups(file: h5py.File) -> dict[str, dict[str, h5py.Dataset]]:
    """Return each collection of images by its name, with its images by their names in lower case."""
    return {
        name: {key.lower(): item for key, item in group.items() if getattr(item, "ndim", 0) == 2}
        for module in file.get("processing", {}).values()
        for name, group in module.items()
        if text(group.attrs.get("neurodata_type")) == "Images"
    }


def last_name(item: h5py.Group) -> str:
    return str(item.name.rpartition("/")[2])


def text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
