"""Planes or channels that a file does not declare."""

import numpy as np
import pytest

import acimg
from acimg.simulation.microscope import record
from acimg.stages.registration.interleaving import FRAMES, interleaving
from truth import SCENE, warned


@pytest.fixture(scope="module")
def fields(simulation):
    return [simulation.movie[:FRAMES], *(record(SCENE, seed=seed).movie[:FRAMES] for seed in (2, 3, 4))]


def mixed(movies):
    return np.stack(movies, axis=1).reshape(-1, *movies[0].shape[1:])[:FRAMES].astype(np.float32)


@pytest.mark.parametrize("planes", [1, 2, 3, 4])
def test_planes_are_counted(fields, planes):
    assert interleaving(mixed(fields[:planes])) == planes


def test_an_empty_channel_counts_too(fields):
    dark = np.random.default_rng(0).poisson(20, fields[0].shape)
    assert interleaving(mixed([fields[0], dark])) == 2
    assert interleaving(mixed([fields[0], dark, fields[1], dark])) == 4


def test_periodic_motion_flashes_and_noise_do_not_count(fields):
    movie = fields[0].astype(np.float32)
    breathing = np.array([np.roll(frame, [0, 3, 5, 2][n % 4], 0) for n, frame in enumerate(movie)])
    flashed = movie + 300 * (np.arange(FRAMES) % 5 == 0)[:, None, None]
    noise = np.random.default_rng(0).normal(size=movie.shape)
    assert [interleaving(own) for own in (breathing, flashed, noise, 0 * movie)] == [1, 1, 1, 1]


def test_the_warning_names_the_flag_that_ends_it(fields, tmp_path):
    movie = np.stack(fields[:2], axis=1).reshape(-1, *fields[0].shape[1:])
    result = acimg.process(movie, tmp_path / "mixed", fs=10)
    assert warned(result, "--planes 2, or with --channels 2")
    assert not warned(acimg.process(movie, tmp_path / "apart", fs=10, planes=2), "alternate")
