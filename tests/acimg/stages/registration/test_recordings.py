"""Registration of simulated recordings, through the pipeline."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import acimg
from acimg.simulation.microscope import record
from acimg.stages.registration.axial_drift import likeness_over_time, period_structure
from acimg.stages.registration.frame_flags import FrameFlag
from truth import SCENE, active_traces, cells, correlations, f1, run, shift_error, warned


def test_shifts_are_right_to_a_tenth_of_a_pixel(simulation, clean):
    assert shift_error(simulation, clean.shifts[0]) < 0.1
    assert clean.settings["line_offset"]["value"] == 0
    assert not clean.bad_frames.any()
    assert clean.warnings == []


@pytest.mark.parametrize("offset", [-2.6, 1.0])
@pytest.mark.usefixtures("unreported")
def test_line_offset_is_measured_and_corrected(tmp_path, offset):
    simulation = record(replace(SCENE, line_offset=offset), seed=2)
    result = run(simulation.movie, tmp_path)
    assert result.settings["line_offset"] == {
        "value": pytest.approx(offset, abs=0.1),
        "unit": "px",
        "origin": "estimated",
    }
    assert shift_error(simulation, result.shifts[0]) < 0.12
    image = result.mean_image[0].values
    odd_against_even = np.abs(image[1:-1] - (image[2:] + image[:-2]) / 2).mean()
    assert odd_against_even < 1.2 * np.abs(image[:, 1:-1] - (image[:, 2:] + image[:, :-2]) / 2).mean()


def test_distortion_is_reported_and_nonrigid_removes_it(tmp_path):
    simulation = record(replace(SCENE, height=128, shear=2.0, frames=300), seed=3)
    rigid, nonrigid = run(simulation.movie, tmp_path), run(simulation.movie, tmp_path, nonrigid=True)
    assert warned(rigid, "--nonrigid")
    assert not warned(nonrigid, "--nonrigid")
    sharpness = [np.diff(result.mean_image[0, :25], axis=1).std() for result in (rigid, nonrigid)]
    assert sharpness[1] > 1.15 * sharpness[0]
    assert f1(simulation, nonrigid) >= 0.9


def test_bad_frames_are_flagged_and_leave_no_mark(simulation, tmp_path):
    movie = simulation.movie.copy()
    movie[0:25] = np.random.default_rng(0).normal(100, 2, movie[0:25].shape)
    movie[100] = 0
    movie[200:203, 20:60] = 4095
    movie[300:310, 30:38] += 250
    movie[400:402] = np.roll(movie[400:402], (30, -35), axis=(1, 2))
    result = run(movie, tmp_path, bad_frames="500-504")
    expected = np.zeros(len(movie), int)
    expected[0:25] = expected[100] = FrameFlag.BLANK
    expected[200:203], expected[300:310] = FrameFlag.SATURATED, FrameFlag.STRIPED
    expected[400:402], expected[500:505] = FrameFlag.UNREGISTRABLE, FrameFlag.LISTED
    np.testing.assert_array_equal(result.bad_frames[0], expected > 0)
    assert warned(
        result,
        "46 of 600 frames were left out (26 blank, 3 saturated, 10 striped, 2 unregistrable, 5 listed)",
    )
    assert f1(simulation, result) >= 0.95
    true, found = active_traces(simulation, result)
    assert np.median(correlations(true[:, 25:], found[:, 25:])) > 0.93
    assert found.min() > -0.5
    assert np.abs(result.shifts).max() < 6


def test_a_recording_that_is_mostly_dark(simulation, tmp_path):
    dark = np.random.default_rng(0).normal(100, 2, (900, *simulation.movie.shape[1:])).astype(np.uint16)
    result = run(np.concatenate([simulation.movie, dark]), tmp_path)
    np.testing.assert_array_equal(result.bad_frames[0], np.arange(1500) >= 600)
    assert len(cells(result)) >= 15


def test_nan_borders_are_left_out(simulation, tmp_path):
    movie = simulation.movie.astype(np.float32)
    for t, frame in enumerate(movie):
        frame[: t % 4], frame[:, frame.shape[1] - t % 3 :] = np.nan, np.nan
    movie[50] = np.nan
    movie[60, 40, 40] = np.inf
    result = run(movie, tmp_path)
    assert warned(result, "NaN")
    assert np.flatnonzero(result.bad_frames[0]).tolist() == [50]
    assert np.isfinite(result.dff).all()
    assert np.isfinite(result.mean_image).all()
    assert f1(simulation, result) >= 0.95


def test_blanking_margins_neither_hold_the_frames_still_nor_hold_cells(simulation, tmp_path):
    movie = simulation.movie.copy()
    movie[:, :, :10] = np.random.default_rng(0).normal(100, 2, movie[:, :, :10].shape)
    result = run(movie, tmp_path)
    assert shift_error(simulation, result.shifts[0]) < 0.12
    assert result.footprints.x.min() >= 9
    assert len(cells(result)) >= (simulation.centres[:, 1] > 14).sum() - 1


def test_axial_drift_gets_a_warning(simulation, tmp_path):
    other = record(SCENE, seed=9).movie
    share = np.linspace(0, 0.6, len(other))[:, None, None]
    assert warned(
        run(((1 - share) * simulation.movie + share * other).astype(np.uint16), tmp_path), "axial drift"
    )


def test_a_look_that_changes_all_the_time_is_no_drift():
    random, (common, later) = np.random.default_rng(0), np.random.default_rng(1).normal(size=(2, 96, 96))
    halves = common + 0.6 * random.normal(size=(8, 1, 96, 96)) + 0.5 * random.normal(size=(8, 2, 96, 96))
    assert likeness_over_time(period_structure(halves, visible := np.ones((96, 96), bool))).min() > 0.88
    halves[1:] += later - 0.5 * common
    assert likeness_over_time(period_structure(halves, visible))[1:].max() < 0.7


def test_a_short_stretch_of_real_activity_is_no_drift(real, tmp_path):
    movie = tifffile.imread(real / "cortex/movie.tif", key=slice(300, 600))
    assert not warned(acimg.process(movie, tmp_path, fs=10), "axial drift")


@pytest.mark.parametrize("noise", [0, 20])
def test_a_movie_without_structure_gives_an_empty_result(tmp_path, noise):
    result = run(np.random.default_rng(0).normal(500, noise, (200, 64, 64)).astype(np.uint16), tmp_path)
    assert warned(result, "share no structure")
    assert warned(result, "No cells")
    assert not result.shifts.any()
    assert result.dff.shape == (len(result.rois), 200)


@pytest.mark.parametrize(
    "lit", [np.s_[30:50, :40], np.s_[:, :20], np.s_[::2]], ids=["part", "side", "odd lines"]
)
@pytest.mark.usefixtures("unreported")
def test_stray_light_of_other_shapes(simulation, tmp_path, lit):
    movie = simulation.movie[:300].copy()
    for frame in movie[25::50]:
        frame[lit] += 500
    assert np.flatnonzero(run(movie, tmp_path).bad_frames[0]).tolist() == list(range(25, 300, 50))
    assert not run(movie, tmp_path, flag_frames=False).bad_frames.any()


def blobs(centres, brightness, activity):
    """Soft cells on a flat background that jump by whole pixels: the movie and its shifts."""
    rng, grid = np.random.default_rng(0), np.moveaxis(np.indices((96, 96)), 0, -1)
    cells = np.exp(-np.square(grid - np.array(centres)[:, None, None]).sum(axis=3) / 18)
    shifts = rng.integers(-2, 3, (activity.shape[1], 2))
    light = 100 + np.tensordot((np.array(brightness)[:, None] * (1 + activity)).T, cells, 1)
    return rng.poisson([np.roll(f, s, (0, 1)) for f, s in zip(light, shifts, strict=True)]).astype(
        "u2"
    ), shifts


@pytest.mark.usefixtures("unreported")
def test_a_layer_of_cells_that_fire_together_is_registered_and_not_striped(tmp_path):
    centres = [(y, x + y % 2 * 5) for y in (43, 52) for x in range(8, 88, 11)]
    activity = np.tile(2 * np.exp(-np.arange(100) / 10), (len(centres), 4))
    movie, shifts = blobs(centres, np.random.default_rng(1).uniform(70, 130, len(centres)), activity)
    result = run(movie, tmp_path)
    assert not result.bad_frames.any()
    assert np.ptp(result.shifts[0].values - shifts, axis=0).max() < 0.5


@pytest.mark.usefixtures("unreported")
def test_a_bright_cell_does_not_make_the_field_beside_it_a_margin(tmp_path):
    activity = np.exp(-((np.arange(400) + 30 * np.arange(3)[:, None]) % 100) / 10)
    result = run(blobs([(20, 9), (50, 26), (75, 70)], [100, 3000, 100], activity)[0], tmp_path)
    assert sorted(cells(result).x.round()) == pytest.approx([9, 26, 70], abs=1)


@pytest.mark.usefixtures("unreported")
def test_flashes_make_no_cells(simulation, clean, tmp_path):
    movie = simulation.movie.copy()
    movie[30::60] += 400
    assert len(cells(run(movie, tmp_path))) <= len(cells(clean)) + 1


@pytest.mark.parametrize("length", [26, 30])
@pytest.mark.usefixtures("unreported")
def test_the_transient_of_a_dendrite_along_the_lines_is_no_stripe(simulation, tmp_path, length):
    movie = simulation.movie[:300].copy()
    movie[25::50, 40:42, 20 : 20 + length] += 1500
    assert not run(movie, tmp_path).bad_frames.any()
