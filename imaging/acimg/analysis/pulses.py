"""From a frame clock and a trigger, sampled together, to onsets in frames."""

import numpy as np

from acimg.base.numerics import Array

_FLICKER = 0.06  # s; a photodiode's pulses this close are one stimulus


def pulses(signal: Array, *, idle: str = "low") -> tuple[Array, Array]:
    """The first sample of each pulse, and the one after its last. Two thresholds keep noise from counting.

    With ``idle="first"``, a pulse is any departure from the level at which the signal starts.
    """
    low, high = np.percentile(signal, [0.002, 99.998])
    level = (signal - low) / max(high - low, 1e-30)
    clear = np.flatnonzero(np.abs(level - 0.5) > 0.15)
    if not len(clear):
        return np.zeros(0, int), np.zeros(0, int)
    on = level[clear] > 0.5
    if idle == "first" and on[0] and on[-1]:
        on = ~on
    edges = np.r_[clear, len(signal)][np.flatnonzero(np.diff(on, prepend=False, append=False))]
    return edges[::2], edges[1::2]


def without_flicker(starts: Array, stops: Array, rate: float) -> Array:
    """Return the starts of the pulses that follow a pause longer than a photodiode's flicker.

    ``starts`` and ``stops`` are in samples, and ``rate`` is in samples per second.
    """
    return np.asarray(starts[np.r_[True, starts[1:] - stops[:-1] > _FLICKER * rate][: len(starts)]])


def interpolate(x: Array, known_x: Array, known_y: Array) -> Array:
    """Return y at ``x`` by linear interpolation, continued at the median slope beyond both ends."""
    slope = np.median(np.diff(known_y) / np.maximum(np.diff(known_x), 1e-30))
    return np.asarray(np.interp(x, known_x, known_y) + slope * (x - np.clip(x, known_x[0], known_x[-1])))


def frame_means(signal: Array, starts: Array, frames: int) -> Array:
    """Return the signal's mean in each frame, from the frames' first samples. NaN marks an empty frame."""
    stops = np.minimum(starts + round(np.median(np.diff(starts))), np.r_[starts[1:], len(signal)])
    known = np.isfinite(signal)
    sums, counts = (
        np.r_[0, np.cumsum(values, dtype=float)] for values in (np.where(known, signal, 0), known)
    )
    means, n = np.full(frames, np.nan), counts[stops] - counts[starts]
    means[: len(starts)] = (sums[stops] - sums[starts]) / np.where(n > 0, n, np.nan)
    return means
