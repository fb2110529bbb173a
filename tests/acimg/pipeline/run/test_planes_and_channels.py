"""Several planes, a structural channel, and blocks with gaps."""

import os
import stat
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import acimg
import microscopes
from acimg.simulation.microscope import record
from truth import (
    SCENE,
    active_traces,
    assert_same_cells,
    cells,
    correlations,
    f1,
    match,
    run,
    shift_error,
    warned,
)


def red_channel(simulation, labelled, leak, strength=150):
    """A label on some cells, over a grainy background, with the green channel bleeding into it."""
    rng = np.random.default_rng(0)
    image = 60 * np.exp(ndimage.gaussian_filter(rng.normal(size=simulation.movie.shape[1:]), 1.5))
    image += strength * ndimage.gaussian_filter(1.0 * simulation.outlines[labelled].any(axis=0), 0.6)
    light = np.array([ndimage.shift(image, shift, mode="nearest") for shift in simulation.shifts])
    return (10 * rng.poisson(light / 10) + leak * (simulation.movie - 100.0) + 50).astype(np.uint16)


def test_planes_make_one_result_and_an_empty_plane_harms_no_other(simulation, clean, tmp_path):
    other = record(SCENE, seed=2)
    stack = np.stack([simulation.movie, np.full_like(other.movie, 100), other.movie], axis=1)[:, :, None]
    result = acimg.process(microscopes.thorlabs(tmp_path, stack, flyback=0), tmp_path / "out")
    np.testing.assert_array_equal(result.shifts[0], clean.shifts[0])
    assert f1(other, result, plane=2) >= 0.95
    assert (cells(result).plane == 0).sum() == len(cells(clean))
    assert warned(result, "Plane 1: No cells")
    assert result.rois.index.tolist() == list(range(len(result.dff)))
    assert result.mean_image.depth_um.values.tolist() == [0, 30, 60]
    assert result.dff.time_offset_s[-1] == pytest.approx((2 + result.rois.y.iloc[-1] / 80) / 30)
    with pytest.raises(acimg.AcimgError, match="--plane"):
        acimg.export(result, tmp_path / "a.npz")
    arrays = np.load(acimg.export(result, tmp_path / "a.npz", plane=2))
    assert (arrays["time_s"][0], arrays["depth_um"], arrays["roi_id"][-1]) == (
        pytest.approx(2 / 30),
        60,
        len(result.rois) - 1,
    )
    assert np.load(acimg.export(result, tmp_path / "b.npz", plane=1))["dff"].shape == (0, 600)


@pytest.mark.parametrize(("labelled", "leak"), [([0, 3, 5, 14], 0.4), ([], 0.4), (list(range(16)), 0.0)])
def test_labelled_cells_are_called_despite_bleed_through(simulation, clean, tmp_path, labelled, leak):
    movie = np.stack([red_channel(simulation, labelled, leak), simulation.movie], axis=1).reshape(-1, 80, 96)
    result = run(movie, tmp_path, channels=2, channel=1)
    assert_same_cells(result, clean, atol=1e-3)
    true, rois = match(simulation, result)
    assert sorted(true[result.rois.labelled[rois]]) == labelled
    pixels = result.footprints.query(f"roi == {rois[0]}")
    assert result.rois.structural_brightness[rois[0]] == pytest.approx(
        result.structural_image.values[0, pixels.y, pixels.x].mean()
    )
    assert clean.structural_image is None


def test_the_structural_channel_can_supply_the_shifts(tmp_path):
    simulation = record(replace(SCENE, photons=0.3), seed=1)
    movie = np.stack([simulation.movie, red_channel(simulation, list(range(16)), 0, 600)], axis=1).reshape(
        -1, 80, 96
    )
    green, red = (run(movie, tmp_path, channels=2, register_on=name) for name in ("functional", "structural"))
    assert shift_error(simulation, red.shifts[0]) < 0.1 < shift_error(simulation, green.shifts[0])
    assert red.mean_image.mean() == pytest.approx(simulation.movie.mean(), rel=0.01)
    assert warned(red, "channel 0 is assumed")
    with pytest.raises(acimg.AcimgError, match="--structural-channel"):
        run(movie, tmp_path, register_on="structural")


def test_blocks_keep_their_times_and_no_filter_crosses_a_gap(simulation, tmp_path):
    times = np.arange(600) / 10 + 100 * (np.arange(600) >= 300)
    movie = simulation.movie.copy()
    movie[300:] = 100 + (movie[300:] - 100) // 2
    result = acimg.process(
        microscopes.scanimage(tmp_path, movie, {}, times), tmp_path / "out", pixel_size=1.3
    )
    np.testing.assert_allclose(result.dff.time, times, atol=1e-6)
    assert result.fs == pytest.approx(10)
    assert np.median(correlations(*active_traces(simulation, result))) > 0.95
    expected = acimg.deconvolve(result.dff[:, 300:], 10)
    np.testing.assert_allclose(result.rate[:, 300:], expected, atol=1e-3)


def test_a_damaged_page_is_counted_and_the_timing_stays(simulation, tmp_path):
    tifffile.imwrite(path := tmp_path / "m.tif", simulation.movie, compression="zlib")
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages[301].dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(99))
    result = acimg.process(path, fs=10, pixel_size=1.3)
    assert warned(result, "1 of 600 frames were left out (1 damaged)")
    assert np.median(correlations(*active_traces(simulation, result))) > 0.95


def test_a_read_only_folder_names_the_flag(simulation, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "m.tif", simulation.movie[:40])
    tmp_path.chmod(stat.S_IRUSR | stat.S_IXUSR)
    if os.access(tmp_path, os.W_OK):  # root may write anywhere

        def refuse(path, *_):
            raise PermissionError(13, "Permission denied", path)

        monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(acimg.AcimgError, match=r"Permission denied.*--out"):
        acimg.process(tmp_path / "m.tif")
    tmp_path.chmod(stat.S_IRWXU)
