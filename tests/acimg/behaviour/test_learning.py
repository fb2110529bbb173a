"""Learning curves, startle thresholds and the two models, against planted answers."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import norm

import acimg
from acimg import behaviour

STEPS = [0, 1, 2, 4, 8, 16, 32]


def animal(seed, delay=500, learning=300, *, trials=2000, start=0.5, top=0.92, share=0.5, eager=False):
    """An eager animal licks at every go trial, and so has only to learn to hold back."""
    random, width = np.random.default_rng(seed), learning / np.log(16)
    performance = start + (top - start) * expit((np.arange(trials) - delay - learning / 2) / width)
    go = random.random(trials) < share
    chance = np.where(go, 1, 2 - 2 * performance) if eager else np.where(go, performance, 1 - performance)
    return go, random.random(trials) < chance


def startled(seed, inhibition, steps=STEPS, repeats=30, noise=0.3):
    step = np.tile(steps, repeats).astype(float)
    return step, 40 * (1 - inhibition(step)) * np.random.default_rng(seed).lognormal(0, noise, len(step))


def logistic(step):
    return 0.7 * expit((step - 6) / 1.2)


def covered(truth, intervals):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("habit", [{}, {"eager": True, "share": 0.7}])
def test_the_phases_are_found_and_their_intervals_cover_them(habit):
    curves = [behaviour.learning_curve(*animal(seed, **habit)) for seed in range(20)]
    assert np.median([one.delay_trials for one in curves]) == pytest.approx(500, rel=0.08)
    assert np.median([one.learning_trials for one in curves]) == pytest.approx(300, rel=0.2)
    assert np.median([one.final_performance for one in curves]) == pytest.approx(0.92, abs=0.01)
    assert covered(500, [one.delay_interval for one in curves]) >= 0.85
    assert covered(300, [one.learning_interval for one in curves]) >= 0.85
    assert np.median([np.ptp(one.delay_interval) for one in curves]) < 300


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        ("at chance", {"top": 0.5}),
        ("at chance", {"top": 0.5, "eager": True, "share": np.linspace(0.5, 0.9, 2000)}),
        ("already above chance", {"delay": -2000}),
        ("already above chance", {"start": 0.7, "delay": 900}),
        ("unfinished", {"delay": 1500, "learning": 700}),
    ],
)
def test_no_phase_is_made_up(status, kind):
    for seed in range(4):
        curve = behaviour.learning_curve(*animal(seed, **kind))
        assert curve.status == status
        assert np.isnan([curve.delay_trials, curve.learning_trials, *curve.delay_interval]).all()


def test_the_blocks_count_what_happened():
    go = np.tile([1.0, 0], 125)
    licked = np.where(go, np.arange(250) % 10 != 0, np.arange(250) % 10 == 1).astype(float)
    licked[200::2] = np.nan
    blocks = behaviour.learning_curve(go, licked).blocks
    assert blocks.trial.tolist() == [50, 150, 225]
    assert blocks.trials.tolist() == [100, 100, 25]
    first = blocks.loc[0, ["hit_rate", "false_alarm_rate", "performance", "both_correct", "d_prime"]]
    np.testing.assert_allclose(first, [0.8, 0.2, 0.8, 0.64, 2 * norm.ppf(40.5 / 51)])
    assert np.isnan(blocks.performance[2])
    assert np.isfinite(behaviour.learning_curve(go, go).blocks.d_prime).all()


def test_unknown_trials_still_count_towards_the_delay():
    go, licked = animal(0, learning=100)
    gaps = np.where(np.arange(2000) % 3 == 0, np.nan, licked)
    assert behaviour.learning_curve(go, gaps).delay_trials == pytest.approx(500, abs=80)


@pytest.mark.parametrize(("shape", "truth"), [(logistic, 6.0), (lambda step: 0.6 * np.tanh(step / 8), 4.39)])
def test_the_threshold_is_found_and_its_interval_covers_it(shape, truth):
    found = [behaviour.startle_threshold(*startled(seed, shape, noise=0.2)) for seed in range(30)]
    assert np.median([one.threshold for one in found]) == pytest.approx(truth, rel=0.08)
    assert covered(truth, [one.interval for one in found]) >= 0.85
    assert np.median([np.ptp(one.interval) for one in found]) < 0.7 * truth


def test_the_threshold_has_the_unit_of_the_steps():
    step, startle = startled(0, logistic)
    percent, hertz = (
        behaviour.startle_threshold(step, startle),
        behaviour.startle_threshold(-150 * step, startle / 1e6),
    )
    assert hertz.threshold == pytest.approx(150 * percent.threshold, rel=0.01)
    assert percent.steps.inhibition.iloc[-1] == pytest.approx(1 - startle[6::7].mean() / startle[::7].mean())


@pytest.mark.parametrize(
    ("status", "shape"),
    [
        ("no inhibition", lambda step: 0 * step),
        ("no inhibition", lambda step: -logistic(step)),
        ("below the smallest step", lambda step: 0.6 * (step > 0)),
        ("not levelled off", lambda step: 0.5 * (step / 32) ** 2),
    ],
)
def test_no_threshold_is_made_up(status, shape):
    for seed in range(8):
        found = behaviour.startle_threshold(*startled(seed, shape, noise=0.15))
        assert found.status == status
        assert np.isnan([found.threshold, *found.interval]).all()


@pytest.mark.parametrize(
    ("go", "no_go", "common", "trials"),
    [
        (0.66, 1.33, (2, 1), 425),
        (1.33, 0.66, (2, 1), 629),
        (0.66, 1.33, (0.2, 0.1), 446),
        (1.33, 0.66, (0.2, 0.1), 1687),
    ],
)
def test_the_model_learns_as_in_the_table(go, no_go, common, trials):
    model = behaviour.simulate_learning(go=go, no_go=no_go, common=common)
    assert model.learning_trials == pytest.approx(trials, rel=0.1)
    assert 0.925 < model.performance[-1] < 0.955
    assert 0.8 < model.common_rate[-1] < 0.97 if go < no_go else model.common_rate[-1] < 0.2


@pytest.mark.parametrize("values", [{"go": 1, "no_go": 1, "trials": 500}, {"go": 0, "no_go": 0}])
def test_a_model_that_has_not_levelled_off_has_no_phase(values):
    assert np.isnan(behaviour.simulate_learning(**values).learning_trials)


def test_the_model_takes_the_recruitment_whatever_its_unit():
    response = xr.DataArray(
        [[0.05, 0.01, -1], [0.03, 0.03, 0]], {"cell": [0, 1], "stimulus": ["up", "down", "x"]}
    )
    tuning = xr.Dataset({"response": response})
    model = behaviour.simulate_learning(go="Down", no_go="up", tuning=tuning, trials=10)
    assert model.recruitment == pytest.approx((2 / 3, 4 / 3))
    with pytest.raises(acimg.AcimgError, match="raise the activity"):
        behaviour.simulate_learning(go="x", no_go="up", tuning=tuning)
    with pytest.raises(acimg.AcimgError, match="Choose from: up, down"):
        behaviour.simulate_learning(go="y", no_go="up", tuning=tuning)


def test_sound_lowers_the_activity_in_the_dark_and_raises_it_in_the_light():
    dark, light = (behaviour.simulate_circuit(light=on).excitatory["sound"] for on in (False, True))
    assert dark.mean() < -0.005 < 0.005 < light.mean()
    assert behaviour.simulate_circuit(light=False, inhibition=0).excitatory["sound"].mean() > 0


def test_the_inhibitory_cells_answer_less_in_the_light():
    dark, light = (behaviour.simulate_circuit(light=on).inhibitory["sound"] for on in (False, True))
    assert 0 < light.max() < dark.max() / 2


def test_both_exceed_their_sum_only_near_or_above_the_threshold():
    weak, *others = (behaviour.simulate_circuit(visual=level).excess for level in (0.4, 1, 3))
    assert weak == pytest.approx(0, abs=1e-12)
    assert min(others) > 0.01


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: behaviour.learning_curve([1, 0], [1]), "one value each"),
        (lambda: behaviour.learning_curve([1, 0], [3, 0]), "True or False"),
        (lambda: behaviour.learning_curve([1] * 500, [1] * 500), "0 no-go"),
        (lambda: behaviour.learning_curve([0] * 50 + [1] * 50, [1] * 100), "interleaved"),
        (lambda: behaviour.learning_curve([], []), "at least 40"),
        (lambda: behaviour.learning_curve(*animal(0), block=0), "block"),
        (lambda: behaviour.startle_threshold(*startled(0, logistic, STEPS[1:])), "step of 0"),
        (lambda: behaviour.startle_threshold(*startled(0, logistic, [-2, *STEPS])), "up and down"),
        (lambda: behaviour.startle_threshold(STEPS * 2, [0] * 14), "above 0"),
        (lambda: behaviour.startle_threshold([], []), "none"),
        (lambda: behaviour.simulate_learning(go=660, no_go=1330), "unstable"),
        (lambda: behaviour.simulate_learning(go=-1, no_go=1), "not negative"),
        (lambda: behaviour.simulate_learning(go="up", no_go="down"), "tuning="),
        (lambda: behaviour.simulate_circuit(light="dark"), "False for the dark"),
        (lambda: acimg.plot.startle("session.acimg"), "startle_threshold"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(acimg.AcimgError, match=words):
        call()


def test_the_figures_give_the_numbers_or_say_why_there_are_none():
    def title(plot, record):
        return plot(record, ax=Figure().subplots()).get_title()

    curve = behaviour.learning_curve(*animal(0))
    assert f"Delay {curve.delay_trials:.0f}" in title(acimg.plot.learning_curve, curve)
    assert "at chance" in title(acimg.plot.learning_curve, behaviour.learning_curve(*animal(0, top=0.5)))
    assert "no inhibition" in title(acimg.plot.startle, behaviour.startle_threshold(STEPS * 3, [1] * 21))
