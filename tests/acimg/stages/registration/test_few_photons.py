"""Registration of frames that have too few photons to be registered one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import acimg
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import select
from acimg.pipeline.planes.registration import Timing
from acimg.pipeline.planes.sample import learn
from acimg.simulation.microscope import record
from acimg.stages.misfit.lost_lines import lost_lines
from acimg.stages.registration.paths import probable_path
from acimg.stages.registration.photons import fit_detector
from truth import SCENE, run, shift_error

DIM = replace(SCENE, height=64, width=64, frames=400, fs=30, cells=10, photons=0.08, gain=1, dark_level=0)


def distance(shifts, true):
    return np.sqrt(np.square(shifts - true).sum(axis=1).mean())


def path_through(true, noise):
    """The path through frames whose own shifts have a Gaussian error of ``noise`` px along each axis."""
    measured = true + np.random.default_rng(0).normal(0, noise, true.shape)
    grid = np.moveaxis(np.indices((21, 21)) - 10, 0, -1)
    fits = -0.5 * np.square((grid - measured[:, None, None]) / noise).sum(axis=3)
    return probable_path(fits.astype(np.float32))


@pytest.mark.parametrize(
    ("step", "noise", "largest"), [(0, 1, 0.3), (0.1, 1, 0.4), (0.4, 0.7, 0.6), (0.4, 0.12, 0.18)]
)
def test_the_slower_the_tissue_the_more_is_pooled_and_the_error_is_known(step, noise, largest):
    true = np.random.default_rng(1).normal(0, step, (150, 2)).cumsum(axis=0).clip(-8, 8) + np.array([0.3, -1])
    path = path_through(true, noise)
    assert (error := distance(path.shifts, true)) < largest
    assert 0.8 * error < np.sqrt(path.variance.mean()) < 2 * error


def test_a_jerk_is_followed_and_leaves_its_neighbours_alone():
    true = np.zeros((100, 2))
    true[50:53] = 6, -5
    errors = np.hypot(*(path_through(true, 0.7).shifts - true).T)
    assert errors[50:53].max() < 1.5
    assert np.delete(errors, [50, 51, 52]).max() < 0.5


def test_files_of_one_frame_each_make_no_breaks():
    assert Timing(np.arange(1, 90), np.array([30]), quick=True).breaks.tolist() == [30]
    assert Timing(np.array([20, 40]), np.array([30]), quick=True).breaks.tolist() == [20, 30, 40]


def sparse_label(seed, frames=300):
    """Three rings on black, seen through a noisy amplifier, and the shifts."""
    rng, grid = np.random.default_rng(seed), np.moveaxis(np.indices((64, 64)), 0, -1)
    shifts = ndimage.gaussian_filter1d(rng.normal(0, 4, (frames, 2)), 3, axis=0)
    centres = np.array([[2, 20], [30, 45], [48, 16]]) + shifts[:, None]
    radii = np.linalg.norm(grid - centres[:, :, None, None], axis=4)
    photons = rng.poisson(0.01 + 0.15 * np.exp(-((radii - 4) ** 2) / 2).sum(axis=1))
    return np.rint(80 * photons + rng.normal(100, 12, photons.shape)).astype("u2"), shifts


def learnt_from(pixels, workers=1, breaks=(), **settings):
    movie = select(acimg.open_recording(pixels, axes="TYX"), 0, 0)
    return learn(
        movie, movie, np.zeros(len(movie), bool), None, Settings(**settings), Runner(workers), breaks=breaks
    )


def test_a_sparse_label_is_registered_and_its_line_offset_measured():
    movie, true = sparse_label(0)
    movie[:, 1::2] = np.roll(movie[:, 1::2], 2, axis=2)
    learnt = learnt_from(movie, nonrigid=True)
    shifts = learnt.calibration.aligner.align(movie, learnt.pooled.path.shifts)[0].field
    errors = (shifts - true[:, None, None]).reshape(-1, 2)
    assert distance(errors, np.median(errors, axis=0)) < 0.5 < distance(true, 0) / 3
    assert learnt.pooled.template.line_offset == pytest.approx(2, abs=0.4)
    assert learnt.calibration.distortion < 0.2
    np.testing.assert_array_equal(learnt_from(movie, workers=2).pooled.path.shifts, learnt.pooled.path.shifts)


def test_nothing_is_pooled_across_a_break():
    y, x = np.indices((48, 48))
    light = [0.05 + 0.4 * np.exp(-((y - 24) ** 2 + (x - place) ** 2) / 8) for place in (23.5, 24.5)]
    movie = np.random.default_rng(0).poisson(np.repeat(light, 100, axis=0)).astype("u2")
    joined, parted = (
        learnt_from(movie, breaks=breaks).pooled.path.shifts[99:101, 1] for breaks in ([], [100])
    )
    assert np.diff(joined) < 0.5 < np.diff(parted)


def test_a_threshold_parts_photons_from_the_amplifier_but_spares_a_brighter_movie(simulation):
    sparse = fit_detector(sparse_label(1, 100)[0], np.array([0, 64, 0, 64]), None, 0).threshold
    assert 115 < sparse.lowest < 160
    assert fit_detector(simulation.movie[::6], np.array([0, 80, 0, 96]), None, 0).threshold.lowest == -np.inf


@pytest.mark.parametrize("falloff", [0, 1])
def test_darkness_stays_put_even_under_uneven_light(falloff):
    light = 0.1 * np.exp(-falloff * np.square(np.indices((64, 64)) / 32 - 1).sum(axis=0))
    learnt = learnt_from(np.random.default_rng(0).poisson(light, (300, 64, 64)).astype("u2"))
    assert learnt.pooled is None
    assert learnt.calibration.aligner.featureless


def test_bright_frames_are_not_pooled(simulation):
    assert learnt_from(simulation.movie).pooled is None


def test_pulses_that_flood_a_third_of_the_frames_do_not_pass_for_photon_noise():
    movie = sparse_label(2, 120)[0]
    movie[::3, 20:28] = 8000
    detector = fit_detector(movie, np.array([0, 64, 0, 64]), None, 0)
    np.testing.assert_array_equal(detector.stray_light.spares(movie), np.arange(120) % 3 > 0)
    assert detector.gain == pytest.approx(80, rel=0.3)


def test_chance_loses_no_lines_in_dim_frames():
    frames = np.random.default_rng(0).poisson(0.03, (200, 64, 128))
    frames[7, 20:24] += 2
    lost = lost_lines(frames, np.zeros(200, bool), frames[:31], np.array([0, 64, 0, 128]), 0)
    assert np.flatnonzero(lost.any(axis=1)).tolist() == [7]


@pytest.mark.usefixtures("unreported")
def test_counted_photons_are_registered_with_a_note_and_only_true_faults(tmp_path):
    simulation = record(DIM, seed=0)
    movie = simulation.movie.copy()
    movie[100:104] = 0
    movie[200, :, 20:] += 3
    result = run(movie, tmp_path, DIM, workers=1)
    assert shift_error(simulation, result.shifts[0]) < 0.6 * shift_error(simulation, 0)
    assert np.flatnonzero(result.bad_frames[0]).tolist() == [100, 101, 102, 103, 200]
    findings = result.findings.set_index("code")
    assert findings.severity["shifts-pooled"] == "note"
    assert findings.value["shifts-pooled"] > 1.5
    assert not {"lines-replaced", "frames-distorted", "often-out-of-focus"} & set(findings.index)


def test_a_dark_stretch_of_a_real_movie_moves_with_the_bright_tissue_beside_it(real):
    movie = np.asarray(acimg.open_recording(next((real / "fly").glob("TSeries*"))).movie())
    whole = learnt_from(movie).calibration.shifts
    errors = learnt_from(movie[:, 205:255, 130:340].copy()).pooled.path.shifts - whole
    assert distance(errors, np.median(errors, axis=0)) < 0.4 < distance(whole, 0) / 2
