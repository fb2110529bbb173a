"""The kernels that find events, and the filling of gaps, against slow versions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from acimg.stages.gaps import bridge
from acimg.stages.traces import events


def test_correlation():
    trace, taps, out = *np.split(np.random.default_rng(0).normal(size=2507), [2500]), np.empty(2494)
    events._correlate(trace, taps, out)
    np.testing.assert_allclose(out, np.correlate(trace, taps), atol=1e-12)


@given(st.lists(st.integers(0, 6), min_size=3, max_size=80), st.floats(0.5, 4))
def test_peaks_are_scipys(values, prominence):
    values, peaks = np.array(values, float), np.empty(80, np.int64)
    found = peaks[: events._find_peaks(values, 2.0, prominence, peaks)]
    assert found.tolist() == signal.find_peaks(values, height=2, prominence=prominence)[0].tolist()


def slow_transients(dff, calm, heights, onsets, before, after):
    found, clear = [], ndimage.label(heights > events._SURE / 2)[0]
    for onset, limit in zip(onsets, [*onsets[1:], len(dff)], strict=True):
        rising = (clear[onset:limit] == clear[onset]).sum()
        peak = onset + calm[onset : min(onset + max(rising, after) + 1, limit)].argmax()
        span = slice(max(onset - before, found[-1][1] if found else 0), onset + 1)
        foot = span.start + calm[span].argmin()
        rest = np.median(dff[foot : max(onset, foot + 1)][: before // 2])
        below = span.start + np.flatnonzero(np.minimum(calm, dff)[span] <= rest + (calm[peak] - rest) / 4)
        if calm[peak] > rest:
            found.append((min(below[-1] + 1, onset) if len(below) else onset, peak, calm[peak] - rest))
    return found


def test_transients():
    dff, heights = np.random.default_rng(0).normal(size=(2, 3000))
    calm, heights = ndimage.gaussian_filter1d(dff, 1), 15 * ndimage.gaussian_filter1d(heights, 2)
    onsets = signal.find_peaks(heights, height=events._SURE)[0]
    out = np.empty((len(onsets), 3))
    count = events._transients(dff, calm, heights, onsets, 12, 4, np.empty(12), out)
    assert count > 100
    np.testing.assert_allclose(out[:count], slow_transients(dff, calm, heights, onsets, 12, 4))


@given(st.lists(st.booleans(), min_size=1, max_size=30).filter(any))
def test_gaps_are_interpolated(known):
    known, frames = np.array(known), np.arange(len(known))
    trace = np.random.default_rng(0).normal(size=len(known))
    np.testing.assert_allclose(bridge(trace[None], known)[0], np.interp(frames, frames[known], trace[known]))
