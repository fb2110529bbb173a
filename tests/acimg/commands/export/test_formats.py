"""Each export, read back by a reader that is not acimg's."""

import os
import shutil
import subprocess
import sys

import numpy as np
import nwbinspector
import pandas as pd
import pymatreader
import pynwb
import pytest
import roiextractors
import roifile
import tifffile
import zarr
from matplotlib.path import Path as Polygon
from scipy import ndimage

import acimg
from acimg.base.footprints import Footprint
from acimg.commands.export import arrays, imagej
from truth import FACTS, run


def outline(result, roi):
    pixels, image = result.footprints.query(f"roi == {roi}"), np.zeros(result.mean_image.shape[1:], bool)
    image[pixels.y, pixels.x] = True
    return image


def filled(points, shape):
    return Polygon(points).contains_points(np.indices(shape)[::-1].reshape(2, -1).T + 0.5).reshape(shape)


@pytest.mark.parametrize("limit", [2**31, 0], ids=["version 5", "version 7.3"])
def test_mat(clean, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(arrays, "_LARGEST_V5", limit)
    for _ in range(2):
        path = acimg.export(clean, tmp_path / "a.mat")
    found, expected = pymatreader.read_mat(path), np.load(acimg.export(clean, tmp_path / "a.npz"))
    assert path.read_bytes().startswith(b"MATLAB 5" if limit else b"MATLAB 7.3")
    for name in (name for name in expected if expected[name].dtype.kind != "U"):
        np.testing.assert_array_equal(found[name], expected[name])


def test_csv(clean, tmp_path):
    table = pd.read_csv(acimg.export(clean, tmp_path / "a.csv"), index_col="time_s").drop(columns="bad_frame")
    cells = clean.dff[clean.dff.accepted]
    assert table.columns.tolist() == [f"roi_{n}" for n in cells.roi.values]
    np.testing.assert_allclose(table.T, cells, rtol=1e-6)
    np.testing.assert_allclose(table.index, cells.time)
    file = acimg.export(clean, tmp_path / "b.csv", format="rois")
    rois = pd.read_csv(file, index_col="roi", keep_default_na=False, na_values={"tau_s": [""]})
    pd.testing.assert_frame_equal(rois, clean.rois)


def test_imagej_outlines_hold_exactly_the_pixels(clean, tmp_path):
    rois = roifile.roiread(acimg.export(clean, tmp_path / "RoiSet.zip"))
    for roi, number in zip(rois, clean.rois.index[clean.rois.accepted], strict=True):
        assert roi.name == f"roi_{number:04d}"
        np.testing.assert_array_equal(filled(roi.coordinates(), (80, 96)), outline(clean, number))
    ragged = np.random.default_rng(0).random((9, 12)) < 0.5
    np.testing.assert_array_equal(
        filled(imagej._polygon(Footprint.from_patch((0, 0), 1.0 * ragged, ragged)), (9, 12)), ragged
    )


def test_suite2p(clean, tmp_path):
    found = roiextractors.Suite2pSegmentationExtractor(
        acimg.export(clean, tmp_path / "old", format="suite2p")
    )
    np.testing.assert_array_equal(found.get_traces(name="raw"), clean.f.T)
    np.testing.assert_array_equal(found.get_property("iscell", found.get_roi_ids()), clean.rois.accepted)
    np.testing.assert_array_equal(found.get_roi_image_masks([3])[..., 0] > 0, outline(clean, 3))
    np.testing.assert_array_equal(found.get_image("mean"), clean.mean_image[0])
    assert found.get_sampling_frequency() == pytest.approx(10)
    db, settings = (
        np.load(tmp_path / f"old/plane0/{n}.npy", allow_pickle=True).item() for n in ("db", "settings")
    )
    assert (db["Ly"], settings["extraction"]["neuropil_coefficient"]) == (clean.mean_image.shape[1], 0.7)
    assert not any(b"numpy._core" in path.read_bytes() for path in tmp_path.glob("old/*/*.npy"))


@pytest.mark.parametrize("planes", [1, 2])
def test_nwb(simulation, tmp_path, planes):
    (settings := tmp_path / "acimg.toml").write_text(f"planes = {planes}{FACTS}")
    result = run(simulation.movie.repeat(planes, axis=0), tmp_path, settings=settings)
    for _ in range(2):
        path = acimg.export(result.folder, tmp_path / "a.nwb")
    assert pynwb.validate(path=path) == []
    threshold = nwbinspector.Importance.BEST_PRACTICE_VIOLATION
    assert [
        found.message for found in nwbinspector.inspect_nwbfile(path, importance_threshold=threshold)
    ] == []
    suffix, rois = "Plane1" * (planes - 1), result.rois.query(f"plane == {planes - 1}")
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        series = nwb.processing["ophys"]["DfOverF"][f"RoiResponseSeries{suffix}"]
        np.testing.assert_array_equal(series.data, result.dff.sel(roi=rois.index).T)
        np.testing.assert_array_equal(series.rois.table["accepted"][:], rois.accepted)
        mask = series.rois.table["pixel_mask"][2]
        assert outline(result, series.rois.table.id[2])[mask["y"], mask["x"]].all()
        assert (series.rate, series.starting_time) == pytest.approx((10, 0.05 * (planes - 1)))
        assert (nwb.subject.subject_id, nwb.subject.sex, nwb.session_start_time.hour) == ("417", "F", 9)


@pytest.mark.parametrize("size", [2_000, 150_000])
def test_nwb_on_a_full_disk(clean, tmp_path, size):
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a process's files")
    (settings := tmp_path / "acimg.toml").write_text(FACTS)
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "acimg_cli",
            "export",
            clean.folder,
            tmp_path / "a.nwb",
            "--settings",
            settings,
        ],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYNWB_NO_CACHE_DIR": "1"},  # caches would be cut
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert (done.returncode, done.stderr.count("\n"), "a.nwb cannot be written" in done.stderr) == (
        1,
        1,
        True,
    )
    assert list(tmp_path.iterdir()) == [settings]


def test_nwb_asks_for_what_it_does_not_know(clean, simulation, tmp_path):
    with pytest.raises(
        acimg.AcimgError, match=r"(?s)\[nwb\].*subject_id =.*indicator =.*emission_wavelength ="
    ):
        acimg.export(clean, tmp_path / "a.nwb")
    (settings := tmp_path / "facts.toml").write_text(
        FACTS.replace("+01:00", "").replace("P90D", "90").replace("device", "devise")
    )
    with pytest.raises(
        acimg.AcimgError, match=r"(?s)time zone.*age =.*cannot be '90'.*nearest known fact is device"
    ):
        acimg.export(clean, tmp_path / "a.nwb", settings=settings)
    settings.write_text(FACTS)
    with pytest.raises(acimg.AcimgError, match="--fs"):
        acimg.export(run(simulation.movie[:40], tmp_path, fs=None), tmp_path / "a.nwb", settings=settings)
    assert not list(tmp_path.glob("*.nwb"))


@pytest.mark.parametrize("suffix", ["tif", "zarr"])
def test_registered_movie_even_after_a_move(simulation, tmp_path, suffix):
    (tmp_path / "here").mkdir()
    result = run(simulation.movie, tmp_path / "here")
    (tmp_path / "here").rename(tmp_path / "there")
    path = acimg.export(tmp_path / "there/movie.acimg", tmp_path / f"registered.{suffix}")
    movie = tifffile.imread(path) if suffix == "tif" else zarr.open_array(path)[:]
    np.testing.assert_allclose(movie.mean(axis=0)[6:-6, 6:-6], result.mean_image[0, 6:-6, 6:-6], atol=0.2)
    expected = ndimage.shift(1.0 * simulation.movie[77], -result.shifts.values[0, 77])
    assert np.corrcoef(movie[77, 6:-6, 6:-6].ravel(), expected[6:-6, 6:-6].ravel())[0, 1] > 0.99
    assert (acimg.info(path)["fs"], acimg.info(path)["pixel_size_um"]) == pytest.approx((10, 1.3))
    tifffile.imwrite(tmp_path / "there/movie.tif", simulation.movie[::-1])
    with pytest.raises(acimg.AcimgError, match="has changed"):
        acimg.export(tmp_path / "there/movie.acimg", tmp_path / f"again.{suffix}")


@pytest.mark.parametrize(
    "name", ["a.tif", "RoiSet.zip", "trials.csv", "run.mat", "a.nwb", "a.npz", "suite2p/F.npy"]
)
def test_other_peoples_files_are_never_replaced(clean, movie_file, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copyfile(movie_file, tmp_path / name)
    with pytest.raises(acimg.AcimgError, match="may be raw data or curation"):
        acimg.export(clean, tmp_path / name.split("/")[0])
    assert (tmp_path / name).read_bytes() == movie_file.read_bytes()
