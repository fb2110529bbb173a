"""The segmentations of an NWB file, with their traces."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.checks.clocks import rate_of_imaging_plane
from acimg.checks.finding import Finding
from acimg.checks.light import resting_light
from acimg.formats.cells.records import Foreign, ForeignPlane, weighted_footprint
from acimg.formats.movies import units
from acimg.formats.movies.recording import Facts, check_frame_size, positive
from acimg.formats.movies.timestamps import with_times
from acimg.stages.segmentation.given import GivenRois

_KINDS = {  # by words in a series' own name, and then in its container's
    "other": "deconv|event|spike|baseline|background|structural|chan2|denoised",
    "neuropil": "neuropil|fneu",
    "dff": "df_?over_?f|dff",
}
_VERDICTS = "accepted", "iscell", "valid_roi"


def read_nwb(path: Path, file: h5py.File) -> Foreign:
    """Each PlaneSegmentation with traces is a plane. Their dF/F is kept, or else their fluorescence."""
    tables: dict[str, dict[str, h5py.Group]] = {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Group) and _text(item.attrs.get("neurodata_type")) == "RoiResponseSeries":
            kinds = tables.setdefault(file[item["rois"].attrs["table"]].name, {})
            kind = _kind(item)
            kinds[kind] = min(kinds.get(kind, item), item, key=lambda own: len(own.name))

    file.visititems(visit)
    if not (tables := {name: own for name, own in sorted(tables.items()) if own.keys() & {"dff", "f"}}):
        raise AcimgError(f"{path} has no segmentation with traces. If it holds a movie, use `acimg process`.")
    mains = [own["dff"] if "dff" in own else own["f"] for own in tables.values()]
    planes = [_plane(file[name], own, main) for (name, own), main in zip(tables.items(), mains, strict=True)]
    if len({plane.raw.shape[2] for plane in planes}) > 1:
        raise AcimgError(
            f"The segmentations of {path} differ in their number of frames. Save each as a file of its own."
        )
    shape = int(max(plane.shape[0] for plane in planes)), int(max(plane.shape[1] for plane in planes))
    facts, starts = _facts(file[next(iter(tables))].get("imaging_plane"), mains)
    lowest = np.concatenate(
        [np.percentile(np.nan_to_num(p.raw[0]), [8, 99], axis=1).T for p in planes if not p.relative]
        or [np.ones((1, 2))]
    )
    facts = facts.with_findings(*resting_light(lowest[:, 0], lowest[:, 1]))
    planes = [
        replace(
            plane,
            shape=shape,
            offset=(start - starts[0]) * (facts.fs or 0),
            images={k: v for k, v in plane.images.items() if v.shape == shape},
        )
        for plane, start in zip(planes, starts, strict=True)
    ]
    return Foreign("NWB", [path], planes, facts, start=starts[0])


def _kind(series: h5py.Group) -> str:
    container = f"{series.parent.name.rpartition('/')[2]} {_text(series.parent.attrs.get('neurodata_type'))}"
    for name in (series.name.rpartition("/")[2], container):
        for kind, words in _KINDS.items():
            if re.search(words, name, re.IGNORECASE):
                return kind
    return "f"


def _plane(table: h5py.Group, series: dict[str, h5py.Group], main: h5py.Group) -> ForeignPlane:
    rows, traces, relative = main["rois"][()], _traces(main), "dff" in series
    neuropil = np.zeros_like(traces)
    if not relative and "neuropil" in series and np.array_equal(series["neuropil"]["rois"][()], rows):
        neuropil = _traces(series["neuropil"])
    every, shape = _footprints(table, rows)
    kept = np.array([own is not None for own in every], bool)
    name = next((name for name in table if name.lower() in _VERDICTS), None)
    verdicts = None if name is None else table[name][()].reshape(len(table["id"]), -1)[rows[kept], 0] > 0
    images = [own for group in table.file["processing"].values() for own in _mean_images(group)]
    mean = images[0][()].T if len(images) == 1 else np.zeros((0, 0))
    if "image_mask" not in table and (np.array(mean.shape) >= shape).all():
        shape = mean.shape
    check_frame_size(shape, table.file.filename)
    return ForeignPlane(
        rois=GivenRois(
            [own for own in every if own], [str(n) for n in table["id"][()][rows[kept]]], verdicts
        ),
        shape=shape,
        raw=np.array([traces + relative, neuropil], np.float32)[:, kept],
        relative=relative,
        images={"mean": np.nan_to_num(mean)},
    )


def _mean_images(module: h5py.Group) -> list[h5py.Dataset]:
    groups = [own for own in module.values() if _text(own.attrs.get("neurodata_type")) == "Images"]
    return [
        own
        for group in groups
        for name, own in group.items()
        if name.lower() in ("mean", "average", "meanimg") and own.ndim == 2
    ]


def _traces(series: h5py.Group) -> Array:
    """Return a series' values as (ROIs, frames), also if a program wrote the axes the wrong way round."""
    data, rois = series["data"], len(series["rois"])
    values = np.asarray(data[()], np.float32).reshape(len(data), -1)
    values = values * np.float32(data.attrs.get("conversion", 1)) + np.float32(data.attrs.get("offset", 0))
    if rois not in values.shape:
        raise ValueError
    percent = _text(data.attrs.get("unit")).lower() in ("%", "percent")
    return (values.T if values.shape[1] == rois else values) / (100 if percent else 1)


def _footprints(table: h5py.Group, rows: Array) -> tuple[list[Footprint | None], tuple[int, int]]:
    """Return the footprints of these rows, with None for an empty one, and the frame's (height, width).

    NWB puts x before y. Without image masks, the frame is taken to end at the last pixel of any ROI.
    """
    found = []
    if "image_mask" in table and (masks := table["image_mask"]).ndim == 3:
        for row in rows:
            x, y = np.nonzero(mask := np.nan_to_num(masks[row]))
            found.append(weighted_footprint(y, x, mask[x, y].astype(float)))
        return found, (masks.shape[2], masks.shape[1])
    if "pixel_mask" not in table:
        raise AcimgError(f"The ROIs of {table.file.filename} are volumes. acimg imports planes.")
    pixels = table["pixel_mask"][()]
    parts = np.split(pixels, table["pixel_mask_index"][:-1])
    found = [weighted_footprint(parts[row]["y"], parts[row]["x"], parts[row]["weight"]) for row in rows]
    return found, (int(pixels["y"].max()) + 1, int(pixels["x"].max()) + 1)


def _facts(plane: h5py.Group | None, series: list[h5py.Group]) -> tuple[Facts, list[float]]:
    """With the time of each series' first frame."""
    starts = [
        float(own["timestamps"][0] if "timestamps" in own else own["starting_time"][()]) for own in series
    ]
    fs = positive(series[0]["starting_time"].attrs.get("rate")) if "starting_time" in series[0] else None
    size, aspect, doubts = None, None, tuple[Finding, ...]()
    if plane is not None and (spacing := plane.get("grid_spacing")) is not None:
        size, aspect = units.pixel_size(
            *(units.microns(side, _text(spacing.attrs.get("unit", "m"))) for side in spacing[:2][::-1])
        )
    stamped = all("timestamps" in own for own in series)
    if (
        not fs
        and not stamped
        and plane is not None
        and "imaging_rate" in plane
        and (fs := positive(plane["imaging_rate"][()]))
    ):
        doubts = (rate_of_imaging_plane(fs),)
    times = np.array([own["timestamps"][()] for own in series], float).T if stamped else None
    return with_times(Facts(fs, size, pixel_aspect=aspect, findings=doubts), times), starts


def _text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
