"""The network that infers spikes: its arithmetic, and its answers for known spikes."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal

import acimg
from acimg.base.indicators import INDICATORS, Kinetics
from acimg.stages.spikes import inference
from acimg.stages.spikes.network import CHANNELS, INPUTS, REACH, run_network, shipped_network
from acimg.stages.spikes.summary import FEATURES
from acimg.stages.traces.events import find_events
from truth import correlations

ONE_BLOCK = np.zeros(1, int)


def firing(fs, tau=0.8, cells=4, seconds=120, noise=0.02, seed=0):
    """Spikes in each frame, and their dF/F. The noise is per root Hz."""
    random, shape = np.random.default_rng(seed), (cells, round(seconds * fs))
    spikes = random.poisson(0.3 / fs, shape) * random.geometric(0.6, shape)
    dff = signal.lfilter([0.25], [1, -np.exp(-1 / fs / tau)], spikes)
    return spikes, dff + random.normal(0, noise * fs**0.5, shape)


def inferred(dff, fs, known=None, starts=ONE_BLOCK, indicator=None):
    return inference.infer_spikes(dff, np.isfinite(dff) if known is None else known, starts, fs, indicator)


def random_input(frames):
    random, marks = np.random.default_rng(0), len(shipped_network().indicators)
    return (random.normal(size=size).astype("f4") for size in [(1, INPUTS, frames), (1, FEATURES + marks)])


def slow_network(inputs, context, weights):
    """One trace, a frame at a time."""

    def dense(name, vector):
        return weights[name] @ vector + weights.get(f"{name}_bias", 0)

    def convolved(name, frames):
        half = weights[name].shape[1] // frames.shape[1] // 2
        padded = np.pad(frames, ((half, half), (0, 0)))
        return np.array([dense(name, padded[t : t + 2 * half + 1].ravel()) for t in range(len(frames))])

    def adjusted(name, frames):
        gains, offsets = dense(f"{name}_adjustment", state).reshape(2, -1)
        return (convolved(name, frames) * (1 + gains) + offsets).clip(0)

    state, frames, kept = dense("context2", dense("context1", context).clip(0)).clip(0), inputs.T, []
    for level in range(len(CHANNELS)):
        frames = convolved(f"into{level}", frames.reshape(len(frames) // 2, -1) if level else frames)
        kept.append(frames := frames + adjusted(f"down{level}", frames))
    for level in reversed(range(len(CHANNELS) - 1)):
        frames = kept[level] + convolved(f"back{level}", frames).reshape(kept[level].shape)
        frames = frames + adjusted(f"up{level}", frames)
    return np.logaddexp(0, convolved("answer", adjusted("last", frames))[:, 0]) * np.exp(dense("gain", state))


def test_the_network_equals_a_slow_version():
    (inputs, context), weights = random_input(96), shipped_network().weights
    expected = slow_network(inputs[0].astype(float), context[0], weights)
    np.testing.assert_allclose(run_network(inputs, context, weights)[0], expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("frame", [256, 263, 271])
def test_no_frame_changes_an_answer_beyond_the_reach(frame):
    (inputs, context), weights = random_input(512), shipped_network().weights
    before = run_network(inputs, context, weights)
    inputs[..., frame] += 5
    changed = np.flatnonzero(run_network(inputs, context, weights) != before)
    assert 16 < np.abs(changed - frame).max() <= REACH


def test_the_answer_does_not_depend_on_pieces_or_on_other_traces(monkeypatch):
    dff = firing(30)[1]
    whole = inferred(dff, 30)
    monkeypatch.setattr(inference, "_PIECE", 512)
    np.testing.assert_allclose(inferred(dff[2:3], 30)[0], whole[2], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("fs", "tau"), [(2, 1.5), (7.5, 0.8), (30, 0.3), (30, 1.5), (100, 0.5)])
def test_planted_spikes_are_followed_and_counted(fs, tau):
    true, dff = firing(fs, tau, seconds=240)
    found = acimg.deconvolve(dff, fs, method="spikes") / fs
    calm = ndimage.gaussian_filter1d([found, true], max(0.2 * fs, 1))
    assert correlations(*calm).min() > 0.85
    assert 1 / 2 < found.sum() / true.sum() < 2


@pytest.mark.parametrize("fs", [2, 7.5, 30, 100])
@pytest.mark.parametrize("indicator", [None, "GCaMP6s", "GCaMP8f", "OGB-1"])
def test_pure_noise_has_next_to_no_spikes(fs, indicator):
    """Now and then, noise looks like a weak cell by chance. So a few single traces may exceed the limit."""
    levels = np.geomspace(0.003, 0.1, 40)[:, None] * fs**0.5
    noise = np.random.default_rng(0).normal(0, levels, (40, round(120 * fs)))
    rates = inferred(noise, fs, indicator=indicator).mean(axis=1)
    assert rates.mean() < 0.03
    assert np.mean(rates < 0.03) >= 0.9


@pytest.mark.parametrize("frames", [2, 3, 7])
def test_a_few_frames_of_noise_have_few_spikes(frames):
    assert inferred(np.random.default_rng(0).normal(0, 0.1, (20, frames)), 30).mean() < 0.2


def test_bad_frames_and_the_jumps_between_blocks_make_no_spikes():
    dff, known = firing(15, cells=1)[1], np.ones(1800, bool)
    known[400:410] = False
    spoilt = np.where(known, dff, 50)
    np.testing.assert_array_equal(inferred(spoilt, 15, known), inferred(dff, 15, known))
    joined = dff + 1.5 * np.exp(-np.maximum(np.arange(1800) - 900, 0) / 12) * (np.arange(1800) >= 900)
    counts = [inferred(joined, 15, starts=np.array(starts))[0, 880:900].sum() for starts in ([0, 900], [0])]
    unjoined = inferred(dff, 15, starts=np.array([0, 900]))[0, 880:900].sum()
    assert counts[0] == pytest.approx(unjoined, rel=0.3, abs=2)
    assert counts[1] > counts[0]


def test_a_stretch_that_someone_has_interpolated_does_not_change_the_count_outside_it():
    dff = np.repeat(firing(30, cells=1, seconds=200)[1], 2, axis=0)
    dff[1, 3000:] = np.linspace(dff[1, 3000], 0, 3000)
    whole, filled = acimg.deconvolve(dff, 30, method="spikes")[:, :2900].sum(axis=1)
    assert filled == pytest.approx(whole, rel=0.25)


def test_the_weights_say_what_they_were_fitted_on():
    network = shipped_network()
    assert "Cascade database" in network.fitted_on
    assert "test" not in network.fitted_on
    assert set(network.indicators) <= set(INDICATORS)


def events_of(dff, fs, tau, *, with_network):
    spikes = inferred(dff[None], fs)[0] if with_network else None
    return find_events(dff, np.isfinite(dff), ONE_BLOCK, fs, Kinetics(tau, 0.02), spikes)


def test_the_network_adds_true_events_and_takes_none_away():
    true, dff = firing(15, 1.5, cells=1, seconds=900, noise=0.05)
    clear, more = (events_of(dff[0], 15, 1.5, with_network=used) for used in (False, True))
    assert len(more.onset) > 1.15 * len(clear.onset)
    assert np.abs(clear.onset[:, None] - more.onset).min(axis=1).max() <= 3
    times = np.flatnonzero(true)
    assert ((times >= more.onset[:, None] - 4) & (times <= more.peak[:, None])).any(axis=1).mean() > 0.93


@pytest.mark.parametrize("smoothing", [1e-3, 2, 8])
def test_the_network_adds_no_event_to_noise_of_any_colour(smoothing):
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=108_000), smoothing)
    assert len(events_of(0.2 * noise / noise.std(), 30, 1.0, with_network=True).onset) <= 4


def test_real_neurons_that_were_not_fitted(real, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[4] / "training"), *sys.path])
    from spike_sets import read_sets

    scores = []
    for one in read_sets(real / "spike-sets", ["test"]):
        if not one.inhibitory and one.spikes.sum() >= 20:
            found = inferred(one.dff[None], one.fs, indicator=one.indicator)[0] / one.fs
            calm = ndimage.gaussian_filter1d([found, one.spikes], max(0.1 * one.fs, 1))
            scores.append([np.corrcoef(calm)[0, 1], abs(np.log(found.sum() / one.spikes.sum()))])
    r, error = np.median(scores, axis=0)
    assert r > 0.85
    assert np.exp(error) < 1.55
