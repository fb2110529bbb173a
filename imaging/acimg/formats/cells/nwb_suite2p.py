"""The NWB files that suite2p writes. They hold masks and images as (y, x), and all planes in one table."""

from dataclasses import replace

import h5py
import numpy as np

from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.checks.files import planes_renumbered, unequal_lengths
from acimg.checks.finding import Finding
from acimg.formats.cells.nwb_parts import (
    Series,
    column_of,
    image_groups,
    last_name,
    pixel_lists,
    text,
    traces_of,
)
from acimg.formats.cells.records import ForeignPlane
from acimg.formats.cells.suite2p import IMAGES
from acimg.formats.movies.recording import check_frame_size
from acimg.formats.rois.suite2p import footprint_of
from acimg.stages.segmentation.given import GivenRois

PLACEHOLDER_SPACING = 2.0  # µm; the grid_spacing that suite2p states for any recording


def is_from_suite2p(table: h5py.Group, series: Series) -> bool:
    marked = (
        "session_description" in table.file and text(table.file["session_description"][()]) == "suite2p_proc"
    )
    marked = marked or text(table.attrs.get("description")) == "suite2p output"
    return marked and "f" in series and ("pixel_mask" in table or "voxel_mask" in table)


def suite2p_planes(table: h5py.Group, series: Series) -> tuple[list[ForeignPlane], list[Finding]]:
    """Return the planes that have ROIs. With several, the masks' third coordinate is the plane's number."""
    several = "voxel_mask" in table
    masks = pixel_lists(table, "voxel_mask" if several else "pixel_mask")
    plane_of = np.array([int(mask["z"][0]) if several else 0 for mask in masks])
    numbers, groups = np.unique(plane_of).tolist(), image_groups(table.file)
    scanned = max(numbers[-1] + 1, sum(name.startswith("Backgrounds_") for name in groups) * several)
    traces = [
        [_traces(series[kind], plane_of, number) for kind in ("f", "neuropil") if kind in series]
        for number in numbers
    ]
    lengths = {_length(f) if several else f.shape[1] for f, *_ in traces}
    planes = []
    for number, arrays in zip(numbers, traces, strict=True):
        rows, found = np.flatnonzero(plane_of == number), groups.get(f"Backgrounds_{number}", {})
        images = {
            ours: np.nan_to_num(found[name][()]) for ours in IMAGES if (name := IMAGES[ours].lower()) in found
        }
        pixels = np.concatenate(masks)
        extent = int(pixels["x"].max()) + 1, int(pixels["y"].max()) + 1
        check_frame_size(shape := images["mean"].shape if "mean" in images else extent, table.file.filename)
        f, *neuropil = (Rows.of(values[:, : min(lengths)]) for values in arrays)
        planes.append(
            ForeignPlane(
                rois=_rois(table, masks, rows, shape),
                shape=shape,
                f=f,
                f_neuropil=neuropil[0] if neuropil else None,
                offset=number / scanned,
                images=images,
            )
        )
    findings = [planes_renumbered(numbers)] if len(numbers) < scanned else []
    return planes, findings + ([unequal_lengths("planes", min(lengths))] if len(lengths) > 1 else [])


def _rois(table: h5py.Group, masks: list[Array], rows: Array, shape: tuple[int, int]) -> GivenRois:
    footprints = [footprint_of(masks[row]["x"], masks[row]["y"], masks[row]["weight"], shape) for row in rows]
    rois = GivenRois(
        footprints, [str(roi) for roi in table["id"][()][rows]], column_of(table, "iscell", rows)
    )
    if "iscell" not in table:
        return rois
    return replace(rois, scores=np.nan_to_num(table["iscell"][()].reshape(len(masks), -1)[rows, -1] * 1.0))


def _traces(series: list[h5py.Group], plane_of: Array, number: int) -> Array:
    """Return one plane's traces. Early versions keep all planes in one series, and later ones name each."""
    for one in series:
        if last_name(one) == f"plane{number}":
            return traces_of(one, int((plane_of == number).sum()))
    return np.asarray(traces_of(series[0], len(plane_of))[plane_of == number])


def _length(f: Array) -> int:
    """Return the number of frames without the zeros with which suite2p pads a plane that ended early."""
    return int(np.flatnonzero(f.any(axis=0)).max(initial=-1)) + 1 or f.shape[1]
