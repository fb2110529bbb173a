"""Fill the frames in which a trace was not measured.

Stored results get their fluorescence from ``light_of`` when they are read, so its numbers must never change.
"""

from itertools import pairwise

import numpy as np

from acimg.base.numerics import Array


def blocks_of(starts: Array, frames: int) -> list[slice]:
    return [slice(a, b) for a, b in pairwise([*starts.tolist(), frames])]


def bridge(traces: Array, known: Array) -> Array:
    """Interpolate each row linearly where it is not ``known``. A row with nothing known becomes NaN."""
    traces, known = traces.copy(), np.broadcast_to(known, traces.shape)
    for row in np.flatnonzero(~known.all(axis=1)):
        have = known[row]
        beside = np.flatnonzero(have & ~(np.r_[True, have[:-1]] & np.r_[have[1:], True]))  # a gap
        traces[row, ~have] = (
            np.interp(np.flatnonzero(~have), beside, traces[row, beside]) if len(beside) else np.nan
        )
    return traces


def light_of(raw: Array, known: Array, starts: Array, dark_level: float) -> Array:
    """Traces above the dark level, bridged within each block.

    A block in which nothing is known takes the ROI's median, and an ROI never seen is zero.
    """
    traces = raw - np.float32(dark_level)
    if known.all():
        return traces
    bridged = np.hstack([bridge(traces[:, b], known[:, b]) for b in blocks_of(starts, raw.shape[1])])
    for row in np.flatnonzero(np.isnan(bridged).any(axis=1)):
        bridged[row, np.isnan(bridged[row])] = np.median(traces[row, known[row]]) if known[row].any() else 0
    return bridged
