"""The activity of the cells of all planes on one clock, that of the behaviour's signals."""

from functools import partial

import numpy as np

from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.pipeline.planes.spikes import require_spikes, spikes_of
from acimg.pipeline.responses.measured import Responses
from acimg.stages.traces.filled_frames import filled_frames
from acimg.store.results import Plane, Stored

_LONGEST_GUESSED_RISE = 0.07  # s; that of the slowest indicator


def activity_in_frames(stored: Stored, signal: str) -> Rows:
    """Return the accepted cells' activity during each frame of the first plane, as lazy (cells, frames).

    ``signal`` is "rate" for the linear rate, "spikes" or "dff". Each trace is moved in time for the moment at
    which its cell is scanned. It is NaN where it was not measured, and throughout if it is constant.
    """
    if signal == "spikes":
        require_spikes(stored)
    return Rows.joined(
        [
            Rows(plane.traces.dff.shape, partial(_activity, stored, plane, signal)).selected(cells)
            for plane in stored.planes
            if len(cells := np.flatnonzero(plane.rois.accepted))
        ]
    )


def _activity(stored: Stored, plane: Plane, signal: str, rows: Array) -> Array:
    dff, period, starts = plane.traces.dff[rows], stored.behaviour.period, plane.traces.block_starts
    missing = plane.bad_frames | filled_frames(dff) | ~(np.ptp(dff, axis=1, keepdims=True) > 0)
    lag = 0.0  # s from the activity to the moment at which a value of the trace is scanned
    if signal == "rate":
        # The rate is a difference of two frames, so it tells of the time between them.
        traces = Responses(stored).linear_rate(plane, dff)
        missing[:, 1:] |= missing[:, :-1].copy()
        missing[:, starts] = True
        model = stored.settings.kinetics
        rise = model.rise if stored.is_stated("rise") else min(model.rise, _LONGEST_GUESSED_RISE)
        lag = period / 2 + model.delay + rise
    else:
        traces = spikes_of(stored, plane, dff) if signal == "spikes" else stored.settings.sign * dff
    scanned = _scan_moments(stored, plane)[rows]
    return advanced(np.where(missing, np.nan, traces), (period / 2 + lag - scanned) / period, starts)


def _scan_moments(stored: Stored, plane: Plane) -> Array:
    """Return the seconds from the start of the first plane's frame until each ROI is scanned.

    The middle of the scan is the best guess for an ROI without coordinates, and for imported traces, which
    have no scan time unless the user gives one.
    """
    offsets = stored.time_offsets(plane.rois)
    if not stored.scan_time and stored.origin("scan_time") != "given":
        return offsets + stored.behaviour.period / len(np.unique(stored.plane_offsets)) / 2
    return np.asarray(offsets + np.isnan(plane.rois.y) * stored.scan_time / 2)


def advanced(traces: Array, frames: Array, starts: Array) -> Array:
    """Return each trace as it is that many ``frames`` later, by linear interpolation within its block.

    ``starts`` are the blocks' first frames. What lies beyond a block's ends is NaN.
    """
    moved = np.full(traces.shape, np.nan, np.float32)
    for source, target in zip(*(np.split(both, starts[1:], axis=1) for both in (traces, moved)), strict=True):
        for row, lead in enumerate(np.round(frames, 3).tolist()):
            low, high = int(np.floor(lead)), int(np.ceil(lead))
            first, stop = max(-low, 0), source.shape[1] - max(high, 0)
            if first < stop:
                before, after = (source[row, first + step : stop + step] for step in (low, high))
                target[row, first:stop] = before + (lead - low) * (after - before)
    return moved
