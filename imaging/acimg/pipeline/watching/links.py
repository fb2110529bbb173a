"""The stored traces of a watch as labelled arrays, with each live cell's ROI in the result."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.footprints import Footprint, shared_pixels, unflatten
from acimg.base.numerics import Array, pearson
from acimg.pipeline.sessions import opened
from acimg.store.live import read_live
from acimg.store.manifest import MANIFEST
from acimg.store.results import Plane

if TYPE_CHECKING:
    import xarray as xr

NO_ROI = -1
_OVERLAP = 0.25  # intersection over union of two outlines of one cell
_LIKENESS = 0.5  # correlation of their light's changes from frame to frame
_FEWEST_FRAMES = 10


def live_dataset(folder: Path, number: int | None) -> "xr.Dataset":
    """Return a watch's traces. The links are made anew each time, so they follow reruns and curation."""
    import xarray as xr

    number, notes, rows = read_live(folder, number)
    footprints, roi = unflatten(notes.pixels), np.full(len(notes.ids), NO_ROI)
    for n, plane in enumerate(opened(folder).planes if (folder / MANIFEST).exists() else []):
        if len(cells := np.flatnonzero(notes.plane == n)):
            roi[cells] = _rois_of(
                [footprints[i] for i in cells], rows["f"][:, cells], rows["shift"][:, n], plane
            )
    frames, centres = np.arange(len(rows["lag_s"])), np.reshape([one.centre for one in footprints], (-1, 2))
    units = {"f": "pixel value", "dff": "1", "rate": "1/s"}
    return xr.Dataset(
        {
            **{name: (("cell", "frame"), rows[name].T, {"units": unit}) for name, unit in units.items()},
            "shift_px": (("plane", "frame", "axis"), rows["shift"].transpose(1, 0, 2)),
            "bad": (("plane", "frame"), rows["bad"].T != 0),
            **{name: (("plane", "frame"), rows[name].T) for name in ("focus", "depth_um")},
            "lag_s": ("frame", rows["lag_s"]),
        },
        {
            "cell": notes.ids,
            "roi": ("cell", roi),
            "cell_plane": ("cell", notes.plane),
            "y": ("cell", centres[:, 0]),
            "x": ("cell", centres[:, 1]),
            "frame": frames,
            "plane": np.arange(notes.planes),
            "axis": ["y", "x"],
        },
        {"watch": number, "fs": notes.fs, "warnings": [found.text for found in notes.findings]},
    )


def _rois_of(cells: list[Footprint], f: Array, shifts: Array, plane: Plane) -> Array:
    """Return each cell's ROI id in the result. ``f`` and ``shifts`` have a row for each frame.

    A pair must share its photon noise as well as its place, so nothing is linked to another recording's
    result.
    """
    linked, both = (
        np.full(len(cells), NO_ROI),
        np.s_[plane.first_frame : plane.first_frame + len(plane.time_s)],
    )
    f, shifts = f[both], shifts[both]
    good = np.flatnonzero(np.isfinite(f).any(axis=1) & ~plane.bad_frames[: len(f)])
    if len(good) < _FEWEST_FRAMES or not plane.footprints:
        return linked
    dy, dx = np.rint(np.median(shifts[good] - plane.shifts[good], axis=0)).astype(int).tolist()
    moved = [cell.moved(dy, dx).within(plane.shape) for cell in cells]
    ours, theirs, overlap = shared_pixels(moved, plane.footprints, plane.shape)
    for pair in np.lexsort((-overlap, ~plane.rois.accepted[theirs])):
        cell, row = ours[pair], theirs[pair]
        if overlap[pair] < _OVERLAP or linked[cell] != NO_ROI or plane.rois.roi[row] in linked:
            continue
        steps = np.diff([f[:, cell], plane.traces.f[np.array([row])][0, : len(f)]])
        if (known := np.isfinite(steps).all(axis=0)).sum() >= _FEWEST_FRAMES and pearson(
            *steps[:, known]
        ) > _LIKENESS:
            linked[cell] = plane.rois.roi[row]
    return linked
