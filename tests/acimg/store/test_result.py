import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import acimg

ARRAYS = (
    "f",
    "f_neuropil",
    "dff",
    "rate",
    "shifts",
    "bad_frames",
    "mean_image",
    "max_image",
    "covariance_image",
)


def test_a_moved_result_loads_whole(clean, tmp_path):
    loaded = acimg.load(shutil.copytree(clean.folder, tmp_path / "elsewhere"))
    for name in ARRAYS:
        xr.testing.assert_identical(getattr(loaded, name), getattr(clean, name))
    pd.testing.assert_frame_equal(loaded.rois, clean.rois)
    pd.testing.assert_frame_equal(loaded.footprints, clean.footprints)
    assert (loaded.settings, loaded.warnings, loaded.inputs) == (clean.settings, clean.warnings, clean.inputs)


def test_arrays_are_labelled(clean):
    assert clean.dff.dims == ("roi", "time")
    assert clean.dff[clean.dff.accepted].sel(time=slice(1, 1.95)).shape == (clean.rois.accepted.sum(), 10)
    np.testing.assert_array_equal(clean.rois.index, np.arange(len(clean.rois)))
    np.testing.assert_allclose(clean.rois.x_um, 1.3 * clean.rois.x, rtol=1e-5)


def test_the_folder_holds_only_hdf5_and_text(clean):
    assert {path.suffix for path in clean.folder.rglob("[!.]*.*")} == {".h5", ".json", ".html", ".svg"}


@pytest.mark.parametrize("pattern", ["acimg.json", "stages/*traces*.h5"])
def test_damage_is_named_and_a_rerun_mends_it(movie_file, clean, tmp_path, pattern):
    folder = shutil.copytree(clean.folder, tmp_path / "result")
    (path,) = folder.glob(pattern)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(acimg.AcimgError, match=f"{path.name} is missing or damaged"):
        acimg.load(folder)
    acimg.process(movie_file, folder)
    np.testing.assert_array_equal(acimg.load(folder).dff, clean.dff)


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(acimg.AcimgError, match="not an acimg result"):
        acimg.load(tmp_path)


def test_a_folder_of_format_1_opens_whole(tmp_path):
    """The stored example has two planes and a structural channel. It must never be regenerated."""
    folder = Path(__file__).with_name("format-1.acimg")
    result, expected = acimg.load(folder), json.loads(folder.with_suffix(".json").read_text())
    for name, values in expected["rois"].items():
        assert result.rois[name].tolist() == pytest.approx(values)
    for name, (shape, total) in expected["arrays"].items():
        assert (list(getattr(result, name).shape), getattr(result, name).values.sum(dtype=float)) == (
            shape,
            pytest.approx(total),
        )
    assert (len(result.footprints), result.fs, result.settings["tau"]["value"]) == (expected["pixels"], 5, 2)
    assert np.load(acimg.export(result, tmp_path / "a.npz", plane=1))["dff"].shape[1] == 100
