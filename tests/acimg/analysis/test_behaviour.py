"""Signals are averaged onto frames, and told apart from positions that wrap and from pulses."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.analysis.behaviour.frames import frame_averages, thinned
from acimg.analysis.behaviour.kinds import wrap_of
from acimg.analysis.behaviour.records import Wrap

STARTS = np.arange(300) / 10


def round_error(values, truth, period):
    return np.abs((values - truth + period / 2) % period - period / 2).max()


@pytest.mark.parametrize("rate", [3, 9.7, 14, 50, 1000])
def test_a_signal_at_any_rate_gives_its_mean_in_each_frame(rate):
    times = np.arange(-1, 31, 1 / rate)
    means = frame_averages(times, np.sin(times), STARTS, 0.1, None)
    truth = (np.cos(STARTS) - np.cos(STARTS + 0.1)) / 0.1
    np.testing.assert_allclose(means, truth, atol=5e-4 + 0.13 / rate**2)


def test_what_is_faster_than_the_frames_is_averaged_away():
    times = np.arange(-1, 31, 0.001)
    assert np.abs(frame_averages(times, np.sin(2 * np.pi * 30 * times + 1), STARTS, 0.1, None)).max() < 1e-6


def test_irregular_samples_count_by_the_time_that_they_stand_for():
    random = np.random.default_rng(0)
    times = np.sort(np.r_[random.uniform(-1, 31, 3000), STARTS + 1e-3])
    values, fine = random.normal(size=len(times)), STARTS[:, None] + (np.arange(4000) + 0.5) / 40_000
    means = frame_averages(times, values, STARTS, 0.1, None)
    assert np.isfinite(means).mean() > 0.99
    assert np.nanpercentile(np.abs(means - np.interp(fine, times, values).mean(axis=1)), 99) < 1e-3


@pytest.mark.parametrize("rate", [5, 100])
def test_gaps_missing_samples_and_the_time_beyond_the_ends_are_not_filled_in(rate):
    times = (np.arange(2 * rate, 28 * rate) + 0.5) / rate
    times = times[(times < 10) | (times > 14)]
    means = frame_averages(times, np.where((times > 20) & (times < 20.2), np.nan, 7.68), STARTS, 0.1, None)
    assert np.flatnonzero(means != 7.68).tolist() == np.r_[0:20, 100:140, 200:202, 280:300].tolist()
    assert np.isnan(means[means != 7.68]).all()


def test_the_empty_cells_of_a_table_with_two_rates_are_no_gaps():
    times = np.arange(-100, 3100) / 100
    slow = np.where(np.arange(len(times)) % 25, np.nan, 2 * times)
    np.testing.assert_allclose(frame_averages(times, slow, STARTS, 0.1, None), 2 * STARTS + 0.1, atol=1e-6)


@pytest.mark.parametrize("rate", [4, 60])
@pytest.mark.parametrize(
    ("name", "low", "period"), [("x", 0, 187), ("a", -180, 360), ("b", -np.pi, 2 * np.pi)]
)
def test_a_position_is_found_to_wrap_and_is_not_averaged_across_its_jump(name, low, period, rate):
    def place(times):
        return low + period * (0.213 * times + 0.2 * np.sin(2 * times)) % period

    times = np.arange(-1, 200, 1 / rate)
    wrap = wrap_of(name, "", place(times))
    assert wrap.period == pytest.approx(period, rel=0.02)
    means = frame_averages(times, place(times), STARTS, 0.1, wrap)
    assert round_error(means, place(STARTS + 0.05), period) < 0.02 * period
    assert ((means >= wrap.low) & (means <= wrap.low + wrap.period)).all()


def test_a_heading_that_stays_near_north_wraps():
    wander = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 100, 5000), 20)
    assert wrap_of("heading", "", wander % 360) == Wrap(0, 360)


def test_other_signals_with_jumps_do_not_wrap():
    random, times = np.random.default_rng(0), np.arange(6000) / 50
    smooth = ndimage.gaussian_filter1d(random.normal(size=6000), 30)
    others = {
        "square": (times % 4 < 1) + random.normal(0, 0.01, 6000),
        "noise": random.uniform(size=6000),
        "blinks_as_zero": np.where(times % 9 < 0.2, 0, 40 + 50 * smooth),
        "position_with_a_glitch": np.where(times == 50, 9999, smooth),
        "position_to_and_fro": np.abs(times % 20 - 10),
        "decays": np.exp(-(times % 10) / 0.3),
        "speed": times % 10,
    }
    assert [name for name, values in others.items() if wrap_of(name, "", values)] == []


def test_thinning_keeps_a_wrap():
    times = np.arange(10_003.0)
    middles, means = thinned(times, 0.37 * times % 100, 10, Wrap(0, 100))
    assert round_error(means, 0.37 * middles, 100) < 1e-9
