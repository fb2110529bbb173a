"""Describe traces by numbers that tell whether they are like those that fitted the spike network."""

from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acimg.base.numerics import Array
from acimg.base.rows import Rows

MOST_TRACES = 24
_FEWEST_FRAMES = 20
_MOST_FRAMES = 8192  # from the middle of each trace
_BIN_S = 0.5
_FEWEST_BINS = 4
_STEP_PER_SD = 0.954  # the median absolute step of white noise
_LOW_SPREAD_PER_SD = 1.529  # from its 2nd to its 30th percentile
_LEVEL_FRAMES = 15  # whose mean says whether a cell is at rest
_REST_SHARE = 0.4
_LONGEST_FILTER = 32  # frames
_SEGMENT = 16  # frames in each piece of the spectrum
_AT_LOWEST = 0.001
_OUTLIERS = 0.002  # the share of the frames at either end that is clipped before their skewness is taken


@dataclass(frozen=True)
class TraceMeasures:
    """One row per trace.

    A step is the change from one frame to the next. A bin is the mean of 0.5 s. "At rest" means the 40% of
    the frames in which the trace is lowest.
    """

    fs: Array
    frames: Array  # that were measured
    seconds: Array
    mean: Array  # this and the next three are of the whole trace
    sd: Array
    lowest: Array
    highest: Array
    at_lowest: Array  # the share of the frames that lie at the lowest value, within 0.1% of the trace's range
    repeated: Array  # the share of the steps that are zero
    falling: Array  # the share of the steps that go down
    noise: Array  # the median absolute step that noise gives, in percent per root Hz
    step_correlation: Array  # of successive steps at rest; -0.5 for white noise, and 0 or more if smoothed
    echo: Array  # the lowest correlation of second differences 2 to 32 frames apart; -0.5 after a boxcar
    treble: Array  # the steps' power near half the frame rate over that near a fifth, as a decimal logarithm
    frame_correlation: Array  # of successive frames
    frame_skew: Array
    half_time: Array  # in which the autocorrelation falls to half of its value at one frame, in seconds
    trough: Array  # the 1st percentile of the bins
    floor: Array  # their 10th percentile
    height: Array  # from there to their 99th percentile
    strength: Array  # their standard deviation, over what noise alone would give
    skew: Array  # of the bins; positive for transients above a resting level
    rise_skew: Array  # of the changes from bin to bin; positive if rises are faster than falls
    rhythm: Array  # the most that the bins' autocorrelation rises again after a fall; 2 for a sine


def measure_traces(traces: Rows, fs: float) -> TraceMeasures | None:
    """Return the measures of at most ``MOST_TRACES`` evenly spaced traces, or None if none can be measured.

    Frames that are not finite are left out. So is a trace that is constant or too short.
    """
    frames_per_bin, measured = max(round(_BIN_S * fs), 1), []
    for row in np.linspace(0, len(traces), min(len(traces), MOST_TRACES), endpoint=False, dtype=int):
        whole = traces[row]
        whole = whole[np.isfinite(whole)].astype(np.float64)
        trace = whole[max(len(whole) - _MOST_FRAMES, 0) // 2 :][:_MOST_FRAMES]
        if len(trace) >= max(_FEWEST_FRAMES, _FEWEST_BINS * frames_per_bin) and np.ptp(whole) > 0:
            sizes = fs, len(trace), len(trace) / fs, whole.mean(), whole.std(), whole.min(), whole.max()
            measured.append((*sizes, *_of_frames(trace, fs), *_of_bins(trace, frames_per_bin)))
    return TraceMeasures(*map(np.array, zip(*measured, strict=True))) if measured else None


def _of_frames(trace: Array, fs: float) -> tuple[SupportsFloat, ...]:
    """Return the fields of ``TraceMeasures`` from ``at_lowest`` to ``half_time``."""
    steps = np.diff(trace)
    level = np.convolve(np.pad(trace, _LEVEL_FRAMES // 2, "reflect"), np.ones(_LEVEL_FRAMES), "valid")[1:-1]
    rest = level <= np.quantile(level, _REST_SHARE)
    before, after = (side[rest] for side in sliding_window_view(_tamed(steps), 2).T)
    correlation = _autocorrelation(trace, len(trace) // 2)
    halved = np.r_[(correlation[1:] < correlation[1] / 2) | (correlation[1:] <= 0), True]
    return (
        np.mean(trace - trace.min() <= _AT_LOWEST * (np.quantile(trace, 0.99) - trace.min())),
        np.mean(steps == 0),
        np.mean(steps < 0),
        100 * min(np.median(np.abs(steps[1:][rest])), _step_from_low_values(trace)) / np.sqrt(fs),
        _ratio(before @ after, np.sqrt((before @ before) * (after @ after))),
        _autocorrelation(_tamed(np.diff(steps)), _LONGEST_FILTER)[2:].min(),
        _treble(steps),
        correlation[1],
        _skewness(np.clip(trace, *np.quantile(trace, [_OUTLIERS, 1 - _OUTLIERS]))),
        halved.argmax() / fs,
    )


def _of_bins(trace: Array, size: int) -> tuple[float, ...]:
    """Return the fields of ``TraceMeasures`` from ``trough`` on."""
    bins = trace[: len(trace) // size * size].reshape(-1, size).mean(axis=1)
    trough, floor, top = np.quantile(bins, [0.01, 0.1, 0.99])
    noise = np.median(np.abs(np.diff(trace))) / _STEP_PER_SD / np.sqrt(size)
    correlation = _autocorrelation(bins, len(bins) // 3)
    rhythm = (correlation - np.minimum.accumulate(correlation)).max()
    strength = _ratio(bins.std(), noise)
    return trough, floor, top - floor, strength, _skewness(bins), _skewness(np.diff(bins)), rhythm


def _step_from_low_values(trace: Array) -> float:
    """Return the median step of white noise whose low values spread as the trace's do.

    At a low frame rate, activity enlarges most steps, but not this spread.
    """
    return float(np.ptp(np.quantile(trace, [0.02, 0.3]))) / _LOW_SPREAD_PER_SD * _STEP_PER_SD


def _treble(steps: Array) -> float:
    """Return ``TraceMeasures.treble``. A median over short pieces keeps transients out of the spectrum."""
    pieces = sliding_window_view(steps, _SEGMENT)[:: _SEGMENT // 2]
    tapered = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(_SEGMENT + 2)[1:-1]
    power = np.median(np.abs(np.fft.rfft(tapered)) ** 2, axis=0) + np.finfo(np.float32).tiny
    return float(np.log10(power[6:8].mean() / power[2:5].mean()))


def _tamed(values: Array) -> Array:
    """Return the values clipped at twice their median size, so that transients count no more than noise."""
    limit = 2 * np.median(np.abs(values))
    return np.asarray(np.clip(values, -limit, limit))


def _autocorrelation(values: Array, longest_lag: int) -> Array:
    length = 1 << (len(values) + longest_lag).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), length)) ** 2)[: longest_lag + 1]
    return covariance * _ratio(1, covariance[0])


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return _ratio(np.mean(centred * centred * centred), centred.std() ** 3)


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else 0.0
