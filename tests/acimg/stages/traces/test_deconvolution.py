import base64
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, signal

import acimg
from acimg.base.indicators import INDICATORS, kinetics
from acimg.base.settings import describe
from acimg.simulation.activity import fluorescence
from acimg.simulation.scene import Scene
from acimg.stages.traces import nonnegative
from acimg.stages.traces.deconvolution import METHODS, Method
from truth import correlations

SCENE = Scene(frames=3000, fs=30, tau=1.87, rise=0.07)


def spiking(noise):
    rng = np.random.default_rng(0)
    spikes = rng.poisson(0.4 / SCENE.fs, (10, SCENE.frames))
    return spikes, 0.113 * fluorescence(SCENE, spikes) + rng.normal(0, noise, spikes.shape)


@given(st.floats(0.3, 0.98), st.floats(0, 0.8), st.floats(0, 3), st.integers(3, 60), st.integers(0, 99))
def test_solver_agrees_with_dense_nonnegative_least_squares(decay, onset, penalty, frames, seed):
    g1, g2 = decay + onset, -decay * onset
    response = np.tril(linalg.toeplitz(signal.lfilter([1], [1, -g1, -g2], np.eye(frames)[0])))
    rng = np.random.default_rng(seed)
    trace = response @ (8 * (rng.random(frames) < 0.1)) + rng.normal(size=frames)
    expected = optimize.nnls(
        response, trace - np.linalg.solve(response.T, np.full(frames, penalty)), maxiter=10_000
    )[0]
    events, cost = nonnegative.solve(np.tile(trace, (9, 1)), g1, g2, penalty, 1e-9)
    np.testing.assert_allclose(events, np.tile(expected, (9, 1)), atol=2e-3)
    assert cost[8] == pytest.approx(
        np.square(trace - response @ expected).sum() / 2 + penalty * expected.sum(), abs=1e-3
    )


def test_linear_form_is_the_published_formula():
    time = np.arange(600) / 30
    dff, expected = np.sin(2 * time), 2 * np.cos(2 * time) + np.sin(2 * time) / 2
    np.testing.assert_allclose(acimg.deconvolve(dff, fs=30, indicator="gcamp6s")[2:], expected[2:], atol=0.03)


def test_both_forms_follow_the_spikes_and_nonnegative_is_better_in_noise():
    spikes, dff = spiking(0.05)
    rates = [acimg.deconvolve(dff, fs=30, tau=1.87, method=method) for method in ("linear", "nonnegative")]
    raw, linear, sparse = (correlations(spikes, trace, 3).mean() for trace in (dff, *rates))
    assert raw < linear < sparse
    assert sparse > 0.9
    assert rates[1].min() >= 0


def test_nonnegative_form_has_the_linear_forms_unit_and_no_lag():
    spikes, dff = spiking(0.005)
    linear, sparse = (
        acimg.deconvolve(dff, fs=30, tau=1.87, rise=0.07, method=m) for m in ("linear", "nonnegative")
    )
    assert sparse.mean() == pytest.approx(linear.mean(), rel=0.15)
    overlap = [(np.roll(spikes, lag, axis=1) * sparse).sum() for lag in range(-3, 4)]
    assert np.argmax(overlap) == 3


def test_a_trace_does_not_depend_on_the_others():
    dff = spiking(0.05)[1]
    together, alone = (acimg.deconvolve(traces, fs=30, method="nonnegative") for traces in (dff, dff[3]))
    np.testing.assert_allclose(alone, together[3], atol=1e-4)


@pytest.mark.parametrize("method", ["linear", "nonnegative"])
def test_flat_missing_and_empty_traces(method):
    dff = np.zeros((3, 50))
    dff[1, 20], dff[2] = np.nan, np.nan
    np.testing.assert_array_equal(acimg.deconvolve(dff, fs=10, method=method), dff)
    assert acimg.deconvolve(dff[:0], fs=10, method=method).shape == (0, 50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fs": 0}, "fs"),
        ({"fs": 30, "method": "oasis"}, "nonnegative"),
        ({"fs": 30, "indicator": "gcamp6z"}, "Did you mean"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.deconvolve(np.zeros((1, 9)), **arguments)


def test_indicator_names_and_kinetics():
    assert kinetics("jGCaMP-8M", None, None) == INDICATORS["GCaMP8m"]
    assert kinetics("rgeco1a", 1.5, None).rise == INDICATORS["jRGECO1a"].rise
    assert kinetics(None, 0.25, None).rise == pytest.approx(0.01)


@pytest.mark.parametrize(("indicator", "least"), [("gcamp6s", 0.83), ("gcamp6f", 0.79), ("gcamp8m", 0.95)])
def test_against_spikes_recorded_with_an_electrode(real, indicator, least):
    data, scores = np.load(real / f"spikes/{indicator}.npz"), []
    for n in range(len(data) // 3):
        fs = float(data[f"fs_{n}"])
        rate = acimg.deconvolve(data[f"dff_{n}"], fs=fs, indicator=indicator, method="nonnegative")
        scores.append(correlations([rate], [data[f"spikes_{n}"]], 0.1 * fs)[0])
    assert np.median(scores) >= least


def test_the_settings_choices_are_the_table_of_methods():
    assert describe("deconvolution")["choices"] == tuple(METHODS)


def test_a_methods_row_gives_the_rate_its_unit_and_its_sentence(movie_file, folder, monkeypatch):
    row = Method(infer=lambda dff, *_: 2 * dff, unit="doubles", sentence="Doubled at {tau:g} s.")
    monkeypatch.setitem(METHODS, "nonnegative", row)
    result = acimg.process(movie_file, folder, deconvolution="nonnegative", tau=0.7)
    np.testing.assert_array_equal(result.rate, 2 * result.dff)
    assert result.rate.attrs["units"] == "doubles"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Doubled at 0.7 s." in page
    chart = re.search(r'base64,([^"]+)" alt="[^"]*examples"', page)[1]
    assert b">(doubles)<" in base64.b64decode(chart)
