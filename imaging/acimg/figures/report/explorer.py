"""The data from which the report's script draws any ROI. Traces are binned, and have a byte per bin."""

import base64
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.pipeline.views import TimeBins, certainty, events_in, scores, statuses
from acimg.store.results import Plane, Stored

_POINTS = 4_000_000  # of all ROIs' traces together, unless each would get too few
_BINS = 200, 900  # fewest and most in a trace of the whole recording
_NEAR_SECONDS, _NEAR_POINTS = 30.0, 240  # around the largest transient
_SHORTEST = 0.1  # s in a bin
_MOST_EVENTS = 150  # the largest of a cell
_GALLERY = 16
_LEVELS = 254  # the next is for gaps


def roi_data(stored: Stored, plane: Plane, averages: dict[int, dict[str, Any]]) -> dict[str, Any]:
    """``averages`` holds the cells' trial averages, by id."""
    rois, used = plane.rois, stored.settings
    most = int(np.clip(_POINTS / 3 / max(len(stored.rois.roi), 1), *_BINS))
    bins, kinds, shown = (
        TimeBins.of(plane.time_s, most, _SHORTEST),
        statuses(rois, used.min_score),
        scores(rois),
    )
    traces = _whole_traces(plane, bins)
    rows = [
        {
            "id": int(rois.roi[row]),
            "status": str(kinds[row]),
            "facts": _facts(plane, row, float(shown[row])),
            "place": _place(stored, plane, row),
            **{name: packed(own[row]) for name, own in traces.items()},
            **_details(stored, plane, row, bins, traces["dff"][row]),
            **averages.get(int(rois.roi[row]), {}),
        }
        for row in range(len(rois.roi))
    ]
    return {"time": bins.ends, "bin": bins.step, "rois": rows}


def galleries(stored: Stored, plane: Plane) -> dict[str, list[int]]:
    """The rows of the best cells, of the ROIs nearest the limit, and of a spread of the rejected."""
    rois, limit = plane.rois, stored.settings.min_score
    doubtful, snr = np.char.startswith(statuses(rois, limit), "doubtful"), np.nan_to_num(rois.snr)
    best, unsure, rejected = (
        np.flatnonzero(own)[np.argsort(key[own], kind="stable")]
        for own, key in (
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


def packed(values: Array) -> list[Any]:
    """The lowest and the highest, and each as a byte between them."""
    known = np.isfinite(values)
    low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0.0, 0.0)
    levels = np.where(known, (values - low) * (_LEVELS / max(high - low, 1e-30)) + 0.5, _LEVELS + 1)
    return [
        float(f"{low:.5g}"),
        float(f"{high:.5g}"),
        base64.b64encode(levels.astype(np.uint8).tobytes()).decode(),
    ]


def _whole_traces(plane: Plane, bins: TimeBins) -> dict[str, Array]:
    names = ("dff",) if plane.traces.relative else ("dff", "f", "f_neuropil")
    return {name: bins.spread(plane.traces.named(name).map(bins.means)) for name in names}


def _facts(plane: Plane, row: int, score: float) -> str:
    rois = plane.rois
    parts = (
        f"Reason: {rois.reason[row]}",
        f"score {score:.2f}",
        f"SNR {rois.snr[row]:.1f}" * bool(np.isfinite(rois.snr[row])),
        f"{rois.diameter_um[row]:.1f} µm wide" * bool(np.isfinite(rois.y[row])),
        "labelled" * bool(rois.labelled is not None and rois.labelled[row]),
        f"duplicate of ROI {rois.duplicate_of[row]}" * bool(rois.duplicate_of[row] >= 0),
        str(rois.flags[row]),
    )
    return " · ".join(filter(None, parts))


def _place(stored: Stored, plane: Plane, row: int) -> list[float] | None:
    """The middle and the side of its close-ups, in widths of a pixel."""
    rois, used = plane.rois, stored.settings
    side = max(2 * rois.diameter_um[row], 3 * used.cell_diameter) / used.pixel_size
    place = np.array([(rois.y[row] + 0.5) * used.aspect, rois.x[row] + 0.5, side])
    return place.round(1).tolist() if np.isfinite(place).all() else None


def _details(stored: Stored, plane: Plane, row: int, bins: TimeBins, binned: Array) -> dict[str, Any]:
    """The time around its largest transient, and a cell's events."""
    if not np.isfinite(binned).any():
        return {}
    dff, time, used = plane.traces.dff[row], plane.time_s, stored.settings
    peak = np.searchsorted(time, bins.start + bins.step * (np.nanargmax(used.sign * binned) + 0.5))
    length = min(max(round(_NEAR_SECONDS * used.fs), 20), len(time))
    first, width = int(np.clip(peak - length // 3, 0, len(time) - length)), -(-length // _NEAR_POINTS)
    near = dff[first : first + length // width * width].reshape(-1, width).mean(axis=1)
    found = {"near": packed(near), "nearTime": time[[first, first + len(near) * width - 1]].round(2).tolist()}
    if plane.rois.accepted[row]:
        events = events_in(stored, plane, dff)
        onsets = time[events.onset[np.sort(np.argsort(-events.amplitude)[:_MOST_EVENTS])]]
        return found | {"events": onsets.round(1).tolist(), "eventCount": len(events.onset)}
    return found
