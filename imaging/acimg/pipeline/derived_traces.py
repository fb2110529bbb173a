"""What follows from a result's traces, and is computed when it is asked for instead of being stored."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.pipeline.traces import stored_recipe
from acimg.pipeline.views import events_in
from acimg.stages.outputs import TRACES, FourTraces
from acimg.stages.roi_table import LOW_BASELINE
from acimg.stages.traces.signals import baselines_of
from acimg.store.results import Plane, Stored

_GROUP = 32  # ROIs at a time


@dataclass(frozen=True)
class EventTable:
    """One row per transient, by ROI and time."""

    roi: Array
    onset_s: Array  # when the ROI was scanned in the first frame that shows it
    peak_s: Array
    amplitude: Array  # its rise in dF/F, or its dip with a negative polarity


def baselines(stored: Stored, plane: Plane) -> Array:
    """(ROIs, frames): F0, above the dark level and without the neuropil."""
    if plane.traces.relative:
        return np.ones_like(plane.traces.f)
    found, rois, recipe = np.full(plane.traces.f.shape, np.nan, np.float32), plane.rois, stored_recipe(stored)
    traced, low = np.flatnonzero(np.isfinite(rois.noise)), np.char.find(rois.flags, LOW_BASELINE) >= 0
    for first in range(0, len(traced), _GROUP):
        rows = traced[first : first + _GROUP]
        own = FourTraces(**{name: plane.traces.named(name)[rows] for name in TRACES})
        found[rows] = baselines_of(
            own,
            rois.neuropil_coefficient[rows],
            low[rows],
            ~plane.bad_frames,
            plane.traces.block_starts,
            recipe,
        )
    return found


def event_table(stored: Stored, planes: list[Plane]) -> EventTable:
    """Of the accepted cells."""
    parts = [EventTable(np.zeros(0, int), *np.zeros((3, 0)))]
    for plane in planes:
        for row in np.flatnonzero(plane.rois.accepted):
            own = events_in(stored, plane, plane.traces.dff[row])
            onset, peak = plane.time_s[np.array([own.onset, own.peak])] + stored.scan_delays(
                plane.rois.y[row]
            )
            parts.append(EventTable(np.full(len(onset), plane.rois.roi[row]), onset, peak, own.amplitude))
    return concatenate(parts)
