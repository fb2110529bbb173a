"""The encoding models, on planted cells and against their exact properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

import acimg
from acimg import population
from acimg.population.encoding_scores import ramp_pairs
from acimg.population.kernels import lag_basis, lagged
from acimg.population.sound_features import depressed

FS, TIMES = 20, 100


def sound(first, last, seconds):
    return np.pad(np.linspace(first, last, round(seconds * FS)), (0, TIMES - round(seconds * FS)))


LEVELS = np.array(
    [sound(level, level, 0.25) for level in (50, 55, 60, 65, 70, 80, 85)]
    + [sound(*ends, s) for low in (50, 60) for s in (0.25, 1, 2) for ends in ((low, 85), (85, low))]
)
KERNEL = np.exp(-np.arange(FS) / 4) * np.cos(np.arange(FS) / 3)


def through(kernel, values):
    return signal.lfilter(kernel, 1, values)


def planted(model, levels):
    """Written from the models' definitions, step by step."""
    loud = special.expit((levels - 74) / 2)
    quiet = special.expit((levels - 40) / 2) * (1 - loud)
    if model == "depression":
        spent = np.zeros(levels.shape)
        for t in range(TIMES - 1):
            spent[:, t + 1] = spent[:, t] + 0.004 * levels[:, t] * (1 - spent[:, t]) - spent[:, t] / 10
        return through(KERNEL, levels * (1 - spent))
    if model == "ln":
        return np.maximum(through(KERNEL, quiet) - through(np.abs(KERNEL), loud), 0)
    if model == "multilayer":
        change = through(np.exp(-np.arange(TIMES) / (0.05 * FS)), np.diff([quiet, loud], prepend=0))
        return through(np.abs(KERNEL), np.maximum(change[0] - 0.1, 0) + np.maximum(-change[1] - 0.1, 0))
    return through(KERNEL, levels)


@pytest.mark.parametrize("model", ["linear", "depression", "ln", "multilayer"])
def test_each_model_predicts_its_own_kind_on_other_sounds(model):
    other = np.array([sound(55, 82, 0.6), sound(82, 55, 1.5), sound(78, 78, 0.5)])
    fit = population.fit_encoding(LEVELS, planted(model, LEVELS)[None] + 3, fs=FS, model=model)
    wanted = planted(model, other) + 3
    assert ((fit.predict(other)[0] - wanted) ** 2).mean() < (
        1e-6 if model == "linear" else 0.08
    ) * wanted.var()


def test_a_spectrotemporal_kernel_is_recovered():
    random = np.random.default_rng(0)
    levels, kernels = random.uniform(0, 70, (8, 3, TIMES)), random.normal(size=(3, FS + 1))
    responses = sum(through(kernels[band], levels[:, band]) for band in range(3))[None]
    np.testing.assert_allclose(
        population.fit_encoding(levels, responses, fs=FS, model="linear").kernels[0], kernels, atol=1e-4
    )


def test_linear_cells_do_not_call_for_more_and_the_ceiling_is_the_noise():
    random, clean = (
        np.random.default_rng(1),
        planted("linear", LEVELS)[None] * np.array([1, -0.5])[:, None, None],
    )
    halves = clean + random.normal(0, 0.6 * clean.std(), (2, *clean.shape))
    found = population.compare_encodings(LEVELS, halves.mean(axis=0), fs=FS, halves=halves)
    noise = ((halves.mean(axis=0) - clean) ** 2).sum() / (
        halves.mean(axis=0).var(axis=(1, 2)).sum() * LEVELS.size
    )
    assert found.best == "linear"
    assert [found.noise, found.unexplained.sel(model="linear")] == pytest.approx([noise] * 2, rel=0.08)


@given(
    st.lists(st.floats(0, 85), min_size=2, max_size=30),
    st.floats(0, 0.005),
    st.floats(2, 50),
    st.floats(0.3, 2),
)
def test_reversing_a_sound_keeps_the_integral_of_linear_and_depression_models(levels, use, recovery, power):
    both = np.pad([levels, levels[::-1]], ((0, 0), (0, FS)))
    both = 85 * (both / 85) ** power
    for features in (both, depressed(both, use, recovery)):
        sums = (lagged(features[None], lag_basis(FS, FS)) @ KERNEL).sum(axis=1)
        assert sums[0] == pytest.approx(sums[1], rel=1e-9, abs=1e-9)


def test_reversal_changes_an_ln_model_unless_its_kernel_is_even_or_odd():
    def integrals(kernel, bend):
        return bend(lagged(LEVELS[None, 9:11] / 85, np.eye(len(kernel))) @ np.array(kernel, float)).sum(
            axis=1
        )

    for kernel, bend in (([1, 3, 1], np.square), ([2, 1, 0, -1, -2], lambda x: np.maximum(x, 0))):
        assert np.ptp(integrals(kernel, bend)) < 1e-9
    assert np.ptp(integrals([3, -1, -1, -0.5], lambda x: np.maximum(x, 0))) > 0.1


def test_only_the_multilayer_model_answers_both_edges_of_a_step_with_a_rise():
    steps = np.array([sound(80, 80, seconds) for seconds in (2.2, 2.4, 2.6, 2.8)])
    edges = through(np.exp(-np.arange(FS) / 2), np.abs(np.diff(steps, prepend=0)) / 80)[None]
    found = population.compare_encodings(
        steps, edges, fs=FS, models=("linear", "ln", "multilayer")
    ).unexplained
    assert found[2] < 0.02 < 0.3 < found[:2].min()


def test_ramps_are_paired_by_their_shapes():
    assert ramp_pairs(LEVELS).tolist() == [[up, up + 1] for up in range(7, 19, 2)]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"levels": LEVELS - 90}, "calibration"),
        ({"levels": LEVELS[1:]}, "same stimuli"),
        ({"model": "deep"}, "unknown"),
    ],
)
def test_wrong_input_is_named(changed, message):
    with pytest.raises(acimg.AcimgError, match=message):
        population.fit_encoding(**{"levels": LEVELS, "responses": LEVELS[None], "fs": FS} | changed)
