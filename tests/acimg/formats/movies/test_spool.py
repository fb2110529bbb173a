"""Frames are kept when they cost much. The clock is a stand-in, so nothing here depends on speed."""

import contextlib
import threading
import types
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile

import acimg
from acimg.formats.movies import spool, tiff_pages
from acimg.formats.movies.recording import Movie

FRAMES = np.random.default_rng(0).integers(0, 999, (40, 16, 16), np.uint16)


class Clock(threading.local):
    """Each thread has its own, so that one's read does not lengthen what another is timing."""

    working = passed = 0.0


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    now = Clock()
    stand_in = types.SimpleNamespace(thread_time=lambda: now.working, perf_counter=lambda: now.passed)
    monkeypatch.setattr(spool, "time", stand_in)
    monkeypatch.setattr(spool, "_LEAST_BYTES", 0)
    monkeypatch.setattr(spool, "_SPARE", 0)
    monkeypatch.setattr("acimg.formats.movies.recording._BATCH_BYTES", 2 * FRAMES[0].nbytes)
    return now


class Source:
    """Page 30 is damaged."""

    shape, dtype, run = (16, 16), FRAMES.dtype, 1

    def __init__(self, clock, working, waiting):
        self.clock, self.costs, self.reads, self.whole = (
            clock,
            (working, waiting),
            Counter(),
            threading.Event(),
        )

    def read(self, numbers, out):
        out[:] = FRAMES[numbers]
        self.reads.update(numbers.tolist())
        self.clock.working += self.costs[0]
        self.clock.passed += sum(self.costs)
        if 0 in numbers:
            self.whole.set()
        return numbers == 30


def read_all(movie):
    frames, damaged = map(np.concatenate, zip(*((a.copy(), b) for _, a, b in movie.batches()), strict=True))
    assert np.flatnonzero(damaged).tolist() == [30]
    np.testing.assert_array_equal(frames[~damaged], FRAMES[~damaged])


@pytest.mark.parametrize(
    ("working", "waiting", "other_disk", "kept"),
    [(1, 0, False, True), (0, 1, True, True), (0, 1, False, False), (1e-8, 0, True, False)],
)
def test_only_costly_frames_are_kept(clock, tmp_path, working, waiting, other_disk, kept):
    source = Source(clock, working, waiting)
    with contextlib.closing(
        spool.Spool(Movie(source, np.arange(40)), tmp_path / "s", other_disk=other_disk)
    ) as own:
        with own.keeping():
            read_all(own.movie)
        read_all(own.movie)
        np.testing.assert_array_equal(
            own.movie[9:12].read(np.empty((3, 16, 16), np.float32))[0], FRAMES[9:12]
        )
    assert [source.reads[page] for page in (0, 20, 30, 39)] == ([2, 1, 2, 1] if kept else [2] * 4)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("decoding", "working", "kept"), [(1, 2, False), (1, 0, False), (0, 2, True), (0, 0, False)]
)
def test_slow_writing_ends_the_keeping_unless_an_idle_processor_does_it(
    clock, tmp_path, monkeypatch, decoding, working, kept
):
    source, opening = Source(clock, decoding, 1 - decoding), Path.open
    own = spool.Spool(Movie(source, np.arange(40)), tmp_path / "s", other_disk=True)

    def slowly(*arguments):
        clock.working, clock.passed = clock.working + working, clock.passed + 2
        return opening(*arguments)

    with own.keeping(), monkeypatch.context() as patch:
        patch.setattr(Path, "open", slowly)
        read_all(own.movie)
    read_all(own.movie)
    assert source.reads[39] == (1 if kept else 2)


@pytest.mark.parametrize("trouble", ["little room", "cut", "gone"])
def test_the_recording_serves_whatever_becomes_of_the_file(clock, tmp_path, monkeypatch, trouble):
    if trouble == "little room":
        monkeypatch.setattr("shutil.disk_usage", lambda _: types.SimpleNamespace(free=20 * FRAMES[0].nbytes))
    own = spool.Spool(Movie(Source(clock, 1, 0), np.arange(40)), path := tmp_path / "s", other_disk=False)
    with own.keeping():
        read_all(movie := own.movie)
    assert path.stat().st_size == FRAMES[0].nbytes * (10 if trouble == "little room" else 34)
    {"cut": lambda: path.write_bytes(b""), "gone": path.unlink}.get(trouble, path.touch)()
    read_all(movie)


def test_a_slow_disk_is_read_ahead(clock, tmp_path):
    source = Source(clock, 0, 1)
    own = spool.Spool(Movie(source, np.arange(40)), tmp_path / "s", other_disk=False)
    with own.reading_ahead(backwards=True):
        assert source.whole.wait(30)
    read_all(own.movie)
    assert [source.reads[page] for page in (0, 20)] == [1, 1]


def test_compressed_files_are_decoded_once_and_give_the_same(clock, simulation, tmp_path, monkeypatch):
    """The second is brighter, which is sought only where files join."""
    decode, decoded = tiff_pages._decode, []

    def costly(index, directories, targets):
        decoded.append(len(targets))
        clock.working, clock.passed = clock.working + 1, clock.passed + 1
        return decode(index, directories, targets)

    monkeypatch.setattr("acimg.formats.movies.recording._BATCH_BYTES", 2**18)
    monkeypatch.setattr(tiff_pages, "_decode", costly)
    results = []
    for codec in (None, "zlib"):
        (folder := tmp_path / str(codec)).mkdir()
        for n, part in enumerate(np.split(simulation.movie, 2), 1):
            tifffile.imwrite(folder / f"run_{n}.tif", n * part, compression=codec, photometric="minisblack")
        results.append(acimg.process(folder, fs=10, pixel_size=1.3, workers=1))
    np.testing.assert_array_equal(*(result.dff for result in results))
    assert results[0].warnings == results[1].warnings
    assert any("brightness" in warning for warning in results[1].warnings)
    assert sum(decoded) < 2 * 600  # with the samples for the template and for the checks
    assert not list(tmp_path.rglob(".writing-*"))
