"""Masked and labelled arrays mean the same as the plain arrays that they stand for."""

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import acimg
from acimg import population
from acimg.base.given_arrays import given_traces

DFF = np.random.default_rng(0).normal(0, 0.1, (6, 50))
GAPS = np.random.default_rng(1).random(DFF.shape) < 0.05
MASKED, WITH_NAN = np.ma.array(np.where(GAPS, 999, DFF), mask=GAPS), np.where(GAPS, np.nan, DFF)
CELLS = list("abcdef")

pytestmark = pytest.mark.usefixtures("unreported")


@pytest.mark.parametrize(
    "given",
    [
        MASKED,
        list(MASKED),
        dask.array.from_array(MASKED, (2, 20)),
        WITH_NAN.tolist(),
        pd.DataFrame(WITH_NAN).astype("Float64"),
        xr.DataArray(WITH_NAN, dims=("roi", "time")),
        xr.DataArray(WITH_NAN.T, dims=("time", "roi")),
        xr.DataArray(WITH_NAN.T, dims=("frame", "unit_id")),
        xr.DataArray(WITH_NAN.T, dims=("a", "neuron")),
        pd.DataFrame(WITH_NAN.T).rename_axis("Time (s)"),
        pd.DataFrame(WITH_NAN.T, index=np.arange(50) / 10),
        pd.DataFrame(WITH_NAN.T, index=pd.to_timedelta(np.arange(50), "s")),
        pd.DataFrame(WITH_NAN.T).add_prefix("roi_"),
        pd.DataFrame(WITH_NAN).add_prefix("frame_"),
    ],
)
def test_each_form_gives_cells_by_frames(given, monkeypatch):
    monkeypatch.setattr("acimg.base.given_arrays._BLOCK_VALUES", 200)
    np.testing.assert_array_equal(given_traces("dff", given).rows[:], WITH_NAN)


def test_an_hdf5_dataset_is_a_plain_matrix(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        np.testing.assert_array_equal(given_traces("dff", file.create_dataset("a", data=DFF)).rows[:], DFF)


def test_from_traces_and_deconvolve_heed_masks_and_axes(tmp_path):
    plain, rate = acimg.from_traces(tmp_path / "a", fs=10, dff=WITH_NAN), acimg.deconvolve(WITH_NAN, 10)
    turned = xr.DataArray(WITH_NAN.T, dims=("time", "roi"))
    for given in (MASKED, turned):
        xr.testing.assert_equal(acimg.from_traces(tmp_path / "b", fs=10, dff=given).dff, plain.dff)
    np.testing.assert_array_equal(acimg.deconvolve(MASKED, 10), rate)
    np.testing.assert_array_equal(acimg.deconvolve(MASKED[2], 10), rate[2])
    np.testing.assert_array_equal(acimg.deconvolve(turned, 10), rate.T)


def test_arrays_with_the_cells_labels_are_matched_by_them(tmp_path):
    f, table = pd.DataFrame(100 + DFF, CELLS), pd.DataFrame({"y": range(6), "ok": [1, 1, 0, 0, 0, 0]}, CELLS)
    back = table[::-1]
    result = acimg.from_traces(
        tmp_path, fs=10, f=f, f_neuropil=f[::-1] / 2, y=back.y, x=back.y, accepted=back.ok
    )
    assert result.rois[["y", "accepted"]].values.tolist() == table.values.tolist()
    np.testing.assert_allclose(result.f_neuropil, f / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"accepted": np.linspace(0.1, 0.9, 6)}, "choose a threshold"),
        ({"accepted": np.arange(6)}, "True or False"),
        ({"accepted": np.ma.array(np.ones(6), mask=np.arange(6) == 2)}, "one finite value"),
        ({"dff": pd.DataFrame(DFF), "accepted": pd.Series(np.arange(6) > 2)[::-1]}, "another order"),
        ({"dff": pd.DataFrame(DFF.T).assign(time_s=0.0)}, "column 'time_s'"),
        ({"dff": DFF + 1j}, "not an array of numbers"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, arrays, cause):
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.from_traces(tmp_path / "r", fs=10, **{"dff": DFF} | arrays)
    assert not (tmp_path / "r").exists()


def test_encoding_models_heed_masks_and_axes():
    levels = np.random.default_rng(0).uniform(0, 80, (8, 8))
    responses = np.array([0.1 * levels, -0.2 * levels])
    responses[0, 3, 4] = np.nan
    masked = np.ma.array(np.nan_to_num(responses, nan=999), mask=np.isnan(responses))
    turned = xr.DataArray(responses, dims=("cell", "stimulus", "time")).transpose("cell", "time", "stimulus")
    fits = [
        population.fit_encoding(levels, given, fs=10, model="linear") for given in (responses, masked, turned)
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(
            fit.predict(xr.DataArray(levels.T, dims=("time", "sound"))), fits[0].predict(levels)
        )


def test_a_masked_label_is_no_label():
    responses, labels = DFF[:, :12], np.ma.array(np.arange(12) % 3, mask=np.arange(12) < 3)
    expected = population.noise_correlations(responses[:, 3:], labels.data[3:])
    np.testing.assert_allclose(population.noise_correlations(responses, labels), expected)


@pytest.mark.usefixtures("unreported")
def test_decisions_stay_with_their_traces_when_the_coordinates_are_corrected(tmp_path):
    dff, places = np.random.default_rng(0).normal(0, 0.1, (8, 50)), 20.0 * np.arange(8)
    with acimg.curate(acimg.from_traces(tmp_path / "r", fs=10, dff=dff, y=places, x=places)) as curation:
        curation.reject([1])
    for coordinates in ({"y": places[::-1], "x": places[::-1]}, {}):
        rois = acimg.from_traces(tmp_path / "r", fs=10, dff=dff, **coordinates).rois
        assert rois.index[~rois.accepted].tolist() == [1]


@pytest.mark.usefixtures("unreported")
def test_labels_that_disagree_are_not_passed_over(tmp_path):
    names = [f"cell_{letter}" for letter in "abc"]
    dff = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (50, 3)), np.arange(50) / 30, names)
    with pytest.raises(acimg.AcimgError, match="lacks cell_a"):
        acimg.from_traces(
            tmp_path / "r", fs=30, dff=dff, accepted=pd.Series([1, 0, 0], ["cell_c", "cell_b", "x"])
        )
    result = acimg.from_traces(tmp_path / "r", fs=10, dff=dff)
    assert (result.dff.shape, "setting-differs-from-file" in result.findings.code.tolist()) == ((3, 50), True)
