import runpy

import numba
import numpy as np
import pytest

import acimg
from acimg.base.compilation import compiling_ahead, on_compiling
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import select
from acimg.pipeline.planes import binned_movie, passes, segmentation
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.stages.registration.resample import Motion
from acimg_cli.progress import show_progress


def test_the_memory_setting_bounds_chunks_tiles_and_threads():
    movie = select(acimg.open_recording(np.broadcast_to(np.uint16(0), (9000, 512, 512))), 0, 0)
    small, spans = Runner(workers=8, memory=0.3), passes.chunks(movie, Runner(memory=0.3))
    assert max(span.stop - span.start for span in spans) * movie.frame_bytes <= 0.3e9 / 8
    assert [small.needing(size).workers for size in (1e6, 60e6, 1e9)] == [8, 3, 1]
    assert 4 * 1000 * (segmentation.tile_side(1000, 0.3) + 36) ** 2 < 0.1e9
    assert segmentation.tile_side(1000, 2) == segmentation.tile_side(1000, None)


def test_little_memory_changes_no_number_of_a_small_recording(movie_file, clean, tmp_path):
    result = acimg.process(movie_file, tmp_path, memory=0.1, workers=3)
    np.testing.assert_array_equal(result.dff, clean.dff)


@pytest.mark.parametrize(("memory", "strip"), [(0.001, 128), (0.001, 512), (None, 512)])
@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_bins_come_back_as_they_were_written(tmp_path, monkeypatch, factor, memory, strip, unit):
    """To 0.4% of what they differ from the reference by, however bright that is."""
    monkeypatch.setattr(binned_movie, "_GROUP_BYTES", 0)
    monkeypatch.setattr(binned_movie, "_STRIP", strip)
    monkeypatch.setattr(binned_movie, "_SUMMARISED_ROWS", 5)
    random, counts = np.random.default_rng(0), np.r_[0, 1, np.full(68, 4)]
    still = random.uniform(0, 300, (12, 300)).astype(np.float32) * np.float32(unit)
    images = still + random.uniform(-unit, unit, (70, 12, 300)).astype(np.float32)
    binned = BinnedMovie(tmp_path / "bins", (12, 300), 4, counts, reference=still)
    binned = binned.started(280, Runner(memory=memory))
    assert binned.path.exists() == bool(memory)
    for index in reversed(range(70)):
        binned.write(index, 4 * images[index], 4)
    part = images[2:, 3:9, 120:270].reshape(68, 6 // factor, factor, -1, factor).mean(axis=(2, 4))
    close = {"rtol": 0, "atol": 0.004 * unit}
    np.testing.assert_allclose(binned.tile(np.s_[3:9, 120:270], factor), np.moveaxis(part, 0, -1), **close)
    np.testing.assert_allclose(
        binned.tile(np.s_[3:9, 260:290], 1), np.moveaxis(images[2:, 3:9, 260:290], 0, -1), **close
    )
    highest, halves = binned.summarise(Runner())
    np.testing.assert_allclose(highest, images[2:].max(axis=0), **close)
    np.testing.assert_allclose(halves[0], [images[2:11:2].mean(axis=0), images[3:11:2].mean(axis=0)], **close)


def test_compiling_is_announced_once_and_only_when_it_happens():
    told, double = [], numba.njit(lambda x: 2 * x)
    for _ in range(2):
        with on_compiling(told.append):
            assert (double(1), double(1.5)) == (2, 3)
    assert told == [False]  # this function has no cache


@pytest.mark.parametrize("writable", [True, False])
def test_compiled_code_is_said_to_be_kept_only_if_it_is(tmp_path, monkeypatch, capsys, writable):
    """Without write access to any folder, numba finds no place for its cache."""
    (tmp_path / "tiny.py").write_text("from acimg.base.kernels import kernel\n@kernel\ndef one(): return 1\n")

    def refuse(_):
        raise PermissionError

    if not writable:
        monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    with show_progress():
        assert runpy.run_path(str(tmp_path / "tiny.py"), run_name="__main__")["one"]() == 1
    said = capsys.readouterr().err
    assert ("is kept" in said, "NUMBA_CACHE_DIR" in said) == (writable, not writable)


def test_a_second_process_rehearses_only_when_something_is_compiled(tmp_path, monkeypatch):
    (tmp_path / "stagehand.py").write_text(
        f"def rehearse():\n    open({str(tmp_path / 'ran')!r}, 'x')\ndef one():\n    return 1\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    rehearse = __import__("stagehand").rehearse
    with compiling_ahead(rehearse):
        pass
    with compiling_ahead(rehearse):
        numba.njit(lambda x: x + 1)(1)  # without a cache, the second process would be of no use
    assert not (tmp_path / "ran").exists()
    with compiling_ahead(rehearse):
        numba.njit(cache=True)(__import__("stagehand").one)()
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize("memory", [0.001, None])
def test_the_mean_is_that_of_the_good_frames_however_they_fall_into_bins(tmp_path, memory):
    frames = np.random.default_rng(0).integers(0, 999, (70, 16, 20), np.uint16)
    flags = np.isin(np.arange(70), [1, 8, 9, 10, 11, 30, 31, 32]).astype(np.uint8)
    still = Motion(np.zeros((70, 1, 1, 2)), np.tile([0, 16, 0, 20], (70, 1)), 0.0)
    runner, movie = Runner(2, memory=memory), select(acimg.open_recording(frames), 0, 0)
    empty = BinnedMovie(tmp_path / "bins", (16, 20), 4).started(70, runner)
    track, fill = (
        passes.Track(still, flags, np.ones(70), np.array([0, 16, 0, 20])),
        np.zeros((16, 20), np.float32),
    )
    binned = passes.register_and_bin(movie, track, fill, empty, runner, "").binned
    np.testing.assert_allclose(binned.mean, frames[flags == 0].mean(axis=0), rtol=1e-6)
