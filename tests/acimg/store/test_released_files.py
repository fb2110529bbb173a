"""On Windows, a folder cannot be moved while a file in it is open. So files are closed at once after use."""

import gc
from pathlib import Path

import h5py
import numpy as np
import pytest

import acimg
from truth import circle, free_spot


@pytest.fixture(autouse=True)
def no_garbage_collection():
    gc.disable()
    yield
    gc.enable()


def open_files(folder):
    datasets = h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_DATASET)
    paths = {Path(h5py.h5f.get_name(dataset).decode()) for dataset in datasets}
    return [path.name for path in paths if path.is_relative_to(folder)]


def test_a_small_result_keeps_no_file_open(folder):
    result = acimg.load(folder)
    assert open_files(folder) == []
    folder.rename(folder.with_name("moved"))
    assert np.isfinite(result.dff).all()


def test_a_large_result_closes_its_files_when_it_is_dropped(folder, monkeypatch):
    monkeypatch.setattr("acimg.store.results._SMALL", 0)
    result = acimg.load(folder)
    result.dff[0].load()
    assert open_files(folder)
    del result
    assert open_files(folder) == []


@pytest.mark.usefixtures("unrendered")
def test_a_closed_curation_keeps_no_file_open_and_can_go_on(folder, clean):
    with acimg.curate(folder) as curation:
        curation.reject(0)
    assert open_files(folder) == []
    drawn = curation.draw(circle(*free_spot(clean), 4))
    curation.close()
    assert open_files(folder) == []
    assert np.isfinite(acimg.load(folder).dff.sel(roi=drawn)).all()


@pytest.mark.usefixtures("unreported")
def test_commands_leave_no_file_open(movie_file, folder, tmp_path):
    (table := tmp_path / "trials.csv").write_text("onset_s,stimulus\n5,a\n15,b\n25,a\n35,b\n")
    acimg.export(folder, tmp_path / "traces.npz")
    assert open_files(folder) == []
    acimg.attach_trials(folder, table)
    assert open_files(folder) == []
    acimg.process(movie_file, folder, neuropil_sigma=30)
    assert open_files(folder) == []
