"""Registration of simulated recordings, through the pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from acimg.registration.quality import FrameFlag
from acimg.simulation.microscope import record
from truth import SCENE, active_traces, cells, correlations, f1, run, shift_error, warned


def test_shifts_are_right_to_a_tenth_of_a_pixel(simulation, clean):
    assert shift_error(simulation, clean.shifts[0]) < 0.1
    assert clean.settings["line_offset"]["value"] == 0
    assert not clean.bad_frames.any()
    assert clean.warnings == []


@pytest.mark.parametrize("offset", [-2.6, 1.0])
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


@pytest.mark.parametrize("noise", [0, 20])
def test_a_movie_without_structure_gives_an_empty_result(tmp_path, noise):
    result = run(np.random.default_rng(0).normal(500, noise, (200, 64, 64)).astype(np.uint16), tmp_path)
    assert warned(result, "share no structure")
    assert warned(result, "No cells")
    assert not result.shifts.any()
    assert result.dff.shape == (len(result.rois), 200)
