"""Electrical ripple is found, and kept out of shifts and traces."""

import numpy as np
import pytest

from acimg.stages.registration.ripple import find_ripple, remove_ripple
from truth import assert_same_cells, run, shift_error, warned

Y, X = np.indices((80, 96))
KINDS = {
    "slanted": lambda phase: np.sin(0.63 * X + 0.31 * Y + phase),
    "wide": lambda phase: np.sin(0.17 * X - 0.11 * Y + phase),
    "along the lines": lambda phase: np.sin(0.45 * Y + phase),
    "both directions": lambda phase: np.sin(0.5 * np.where(Y % 2, 95 - X, X) + 0.9 * Y + phase),
    "with a harmonic": lambda phase: np.sin(wave := 0.3 * X + 0.2 * Y + phase) + 0.5 * np.sin(2 * wave),
}


def ripple(simulation, kind):
    noise = np.diff(simulation.movie[:50].astype(float), axis=0).std() / np.sqrt(2)
    return 0.8 * noise * KINDS[kind](np.random.default_rng(0).uniform(0, 7, (len(simulation.movie), 1, 1)))


@pytest.mark.parametrize("kind", KINDS)
def test_little_of_a_ripple_is_left(simulation, kind):
    frames = (simulation.movie + (added := ripple(simulation, kind))).astype(np.float32)
    remove_ripple(frames, find_ripple(frames))
    assert (frames - simulation.movie).std() < 0.2 * added.std()


def test_removal_is_a_least_squares_fit_that_passes_over_gaps():
    frames, waves = np.random.default_rng(0).normal(9, 1, (2, 80, 96)), np.array([[0.031, 0.2], [-0.1, 0.05]])
    angles = 2 * np.pi * np.c_[Y.ravel(), X.ravel()] @ waves.T
    basis = np.c_[np.sin(angles), np.cos(angles), np.ones(Y.size)]
    expected = frames[0].ravel() - basis[:, :-1] @ np.linalg.lstsq(basis, frames[0].ravel())[0][:-1]
    frames[1, :3] = np.nan
    remove_ripple(frames := frames.astype(np.float32), waves)
    np.testing.assert_allclose(frames[0].ravel(), expected, atol=1e-4)
    assert np.isnan(frames[1]).sum() == 3 * 96


def test_shifts_and_traces_are_those_without_it(simulation, clean, tmp_path):
    result = run((simulation.movie + ripple(simulation, "slanted")).astype(np.int16), tmp_path)
    assert warned(result, "a ripple with a period of 8.95 px")
    assert not warned(clean, "ripple")
    assert shift_error(simulation, result.shifts[0]) < 1.2 * shift_error(simulation, clean.shifts[0])
    assert_same_cells(result, clean, atol=0.15)
