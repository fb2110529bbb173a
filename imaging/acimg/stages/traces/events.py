"""Discrete transients: steps of dF/F that have the indicator's shape, and that noise hardly ever makes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth

_FLANKS = 0.5, 0.4  # before an onset in seconds, and after it in decay times, up to one second
_SLOWEST_START = 1.0  # s; what is left of earlier transients fades no faster
_SURE = 4.3  # standard deviations of the fitted step
_FEWEST_QUIET = 30  # lengths of the fit, for the noise to be taken between the transients alone
_CALM = 0.04  # s; the smoothing under which a peak is sought


@dataclass(frozen=True)
class Events:
    """One row per transient of one trace."""

    onset: Array  # the frame in which it first shows
    peak: Array  # and that in which it is highest
    amplitude: Array  # its rise in dF/F


def find_events(dff: Array, good: Array, starts: Array, fs: float, model: Kinetics) -> Events:
    """In one trace whose transients point up. None starts in a bad frame, or spans the ``starts`` of blocks.

    The step is fitted at every frame, on top of what is fading from before. Transients only raise it, so
    its lower values tell how far the noise moves it, whatever the noise's colour.
    """
    taps, before = _step_filter(fs, model)
    steps = np.full(len(dff), np.nan)
    for first, stop in (blocks := list(pairwise([*starts.tolist(), len(dff)]))):
        if stop - first >= len(taps):
            own = signal.correlate(dff[first:stop].astype(float), taps, "valid")
            steps[first + before : first + before + len(own)] = own
    found = []
    if (known := good & np.isfinite(steps)).sum() > len(taps):
        heights = _heights(steps, known)
        quiet = known & ~ndimage.maximum_filter1d(heights > _SURE, 2 * len(taps) + 1)
        heights = _heights(steps, quiet) if quiet.sum() > _FEWEST_QUIET * len(taps) else heights
        onsets = signal.find_peaks(heights, height=_SURE, prominence=_SURE / 1.5)[0]
        for first, stop in blocks:
            own = onsets[(onsets >= first) & (onsets < stop) & good[onsets]] - first
            part = _transients(dff[first:stop], heights[first:stop], own, before, len(taps) - before, fs)
            found += [(onset + first, peak + first, rise) for onset, peak, rise in part]
    onset, peak, amplitude = np.reshape(found, (-1, 3)).T
    return Events(onset.astype(int), peak.astype(int), amplitude)


def _heights(steps: Array, among: Array) -> Array:
    """In standard deviations of the noise, as the lower half of some frames tells that."""
    low, middle = np.percentile(steps[among], [15.87, 50])
    spread = max(middle - low, 1e-3 * (np.nanmax(steps) - middle), 1e-9)
    return np.where(np.isfinite(steps), (steps - middle) / spread, 0)


def _step_filter(fs: float, model: Kinetics) -> tuple[Array, int]:
    """Weights that give the size of a transient, and how many of them lie before its onset."""
    before, after = max(round(_FLANKS[0] * fs), 2), max(round(_FLANKS[1] * min(model.tau, 1) * fs), 2)
    time = (np.arange(-before, after) + 0.5) / fs
    since = np.maximum(time, 0)
    shape = np.exp(-since / model.tau) * -np.expm1(-since / model.rise)
    fading = np.exp(-time / max(model.tau, _SLOWEST_START))
    return np.linalg.pinv(np.c_[shape / shape.max(), fading])[0], before


def _transients(
    dff: Array, heights: Array, onsets: Array, before: int, after: int, fs: float
) -> list[tuple[int, int, float]]:
    """Each rises for as long as its step is clear, and peaks before the next one starts."""
    calm, found = smooth(dff, _CALM * fs), list[tuple[int, int, float]]()
    clear = ndimage.label(heights > _SURE / 2)[0]
    for number, onset in enumerate(onsets.tolist()):
        limit = onsets[number + 1] if number + 1 < len(onsets) else len(dff)
        rising = int((clear[onset:limit] == clear[onset]).sum())
        peak = onset + int(calm[onset : min(onset + max(rising, after) + 1, limit)].argmax())
        earliest = max(onset - before, found[-1][1] if found else 0)
        foot = earliest + int(calm[earliest : onset + 1].argmin())
        rest = float(np.median(dff[foot : max(onset, foot + 1)][: max(before // 2, 1)]))
        below = np.flatnonzero(
            np.minimum(calm[earliest : onset + 1], dff[earliest : onset + 1])
            <= rest + 0.25 * (calm[peak] - rest)
        )
        if calm[peak] > rest:
            found.append(
                (
                    min(earliest + int(below[-1]) + 1, onset) if len(below) else onset,
                    peak,
                    float(calm[peak] - rest),
                )
            )
    return found
