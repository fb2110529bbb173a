"""``acimg pupil``: video files, the frames' times, and the way into a result."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import acimg
from acimg.behaviour import pupil_trace
from acimg.behaviour.pupil_fit import NO_PUPIL, PupilFit
from acimg.formats import videos
from acimg_cli.app import app
from eye_videos import Look, eye_video, write_video

KEPT = np.delete(np.arange(23), [7, 15, 16])  # the places in time of 20 frames


@pytest.fixture(scope="module")
def eye():
    """The eye jumps 6 pixels to the right in frame 12, and blinks in frame 4."""
    return eye_video(Look(), 20, shut=[4], gaze=np.outer(np.arange(20) >= 12, [6, 0]))


@pytest.fixture
def result(tmp_path, unreported):
    return acimg.from_traces(
        tmp_path / "a.acimg", fs=10, dff=np.random.default_rng(0).normal(0, 0.1, (3, 30))
    )


def codes(found):
    return dict(zip(found.findings.code, found.findings.value, strict=True))


def write_sync(path, pulses):
    """The microscope starts 0.5 s into the file."""
    samples = np.arange(4000)
    clock = (samples >= 500) & (samples < 3500) & (samples % 100 < 50)
    camera = np.isin(samples, np.rint(1000 * (pulses + 0.5))[:, None] + np.arange(10))
    pd.DataFrame({"time_s": samples / 1000, "frame_clock": 5 * clock, "camera": 5 * camera}).to_csv(
        path, index=False
    )
    return path


def test_from_a_video_to_excluded_trials(eye, result, tmp_path):
    video, out = write_video(tmp_path / "eye 100%d.mp4", eye[0], fs=10), tmp_path / "out"
    run = CliRunner().invoke(app, ["pupil", str(video), "--out", str(out), "--pixel-size", "28.8"])
    assert "seen in 19 of 20 frames" in run.output, run.exception
    found = acimg.load(out)
    assert list(found.frames)[:5] == ["time_s", "x", "y", "diameter", "motion_energy"]
    np.testing.assert_allclose(found.frames[["x", "y", "diameter"]], eye[1], atol=0.7)
    page = found.report.read_text("utf-8")
    assert (
        page.index("Frame 4, 0.40 s: no pupil") < page.index("least certain") < page.index("Ordinary frames")
    )
    attached = acimg.attach_behaviour(result, found.table)
    assert attached.signals.signal.values.tolist() == [
        "pupil_diameter",
        "pupil_x",
        "pupil_y",
        "motion_energy",
    ]
    np.testing.assert_allclose(attached.signals.sel(signal="pupil_diameter")[:20], eye[1].diameter, atol=0.7)
    trials = pd.DataFrame({"onset_s": [0.1, 0.9], "stimulus": "a", "duration_s": 0.7})
    trials = acimg.attach_trials(result, trials, exclude="eye_movement_deg > 2").trials
    np.testing.assert_allclose(trials.eye_movement_deg, [0, 6], atol=0.4)  # 28.8 µm are one degree
    assert trials.excluded.tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {}),
        ("a.mkv", {"codec": "ffv1", "pixels": "gray16le"}),
        ("a.avi", {"codec": "mjpeg", "pixels": "yuvj420p"}),
    ],
)
def test_a_file_gives_its_frames_and_stamps(name, options, eye, tmp_path, monkeypatch):
    video = videos.open_video(write_video(tmp_path / name, eye[0], numbers=KEPT, **options))
    np.testing.assert_allclose(video.stamps, KEPT / 25)
    numbers, frames = zip(*video.frames(), strict=True)
    assert numbers == tuple(range(20))
    assert np.abs(np.array(frames) / np.iinfo(frames[0].dtype).max * 255 - eye[0]).mean(axis=(1, 2)).max() < 4
    assert video.frames_lacking == 0
    monkeypatch.setattr(videos, "_SHORT", 5)
    assert not np.array_equal(*video.samples(2)[:2])


def test_dropped_frames_are_reported_and_keep_the_times(eye, tmp_path, unrendered):
    video = write_video(tmp_path / "a.mp4", eye[0], numbers=KEPT)
    for fs in (None, 50):
        found = acimg.pupil(video, tmp_path / "out", fs=fs)
        np.testing.assert_allclose(found.frames.time_s, KEPT / (fs or 25))
        assert codes(found)["video-frames-dropped"] == 3
        assert np.flatnonzero(found.frames.motion_energy.isna()).tolist() == [0, 7, 14]


def test_a_stated_rate_that_fills_the_time_shows_that_nothing_was_dropped(eye, tmp_path, unrendered):
    video = write_video(tmp_path / "a.mp4", eye[0][:16], fs=64, numbers=np.rint(np.arange(16) * 64 / 60))
    found = acimg.pupil(video, tmp_path / "out", fs=60)
    np.testing.assert_allclose(found.frames.time_s, np.arange(16) / 60)
    assert "video-frames-dropped" not in codes(found)


def test_a_frozen_picture_gives_no_numbers_but_a_still_one_does(eye, tmp_path, unrendered):
    order = np.r_[5:12, [11] * 7, 12:17]
    found = acimg.pupil(eye[0][order], tmp_path, fs=25)
    assert np.flatnonzero(found.frames.diameter.isna()).tolist() == [10, 11, 12, 13]
    assert codes(found)["video-frames-repeated"] == 7
    still = acimg.pupil(eye_video(Look(noise=0), 2)[0][[0] + [1] * 6], tmp_path, fs=25).frames
    assert (still.diameter.count(), still.motion_energy[2:].tolist()) == (7, [0] * 5)


def test_the_shape_of_a_pixel_is_taken_from_the_file(eye, tmp_path, unrendered):
    tall = np.ascontiguousarray(eye[0][5:11, np.arange(132) * 5 // 6])
    found = acimg.pupil(write_video(tmp_path / "b.mp4", tall, pixel=Fraction(6, 5)), tmp_path / "out")
    np.testing.assert_allclose(found.frames.diameter, eye[1].diameter[5:11], rtol=0.03)


def test_a_file_that_was_cut_off_is_reported(eye, tmp_path, unrendered):
    video = write_video(tmp_path / "a.avi", eye[0], codec="rawvideo", pixels="gray")
    video.write_bytes(video.read_bytes()[: video.stat().st_size // 2])
    found = acimg.pupil(video, tmp_path / "out")
    assert found.frames.diameter.count() == 8
    assert codes(found)["video-damaged"] == 11


def test_an_array_without_a_rate_says_so_and_gives_the_motion(eye, tmp_path, unrendered):
    video = eye[0][[0, 1, 2, 2, 3, 5]]
    found = acimg.pupil(video, tmp_path, motion_box="10,20,30,40")
    assert {"video-rate-assumed", "video-frames-repeated", "gaze-in-pixels"} <= codes(found).keys()
    change = np.abs(np.diff(video[:, 20:60, 10:40].astype(float), axis=0)).mean(axis=(1, 2))
    np.testing.assert_allclose(
        found.frames.motion_energy, np.r_[np.nan, np.where(change, change, np.nan)], rtol=1e-5
    )


@pytest.mark.parametrize(("pulses", "code"), [(23, "video-frames-dropped"), (24, "camera-pulses-miscount")])
def test_the_cameras_pulses_time_the_frames(pulses, code, eye, result, tmp_path, unrendered):
    video, times = write_video(tmp_path / "a.mp4", eye[0], numbers=KEPT), -0.2 + 0.11 * np.arange(pulses)
    found = acimg.pupil(video, tmp_path / "out", sync=write_sync(tmp_path / "sync.csv", times), result=result)
    np.testing.assert_allclose(found.frames.time_s, times[KEPT], atol=0.002)
    assert code in codes(found)


def test_pulses_that_cannot_be_paired_are_refused(eye, result, tmp_path):
    sync = write_sync(tmp_path / "sync.csv", 0.1 * np.arange(30))
    for values, message in [
        ({"result": result}, r"30 pulses, but the array has 20 frames\. Either frames were dropped"),
        ({"result": result, "camera": "eye"}, "Choose one with --camera: camera"),
        ({}, "Name its folder with --result"),
    ]:
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.pupil(eye[0], tmp_path / "out", sync=sync, **values)
    assert not (tmp_path / "out").exists()


def test_bad_input_is_named(eye, tmp_path):
    (text := tmp_path / "text.mp4").write_text("no video")
    for video, values, message in [
        (tmp_path / "absent.mp4", {}, "does not exist"),
        (text, {}, "is not a video"),
        (eye[0][0], {}, r"\(frame, y, x\)"),
        (np.full((3, 40, 40), np.nan), {}, "missing values"),
        (eye[0], {"box": "1,2,3"}, "X,Y,WIDTH,HEIGHT"),
        (eye[0], {"box": (100, 0, 60, 60)}, "150 pixels wide and 110 high"),
        (eye[0], {"camera": "cam"}, "with --sync"),
    ]:
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.pupil(video, tmp_path / "out", **values)
    assert not (tmp_path / "out").exists()


def test_no_frames_are_kept_in_memory(monkeypatch):
    monkeypatch.setattr(pupil_trace, "marks_of", lambda view: None)
    monkeypatch.setattr(pupil_trace, "fit_pupil", lambda *_: PupilFit(None, NO_PUPIL))
    whole, peaks = (slice(0, 100),) * 2, []
    for total in (20, 400):
        frames = ((number, np.full((100, 100), number)) for number in range(total))
        tracemalloc.start()
        pupil_trace.trace_pupil(frames, total, whole, pupil_trace.Square(0, 0, 100), whole)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 380 * 500  # bytes; a frame has 80,000
