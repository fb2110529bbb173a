"""The regression on arrays, against planted answers and slow, obvious versions."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage, signal

from acimg.analysis.regression import ridge
from acimg.analysis.regression.causes import EVENT, PLACE, SIGNAL, STIMULUS, Sampled, Timed, Train
from acimg.analysis.regression.flips import FlipTest
from acimg.analysis.regression.model import Model
from acimg.analysis.regression.outputs import Kernels, joined
from acimg.base.indicators import Kinetics

TIMES = np.arange(0, 600, 0.2)


def events(name, onsets, kind=EVENT, end=4.0, durations=None):
    return Timed(name=name, kind=kind, trains=[Train(name, np.sort(onsets), end, durations)])


def transients(onsets, times=TIMES):
    lags = times[:, None] - onsets
    return np.where(lags > 0, np.exp(-np.abs(lags)), 0).sum(axis=1)


def fitted(causes, traces, times=TIMES, **more):
    model = Model(causes, times, 0.2, Kinetics(1.0, 0.01), **more)
    return model, model.fit([np.array(traces).T])


def test_held_out_gains_are_those_of_plain_fits():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(5, 40, 6)), rng.normal(size=(5, 40, 3))
    gains = ridge.held_out_gains(x.transpose(0, 2, 1) @ x, x.transpose(0, 2, 1) @ y, 200)
    for fold, (number, penalty) in product(range(5), enumerate(ridge._PENALTIES)):
        a, b = (np.vstack(np.delete(part, fold, 0)) for part in (x, y))
        weights = np.linalg.solve(a.T @ a + 200 * penalty * np.eye(6), a.T @ b)
        expected = (y[fold] ** 2 - (y[fold] - x[fold] @ weights) ** 2).sum(axis=0)
        np.testing.assert_allclose(gains[fold, number], expected, atol=1e-9)


def test_a_p_value_is_the_share_of_all_flips_that_do_as_well():
    evidence = np.random.default_rng(0).normal(0.3, 1, (10, 3))
    test = FlipTest(np.zeros((10, 3)), np.ones(3), np.arange(11), np.random.default_rng(1))
    every = ((np.array(list(product((1, -1), repeat=10))) @ evidence) ** 2).sum(axis=1)
    assert test.p_value(evidence, 1) == pytest.approx(np.mean(every >= every[0] - 1e-9), abs=0.03)


def test_slow_and_skewed_activity_is_not_credited_to_slow_signals_or_even_stimuli():
    rng = np.random.default_rng(0)
    slow = ndimage.gaussian_filter1d(rng.normal(size=(301, len(TIMES))), 40)
    traces = signal.lfilter([1], [1, -0.8], rng.poisson(0.1 * np.exp(slow[1:] / slow.std())))
    pupil = Sampled(name="pupil", kind=SIGNAL, times=TIMES, values=slow[0], after=4)
    _, fits = fitted([pupil, events("tone", np.arange(3, 600, 10.0), STIMULUS)], traces)
    assert ((fits.p > 0.05).mean(axis=0) > 0.92).all()
    assert np.median(fits.explained) <= 0


def test_kernels_have_the_planted_size_and_time_across_a_long_pause():
    rng, times = np.random.default_rng(0), np.r_[TIMES[:1500], TIMES[1500:] + 1e5]
    onsets = rng.choice(times, 60) + rng.uniform(0, 0.2, 60)
    speed, place = (ndimage.gaussian_filter1d(rng.normal(size=len(times)), 10) * 100 for _ in range(2))
    causes = [
        events("cue", onsets),
        Sampled(name="speed", kind=SIGNAL, times=times, values=speed, after=4),
        Sampled(name="position", kind=PLACE, times=times, values=place),
    ]
    drives = np.array([-0.02 * speed, np.exp(-(((place - 10) / 6) ** 2))])
    traces = [0.5 * transients(onsets + 0.6, times), *signal.lfilter([0.18], [1, -0.82], drives)]
    model, fits = fitted(causes, rng.normal(traces, 0.02), times)
    cue, step, field = (
        Kernels(model.kernels(n, fits.weights), t.axis, t.parts) for n, t in enumerate(model.terms)
    )
    assert cue.axis[cue.peaks(EVENT)[0]] == pytest.approx(0.8, abs=0.15)
    assert np.interp(1.6, cue.axis, cue.values[0, 0]) == pytest.approx(0.5 / np.e, rel=0.1)
    assert step.effects(SIGNAL)[1] == pytest.approx(-0.02, rel=0.15)
    assert field.axis[field.peaks(PLACE)[2]] == pytest.approx(10, abs=2.5)
    np.testing.assert_array_equal(fits.unique > 0.01, np.eye(3))


def test_a_cell_of_the_first_lick_is_not_credited_to_the_cue():
    rng = np.random.default_rng(0)
    cues = np.arange(5, 590, 12.0) + rng.uniform(0, 3, 49)
    firsts = cues + rng.uniform(0.5, 2, 49)
    licks = np.concatenate([first + np.arange(rng.integers(2, 25)) / 7 for first in firsts])
    _, fits = fitted([events("cue", cues), events("lick", licks)], [rng.normal(transients(firsts), 0.1)])
    assert fits.unique[0, 0] < 0.01 < 0.1 < fits.unique[0, 1]


def test_a_stimulus_of_varying_length_is_fitted_while_it_lasts():
    rng, onsets = np.random.default_rng(0), np.arange(5, 580, 15.0)
    lengths = rng.uniform(1, 7, len(onsets))
    on = ((TIMES[:, None] > onsets) & (TIMES[:, None] < onsets + lengths)).any(axis=1)
    trace = rng.normal(signal.lfilter([0.18], [1, -0.82], on), 0.02)
    assert fitted([events("tone", onsets, STIMULUS, 8, lengths)], [trace])[1].explained[0] > 0.95


def test_an_artefact_is_not_credited_to_the_cause_that_brings_it():
    rng = np.random.default_rng(0)
    licks = rng.uniform(0, 600, 80)
    motion = transients(licks) + 0.3 * rng.normal(size=len(TIMES))
    traces = [rng.normal(motion, 0.2), np.zeros(len(TIMES))]
    plain, cleaned = (
        fitted([events("lick", licks)], traces, artefacts=a)[1] for a in ([], [motion[:, None]])
    )
    assert cleaned.unique[0, 0] < 0.01 < 0.2 < plain.unique[0, 0]
    assert np.isnan([plain.explained[1], plain.p[1, 0]]).all()


def test_kernels_of_sessions_are_joined_by_lag_and_stimulus():
    short = Kernels(np.array([[[1.0, 2]]]), np.array([0.0, 0.1]), ["b"])
    long = Kernels(np.array([[[3.0, 4, 5], [6, 7, 8]]]), np.array([-0.1, 0, 0.1]), ["a", "b"])
    both, gap = joined([short, None, long], [1, 1, 1]), [np.nan] * 3
    assert both.parts == ["b", "a"]
    np.testing.assert_allclose(both.values, [[[np.nan, 1, 2], gap], [gap, gap], [[6, 7, 8], [3, 4, 5]]])
