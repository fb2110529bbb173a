"""Results whose traces stay on the disk. Here every result counts as large."""

import os
import pickle
import shutil
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import acimg
from acimg.base.labelled_rows import labelled_rows
from acimg.base.rows import Rows
from truth import circle, free_spot

TRACES = "f", "f_neuropil", "dff", "rate", "f0"


@pytest.fixture(autouse=True)
def large(clean, monkeypatch):
    for name in TRACES:
        getattr(clean, name)
    monkeypatch.setattr("acimg.store.results._SMALL", 0)
    monkeypatch.setattr("acimg.base.rows._GROUP_VALUES", 2000)


@pytest.mark.parametrize(
    "select",
    [
        lambda own: own,
        lambda own: own.sel(roi=3),
        lambda own: own[-1, 7],
        lambda own: own[own.accepted].sel(time=slice(3, 9)),
        lambda own: own[[5, 1, 1], [9, 2]],
        lambda own: own[::-2, ::-3].T,
        lambda own: own[:0],
        lambda own: own.isel(roi=xr.DataArray([4, 0], dims="n"), time=xr.DataArray([8, 9], dims="n")),
        lambda own: (2 * own).mean("roi"),
    ],
)
def test_a_selection_is_what_it_is_in_memory(clean, select):
    for name in TRACES:
        xr.testing.assert_identical(
            *(select(getattr(own, name)) for own in (acimg.load(clean.folder), clean))
        )


def test_a_loop_over_times_does_not_read_everything_each_time():
    values, read = np.arange(60, dtype=np.float32).reshape(6, 10), []
    traces = labelled_rows(Rows(values.shape, lambda rows: read.extend(rows) or values[rows]), "f", {}, {})
    traces.copy()[2].load()
    assert read == [2]
    np.testing.assert_array_equal([traces[:, time].values for time in range(10)], values.T)
    np.testing.assert_array_equal(traces[[4, 1], [7, 0, 2]], values[[4, 1]][:, [7, 0, 2]])
    assert len(read) == 1 + 3 * 6


@pytest.mark.parametrize(
    "select",
    [
        lambda traces: traces[3],
        lambda traces: traces[[7, 2]].T,
        lambda traces: traces[:, 5],
        lambda traces: traces.T[:, 4],
        lambda traces: traces.isel(roi=xr.DataArray([4, 0], dims="n"), time=xr.DataArray([8, 9], dims="n")),
    ],
)
def test_a_pickled_selection_holds_only_its_values(select):
    values = np.random.default_rng(0).random((100, 500), np.float32)
    pickled = pickle.dumps(select(labelled_rows(Rows.of(values), "dff", {}, {})))
    assert len(pickled) < values.nbytes / 20
    np.testing.assert_array_equal(pickle.loads(pickled), select(xr.DataArray(values, dims=("roi", "time"))))


def test_one_trace_takes_the_memory_of_one(tmp_path):
    dff = np.random.default_rng(0).normal(0, 0.1, (200, 5000)).astype(np.float32)
    acimg.from_traces(tmp_path, fs=10, dff=dff).rate.sel(roi=0).load()
    tracemalloc.start()
    try:
        result = acimg.load(tmp_path)
        traces = [getattr(result, name).sel(roi=150).values for name in TRACES]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(traces[2], dff[150], atol=1e-6)
    assert peak < dff.nbytes / 2


def test_a_loaded_result_outlasts_curation_a_rerun_and_its_folder(movie_file, clean, folder):
    with acimg.curate(folder) as curation:
        curation.draw(circle(*free_spot(clean), 4))
    held, expected = acimg.load(folder), pickle.loads(pickle.dumps(acimg.load(folder)))
    with acimg.curate(folder) as curation:
        curation.undo()
    again = acimg.process(movie_file, folder, neuropil_sigma=30, deconvolution="nonnegative")
    assert not np.array_equal(again.f_neuropil[0], expected.f_neuropil[0])
    if sys.platform != "win32":  # which cannot delete the files that a large result keeps open
        shutil.rmtree(folder)
    assert np.isfinite(held.dff[-1]).all()
    for name in TRACES:
        xr.testing.assert_identical(getattr(held, name), getattr(expected, name))


def test_writing_to_a_trace_changes_the_array_and_not_the_file(clean):
    result = acimg.load(clean.folder)
    result.dff[0] = 5
    result.f.values[1] = 7
    assert (result.dff[0] == 5).all() & (result.f[1] == 7).all()
    np.testing.assert_array_equal(acimg.load(clean.folder).dff, clean.dff)


def test_a_file_that_is_cut_after_loading_is_not_read_as_zeros(folder):
    result = acimg.load(folder)
    os.truncate(next(folder.glob("stages/*traces*")), 3000)
    with pytest.raises(acimg.AcimgError, match="can no longer be read"):
        result.dff.load()


def test_traces_that_are_written_in_slabs_are_the_same(movie_file, clean, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.pipeline.planes.slabs._SLAB_BYTES", 13_000)
    monkeypatch.setattr("acimg.store.hdf5._CHUNK_BYTES", 1000)
    result = acimg.process(movie_file, tmp_path)
    for name in (*TRACES, "axial"):
        xr.testing.assert_identical(getattr(result, name), getattr(clean, name))


def test_a_missing_extraction_is_named_and_a_rerun_mends_it(movie_file, folder, clean):
    next(folder.glob("stages/*extraction*")).unlink()
    with pytest.raises(acimg.AcimgError, match=r"extraction.* is missing or damaged"):
        acimg.load(folder)
    np.testing.assert_array_equal(acimg.process(movie_file, folder).f, clean.f)
