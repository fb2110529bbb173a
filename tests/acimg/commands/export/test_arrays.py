import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import acimg


def test_npz_holds_the_documented_arrays(clean, tmp_path):
    arrays = np.load(acimg.export(clean.folder, tmp_path / "new/out.NPZ"), allow_pickle=False)
    assert arrays["fs"] == pytest.approx(10)
    np.testing.assert_allclose(arrays["time_s"], np.arange(600) / 10)
    for name in ("f", "f_neuropil", "dff", "rate"):
        np.testing.assert_array_equal(arrays[name], getattr(clean, name).values, strict=True)
    for name in ("shifts", "mean_image", "bad_frames"):
        np.testing.assert_array_equal(arrays[name], getattr(clean, name).values[0], strict=True)
    np.testing.assert_array_equal(arrays["roi_id"][arrays["accepted"]], clean.rois.index[clean.rois.accepted])
    centres = np.bincount(arrays["roi_index"], arrays["roi_x"]) / np.bincount(arrays["roi_index"])
    np.testing.assert_allclose(centres, clean.rois.x)
    assert (arrays["roi_weight"] > 0).all()


def test_refusals_write_nothing(clean, movie_file, tmp_path):
    with pytest.raises(acimg.AcimgError, match="npz"):
        acimg.export(clean, tmp_path / "out.xyz")
    with pytest.raises(acimg.AcimgError, match="--plane"):
        acimg.export(clean, tmp_path / "out.npz", plane=1)
    with pytest.raises(acimg.AcimgError, match="raw data"):
        acimg.export(clean, movie_file, format="npz")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["a.mat", "a.csv"])
def test_an_export_in_many_blocks_has_every_value(clean, tmp_path, monkeypatch, name):
    monkeypatch.setattr("acimg.commands.export.streams._VALUES", 1900)
    path = acimg.export(clean, tmp_path / name)
    if name == "a.mat":
        np.testing.assert_array_equal(loadmat(path)["dff"], clean.dff.values, strict=True)
    else:
        table = pd.read_csv(path, index_col="time_s").drop(columns="bad_frame")
        np.testing.assert_allclose(table.T, clean.dff[clean.dff.accepted], atol=1e-6)
        np.testing.assert_allclose(table.index, clean.dff.time)
    assert list(tmp_path.iterdir()) == [path]
