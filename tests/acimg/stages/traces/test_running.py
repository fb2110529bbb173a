from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from acimg.base.indicators import Kinetics
from acimg.stages.traces.baseline import BaselineRule
from acimg.stages.traces.deconvolution import linear_rate
from acimg.stages.traces.resting import resting_levels
from acimg.stages.traces.running import RunningBaseline, RunningRate
from acimg.stages.traces.signals import TraceRecipe

FS, CELLS = 10.0, 60
TIME = np.arange(900) / FS
RECIPE = TraceRecipe(
    fs=FS,
    sign=1,
    dark_level=0.0,
    neuropil_coefficient=0.7,
    fit_neuropil=False,
    fit_level=False,
    baseline=BaselineRule("envelope", 420, 10.0),
    kinetics=Kinetics(1.0, 0.05),
    deconvolution="linear",
)


def calcium(spikes):
    return signal.lfilter([1], [1, -np.exp(-1 / FS)], spikes)


def light(seed, *, power=1.0, cells=1.0, evoked=0.0, around=0.0, sign=1):
    """F, the neuropil and the true dF/F."""
    rng = np.random.default_rng(seed)
    dff = sign * (0.3 * calcium(rng.random((CELLS, len(TIME))) < 0.008) + evoked)
    neuropil = 100 * (1 + 0.05 * np.sin(TIME) + around) * np.ones((CELLS, 1))
    f = np.linspace(60, 140, CELLS)[:, None] * cells * (1 + dff) + 0.7 * neuropil
    f = f * power + 5 * np.sqrt(power) * rng.normal(size=f.shape)
    return f.astype("f4"), (neuropil * power).astype("f4"), dff


def followed(f, neuropil, recipe=RECIPE, fresh=False):
    earlier = light(0, sign=recipe.sign)[:2]
    resting = resting_levels(*earlier, np.full(CELLS, 0.7), recipe, at_end=fresh)
    baseline = RunningBaseline(resting, recipe, fresh=fresh)
    return np.transpose([baseline.dff(*frame) for frame in zip(f.T, neuropil.T, strict=True)])


def error(f, neuropil, dff, **how):
    """The median cell's error in each second."""
    return np.median((followed(f, neuropil, **how) - dff).reshape(CELLS, -1, int(FS)).mean(axis=2), axis=0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["envelope", "minimum", "percentile", "blocks"])
def test_the_baseline_is_right_from_the_first_second(sign, method):
    recipe = replace(RECIPE, sign=sign, baseline=replace(RECIPE.baseline, method=method))
    assert np.abs(error(*light(1, sign=sign), recipe=recipe)).max() < 0.035


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("power", [0.3, 2.5])
def test_another_power_at_the_start(power, fresh):
    assert np.abs(error(*light(1, power=power), fresh=fresh)[1:]).max() < 0.05


@pytest.mark.parametrize("power", [0.4, 0.8, 1.25, 3.0])
def test_a_step_of_the_power_is_followed_within_seconds(power):
    found = error(*light(2, power=np.where(TIME < 30.2, 1, power)))
    assert abs(found[30]) > 0.1
    assert np.abs(found[34:]).max() < 0.05


def test_a_short_dip_of_the_power_does_not_lower_the_baseline():
    assert np.abs(error(*light(2, power=np.where(abs(TIME - 30.4) < 0.4, 0.4, 1)))[33:]).max() < 0.035


@pytest.mark.parametrize("lowest", [0.7, 0.55, 0.3])
def test_the_power_is_followed_back_up_a_slow_ramp(lowest):
    power = np.interp(TIME, [30, 32, 38, 45], [1, lowest, lowest, 1])
    assert np.abs(error(*light(2, power=power))[49:]).max() < 0.06


@pytest.mark.parametrize(
    ("sign", "factor", "seconds"), [(1, 0.5, 5), (1, -0.5, 2), (1, 0.7, 25), (-1, 1.5, 5)]
)
def test_a_passing_shadow_on_some_cells_leaves_their_baselines_alone(sign, factor, seconds):
    shaded = (np.arange(CELLS) < 10)[:, None] & (TIME > 20) & (20 + seconds > TIME)
    f, neuropil, dff = light(2, sign=sign)
    shadow = np.where(shaded, factor, 1).astype("f4")
    found = followed(f * shadow, neuropil * shadow, replace(RECIPE, sign=sign)) - dff
    assert np.abs(found[:10, (22 + seconds < TIME) & (40 + seconds > TIME)].mean(axis=1)).max() < 0.05


def test_a_shadow_that_stays_becomes_the_baseline():
    f, neuropil, dff = light(2)
    shadow = np.where((np.arange(CELLS) < 10)[:, None] & (TIME > 20), 0.6, 1).astype("f4")
    found = (followed(f * shadow, neuropil * shadow) - dff)[:10, 350:].reshape(10, -1, 50)
    assert np.abs(found.mean(axis=(0, 2))).max() < 0.05


@pytest.mark.parametrize(("size", "around"), [(1.0, 0.0), (0.3, 0.25), (1.0, 0.4)])
def test_a_long_response_of_all_cells_is_no_change_of_power(size, around):
    course = calcium((TIME > 30) & (TIME < 45)) / 10.5
    evoked = size * np.random.default_rng(3).lognormal(0, 0.3, (CELLS, 1)) * course
    assert np.abs(error(*light(3, evoked=evoked, around=around * course))).max() < 0.05


def test_each_cell_finds_its_own_brightness_of_the_day():
    f, neuropil, dff = light(4, cells=np.random.default_rng(4).uniform(0.6, 1.6, (CELLS, 1)))
    assert np.abs((followed(f, neuropil) - dff)[:, TIME > 25].mean(axis=1)).max() < 0.08


def test_a_cell_that_starts_out_active_keeps_its_earlier_baseline():
    evoked = (np.arange(CELLS) < 5)[:, None] * (TIME < 10) * 1.0
    f, neuropil, dff = light(4, evoked=evoked)
    assert abs((followed(f, neuropil) - dff)[:5, 80:130].mean()) < 0.05


def test_bleaching_is_followed():
    assert np.abs(error(*light(5, power=np.exp(-TIME / 300)))).max() < 0.04


def test_a_cell_that_was_out_of_view_keeps_its_baseline():
    f, neuropil, dff = light(6)
    f[0, :600] = np.nan
    found = followed(f, neuropil)
    assert np.isnan(found[0, :600]).all()
    assert abs((found - dff)[0, 600:].mean()) < 0.06
    assert np.isfinite(found[1:]).all()


@pytest.mark.parametrize(("fs", "sign"), [(10, 1), (90, -1)])
def test_the_rate_is_that_of_a_finished_trace(fs, sign):
    formula, dff = linear_rate(fs, RECIPE.kinetics, sign), light(7)[2][:5].astype("f4")
    rate = RunningRate(formula, 5)
    found = np.transpose([rate.rate(frame) for frame in dff.T])
    np.testing.assert_allclose(found, formula.within_block(dff), atol=1e-4)


def test_the_rate_spreads_a_rise_over_the_bad_frames_before_it():
    rate = RunningRate(linear_rate(10, Kinetics(2.0, 0.05, lead=0.0)), 1)
    found = [rate.rate(np.float32([value]))[0] for value in (0, np.nan, np.nan, np.nan, 1)]
    np.testing.assert_allclose(found, [0, np.nan, np.nan, np.nan, 1 / 0.4 + 1 / 2])
