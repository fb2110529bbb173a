"""Watch files that the test writes. It writes a frame when the watch has taken one, so nothing is timed."""

import shutil
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

import acimg
from acimg.commands.watch.command import open_watch
from acimg.pipeline.watching import loop, search, stream
from acimg.pipeline.watching.beside import Beside
from acimg.store.stage_files import Page
from acimg_cli.app import app
from acimg_cli.watch import status_line
from truth import SCENE, correlations, match
from volumes import Volume, save_imagej

PYTHON = sys.executable
STATED = {"fs": SCENE.fs, "pixel_size": SCENE.pixel_size}


class Microscope:
    """Appends a movie to a TIFF file, a few frames ahead of the watch."""

    def __init__(self, movie, folder):
        folder.mkdir()
        self.movie, self.path, self.written, self.updates = movie, folder / "run_00001.tif", 0, []
        self.path.write_bytes(b"II*\0" + struct.pack("<I", 8))
        for _ in range(4):
            self.write()

    def write(self):
        frame, start = self.movie[self.written].astype("<i2"), self.path.stat().st_size + 114
        tags = {256: frame.shape[1], 257: len(frame), 258: 16, 259: 1, 262: 1, 273: start, 278: len(frame)}
        entries = (
            struct.pack("<HHII", tag, 4, 1, n) for tag, n in (tags | {279: frame.nbytes, 339: 2}).items()
        )
        self.written += 1
        following = (start + frame.nbytes) * (self.written < len(self.movie))
        with self.path.open("ab") as file:
            file.write(b"\x09\0" + b"".join(entries) + struct.pack("<I", following) + frame.tobytes())

    def __call__(self, update):
        self.updates.append(update)
        if self.written < len(self.movie):
            self.write()


@pytest.fixture(scope="module")
def in_step():
    """The stream waits for the work beside it, as if frames came slowly."""
    collect = Beside.collect

    def patiently(self, tell):
        while self._chores:
            self._chores[0][1].exception()
            collect(self, tell)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Beside, "collect", patiently)
        yield


@pytest.fixture
def one_process(monkeypatch):
    """As in a program that embeds Python, where a thread does the side process's jobs."""
    monkeypatch.setattr("acimg.pipeline.watching.side_process.sys.executable", "matlab")


@pytest.fixture
def quick(monkeypatch, one_process, in_step):
    monkeypatch.setattr("acimg.commands.watch.command.render_report", lambda *_: Page("", {}))


@pytest.fixture(scope="module")
def watched(simulation, tmp_path_factory, in_step):
    """A watch from nothing, with a real side process."""
    folder = tmp_path_factory.mktemp("watch")
    microscope = Microscope(simulation.movie, folder / "session")
    watch = open_watch(folder / "session", folder / "out", on_frame=microscope, idle=0.01, **STATED)
    return acimg.Result(watch.run()), microscope.updates, watch.state


def follow(movie, folder, **values):
    """Return the state at the end of a watch, its updates and its result."""
    microscope = Microscope(movie, folder / "session")
    watch = open_watch(folder / "session", folder / "out", on_frame=microscope, idle=0.01, **STATED | values)
    result = acimg.Result(watch.run())
    return watch.state, microscope.updates, result


def test_every_frame_comes_once_and_cells_keep_their_ids(watched):
    result, updates, state = watched
    assert [update.frame for update in updates] == list(range(SCENE.frames))
    assert len(updates[0].roi) == 0
    assert all(np.array_equal(update.roi, np.arange(len(update.dff))) for update in updates)
    assert np.all(np.diff([len(update.roi) for update in updates]) >= 0)
    assert (
        0.8
        <= len(updates[300].roi) / result.rois.accepted.sum()
        <= state.cells / result.rois.accepted.sum()
        <= 1.15
    )
    assert (state.phase, state.findings) == ("done", ())
    np.testing.assert_array_equal(state.recent.dff[:, -1], updates[-1].dff)


def test_the_result_is_that_of_process(watched, tmp_path, unreported):
    result = watched[0]
    offline = acimg.process(result.inputs[0].parent, tmp_path / "offline", **STATED)
    np.testing.assert_array_equal(result.dff, offline.dff)
    assert result.settings == offline.settings


def test_the_kept_traces_are_those_handed_out_and_follow_the_true_cells(watched, simulation):
    result, updates, _ = watched
    live = acimg.load_live(result)
    for update in updates[::37]:
        kept, cells = live.dff.values[:, update.frame], len(update.dff)
        np.testing.assert_array_equal(kept[:cells], update.dff)
        assert np.isnan(kept[cells:]).all()
    true, rois = match(simulation, result)
    wanted = np.isin(rois, live.roi) & (simulation.dff[true, 300:].max(axis=1) > 0.4)
    traces = live.dff.values[[live.roi.values.tolist().index(roi) for roi in rois[wanted]], 300:]
    assert wanted.sum() >= 6
    assert np.median(correlations(simulation.dff[true[wanted], 300:], np.nan_to_num(traces))) > 0.9


def test_live_traces_survive_a_rerun_and_link_to_no_other_recording(
    watched, simulation, tmp_path, unreported
):
    folder, before = shutil.copytree(watched[0].folder, tmp_path / "copy"), acimg.load_live(watched[0])
    again = acimg.process(watched[0].inputs[0].parent, folder, frames="300-", **STATED)
    live = acimg.load_live(folder)
    np.testing.assert_array_equal(live.dff, before.dff)
    linked = live.isel(cell=live.roi.values >= 0)
    assert linked.sizes["cell"] >= 0.8 * live.sizes["cell"]
    assert np.hypot(*(again.rois.loc[linked.roi, ["y", "x"]].values.T - [linked.y, linked.x])).max() < 3
    acimg.process(simulation.movie[::-1], folder, **STATED)  # the same cells, but other frames
    assert (acimg.load_live(folder).roi == -1).all()


def test_like_gives_that_days_cells_at_once_and_the_offset(simulation, clean, tmp_path, quick):
    movie = np.roll(simulation.movie[:80], (5, -3), (1, 2))
    state, updates, result = follow(movie, tmp_path, like=clean)
    assert updates[0].roi.tolist() == clean.rois.index[clean.rois.accepted].tolist()
    expected = (np.median(clean.shifts[0, 70:80], axis=0) + np.array([5, -3])) * SCENE.pixel_size
    np.testing.assert_allclose(state.planes[0].offset_um, expected, atol=0.3)
    assert (acimg.load_live(result).roi >= 0).mean() > 0.6


def test_a_z_stack_gives_the_depth_and_how_far_it_is_from_that_days(tmp_path, quick, unreported):
    volume = Volume(3, side=64)
    earlier = acimg.process(volume.movie(np.full(40, 40.0)), tmp_path / "earlier", **STATED)
    stack = save_imagej(tmp_path / "z.tif", volume.stack(np.arange(30, 56, 2), offset=(2, -1)), 2)
    state, _, result = follow(volume.movie(np.full(40, 44.0)), tmp_path, like=earlier, z_stack=stack)
    assert np.nanmedian(acimg.load_live(result).depth_um) == pytest.approx(14, abs=1.5)
    assert state.planes[0].offset_z_um == pytest.approx(4, abs=1.5)
    assert len(line := status_line(state, 77)) <= 77
    assert all(part in line for part in ("offset y", " z +", "depth"))


def test_a_closed_shutter_and_another_field_at_the_start_only_delay_the_cells(simulation, tmp_path, quick):
    dark = np.random.default_rng(0).normal(SCENE.dark_level, 3, simulation.movie[:130].shape).astype(int)
    movie = np.concatenate([dark, simulation.movie[:70, ::-1, ::-1], simulation.movie[:300]])
    state, _, _ = follow(movie, tmp_path)
    assert {"live-no-template", "live-frames-lost"} <= {found.code for found in state.findings}
    assert state.cells >= 10


def test_the_search_keeps_a_bounded_number_of_bins(simulation, tmp_path, quick, monkeypatch, watched):
    monkeypatch.setattr(search, "_MOST_BINS", 32)
    monkeypatch.setattr(search, "_SPARING_BINS", 32)
    lengths, segment = [], search.segment
    monkeypatch.setattr(
        search, "segment", lambda bins, *rest: lengths.append(len(bins.binned.counts)) or segment(bins, *rest)
    )
    state, _, _ = follow(simulation.movie[:400], tmp_path)
    assert len(lengths) > 4
    assert max(lengths) <= 32
    assert abs(state.cells - watched[2].cells) <= 3


def test_a_search_that_fails_is_reported_and_the_watch_goes_on(simulation, tmp_path, quick, monkeypatch):
    monkeypatch.setattr(search, "segment", lambda *_: 1 / 0)
    state, updates, result = follow(simulation.movie[:200], tmp_path)
    assert [found.code for found in state.findings] == ["live-part-failed"]
    assert len(updates) == result.dff.sizes["time"] == 200


def test_it_says_that_it_is_behind_and_leaves_no_frame_out(movie_file, clean, tmp_path, quick, monkeypatch):
    monkeypatch.setattr(loop, "_BEHIND", 0.05)
    frames = []
    watch = open_watch(
        movie_file,
        tmp_path / "out",
        like=clean.folder,
        idle=0.01,
        on_frame=lambda update: frames.append(update.frame) or time.sleep(0.1 * (update.frame < 3)),
    )
    watch.run()
    assert [found.code for found in watch.state.findings] == ["live-behind"]
    assert frames == list(range(SCENE.frames))


def test_an_interruption_gives_the_frames_so_far_although_the_file_still_grows(
    simulation, clean, tmp_path, quick
):
    microscope = Microscope(simulation.movie, tmp_path / "session")

    def on_frame(update):
        microscope(update)
        if update.frame == 99:
            raise KeyboardInterrupt

    result = acimg.watch(
        tmp_path / "session",
        tmp_path / "out",
        like=clean,
        on_frame=on_frame,
        progress=lambda *_: microscope.write(),
        **STATED,
    )
    assert 100 <= result.dff.sizes["time"] < microscope.written
    assert acimg.load_live(result).sizes["frame"] == 100


def test_a_kill_loses_no_frame_that_was_handed_out(movie_file, clean, tmp_path, quick):
    die = "lambda update: update.frame == 50 and os._exit(9)"
    code = f"import acimg, os, sys; acimg.watch(*sys.argv[1:3], like=sys.argv[3], on_frame={die})"
    assert subprocess.run([PYTHON, "-c", code, movie_file, tmp_path / "out", clean.folder]).returncode == 9
    with next((tmp_path / "out/live/1").glob("*.f32")).open("ab") as file:
        file.write(b"half a row")
    first = acimg.load_live(tmp_path / "out")
    assert first.sizes["frame"] == 51
    acimg.watch(movie_file, tmp_path / "out", like=clean, idle=0.01)
    assert acimg.load_live(tmp_path / "out").watch == 2
    np.testing.assert_array_equal(acimg.load_live(tmp_path / "out", 1).dff, first.dff)
    np.testing.assert_array_equal(acimg.load_live(tmp_path / "out").dff[:, :51], first.dff)


def test_planes_and_channels_and_trials(simulation, tmp_path, quick):
    planes = np.stack([simulation.movie[:220], simulation.movie[:220, ::-1]], axis=1)
    tifffile.imwrite(
        tmp_path / "movie.tif",
        np.stack([planes[..., ::-1], planes], axis=2).reshape(-1, *planes.shape[2:]),
        metadata=None,
    )
    (tmp_path / "trials.csv").write_text("onset_s,stimulus\n2,a\n6,b\n10,a\n14,b\n")
    layout = {"planes": 2, "channels": 2, "channel": 1, "trials": tmp_path / "trials.csv"}
    watch = open_watch(tmp_path / "movie.tif", tmp_path / "out", idle=0.01, **STATED | layout)
    result, live = acimg.Result(watch.run()), acimg.load_live(tmp_path / "out")
    linked = live.isel(cell=live.roi.values >= 0)
    assert np.bincount(linked.cell_plane).min() >= 10
    np.testing.assert_array_equal(result.rois.plane[linked.roi.values], linked.cell_plane)
    assert watch.state.onsets.tolist() == [2, 6, 10, 14]


def test_the_command_shows_its_line_and_the_summary(movie_file, clean, tmp_path, quick):
    arguments = ["watch", movie_file, "--out", tmp_path / "out", "--like", clean.folder, "--idle", "0.01"]
    output = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output
    assert f"600 frames | lag 0.0 s | {clean.rois.accepted.sum()} cells | motion" in output
    assert "offset y" in output
    assert "Accepted" in output


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"idle": 0}, "--idle cannot be 0"),
        ({"idel": 3}, "nearest known one is 'idle'"),
        ({"frame_size": "512"}, "such as 512x796"),
        ({"on_frame": 3}, "must be a function"),
        ({"channel": 1}, "There is no channel 1"),
        ({"register_on": "structural"}, "needs a structural channel"),
        ({"like": "out"}, "Choose another --out"),
    ],
)
def test_bad_settings_are_refused_before_the_recording_ends(
    values, message, movie_file, tmp_path, monkeypatch, quick
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.watch(movie_file, "out", **values)
    assert not (tmp_path / "out").exists()


def test_what_would_fail_at_the_end_is_refused_at_the_start(simulation, movie_file, folder, tmp_path, quick):
    tifffile.imwrite(tmp_path / "small.tif", simulation.movie[:20, :64])
    with pytest.raises(acimg.AcimgError, match=r"64 x 96 pixels, but .* 80 x 96"):
        acimg.watch(tmp_path / "small.tif", tmp_path / "out", like=folder)
    with acimg.curate(folder) as curation:
        curation.reject([0])
    with pytest.raises(acimg.AcimgError, match="holds a curated result"):
        acimg.watch(tmp_path / "nothing yet", folder)
    with pytest.raises(acimg.AcimgError, match="holds no live traces"):
        acimg.load_live(folder)


def test_a_watch_that_is_stopped_before_any_frame_says_so(tmp_path, quick):
    watch = open_watch(tmp_path / "nothing yet", tmp_path / "out")
    future = watch.start()
    watch.stop()
    with pytest.raises(acimg.AcimgError, match="No recording has arrived"):
        future.result()


def told(path, out, **values):
    """Return the findings of a watch of files that are all there, by their codes."""
    watch = open_watch(path, out, idle=0.01, **values)
    watch.run()
    return {found.code: found for found in watch.state.findings if found.code != "live-behind"}


@pytest.mark.parametrize("share", [0, 0.6, -0.4])
def test_like_notices_another_dark_level(share, simulation, tmp_path, quick, unreported):
    earlier = acimg.process(simulation.movie, tmp_path / "day1", **STATED)
    offset = round(share * float(earlier.f.sel(roi=earlier.rois.index[earlier.rois.accepted]).median()))
    tifffile.imwrite(tmp_path / "today.tif", simulation.movie[300:].astype("i2") + offset)
    found = told(tmp_path / "today.tif", tmp_path / "out", like=earlier, **STATED)
    assert list(found) == ["live-dark-level-differs"] * bool(share)
    if share:
        assert found["live-dark-level-differs"].value == pytest.approx(
            SCENE.dark_level + offset, abs=0.3 * abs(offset)
        )
        assert not told(
            tmp_path / "today.tif", tmp_path / "out", like=earlier, dark_level=100 + offset, **STATED
        )


def test_like_needs_the_channels_of_that_day(simulation, tmp_path, quick, unreported):
    pages = simulation.movie[:200].repeat(3, axis=0)
    tifffile.imwrite(movie := tmp_path / "movie.tif", pages, metadata=None)
    layout = {"channels": 3, "structural_channel": 2, "register_on": "structural"}
    earlier = acimg.process(movie, tmp_path / "day1", **STATED | layout)
    with pytest.raises(acimg.AcimgError, match=r"add --channels 3\. Otherwise add --channels 1"):
        told(movie, tmp_path / "out", like=earlier, **STATED)
    with pytest.raises(acimg.AcimgError, match="name it with --structural-channel"):
        told(movie, tmp_path / "out", like=earlier, channels=1, **STATED)
    assert not told(movie, tmp_path / "out", like=earlier, channels=3, **STATED)
    assert acimg.load_live(tmp_path / "out").sizes["frame"] == 200


def test_like_says_that_the_result_will_not_inherit_its_frame_rate(clean, simulation, tmp_path, quick):
    tifffile.imwrite(tmp_path / "today.tif", simulation.movie[:50])
    text = told(tmp_path / "today.tif", tmp_path / "out", like=clean)["frame-rate-assumed"].text
    assert f"use the earlier day's {SCENE.fs:g} Hz, but the result at the end will assume 30 Hz" in text


@pytest.mark.parametrize(("numbers", "skips"), [((0, 1, 3), True), ((0, 2, 3), True), ((0, 10, 20), False)])
def test_a_missing_file_is_noticed_during_the_watch(numbers, skips, simulation, clean, tmp_path, quick):
    (folder := tmp_path / "session").mkdir()
    for number, frames in zip(numbers, np.split(simulation.movie[:90], 3), strict=True):
        tifffile.imwrite(folder / f"run_{number:03d}.tif", frames)
    assert list(told(folder, tmp_path / "out", like=clean, **STATED)) == ["file-numbers-skip"] * skips


def test_a_trial_table_that_stays_unreadable_is_reported_early(
    movie_file, clean, tmp_path, quick, monkeypatch
):
    monkeypatch.setattr(stream, "_PATIENCE", 5)
    monkeypatch.setattr(loop, "_BETWEEN_STATES", 0)
    watch = open_watch(movie_file, tmp_path / "out", like=clean, idle=0.01, trials=tmp_path / "typo.csv")
    with pytest.raises(acimg.AcimgError, match="typo"):
        watch.run()
    (text,) = (found.text for found in watch.state.findings if found.code == "live-part-failed")
    assert text.startswith("At 0:05, the trials still cannot be read.")
    assert "typo.csv" in text


def test_a_recording_that_stops_after_two_frames_ends_the_watch(simulation, tmp_path, quick, monkeypatch):
    monkeypatch.setattr(loop, "_QUIET", 0.01)
    tifffile.imwrite(tmp_path / "movie.tif", simulation.movie[:2])
    with pytest.raises(acimg.AcimgError, match="stopped after 2 frames"):
        acimg.watch(tmp_path / "movie.tif", tmp_path / "out", idle=0.01)
