"""ROIs from ImageJ, label images and suite2p."""

import os
import pickle
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite

import acimg
from acimg.formats.npy import load_npy
from acimg.formats.rois.sources import read_rois
from truth import correlations, run, warned


def masks(given, shape):
    images = np.zeros((len(given.footprints), *shape), bool)
    for image, footprint in zip(images, given.footprints, strict=True):
        image[footprint.y, footprint.x] = footprint.inside
    return images


def test_a_label_image_replaces_segmentation(simulation, movie_file, tmp_path):
    labels = (simulation.outlines * (10 * np.arange(1, 17))[:, None, None]).max(axis=0).astype(np.uint16)
    tifffile.imwrite(tmp_path / "labels.tif", labels)
    result = acimg.process(movie_file, tmp_path / "out", rois=tmp_path / "labels.tif")
    assert result.rois.name.tolist() == [str(10 * n) for n in range(1, 17)]
    assert result.rois.accepted.all()
    assert correlations(simulation.dff[:13], result.dff[:13]).min() > 0.9
    assert result.covariance_image.max() > 0.5
    tifffile.imwrite(tmp_path / "labels.tif", labels * (labels != 10))
    assert len(acimg.process(movie_file, tmp_path / "out", rois=tmp_path / "labels.tif").rois) == 15


def test_a_mask_is_split_into_islands(tmp_path):
    image = np.zeros((20, 30), np.uint8)
    image[2:5, 3:7] = image[10:12, 20:25] = 255
    Image.fromarray(image).save(tmp_path / "mask.png")
    assert masks(read_rois(tmp_path / "mask.png", (20, 30), 1)[0], (20, 30)).sum(axis=(1, 2)).tolist() == [
        12,
        10,
    ]
    with pytest.raises(acimg.AcimgError, match="20 x 30 pixels, but the recording has 1 plane of 30 x 20"):
        read_rois(tmp_path / "mask.png", (30, 20), 1)
    np.save(tmp_path / "mean.npy", image + 0.5)
    with pytest.raises(acimg.AcimgError, match="not a label image"):
        read_rois(tmp_path / "mean.npy", (20, 30), 1)


def test_imagej_shapes(tmp_path):
    box = {"left": 4, "top": 2, "right": 14, "bottom": 8}
    triangle = ImagejRoi.frompoints(np.array([[20, 10], [40, 10], [20, 15]]), name="c")
    roiwrite(
        tmp_path / "RoiSet.zip",
        [
            ImagejRoi(roitype=ROI_TYPE.RECT, name="a", **box),
            ImagejRoi(roitype=ROI_TYPE.OVAL, name="b", **box),
            triangle,
        ],
    )
    with zipfile.ZipFile(tmp_path / "RoiSet.zip", "a") as archive:
        archive.writestr("__MACOSX/._a.roi", b"junk")
    y, x = np.indices((20, 30)) + 0.5
    expected = [
        (abs(x - 9) < 5) & (abs(y - 5) < 3),
        np.hypot((x - 9) / 5, (y - 5) / 3) < 1,
        (x > 20) & (y > 10) & ((x - 20) / 20 + (y - 10) / 5 < 1),
    ]
    np.testing.assert_array_equal(
        masks(read_rois(tmp_path / "RoiSet.zip", (20, 30), 1)[0], (20, 30)), expected
    )
    for shape, planes, message in (((9, 30), 1, "covers no pixel"), ((20, 30), 2, "which of the 2 planes")):
        with pytest.raises(acimg.AcimgError, match=message):
            read_rois(tmp_path / "RoiSet.zip", shape, planes)
    ImagejRoi(roitype=ROI_TYPE.LINE, x2=5, y2=5).tofile(tmp_path / "line.roi")
    with pytest.raises(acimg.AcimgError, match="no area"):
        read_rois(tmp_path / "line.roi", (20, 30), 1)


def test_names_stay_text_and_a_covered_roi_keeps_a_trace(simulation, tmp_path):
    y, x = simulation.centres[0].round().astype(int).tolist()
    box = {"left": x - 4, "top": y - 4, "right": x + 5, "bottom": y + 5}
    with zipfile.ZipFile(tmp_path / "RoiSet.zip", "w") as archive:
        for name in ("=SUM(1)", "zelle ü"):
            archive.writestr(f"{name}.roi", ImagejRoi(roitype=ROI_TYPE.OVAL, **box).tobytes())
    result = run(simulation.movie, tmp_path, rois=tmp_path / "RoiSet.zip")
    assert result.rois["flags"].tolist() == ["crowded"] * 2
    assert correlations(simulation.dff[[0, 0]], result.dff).min() > 0.9
    assert pd.read_csv(acimg.export(result, tmp_path / "rois.csv", format="rois")).name.tolist() == [
        "'=SUM(1)",
        "zelle ü",
    ]


def test_suite2p_rois_follow_the_tissue_and_keep_their_verdicts(simulation, clean, tmp_path):
    acimg.export(clean, tmp_path / "suite2p")
    result = run(np.roll(simulation.movie, (2, -3), axis=(1, 2)), tmp_path, rois=tmp_path / "suite2p")
    np.testing.assert_allclose(
        result.rois[["y", "x"]][:10], clean.rois[["y", "x"]][:10] + np.array([2, -3]), atol=0.3
    )
    assert result.rois.accepted.tolist() == clean.rois.accepted.tolist()
    assert warned(result, "moved by (2, -3)")


def test_import_keeps_curation_and_raw_traces(clean, tmp_path):
    folder = acimg.export(clean, tmp_path / "suite2p")
    iscell = np.load(folder / "plane0/iscell.npy")
    iscell[0, 0], iscell[-1, 0] = 0, 1
    np.save(folder / "plane0/iscell.npy", iscell)
    shutil.copytree(folder / "plane0", folder / "plane1")
    shutil.copytree(folder / "plane0", folder / "combined")
    acimg.import_suite2p(tmp_path, tmp_path / "out", pixel_size=1.3)
    result = acimg.load(tmp_path / "out")
    assert result.rois.accepted.tolist() == 2 * iscell[:, 0].astype(bool).tolist()
    np.testing.assert_array_equal(result.f[: len(iscell)], clean.f)
    np.testing.assert_array_equal(result.shifts[1], clean.shifts[0])
    assert correlations(result.dff[:10], clean.dff[:10]).min() > 0.99
    assert (result.fs, result.settings["tau"]["origin"]) == (pytest.approx(10), "file")
    with pytest.raises(acimg.AcimgError, match="no movie"):
        acimg.export(result, tmp_path / "movie.tif", plane=0)


@pytest.fixture
def two_planes(clean, tmp_path):
    """A suite2p folder with two planes, in which the classifier accepted every ROI, and a combined view."""
    folder, rois = acimg.export(clean, tmp_path / "suite2p"), len(clean.rois)
    np.save(folder / "plane0/iscell.npy", np.tile([1, 0.9], (rois, 1)))
    shutil.copytree(folder / "plane0", folder / "plane1")
    (folder / "combined").mkdir()
    np.save(folder / "combined/iscell.npy", np.tile([1, 0.9], (2 * rois, 1)))
    return folder


def accept_only(path, rows):
    table = np.load(path)
    table[:, 0] = np.isin(np.arange(len(table)), rows)
    np.save(path, table)


def accepted_rows(folder, shape, planes=2):
    return [np.flatnonzero(rois.accepted).tolist() for rois in read_rois(folder, shape, planes)]


@pytest.mark.usefixtures("unreported")
def test_decisions_in_the_combined_view_count(simulation, clean, two_planes, tmp_path):
    chosen, shape = [0, 3, len(clean.rois) + 1], clean.mean_image.shape[1:]
    accept_only(two_planes / "combined/iscell.npy", chosen)
    for file in two_planes.glob("plane*/*"):  # as if the planes had been copied last
        os.utime(file, (2e9, 2e9))
    result = acimg.import_result(two_planes, tmp_path / "imported")
    assert np.flatnonzero(result.rois.accepted).tolist() == chosen
    assert warned(result, "decisions in combined were used")
    assert accepted_rows(two_planes, shape) == [[0, 3], [1]]
    result = run(simulation.movie[:100], tmp_path, rois=two_planes / "plane1")
    assert np.flatnonzero(result.rois.accepted).tolist() == [1]
    assert warned(result, "decisions in combined were used")


def test_later_decisions_in_a_planes_view_count(clean, two_planes):
    shape, every = clean.mean_image.shape[1:], list(range(len(clean.rois)))
    accept_only(two_planes / "plane0/iscell.npy", [2])
    assert accepted_rows(two_planes, shape) == [[2], every]
    accept_only(two_planes / "combined/iscell.npy", [0, len(every)])
    os.utime(two_planes / "plane0/iscell.npy", (2e9, 2e9))
    assert accepted_rows(two_planes, shape) == [[2], [0]]


def test_an_roi_drawn_in_the_combined_view_shifts_no_decision(clean, two_planes):
    stats = load_npy(two_planes / "plane0/stat.npy")
    listed = [{"lam": np.ones(3), "iplane": 0}] + [stat | {"iplane": n} for n in (0, 1) for stat in stats]
    np.save(two_planes / "combined/stat.npy", np.array(listed))
    np.save(two_planes / "combined/iscell.npy", np.ones((len(listed), 2)))
    accept_only(two_planes / "combined/iscell.npy", [0, 3, len(stats) + 1])
    assert accepted_rows(two_planes, clean.mean_image.shape[1:]) == [[2], [0]]
    first = read_rois(two_planes, clean.mean_image.shape[1:], 2)[0]
    assert (first.findings[0].code, first.findings[0].value) == ("rois-in-one-view", 1)


@pytest.mark.usefixtures("unreported")
def test_a_neuropil_coefficient_of_zero_is_kept(clean, tmp_path):
    folder = acimg.export(clean, tmp_path / "suite2p")
    np.save(folder / "plane0/ops.npy", np.array(load_npy(folder / "plane0/ops.npy") | {"neucoeff": 0}))
    assert not acimg.import_result(folder, tmp_path / "out").rois.neuropil_coefficient.any()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("name", ["ops", "stat", "F", "iscell"])
def test_loading_never_runs_code(clean, tmp_path, name):
    folder = acimg.export(clean, tmp_path / "suite2p")
    np.save(folder / f"plane0/{name}.npy", np.array({"a": Trap(tmp_path / "ran")}))
    with pytest.raises(acimg.AcimgError, match="would run code"):
        acimg.import_suite2p(folder, tmp_path / "out")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["suite2p"]


@pytest.mark.parametrize("protocol", [2, 3, 4])
def test_pickled_arrays_are_rebuilt_exactly(tmp_path, protocol):
    value = {
        "a": np.asfortranarray(np.arange(6, dtype=">i2").reshape(2, 3)),
        "b": [np.float32(1.5), "x", np.array(["ab"])],
    }
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"shape": (), "fortran_order": False, "descr": "|O"})
        pickle.dump(np.array(value), file, protocol)
    np.testing.assert_equal(load_npy(tmp_path / "a.npy"), value)


def test_real_suite2p_folder(real, tmp_path):
    folder = real / "formats/suite2p/plane0"
    result = acimg.import_suite2p(folder.parent, tmp_path, fs=30)
    good = ~result.bad_frames.values[0]
    np.testing.assert_array_equal(result.f[:, good], np.load(folder / "F.npy")[:, good])
    np.testing.assert_array_equal(result.rois.accepted, np.load(folder / "iscell.npy")[:, 0] > 0)
    assert result.mean_image.shape == (1, 176, 156)


def test_real_imagej_rois(real, tmp_path):
    result = acimg.process(real / "sima/example.tif", tmp_path, rois=real / "sima/imageJ_ROIs.zip")
    np.testing.assert_allclose(result.rois[["y", "x"]], [[87, 85], [49, 41]], atol=2)
