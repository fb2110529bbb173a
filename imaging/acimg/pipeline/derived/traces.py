"""What follows from a result's traces, and is computed when it is asked for instead of being stored."""

from dataclasses import dataclass, replace

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.rows import Rows
from acimg.pipeline.derived.views import events_in
from acimg.pipeline.planes.traces import stored_recipe
from acimg.stages.outputs import TRACES, FourTraces
from acimg.stages.roi_table import LOW_BASELINE
from acimg.stages.traces.events import event_matches
from acimg.stages.traces.signals import baselines_of
from acimg.store.results import Plane, Stored


@dataclass(frozen=True)
class EventTable:
    """One row per transient, by ROI and time."""

    roi: Array
    onset_s: Array  # when the ROI was scanned in the first frame that shows it
    peak_s: Array
    amplitude: Array  # its rise in dF/F, or its dip with a negative polarity
    match: Array  # how well its light has the ROI's shape, from 0 to 1; NaN where that was not measured


def baselines(stored: Stored, plane: Plane) -> Rows:
    """Return the baseline F0 as lazy (ROIs, frames), above the dark level and without the neuropil."""
    rois, recipe, traces = plane.rois, stored_recipe(stored), plane.traces
    low = np.char.find(rois.flags, LOW_BASELINE) >= 0

    def fetch(wanted: Array) -> Array:
        found = np.full((len(wanted), len(plane.time_s)), 1 if traces.relative else np.nan, np.float32)
        if (traced := np.isfinite(rois.noise[wanted])).any() and not traces.relative:
            rows = wanted[traced]
            selected = FourTraces(**{name: traces.named(name)[rows] for name in TRACES})
            found[traced] = baselines_of(
                replace(selected, dff=selected.dff + _shaft_shares(plane, rows)),
                rois.neuropil_coefficient[rows],
                low[rows],
                ~plane.bad_frames,
                traces.block_starts,
                recipe,
            )
        return found

    return Rows(traces.dff.shape, fetch)


def _shaft_shares(plane: Plane, rows: Array) -> Array:
    """Return the shaft's share that was subtracted from the dF/F of some ROIs. Only spines have one."""
    rois, shares = plane.rois, np.zeros((len(rows), len(plane.time_s)), np.float32)
    if rois.parent is not None and rois.shaft_coefficient is not None:
        for spine, shaft in np.argwhere(rois.parent[rows, None] == rois.roi).tolist():
            shares[spine] = rois.shaft_coefficient[rows[spine]] * plane.traces.dff[shaft]
    return shares


def event_table(stored: Stored, planes: list[Plane]) -> EventTable:
    """Return the transients of the accepted cells in these planes."""
    parts = [EventTable(np.zeros(0, int), *np.zeros((4, 0)))]
    for plane in planes:
        for row in np.flatnonzero(plane.rois.accepted):
            events = events_in(stored, plane, plane.traces.dff[row])
            onset, peak = plane.time_s[np.array([events.onset, events.peak])] + stored.scan_delays(
                plane.rois.y[row]
            )
            roi = np.full(len(onset), plane.rois.roi[row])
            match = event_matches(events, plane.traces.match[row], stored.settings.fs)
            parts.append(EventTable(roi, onset, peak, events.amplitude, match))
    return concatenate(parts)
