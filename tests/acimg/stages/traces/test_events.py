"""The kernels that find events, and the filling of gaps, against slow versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from acimg.base.indicators import kinetics
from acimg.stages.gaps import blocks_of, bridge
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


def slow_heights(dff, blocks, fit, among):
    (taps, before), steps = fit, np.full(len(dff), np.nan)
    for block in blocks:
        for first in range(block.start, block.stop - len(taps) + 1):
            steps[first + before] = dff[first : first + len(taps)] @ taps
    low, middle = np.quantile(steps[among & np.isfinite(steps)], [0.1587, 0.5])
    return np.nan_to_num((steps - middle) / (middle - low)), np.isfinite(steps)


@pytest.mark.parametrize(("frames", "seed"), [(300, 0), (6000, 1), (6000, 2)])
def test_onsets_are_the_peaks_of_the_usual_fit_and_the_lone_ones_of_the_longer_fit(frames, seed):
    random, edges, fs = np.random.default_rng(seed), np.array([0, 3, frames // 2, frames]), 30.0
    spikes = (random.random(frames) < 0.004) * random.choice([1.7, 8], frames)
    spikes[100] = 8
    dff, good = (
        signal.lfilter([1], [1, -0.98], spikes) + random.normal(size=frames),
        random.random(frames) > 0.02,
    )
    dff[200] = np.nan
    filters = tuple(events._step_filter(fs, kinetics("gcamp6s", None, None), length) for length in (1.0, 2.0))
    heights, known, begins = np.empty(frames), np.empty(frames, bool), np.zeros(frames, bool)
    events._mark_onsets(dff, good, edges, filters, events._SURE_IF_LONGER, heights, known, begins)

    blocks, reach = blocks_of(edges[:-1], frames), len(filters[0][0])
    wanted, finite = slow_heights(dff, blocks, filters[0], good)
    quiet = good & finite & ~ndimage.maximum_filter1d(wanted > events._SURE, 2 * reach + 1)
    among = quiet if quiet.sum() > events._FEWEST_QUIET * reach else good & finite
    wanted, longer = (slow_heights(dff, blocks, fit, among)[0] for fit in filters)
    clear, weak = (
        signal.find_peaks(values, height=least, prominence=least / 1.5)[0]
        for values, least in ((wanted, events._SURE), (longer, events._SURE_IF_LONGER))
    )
    lone = [at for at in weak if not ((clear >= at - 2 * reach) & (clear < at + 2 * reach)).any()]
    assert (among is quiet) == bool(lone) == (frames > 300)
    np.testing.assert_array_equal(known, good & finite)
    np.testing.assert_allclose(heights, wanted, atol=1e-9)
    assert np.flatnonzero(begins).tolist() == sorted([*clear, *lone])
