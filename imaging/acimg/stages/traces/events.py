"""Discrete transients: steps of dF/F that have the indicator's shape, and that noise hardly ever makes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acimg.base.indicators import Kinetics
from acimg.base.kernels import kernel, value_of_rank
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth
from acimg.stages.gaps import blocks_of
from acimg.stages.traces.time_lapse import SLOWEST_FS

_FLANKS = 0.5, 0.4  # before an onset in seconds, and after it in decay times, up to one second
_SLOWEST_START = 1.0  # s; what is left of earlier transients fades no faster
_SHORTEST_DECAY = 2.0  # frames of a time lapse, which can only follow what outlasts a frame
_SURE = 4.3  # standard deviations of the fitted step
_LONGER, _SURE_IF_LONGER = 2.0, 5.0  # the length of a second fit for weak transients, and its threshold
_FEWEST_QUIET = 30  # lengths of the fit, for the noise to be taken between the transients alone
_LARGE = 3.0  # standard deviations of the step, which noise reaches as often downwards as upwards
_BURST = 0.07  # s; the standard deviation of the Gaussian window in which inferred spikes are counted
_ENOUGH_SPIKES = 1.3  # in that window; chosen on neurons that the network had not been fitted on
_BEFORE_ONSET = 0.25  # s in which spikes belong to an event, since the light lags behind them
_MATCHED = 0.5  # s from its peak, over which an event is compared with the footprint
_CALM = 0.04  # s; the smoothing under which a peak is sought

Filter = tuple[Array, int]  # weights that give the size of a transient, and how many lie before its onset


@dataclass(frozen=True)
class Events:
    """One row per transient of one trace."""

    onset: Array  # the frame in which it first shows
    peak: Array  # and that in which it is highest
    amplitude: Array  # its rise in dF/F


def find_events(
    dff: Array, good: Array, starts: Array, fs: float, model: Kinetics, spikes: Array | None = None
) -> Events:
    """Return the transients of one trace in which they point up.

    None starts in a bad frame, or spans the ``starts`` of blocks. The step is fitted at every frame, on top
    of what is fading from before. Transients only raise it, so its lower values tell how far the noise moves
    it, whatever the noise's colour. Away from the transients that this finds, a longer fit seeks weaker ones.
    The trace's inferred ``spikes`` per second, if they are given, add those that the network is sure of.
    """
    filters = _step_filter(fs, model, 1.0), _step_filter(fs, model, _LONGER)
    blocks = blocks_of(starts, len(dff))
    heights, known, begins = np.empty(len(dff)), np.empty(len(dff), bool), np.zeros(len(dff), bool)
    edges, (taps, before) = np.array([*starts.tolist(), len(dff)]), filters[0]
    _mark_onsets(
        dff.astype(float), np.array(good, bool), edges, filters, _SURE_IF_LONGER, heights, known, begins
    )
    if not len(onsets := np.flatnonzero(begins & good)):
        return Events(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    clear = _measured(dff, blocks, onsets, heights, fs, flanks := (before, len(taps) - before))
    if spikes is None or not len(clear.onset):
        return clear
    # The network takes slow noise for spikes, so it only has a say in a trace that plainly has transients.
    if np.count_nonzero(heights[known] > _LARGE) <= 2 * np.count_nonzero(heights[known] < -_LARGE):
        return clear
    inferred = _inferred_onsets(spikes, fs, clear)
    return _measured(dff, blocks, np.union1d(onsets, inferred[known[inferred]]), heights, fs, flanks)


def _inferred_onsets(spikes: Array, fs: float, found: Events) -> Array:
    """Return the frames at which the network expects enough spikes, outside the events that were found."""
    sigma = max(_BURST * fs, 0.5)
    counts = smooth(np.nan_to_num(spikes), sigma).astype(float) * (np.sqrt(2 * np.pi) * sigma / fs)
    onsets = np.empty(len(counts), np.int64)
    onsets = onsets[: _find_peaks(counts, _ENOUGH_SPIKES, _ENOUGH_SPIKES / 3, onsets)]
    begun = np.searchsorted(found.onset - _BEFORE_ONSET * fs, onsets, "right")
    return np.asarray(onsets[begun == np.searchsorted(found.peak + 1, onsets)])


def _measured(
    dff: Array, blocks: list[slice], onsets: Array, heights: Array, fs: float, flanks: tuple[int, int]
) -> Events:
    """Return the transients at these frames. ``flanks`` has the frames of the fit before and after each."""
    found, work = [np.zeros((0, 3))], np.empty(flanks[0])
    for block in blocks:
        if len(within := onsets[(onsets >= block.start) & (onsets < block.stop)] - block.start):
            trace, part = dff[block].astype(float), np.empty((len(within), 3))
            calm = smooth(dff[block], _CALM * fs).astype(float)
            kept = _transients(trace, calm, heights[block], within, *flanks, work, part)
            found.append(part[:kept] + np.array([block.start, block.start, 0]))
    onset, peak, amplitude = np.concatenate(found).T
    return Events(onset.astype(int), peak.astype(int), amplitude)


def event_matches(events: Events, match: Array, fs: float) -> Array:
    """Return each event's match with its ROI's footprint, from the ``match`` of the light in each frame.

    It is the mean over the half second from the event's peak, and NaN if none of those frames has a match.
    """
    frames = np.minimum(events.peak[:, None] + np.arange(round(_MATCHED * fs) + 1), len(match) - 1)
    known = np.isfinite(values := match[frames]).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1, dtype=float) / np.where(known, known, np.nan))


@lru_cache(8)
def _step_filter(fs: float, model: Kinetics, length: float) -> Filter:
    """Return the filter of a fit that has ``length`` times the usual number of frames."""
    flanks = _FLANKS[0], _FLANKS[1] * min(model.tau, 1)
    before, after = (max(round(length * seconds * fs), 2) for seconds in flanks)
    time, tau = (np.arange(-before, after) + 0.5) / fs, model.tau
    if fs < SLOWEST_FS:
        tau = max(tau, _SHORTEST_DECAY / fs)
    since = np.maximum(time, 0)
    shape = np.exp(-since / tau) * -np.expm1(-since / model.rise)
    fading = np.exp(-time / max(tau, _SLOWEST_START))
    return np.linalg.pinv(np.c_[shape / shape.max(), fading])[0], before


@kernel
def _mark_onsets(
    dff: Array, good: Array, edges: Array, filters: tuple[Filter, Filter], least: float, heights: Array,
    known: Array, begins: Array,
) -> None:  # fmt: skip
    """Mark the frames in which a transient ``begins``, by the usual one of two ``filters`` and a longer one.

    ``least`` is the threshold of the longer one, and ``edges`` are the borders of the blocks. The usual fit's
    ``heights`` are written too, and the good frames in which they are ``known``.
    """
    frames, reach = len(dff), len(filters[0][0])
    steps, work, quiet = np.empty(frames), np.empty(frames), np.empty(frames, np.bool_)
    peaks = np.empty(frames, np.int64)
    _steps(dff, edges, filters[0], steps)
    for t in range(frames):
        known[t] = quiet[t] = good[t] and np.isfinite(steps[t])
    if not _heights(steps, known, reach, work, heights):
        return
    cleared = 0
    for t in range(frames):
        if heights[t] > _SURE:
            for near in range(max(t - reach, cleared), min(t + reach + 1, frames)):
                quiet[near], cleared = False, near
    among = quiet if _heights(steps, quiet, _FEWEST_QUIET * reach, work, heights) else known
    for peak in peaks[: _find_peaks(heights, _SURE, _SURE / 1.5, peaks)]:
        begins[peak] = True
    _steps(dff, edges, filters[1], steps)
    if _heights(steps, among, reach, work, steps):
        found, apart = 0, int(_LONGER * reach)
        for peak in peaks[: _find_peaks(steps, least, least / 1.5, peaks)]:
            peaks[found], found = peak, found + (not begins[max(peak - apart, 0) : peak + apart].any())
        for peak in peaks[:found]:
            begins[peak] = True


@kernel
def _steps(dff: Array, edges: Array, fit: Filter, steps: Array) -> None:
    """Write the size of the transient fitted at each frame, or NaN where the fit would leave its block."""
    taps, before = fit
    for t in range(len(steps)):
        steps[t] = np.nan
    for block in range(len(edges) - 1):
        start, count = edges[block], max(edges[block + 1] - edges[block] - len(taps) + 1, 0)
        _correlate(dff[start:], taps, steps[start + before : start + before + count])


@kernel
def _heights(steps: Array, among: Array, fewest: int, work: Array, heights: Array) -> bool:
    """Write the steps in standard deviations of the noise, and 0 for those that are not finite.

    The noise is measured on the lower half of the finite steps that ``among`` picks. Unless these are more
    than the ``fewest``, nothing is written. Returns whether they were enough.
    """
    count, highest = 0, -np.inf
    for t in range(len(steps)):
        work[np.uint64(count)], highest = steps[t], steps[t] if steps[t] > highest else highest
        count += among[t] & np.isfinite(steps[t])
    if count <= fewest:
        return False
    middle = _value_at(work[:count], 0.5 * (count - 1))
    low = _value_at(work[: (count + 1) // 2], 0.1587 * (count - 1))
    unit = max(middle - low, 1e-3 * (highest - middle), 1e-9)
    for t in range(len(steps)):
        heights[t] = (steps[t] - middle) / unit if np.isfinite(steps[t]) else 0
    return True


@kernel
def _value_at(values: Array, place: float) -> float:
    """Return the value at a place between two ranks. The lower values are moved to the front."""
    low, high, higher = value_of_rank(values, int(place)), np.inf, values[int(place) + 1 :]
    for i in range(len(higher)):
        high = min(high, higher[i])
    return float(low + (place - int(place)) * (high - low))


@kernel
def _correlate(trace: Array, taps: Array, out: Array) -> None:
    for first in range(0, len(out), 1024):  # in pieces that stay in the cache
        target = out[first : first + 1024]
        for t in range(len(target)):
            target[t] = 0
        for k in range(len(taps)):
            line, tap = trace[first + k :], taps[k]
            for t in range(len(target)):
                target[t] += tap * line[t]


@kernel
def _find_peaks(values: Array, height: float, prominence: float, peaks: Array) -> int:
    """Write a trace's peaks into ``peaks``, and return their number.

    They are those of scipy.signal, which takes longer to import than all this takes to run.
    """
    found = 0
    for t in range(1, len(values) - 1):
        if values[t] < height or not values[t - 1] < values[t]:
            continue
        last = t
        while last + 1 < len(values) and values[last + 1] == values[t]:
            last += 1
        sides = 0
        for at, step in ((t - 1, -1), (last + 1, 1)):
            while 0 <= at < len(values) and 0 <= values[t] - values[at] < prominence:
                at += step
            sides += 0 <= at < len(values) and values[at] < values[t]
        if sides == 2:
            peaks[found], found = (t + last) // 2, found + 1
    return found


@kernel
def _median(values: Array, work: Array) -> float:
    for i in range(len(values)):
        work[i] = values[i]
    return _value_at(work[: len(values)], (len(values) - 1) / 2) if len(values) > 1 else float(values[0])


@kernel
def _transients(
    dff: Array, calm: Array, heights: Array, onsets: Array, before: int, after: int, work: Array, out: Array
) -> int:
    """Measure the transient at each onset.

    Each rises for as long as its step is clear, and peaks before the next one starts. Their onsets, peaks and
    rises go into the rows of ``out``. Returns how many there are.
    """
    found = last_peak = 0
    for number in range(len(onsets)):
        onset, limit = onsets[number], onsets[number + 1] if number + 1 < len(onsets) else len(dff)
        stop = peak = onset
        while stop < limit and heights[stop] > _SURE / 2:
            stop += 1
        for t in range(onset, min(max(stop, onset + after) + 1, limit)):
            peak = t if calm[t] > calm[peak] else peak
        foot = earliest = max(onset - before, last_peak)
        for t in range(earliest, onset + 1):
            foot = t if calm[t] < calm[foot] else foot
        rest, start = _median(dff[foot : min(max(onset, foot + 1), foot + max(before // 2, 1))], work), onset
        for t in range(earliest, onset + 1):
            if min(calm[t], dff[t]) <= rest + 0.25 * (calm[peak] - rest):
                start = min(t + 1, onset)
        if calm[peak] > rest:
            out[found, 0], out[found, 1], out[found, 2] = start, peak, calm[peak] - rest
            found, last_peak = found + 1, peak
    return found
