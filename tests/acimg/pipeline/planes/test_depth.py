import pickle
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import acimg
from acimg.base.errors import AcimgError
from acimg.base.settings import Settings
from acimg.checks.depth import placement
from acimg.formats.movies.z_stack import read_z_stack
from acimg.pipeline.planes.depth import gauge_for
from volumes import Volume, save_imagej, wandering

FIRST, LAST = 25, 65
DEPTHS = np.linspace(5, 85, 81)
INSIDE, OUTSIDE = np.abs(DEPTHS - 45) <= 15, np.abs(DEPTHS - 45) > 20


@pytest.fixture(scope="module")
def volume():
    return Volume(11, side=96)


@pytest.fixture(scope="module")
def frames(volume):
    return volume.movie(DEPTHS, motion=0).astype(np.float32)


def gauge_of(path, frames, **values):
    return gauge_for(read_z_stack(Settings(z_stack=path, **values)), [frames[39:42].mean(axis=0)])


def assert_right(found):
    assert np.isfinite(found[INSIDE]).all()
    assert np.nanmax(np.abs(found + FIRST - DEPTHS)) < 1.5
    assert np.isnan(found[OUTSIDE]).all()


@pytest.mark.parametrize(("step", "repeats"), [(1, 1), (5, 3)])
def test_depths_are_right_inside_the_stack_and_unknown_outside(volume, frames, tmp_path, step, repeats):
    stack = volume.stack(np.arange(FIRST, LAST + 1, step), repeats, jitter=1.5)
    gauge = pickle.loads(pickle.dumps(gauge_of(save_imagej(tmp_path / "z.tif", stack, step), frames)))
    assert not list(placement(gauge.fit))
    assert_right(np.array([gauge.depth(frame) for frame in frames]))
    assert_right(np.array([gauge.search(np.roll(frame, (9, -6), (0, 1))) for frame in frames]))
    filled = np.r_[frames[30, :48], 5 * frames[50, 48:]]
    assert gauge.depth(filled, np.array([0, 48, 0, 96])) == pytest.approx(DEPTHS[30] - FIRST, abs=1.5)
    assert np.isnan(
        [gauge.depth(0 * filled), gauge.search(0 * filled), gauge.depth(filled, np.zeros(4))]
    ).all()


def test_the_matching_channel_is_found_in_a_stack_with_finer_pixels(volume, frames, tmp_path):
    green = volume.stack(np.arange(FIRST, LAST + 1, 4))[:, 0].repeat(2, 1).repeat(2, 2)
    about = {"axes": "ZCYX", "spacing": 4, "unit": "um"}
    tifffile.imwrite(tmp_path / "z.tif", np.stack([green[:, ::-1], green], 1), imagej=True, metadata=about)
    gauge = gauge_of(tmp_path / "z.tif", frames)
    assert gauge.fit.channel == 1
    assert_right(np.array([gauge.depth(frame) for frame in frames]))


@pytest.mark.parametrize("fault", ["other tissue", "zoom", "--z-repeats 4", "two channels"])
def test_a_stack_that_does_not_fit_gives_no_depth(volume, frames, tmp_path, fault):
    stack = volume.stack(
        np.arange(FIRST, LAST, 4), 4 if "repeats" in fault else 1, zoom=1.05 if fault == "zoom" else 1
    )
    other = stack[:, :, ::-1]
    stack = {"other tissue": other, "two channels": np.concatenate([stack, other], 1)}.get(fault, stack)
    tifffile.imwrite(tmp_path / "z.tif", np.concatenate(stack))
    gauge = gauge_of(tmp_path / "z.tif", frames, z_step=4)
    (found,) = placement(gauge.fit)
    assert found.code == "z-stack-mismatch"
    assert fault in found.text
    assert np.isnan([(gauge.depth(frame), gauge.search(frame)) for frame in frames]).all()


def test_a_real_time_series_in_place_of_a_stack_gives_no_depth(real, tmp_path):
    """Cells that fire in both a frame and a slice make a peak in the correlation, which is no depth."""
    movie = np.asarray(acimg.open_recording(real / "mesoscope").movie()[400:], np.float32)
    tifffile.imwrite(tmp_path / "z.tif", movie[:240])
    gauge = gauge_of(tmp_path / "z.tif", movie[300:], z_step=5, z_repeats=8)
    assert "look alike" in next(placement(gauge.fit)).text
    trusting = replace(gauge, fit=replace(gauge.fit, uniform=False))
    assert trusting.fit.usable
    assert np.isnan([trusting.depth(frame) for frame in movie[300:]]).all()


def test_adding_a_stack_keeps_the_curation_and_shows_the_depth_everywhere(volume, tmp_path):
    true = wandering(160, 45, 5)
    true[100:104], true[120:124] = 60, 80  # far from the template, and beyond the stack
    tifffile.imwrite(movie := tmp_path / "movie.tif", volume.movie(true))
    stack = save_imagej(tmp_path / "z.tif", volume.stack(np.arange(FIRST, LAST + 1, 2)), 2)
    with pytest.raises(AcimgError, match="Name its file with --z-stack"):
        acimg.process(movie, z_step=2)
    before = acimg.process(movie, fs=10, pixel_size=1.2)
    assert before.depth is None
    roi = int(before.rois.query("accepted").index[0])
    acimg.curate(before.folder).reject(roi)

    folder = acimg.process(before.folder, again=True, z_stack=stack).folder
    result = acimg.load(folder)
    assert not result.rois.accepted[roi]
    depth = result.depth.values[0]
    assert np.flatnonzero(np.isnan(depth)).tolist() == [120, 121, 122, 123]
    assert np.nanmax(np.abs(depth + FIRST - true)) < 1.5
    assert result.findings.set_index("code").frames["depth-unknown"] == "120-123"
    assert "plane0-depth" in (folder / "report.html").read_text("utf-8")
    assert "Depth (µm)" in (folder / "report-figures" / "plane0-depth.svg").read_text("utf-8")
    acimg.export(result, tmp_path / "out.npz")
    assert np.array_equal(np.load(tmp_path / "out.npz")["frame_depth_um"], depth, equal_nan=True)
