"""Values in a float movie that cannot be light."""

import numpy as np
import pytest
import tifffile

import acimg
from acimg.stages.registration.extreme_pixels import mark_extreme_pixels
from truth import assert_same_cells, cells, run


def frames_reported(result):
    return result.findings.query("code == 'extreme-pixels'").value.tolist()


def test_extreme_pixels_in_cells_change_nothing(simulation, clean, tmp_path):
    """Frame 0 is in the sample from which the template is made. The report is drawn too."""
    movie, values = simulation.movie.astype(float), [1e30, -1e30, np.inf, -np.inf, 1e300, 3e38, 1e9]
    y, x = cells(clean)[["y", "x"]].round().astype(int).to_numpy().T
    for n, value in enumerate(values):
        movie[37 * n, y[n], x[n]] = value
    result = run(movie, tmp_path)
    assert frames_reported(result) == [len(values)]
    assert not result.bad_frames.any()
    assert_same_cells(result, clean, atol=0.06)
    acimg.export(result.folder, tmp_path / "registered.tif")
    assert np.abs(tifffile.imread(tmp_path / "registered.tif")).max() < 2 * simulation.movie.max()


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize("masked", [False, True])
def test_a_pixel_may_be_extreme_in_all_frames(simulation, clean, tmp_path, masked):
    movie = simulation.movie.astype(float)
    movie[:, 40, 5], movie[:, 3, 70] = 1e30, -1e300
    np.save(tmp_path / "mask.npy", np.indices(movie.shape[1:]).sum(axis=0) > 3)
    mask = tmp_path / "mask.npy" if masked else None
    result = acimg.process(movie, tmp_path / "out", fs=10, pixel_size=1.3, mask=mask)
    assert frames_reported(result) == [len(movie)]
    assert_same_cells(result, clean, atol=0.1)  # the replaced pixel can tip the search for a faint intruder


@pytest.mark.usefixtures("unreported")
def test_frames_of_garbage_are_left_out(simulation, clean, tmp_path):
    movie = simulation.movie.astype(np.float32)
    movie[0], movie[301] = 1e30, 1e14
    movie[1] = np.random.default_rng(0).integers(0, 2**32, movie.shape[1:], np.uint32).view(np.float32)
    result = run(movie, tmp_path)
    assert np.flatnonzero(result.bad_frames).tolist() == [0, 1, 301]
    assert len(cells(result)) == len(cells(clean))


@pytest.mark.parametrize("scale", [1e-20, 1e13, 1e30])
def test_a_movie_that_is_extreme_as_a_whole_is_refused(simulation, tmp_path, scale):
    with pytest.raises(acimg.AcimgError, match="scale it to values near 1"):
        acimg.process(simulation.movie * scale, tmp_path, fs=10)


def test_sparse_photons_bright_cells_and_nan_are_not_extreme():
    frames = np.zeros((4, 64, 64), np.float32)
    frames[0, 5, 5], frames[1], frames[2], frames[3, :50] = 900, 1e-6, np.nan, np.nan
    frames[1, 3:8, 3:8] = 1e4
    mark_extreme_pixels(marked := frames.copy())
    np.testing.assert_array_equal(marked, frames)


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize("gaps", ["scattered", "two lines", "borders"])
def test_narrow_gaps_of_nan_are_filled_and_reported_unless_they_are_borders(
    simulation, clean, tmp_path, gaps
):
    movie = simulation.movie.astype("f4")
    scattered, y = np.random.default_rng(0).random(movie[:300].shape) < 0.3, np.arange(movie.shape[1])
    movie[:300][
        {"scattered": scattered, "two lines": np.s_[:, y % 6 // 2 == 1], "borders": np.s_[:, :1]}[gaps]
    ] = np.nan
    result = run(movie, tmp_path, rois=clean.folder)
    assert result.findings.query("code == 'pixels-missing'").value.tolist() == [300] * (gaps != "borders")
    ids = cells(clean).index
    dff, usual = (each.dff.sel(roi=ids).values[:, :300] for each in (result, clean))
    assert np.corrcoef(dff.ravel(), usual.ravel())[0, 1] > 0.95
