"""The data from which the report's script draws any ROI. Traces are binned, and have a byte per bin."""

import base64
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.base.tasks import Run
from acimg.base.text import count
from acimg.pipeline.derived.views import TimeBins, certainty, events_in, scores, statuses
from acimg.stages.roi_table import RoiTable
from acimg.store.results import Plane, Stored

_POINTS = 4_000_000  # of all ROIs' traces together, unless each would get too few
_BINS = 200, 900  # fewest and most in a trace of the whole recording
_NEAR_SECONDS, _NEAR_POINTS = 30.0, 240  # around the largest transient
_SHORTEST = 0.1  # s in a bin
_MOST_EVENTS = 150  # per cell; its largest are shown
_GALLERY = 16
_LEVELS = 254  # the highest byte of a value; 255 marks a gap


def roi_data(stored: Stored, plane: Plane, averages: dict[int, dict[str, Any]], run: Run) -> dict[str, Any]:
    """Return the data from which the report's script draws each ROI of one plane.

    ``averages`` holds the cells' trial averages, by id.
    """
    rois, used = plane.rois, stored.settings
    most = int(np.clip(_POINTS / 3 / max(len(stored.rois.roi), 1), *_BINS))
    bins, kinds, shown = (
        TimeBins.of(plane.time_s, most, _SHORTEST),
        statuses(rois, used.min_score),
        scores(rois),
    )
    tasks = [partial(_traces, stored, plane, rows, bins) for rows in plane.traces.dff.groups()]
    traces = chain.from_iterable(run(tasks))
    rows = [
        {
            "id": int(rois.roi[row]),
            "status": str(kinds[row]),
            "facts": _facts(plane, row, float(shown[row])),
            "place": place,
            **roi_traces,
            **averages.get(int(rois.roi[row]), {}),
        }
        for row, (place, roi_traces) in enumerate(zip(_places(stored, plane), traces, strict=True))
    ]
    return {"time": bins.ends, "bin": bins.step, "rois": rows}


def galleries(stored: Stored, plane: Plane) -> dict[str, list[int]]:
    """Return each gallery's rows by its title: the best cells, the most doubtful, and some rejected ROIs."""
    rois, limit = plane.rois, stored.settings.min_score
    doubtful, snr = np.char.startswith(statuses(rois, limit), "doubtful"), np.nan_to_num(rois.snr)
    best, unsure, rejected = (
        np.flatnonzero(chosen)[np.argsort(key[chosen], kind="stable")]
        for chosen, key in (
            (rois.accepted & ~doubtful, -snr),
            (doubtful, certainty(rois, limit)),
            (~rois.accepted & ~doubtful, -scores(rois)),
        )
    )
    spread = rejected[:: max(len(rejected) // _GALLERY, 1)]
    found = {
        "The clearest cells": best,
        "The most doubtful": unsure,
        "Rejected, from high scores to low": spread,
    }
    return {title: rows[:_GALLERY].tolist() for title, rows in found.items() if len(rows)}


def packed(rows: Array) -> list[list[Any]]:
    """Return each row as its lowest value, its highest, and one byte per value between them in base64."""
    known = np.isfinite(rows)
    low, high = (
        np.where(known.any(axis=1), extreme(rows, axis=1, where=known, initial=start), 0)[:, None]
        for extreme, start in ((np.min, np.inf), (np.max, -np.inf))
    )
    levels = np.where(known, (rows - low) * (_LEVELS / np.maximum(high - low, 1e-30)) + 0.5, _LEVELS + 1)
    return [
        [float(f"{a:.5g}"), float(f"{b:.5g}"), base64.b64encode(row.tobytes()).decode()]
        for (a, b), row in zip(np.c_[low, high].tolist(), levels.astype(np.uint8), strict=True)
    ]


def _traces(stored: Stored, plane: Plane, rows: Array, bins: TimeBins) -> list[dict[str, Any]]:
    """Return, for each ROI, its binned traces, dF/F around its largest transient, and a cell's events."""
    dff, time, used = plane.traces.dff[rows], plane.time_s, stored.settings
    binned, names = bins.spread(bins.means(dff)), () if plane.traces.relative else ("f", "f_neuropil")
    whole = {name: packed(bins.spread(bins.means(plane.traces.named(name)[rows]))) for name in names}
    highest = np.where(np.isfinite(binned), used.sign * binned, -np.inf).argmax(axis=1)
    length = min(max(round(_NEAR_SECONDS * used.fs), 20), len(time))
    peaks, width = np.searchsorted(time, bins.start + bins.step * (highest + 0.5)), -(-length // _NEAR_POINTS)
    frames = np.clip(peaks - length // 3, 0, len(time) - length)[:, None] + np.arange(length // width * width)
    near = packed(np.take_along_axis(dff, frames, axis=1).reshape(len(rows), -1, width).mean(axis=2))
    found: list[dict[str, Any]] = [{"dff": trace} for trace in packed(binned)]
    for i, entry in enumerate(found):
        entry |= {name: values[i] for name, values in whole.items()}
        if np.isfinite(binned[i]).any():
            entry |= {"near": near[i], "nearTime": time[frames[i, [0, -1]]].round(2).tolist()}
            entry |= _events(stored, plane, dff[i]) if plane.rois.accepted[rows[i]] else {}
    return found


def _events(stored: Stored, plane: Plane, dff: Array) -> dict[str, Any]:
    events = events_in(stored, plane, dff, clear_only=True)
    onsets = plane.time_s[events.onset[np.sort(np.argsort(-events.amplitude)[:_MOST_EVENTS])]]
    return {"events": onsets.round(1).tolist(), "eventCount": len(events.onset)}


def _facts(plane: Plane, row: int, score: float) -> str:
    rois = plane.rois
    parts = (
        f"Reason: {rois.reason[row]}",
        f"score {score:.2f}",
        f"SNR {rois.snr[row]:.1f}" * bool(np.isfinite(rois.snr[row])),
        f"{rois.diameter_um[row]:.1f} µm wide" * bool(np.isfinite(rois.y[row]) and rois.group is None),
        "labelled" * bool(rois.labelled is not None and rois.labelled[row]),
        f"duplicate of ROI {rois.duplicate_of[row]}" * bool(rois.duplicate_of[row] >= 0),
        *_relatives(rois, row),
        str(rois.flags[row]),
    )
    return " · ".join(filter(None, parts))


def _relatives(rois: RoiTable, row: int) -> Iterator[str]:
    if rois.group is not None:
        members = count((rois.group == rois.group[row]).sum(), "ROI")
        yield f"group {rois.group[row]}, with {members} in this plane"
    if rois.parent is not None and rois.shaft_coefficient is not None and rois.parent[row] >= 0:
        yield f"spine of ROI {rois.parent[row]}, shaft coefficient {rois.shaft_coefficient[row]:.2f}"


def _places(stored: Stored, plane: Plane) -> list[list[float] | None]:
    """Return the centre y, centre x and side of each ROI's close-up, in pixel widths, or None if unknown."""
    rois, used = plane.rois, stored.settings
    least = used.cell_diameter * (3 if rois.group is None else 1)  # boutons and spines are small
    sides = np.maximum(2 * rois.diameter_um, least) / used.pixel_size
    places = np.c_[(rois.y + 0.5) * used.aspect, rois.x + 0.5, sides].round(1)
    return [
        place if known else None
        for place, known in zip(places.tolist(), np.isfinite(places).all(axis=1), strict=True)
    ]
