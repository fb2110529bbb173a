"""Time lapses, drifting baselines, signals of the whole tissue, and pauses between files."""

import numpy as np
import pytest
from scipy import signal

from acimg.base.indicators import kinetics
from acimg.stages.traces.baseline import BaselineRule, climbs, find_baseline, noise_level
from acimg.stages.traces.events import find_events
from acimg.stages.traces.pauses import fall_energy, fall_span, paused_joins
from acimg.stages.traces.shared_signal import shared_signal

FS, TAU = 10.0, 1.5
NONE, ONE_BLOCK = np.zeros(0, int), np.zeros(1, int)


def calcium(spikes, frames=TAU * FS):
    return signal.lfilter([1], [1, -np.exp(-1 / frames)], spikes)


def cells(seed, frames, count=30, rate=0.15, driven=0.0):
    random = np.random.default_rng(seed)
    spikes = random.poisson(rate / FS + driven, (count, frames))
    return (1 + 0.5 * calcium(spikes) + random.normal(0, 0.05, spikes.shape)).astype(np.float32)


@pytest.mark.parametrize("interval", [5, 120, 3600])
def test_events_of_a_time_lapse_are_found_with_the_assumed_indicator(interval):
    spikes = np.isin(np.arange(300), [40, 130, 220]) * 0.3
    dff = calcium(spikes, 4) + np.random.default_rng(0).normal(0, 0.01, 300)
    found = find_events(dff, np.ones(300, bool), ONE_BLOCK, 1 / interval, kinetics("GCaMP6s", None, None))
    assert found.onset.tolist() == [40, 130, 220]


TIME = np.arange(6000) / FS


@pytest.mark.parametrize(
    ("added", "busy", "flagged"),
    [
        (0.6 * ((TIME > 200) & (TIME < 290)), 0, True),
        (1.5 * np.clip((TIME - 100) / 300, 0, 1), 0, True),
        (0.45 * TIME / TIME[-1], 0, False),
        (0.2 * np.sin(TIME / 60), 0, False),
        (0, 0.12 * (TIME > 300), False),
    ],
    ids=["long response", "slow and large response", "drift", "wandering focus", "busy cell"],
)
def test_only_a_climb_that_may_hide_a_response_is_flagged(added, busy, flagged):
    traces, rule = cells(0, len(TIME), 20, 0.03, busy) + added, BaselineRule("envelope", 420, FS)
    baseline = find_baseline(traces, np.ones(traces.shape, bool), noise_level(traces), rule)
    assert (climbs(traces, baseline, np.median(traces, axis=1), rule) == flagged).mean() >= 0.9


@pytest.mark.parametrize(
    ("soma", "active", "coefficient", "erased"),
    [(0, 0, 1.0, True), (0, 0, 0.0, False), (0, 0, 0.7, False), (1, 0, 1.0, False), (0, 1, 1.0, False)],
    ids=["sensor", "nothing subtracted", "level subtracted too", "silent somata", "active cells"],
)
def test_an_erased_signal_is_one_that_the_rois_only_share(soma, active, coefficient, erased):
    random, wave = np.random.default_rng(0), 0.2 * calcium(np.arange(900) % 100 == 50)
    neuropil = 1 + wave + random.normal(0, 0.005, (8, 900))
    f = 1 + wave + soma + active * (cells(0, 900, 8, 0.3) - 1) + random.normal(0, 0.02, (8, 900))
    dff = (f - coefficient * neuropil) / max(1 + soma - coefficient, 0.25)
    found = shared_signal(f, neuropil, dff, ONE_BLOCK, FS, 42)
    assert (found.erased == erased).all()
    if erased:
        np.testing.assert_allclose(found.size, 0.18, atol=0.03)


def paused(traces, joins, steps=NONE):
    return paused_joins(fall_energy(traces, FS, TAU), joins, steps, fall_span(FS, TAU)).tolist()


@pytest.mark.parametrize(("files", "pause"), [(20, 15), (6, 50)])
def test_pauses_after_every_trial_are_found(files, pause):
    traces, joins = cells(1, files * (100 + pause)), np.arange(1, files) * 100
    assert paused(traces[:, np.arange(traces.shape[1]) % (100 + pause) < 100], joins) == joins.tolist()


def test_one_pause_among_whole_joins_is_found():
    traces = np.delete(cells(2, 2100, 60), np.s_[1000:1100], axis=1)
    assert paused(traces, np.array([500, 1000, 1500])) == [1000]


@pytest.mark.parametrize("stimulus", [[], [0], [0, 1, 2], range(80, 100), range(90, 98)])
def test_files_that_follow_at_once_have_no_pause_whenever_the_stimulus_comes(stimulus):
    driven = 0.5 * np.isin(np.arange(3000) % 100, stimulus)
    assert paused(cells(3, 3000, driven=driven), np.arange(100, 3000, 100)) == []


def test_a_fall_in_gain_is_no_pause():
    traces, join = cells(4, 2000) * np.where(np.arange(2000) < 1000, 1, 0.5), np.array([1000])
    assert paused(traces, join) == [1000]
    assert paused(traces, join, steps=join) == []
