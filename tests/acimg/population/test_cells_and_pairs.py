"""Measures of cells and pairs, against planted or closed-form answers, and their tests' levels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, special

from acimg import population


def calcium_noise(random, cells, trials):
    """Skewed by rare events, with a slow drift."""
    events = random.exponential(4, (cells, trials)) * (random.random((cells, trials)) < 0.08)
    return (
        events
        + random.normal(size=(cells, trials))
        + signal.lfilter([0.1], [1, -0.97], random.normal(size=(cells, trials)))
    )


def test_the_table_of_measures():
    time, random = np.arange(-0.5, 2, 0.02), np.random.default_rng(0)
    kinds = pd.DataFrame(
        {
            "stimulus": ["60", "80", "up", "down"],
            "level_db": [60, 80, np.nan, np.nan],
            "ramp": ["", "", "up", "down"],
        }
    )
    trials = pd.concat([kinds] * 10, ignore_index=True).assign(duration_s=1.0)
    on, off = (np.clip((time - start) / 0.04, 0, 1) * (time < start + 0.16) for start in (0.06, 1.04))
    gains = np.tile([[4, 1, 3, 1], [1, 2, 1, 1], [0, 0, 0, 0]], 10)
    values = (
        gains[..., None] * np.array([on, off, on])[:, None] + 5 + random.normal(0, 0.02, (3, 40, len(time)))
    )
    coords = {name: ("trial", own.to_numpy()) for name, own in trials.items()} | {"time": time}
    table = population.cell_measures(
        xr.DataArray(values, coords, ("cell", "trial", "time")), contrasts={"quiet": "60 - 80"}
    )
    expected = {
        "latency_s": [0.08, 1.06],
        "onset_offset_index": [1, -1],
        "best_level_db": [60, 80],
        "monotonicity": [0.25, 1],
        "ramp_asymmetry": [1, 0],
        "quiet": [3 * on.sum() * 0.02, -off.sum() * 0.02],
    }
    for name, wanted in expected.items():
        assert table[name][:2].tolist() == pytest.approx(
            wanted, abs=0.04 if name != "latency_s" else 0.005
        ), name
    assert table.loc[2, list(expected)[:-1]].isna().all()
    assert (table.p_quiet < 0.01).tolist() == [True, True, False]
    plain = population.cell_measures(values[..., time > -1e-9] - 5, trials.stimulus, fs=50, durations=1)
    assert plain.latency_s[0] == pytest.approx(0.08, abs=0.005)


def test_a_chance_event_has_no_latency_and_a_noisy_step_has_one():
    values = np.random.default_rng(0).normal(size=(2, 10, 100))
    values[0, 3, 60:63] += 40
    values[1, :, 30:] += 0.9
    latency = population.cell_measures(values, np.zeros(10), fs=10).latency_s
    assert (np.isnan(latency[0]), latency[1]) == (True, pytest.approx(3, abs=0.3))


def test_excitation_modulation_and_additivity_find_what_is_planted():
    random, labels = np.random.default_rng(0), np.tile(["a", "v", "av", "blank"], 30)
    gains = np.array([[3, 1, 4, 0], [-2, -2, -4, 0], [1, 1, 4, 0]])
    values = np.tile(gains, 30) + random.normal(0, 0.3, (3, 120))
    called = population.excitation(values, labels, condition="a")
    assert (called.excited.tolist(), called.inhibited.tolist()) == ([True, False, True], [False, True, False])
    assert population.modulation_index(values, labels, "a", "v").modulation[[0, 2]].tolist() == pytest.approx(
        [0.5, 0], abs=0.07
    )
    found = population.additivity(values, labels, "a", "v", "av")
    assert (found.excess.values.tolist(), (found.p < 0.01).values.tolist()) == (
        pytest.approx([0, 0, 2], abs=0.25),
        [False, False, True],
    )
    assert found.p_value < 0.01


@pytest.mark.parametrize("block", [1, 10])
def test_the_tests_hold_their_level_on_calcium_like_noise(block):
    random = np.random.default_rng(block)
    labels = random.permutation(np.tile(["a", "v", "av", "blank"], 30 // block)).repeat(block)
    values, few = calcium_noise(random, 1500, 120), {"permutations": 199}
    values -= values.mean(axis=1, keepdims=True)  # as a baseline is taken off
    table = population.cell_measures(values, labels, contrasts={"two": "a - v", "sum": "av - a - v"}, **few)
    ps = (
        table.p_two,
        population.excitation(values, labels, **few).p,
        population.modulation_index(values, labels, "a", "v", **few).p,
    )
    ps += (table.p_sum, population.additivity(values, labels, "a", "v", "av", **few).p) * (block == 1)
    assert max(float((p <= 0.05).mean()) for p in ps) < 0.075


def test_intervals_of_shares_cover_the_truth_when_animals_differ():
    random, covered = np.random.default_rng(0), []
    for _ in range(200):
        chances = special.expit(random.normal(0, 0.8, 6)).repeat(80)
        table = pd.DataFrame(
            {"animal": np.repeat(list("abcdef"), 80), "excited": random.random(480) < chances}
        )
        row = population.shares(table, "excited").iloc[0]
        covered.append(row.low < 0.5 < row.high)
    assert np.mean(covered) > 0.9
    table = pd.DataFrame({"field": [0, 0, 1, 1], "layer": [1, 2, 1, 2], "excited": [True, False, True, True]})
    assert population.shares(table, "excited", "layer")[["share", "low"]].fillna(-1).to_numpy().tolist() == [
        [1, -1],
        [0.5, -1],
    ]


def test_noise_and_signal_correlations_and_their_fall_with_distance():
    random, labels = np.random.default_rng(0), np.tile(np.arange(6), 100)
    places = random.uniform(0, 300, (40, 2))
    wanted = 0.6 * np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 60) + 0.4 * np.eye(40)
    tuning = random.normal(0, 5, (40, 6))
    values = tuning[:, labels] + np.linalg.cholesky(wanted) @ random.normal(size=(40, 600))
    np.testing.assert_allclose(population.noise_correlations(values, labels), wanted, atol=0.15)
    np.testing.assert_allclose(population.signal_correlations(values, labels), np.corrcoef(tuning), atol=0.08)
    found = population.correlations_by_distance(
        values, labels, places, edges=(0, 50, 200, 500), permutations=99
    )
    assert found.correlation[0] > found.null_high[0] > found.chance_high[0] > 0 > found.chance_low[0]
    assert found.p_value == 0.01
    ps = [
        population.correlations_by_distance(
            values, labels, random.permutation(places), permutations=19
        ).p_value
        for _ in range(40)
    ]
    assert np.mean(np.array(ps) <= 0.05) <= 0.125


def test_joined_bins_decode_what_one_window_cannot():
    random, labels = np.random.default_rng(0), np.tile([0, 1], 30)
    values = random.normal(size=(10, 60, 8)) + 2 * (np.arange(8) == labels[:, None] + 2)
    found = population.decode_joined(values, labels, widths=(1, 4), bins=(1, 4))
    assert found.sel(width=1, bins=4) > 0.95 > 0.7 > found.sel(width=4, bins=1)
    assert np.isnan(found.sel(width=4, bins=4))


def test_level_invariance():
    random, labels, levels = np.random.default_rng(0), np.tile([0, 1], 20), np.repeat([40, 70], 20)
    patterns = random.normal(size=(2, 30))
    shown = np.where(levels == 40, 0, labels)  # when quiet, both look like the first
    found = population.level_invariance(
        (patterns[shown] * levels[:, None]).T + random.normal(size=(30, 40)), labels, levels
    )
    assert found.accuracy.values.tolist() == [[1, 1], [0, 1]]
    assert found.invariance.values.tolist() == pytest.approx([1, 1 - 0.5**0.5])


def test_noise_classes():
    random = np.random.default_rng(0)
    shares = np.repeat([[1, 1, 1], [0, 0.5, 1], [0.5, 0.5, 0.5], [0, 0, 0]], 5, axis=0)[..., None]
    voice, hiss = np.linalg.qr(random.normal(size=(40, 2)))[0].T
    means = np.concatenate(
        [np.broadcast_to([voice, hiss], (20, 2, 40)), shares * voice + (1 - shares) * hiss], axis=1
    )
    values = means + random.normal(0, 0.005, means.shape)
    found = population.noise_classes(
        values, ["s", "n", "-5", "0", "5"], mixed=["-5", "0", "5"], signal="s", noise="n"
    )
    assert (
        found.kind.values.tolist() == np.repeat(["robust", "balanced", "insensitive", "brittle"], 5).tolist()
    )
    np.testing.assert_allclose(found["index"], 2 * shares[..., 0] - 1, atol=0.07)


def test_adaptation_vector_strength_and_fano_factor():
    random, time = np.random.default_rng(0), np.arange(80)
    clicks = (time % 10 == 1) * np.array([[0.5], [1.25]]) ** (time // 10)
    index = population.adaptation_index(clicks[:, None].repeat(3, axis=1), np.arange(0, 80, 10))
    assert index.values.tolist() == pytest.approx([2, 0.8], rel=0.005)

    locked = 1 + np.array([[1], [0.4]]) * np.cos(2 * np.pi * time / 16 - 1)
    found = population.vector_strength(locked[:, None].repeat(10, axis=1), 1 / 16)
    np.testing.assert_allclose(found[["strength", "phase"]], [[0.5, 1], [0.2, 1]], atol=1e-5)
    assert found.p.max() < 0.01
    null = population.vector_strength(
        calcium_noise(random, 600, 1600).reshape(600, 20, 80), 1 / 16, permutations=199
    )
    assert (null.p <= 0.05).mean() < 0.075

    counts = random.poisson(random.uniform(2, 9, (50, 1, 1)), (50, 400, 2)) * np.array([1, 3])
    fano = population.fano_factor(counts, np.tile([0, 1], 200))
    np.testing.assert_allclose([fano.slope, fano.fano.mean("cell")], [[1, 3]] * 2, rtol=0.04)


def test_sigmoid_reconstruction_recovers_its_filter():
    values = np.random.default_rng(0).normal(size=(2, 30, 200))
    stimulus = special.expit(3 * np.roll(values[0], -1, axis=1) - 2 * values[1] - 1)
    found = population.reconstruct(values, stimulus, lags=(0, 2), method="sigmoid")
    np.testing.assert_allclose(
        found["filter"] / found["filter"].max(), [[0, 1, 0], [-2 / 3, 0, 0]], atol=0.02
    )
    assert found.correlation > 0.99 > population.reconstruct(values, stimulus, lags=(0, 2)).correlation
