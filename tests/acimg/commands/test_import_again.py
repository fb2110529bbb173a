"""Results from .npz files, and new settings for results that have no movie."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import acimg
from acimg_cli.app import app
from truth import FACTS, warned

pytestmark = pytest.mark.usefixtures("unreported")

F = 100 + np.random.default_rng(0).exponential(10, (9, 400))
ARRAYS = {
    "f": F,
    "f_neuropil": F[::-1] / 3,
    "y": np.arange(9) * 20,
    "x": np.arange(9),
    "accepted": F[:, 0] > 103,
}
TRIALS = pd.DataFrame({"onset_s": np.arange(2, 38, 3), "stimulus": ["a", "b"] * 6})


def command(*words):
    outcome = CliRunner().invoke(app, list(map(str, words)))
    assert outcome.exit_code == 0, outcome.output


def test_an_npz_file_is_what_its_arrays_are(tmp_path):
    np.savez(tmp_path / "traces.npz", **ARRAYS, fs=10, pixel_size=2, indicator="GCaMP6f", iscell=[1])
    command("import", tmp_path / "traces.npz", "--out", tmp_path / "a")
    result = acimg.load(tmp_path / "a")
    expected = acimg.from_traces(tmp_path / "b", **ARRAYS, fs=10, pixel_size=2, indicator="GCaMP6f")
    xr.testing.assert_equal(result.rate, expected.rate)
    pd.testing.assert_frame_equal(result.rois, expected.rois)
    assert warned(result, "not used: iscell")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"f": F}, "--fs"),
        ({"traces": F}, "no array named dff or f, only: traces"),
        ({"f": F, "fs": -1}, "fs cannot be"),
        ({"f": F, "fs": [1, 2]}, "single value"),
        ({"f": np.array([{}]), "fs": 1}, "Python objects"),
        ({"dff": F, "roi_index": [0]}, "do not fit together"),
    ],
)
def test_an_npz_file_that_does_not_fit_is_named(tmp_path, arrays, cause):
    np.savez(tmp_path / "traces.npz", **arrays)
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.import_result(tmp_path / "traces.npz", tmp_path / "r")


def test_other_traces_in_the_same_file_inherit_nothing(tmp_path):
    np.savez(path := tmp_path / "traces.npz", f=F, fs=10)
    acimg.import_result(path, tmp_path / "r", trials=TRIALS)
    with acimg.curate(tmp_path / "r") as curation:
        curation.reject(0)
    np.savez(path, f=F[::-1], fs=10)
    with pytest.raises(acimg.AcimgError, match="another recording"):
        acimg.import_result(path, tmp_path / "r")
    assert acimg.import_result(path, tmp_path / "r", replace=True).trials is None


def test_our_npz_comes_back(clean, tmp_path):
    result = acimg.import_result(acimg.export(clean, tmp_path / "a.npz"), tmp_path / "r")
    for name in ("dff", "rate", "mean_image", "shifts", "bad_frames"):
        np.testing.assert_allclose(getattr(result, name), getattr(clean, name), atol=1e-4)
    np.testing.assert_allclose(result.dff.time_offset_s, clean.dff.time_offset_s, atol=1e-6)
    columns = ["y_um", "x_um", "accepted", "score"]
    pd.testing.assert_frame_equal(result.rois[columns], clean.rois[columns])


@pytest.mark.parametrize("name", ["a.npz", "a.nwb"])
def test_an_export_invents_no_places(tmp_path, name):
    (tmp_path / "facts.toml").write_text(FACTS)
    first = acimg.from_traces(tmp_path / "first", fs=10, f=F, tau=0.3)
    path = acimg.export(first, tmp_path / name, settings=tmp_path / "facts.toml")
    result = acimg.import_result(path, tmp_path / "r")
    assert result.rois.y.isna().all()
    assert not result.dff.time_offset_s.any()
    assert name == "a.nwb" or result.settings["tau"]["value"] == 0.3


@pytest.mark.parametrize(
    "again",
    [
        lambda folder: command("process", folder, "--again", "--pixel-size", 0.4, "--tau", 0.5),
        lambda folder: command("import", folder, "--again", "--pixel-size", 0.4, "--tau", 0.5),
        lambda folder: acimg.from_traces(folder, again=True, pixel_size=0.4, tau=0.5),
        lambda folder: acimg.from_traces(folder, f=F, again=True, pixel_size=0.4, tau=0.5),
    ],
)
def test_again_keeps_the_settings_the_curation_and_the_trials(tmp_path, again):
    acimg.from_traces(tmp_path / "r", fs=10, f=F, baseline_window=20, trials=TRIALS)
    with acimg.curate(tmp_path / "r") as curation:
        curation.reject(4)
    again(tmp_path / "r")
    result = acimg.load(tmp_path / "r")
    fresh = acimg.from_traces(tmp_path / "fresh", fs=10, f=F, baseline_window=20, pixel_size=0.4, tau=0.5)
    np.testing.assert_array_equal(result.rate, fresh.rate)
    assert np.flatnonzero(~result.rois.accepted).tolist() == [4]
    assert len(result.trials) == len(TRIALS)


def test_again_is_a_fresh_import_even_without_the_source(clean, tmp_path):
    source = acimg.export(clean, tmp_path / "suite2p")
    shutil.copytree(source / "plane0", source / "plane2")
    acimg.import_result(source, tmp_path / "r")
    fresh = acimg.import_result(source, tmp_path / "fresh", indicator="GCaMP6f", fs=12)
    shutil.rmtree(source)
    result = acimg.process(tmp_path / "r", again=True, indicator="GCaMP6f", fs=12, workers=1)
    xr.testing.assert_allclose(result.rate, fresh.rate)
    pd.testing.assert_frame_equal(result.rois, fresh.rois)
    assert result.settings | {"workers": 0} == fresh.settings | {"workers": 0}
    assert set(result.warnings) > set(fresh.warnings)
    assert acimg.process(tmp_path / "r", again=True).warnings[-1] == fresh.warnings[-1]
    with pytest.raises(acimg.AcimgError, match="--nonrigid needs the raw movie"):
        acimg.process(tmp_path / "r", again=True, nonrigid=True)


def test_settings_that_cannot_apply_are_named(folder, tmp_path):
    assert warned(acimg.from_traces(tmp_path / "r", fs=10, dff=F / 100, baseline_window=9), "changes nothing")
    with pytest.raises(acimg.AcimgError, match="add --again"):
        acimg.import_result(tmp_path / "r", tau=1)
    np.savez(folder.with_suffix(".npz"), f=F, fs=10)
    with pytest.raises(acimg.AcimgError, match="--out"):  # and the result beside it is not replaced
        acimg.import_result(folder.with_suffix(".npz"), again=True)
    with pytest.raises(acimg.AcimgError, match="made from a movie"):
        acimg.import_result(folder, again=True)
