"""Raw files that change after a run, or during it."""

import os
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import acimg
from acimg.formats.movies.checksums import file_checksums
from acimg.pipeline.run.origin import WatchedFiles
from filming import KNOWN, filmed, firing

pytestmark = pytest.mark.usefixtures("unreported")
MOVIE = filmed(firing(frames=120)[1]).astype(np.uint16)
SQUARE = [(5, 5), (5, 12), (12, 12), (12, 5)]


def write_series(folder, files):
    folder.mkdir(parents=True)
    for n, part in enumerate(np.split(MOVIE, files)):
        tifffile.imwrite(folder / f"run_{n}.tif", part, photometric="minisblack")
    return folder


@pytest.mark.parametrize("files", [10, 120])
def test_a_copied_movie_is_used_and_an_overwritten_file_is_named(tmp_path, files):
    acimg.process(write_series(tmp_path / "a/raw", files), tmp_path / "a/out", **KNOWN)
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)
    shutil.rmtree(tmp_path / "a")
    out, fourth = tmp_path / "b/out", tmp_path / "b/raw/run_3.tif"
    assert tifffile.imread(acimg.export(out, tmp_path / "before.tif")).shape == MOVIE.shape
    size = fourth.stat().st_size
    tifffile.imwrite(fourth, np.split(MOVIE, files)[4], photometric="minisblack")
    assert fourth.stat().st_size == size
    for use in (lambda: acimg.curate(out).draw(SQUARE), lambda: acimg.export(out, tmp_path / "m.tif")):
        with pytest.raises(acimg.AcimgError, match=r"run_3\.tif has changed.*--again"):
            use()


def test_a_change_that_keeps_the_modification_time_is_processed_again(tmp_path):
    before = acimg.process(write_series(tmp_path / "raw", 10), tmp_path / "out", **KNOWN).mean_image.values
    status = (fourth := tmp_path / "raw/run_3.tif").stat()
    tifffile.imwrite(fourth, MOVIE[36:48] + 10)
    os.utime(fourth, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(acimg.AcimgError, match=r"run_3\.tif has changed"):
        acimg.export(tmp_path / "out", tmp_path / "m.tif")
    after = acimg.process(tmp_path / "out", again=True).mean_image.values
    assert (after - before).mean() == pytest.approx(1, abs=0.1)


def checksums(path, **hints):
    recording = acimg.open_recording(path, **hints)
    return file_checksums(recording, list(recording.files))


@pytest.mark.parametrize("kind", ["h5", "zarr"])
def test_other_data_may_be_added_to_a_file_but_its_pixels_must_stay(tmp_path, kind):
    path, stack = tmp_path / f"m.{kind}", MOVIE.reshape(60, 2, 88, 88)

    def changed_by(edit):
        group = h5py.File(path, "a") if kind == "h5" else zarr.open_group(path, mode="a")
        edit(group, group.create_dataset if kind == "h5" else group.create_array)
        getattr(group, "close", tuple)()
        return checksums(path, axes="TCYX", dataset="raw")

    first = changed_by(lambda _, create: create("raw", data=stack, chunks=(6, 1, 88, 88)))
    assert changed_by(lambda _, create: create("masks", data=MOVIE[:5])) == first
    assert changed_by(lambda group, _: group["raw"].__setitem__(np.s_[18:24, 1], stack[:6, 0])) != first


def test_one_changed_frame_in_a_small_file_is_noticed(tmp_path):
    tifffile.imwrite(path := tmp_path / "m.tif", MOVIE)
    before = checksums(path)
    tifffile.imwrite(path, MOVIE[np.r_[:17, 16, 18:120]])
    assert checksums(path) != before


@pytest.mark.parametrize(
    ("name", "said"), [("run_9.tif", "changed"), ("run_10.tif", "appeared"), ("run_4.tif", "went away")]
)
def test_a_folder_that_is_still_written_names_the_file(tmp_path, name, said):
    raw = write_series(tmp_path / "raw", 10)
    watched = WatchedFiles(list(acimg.open_recording(raw).files), [raw])
    (raw / "notes.txt").write_text("Not a part of the recording.")
    watched.check()
    (raw / name).unlink() if said == "went away" else tifffile.imwrite(raw / name, MOVIE[:20])
    with pytest.raises(acimg.AcimgError, match=f"{name} {said} while"):
        watched.check()


def test_a_run_keeps_no_result_of_a_folder_that_grew(tmp_path):
    raw = write_series(tmp_path / "raw", 10)
    with pytest.raises(acimg.AcimgError, match=r"run_10\.tif appeared"):
        acimg.process(raw, tmp_path / "out", progress=lambda *_: (raw / "run_10.tif").touch(), **KNOWN)
    assert not (tmp_path / "out/acimg.json").exists()
