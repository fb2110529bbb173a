"""Average a signal over each frame, whatever its own rate."""

import numpy as np

from acimg.analysis.behaviour.records import Wrap
from acimg.base.numerics import Array

_ON_A_FRAME = 0.05  # frames by which a time stamp may miss the start of the frame that it stands for
_FASTER = 1.5  # samples per frame, from which a signal is averaged and not interpolated
_GAP = 4.0  # times the 90th percentile of the steps between samples
_DIGITS = 9  # of a mean; sums leave noise beyond them, so that a constant would not stay one


def frames_stamped(times: Array, frame_times: Array) -> Array | None:
    """Return each sample's frame if the signal has one sample per frame, stamped with that frame's start.

    Samples before or after the recording get -1. For any other signal, the result is None.
    """
    period = float(np.median(np.diff(frame_times)))
    if len(times) < 2 or abs(np.median(np.diff(times)) / period - 1) > 2 * _ON_A_FRAME:
        return None
    slack = _ON_A_FRAME * period
    frames = np.searchsorted(frame_times, times + slack) - 1
    inside = (frames >= 0) & (times <= frame_times[-1] + slack)
    if not inside.any() or (np.abs(times - frame_times[frames])[inside] > slack).any():
        return None
    return np.where(inside, frames, -1) if np.diff(frames[inside]).all() else None


def frame_averages(times: Array, values: Array, starts: Array, period: float, wrap: Wrap | None) -> Array:
    """Return the signal's mean over each frame, which lasts ``period`` seconds from its start.

    The signal runs straight from one sample to the next. A signal that is hardly faster than the frames, or
    slower, is read in the middle of each frame. A frame is NaN if most of it lies in a gap, among missing
    samples, or beyond the signal's ends. A signal that wraps is averaged the short way round.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2 or times[known[0]] == times[known[-1]]:
        return np.full(len(starts), np.nan)
    raw, middles = values[known], starts + period / 2
    smooth = np.unwrap(raw, period=wrap.period) if wrap else raw
    knots, levels, measured, step = _pieces(times[known], smooth, np.diff(known) > 1)
    if step * _FASTER > period:
        piece = np.searchsorted(knots, middles, "right") - 1
        means = np.where(np.r_[measured, False][piece], np.interp(middles, knots, levels), np.nan)
    else:
        area, length = _integrals(knots, levels, measured, np.array([starts, starts + period]))
        means = area / np.where(length >= 0.499 * period, length, np.nan)
    if wrap:
        means -= (smooth - raw)[np.searchsorted(times[known], middles).clip(max=len(raw) - 1)]
    means = np.round(means, _DIGITS - int(np.ceil(np.log10(np.abs(raw).max() or 1))))
    if wrap:
        beyond = (means < wrap.low) | (means > wrap.low + wrap.period)
        means[beyond] = wrap.low + (means[beyond] - wrap.low) % wrap.period
    return means


def thinned(times: Array, values: Array, size: int, wrap: Wrap | None) -> tuple[Array, Array]:
    """Return the mean time and value of each run of ``size`` samples."""
    if size < 2:
        return times, values
    whole = len(times) // size * size
    runs = values[:whole].reshape(-1, size)
    if wrap:
        runs = np.unwrap(runs, period=wrap.period)
    means = runs.mean(axis=1, dtype=float)
    means = wrap.low + (means - wrap.low) % wrap.period if wrap else means
    return times[:whole].reshape(-1, size).mean(axis=1), means


def _pieces(times: Array, values: Array, skips: Array) -> tuple[Array, Array, Array, float]:
    """Return the corners of the signal's line, whether each piece of it was measured, and the usual step.

    ``skips`` marks the steps that pass over missing samples. Beside a gap, a sample holds for half a step.
    """
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))  # a coarse clock gives several samples one time
    values = np.add.reduceat(values, firsts) / np.diff(firsts, append=len(times))
    times, skips = times[firsts], skips[firsts[1:] - 1]
    steps = np.diff(times)
    usual = float(np.median(steps))
    # If most steps skip rows, the table merges several rates, and its empty cells are not missing samples.
    gaps = np.flatnonzero((steps > _GAP * np.percentile(steps, 90)) | (skips & (skips.mean() <= 0.5)))
    hold = np.minimum(steps[gaps], usual) / 2
    places = np.r_[0, (gaps + 1).repeat(2), len(times)]
    edges = np.c_[times[gaps] + hold, times[gaps + 1] - hold].ravel()
    knots = np.insert(times, places, np.r_[times[0] - usual / 2, edges, times[-1] + usual / 2])
    levels = np.insert(values, places, values[np.r_[0, np.c_[gaps, gaps + 1].ravel(), -1]])
    measured = np.ones(len(knots) - 1, bool)
    measured[gaps + 2 * np.arange(1, len(gaps) + 1)] = False
    return np.maximum.accumulate(knots), levels, measured, usual


def _integrals(knots: Array, levels: Array, measured: Array, ends: Array) -> tuple[Array, Array]:
    """Return the area under the measured pieces, and their length, from ``ends[0]`` to ``ends[1]``."""
    lengths, ends = np.diff(knots) * measured, ends.clip(knots[0], knots[-1])
    piece = (np.searchsorted(knots, ends, "right") - 1).clip(0, len(lengths) - 1)
    part = (ends - knots[piece]) * measured[piece]
    areas = np.r_[0, np.cumsum(lengths * (levels[:-1] + levels[1:]) / 2)][piece]
    areas += part * (levels[piece] + np.interp(ends, knots, levels)) / 2
    return np.diff(areas, axis=0)[0], np.diff(np.r_[0, np.cumsum(lengths)][piece] + part, axis=0)[0]
