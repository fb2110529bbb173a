"""``regress`` on planted sessions, from the attached tables to the page."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import ndimage, signal

import acimg
from acimg.base.errors import AcimgError

pytestmark = pytest.mark.usefixtures("unreported")
FS, TIME = 5, np.arange(3000) / 5
KINDS = np.repeat(["cue", "lick", "speed", "position", "nothing"], 3)


class Mouse:
    """It runs round a belt. After most cues it licks, and starts to run."""

    def __init__(self, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.cues = np.arange(5, 585, 13.0) + rng.uniform(0, 3, 45)
        bouts = np.r_[self.cues[rng.random(45) < 0.8], rng.uniform(0, 590, 10)]
        bouts += rng.uniform(0.4, 2, len(bouts))
        self.licks = np.sort(np.concatenate([t + np.arange(rng.integers(4, 14)) / 7 for t in bouts]))
        urge = 50 * rng.normal(size=len(TIME)) + 150 * self.counts(self.cues + 2)
        self.speed = np.maximum(ndimage.gaussian_filter1d(urge, 6) + 3, 0)
        position = np.cumsum(self.speed) / FS % 150
        self.wheel = pd.DataFrame({"time_s": TIME + 0.1, "speed": self.speed, "position": position})
        self.log = pd.DataFrame({"event": "lick", "time_s": self.licks})
        self.trials = pd.DataFrame({"onset_s": self.cues, "stimulus": "cue", "duration_s": 0.5})
        field = np.exp(-(((position - 60) / 10) ** 2))
        drives = [
            4 * self.counts(self.cues + 0.2),
            0.6 * self.counts(self.licks),
            0.4 * (self.speed > 2),
            field,
        ]
        self.dff = self.traces(np.repeat([*drives, 0 * TIME], 3, axis=0))

    def counts(self, times):
        return np.histogram(times, np.r_[-1, TIME])[0]

    def traces(self, drives):
        return self.rng.normal(
            signal.lfilter([0.25], [1, -0.82], self.rng.poisson(np.add(drives, 0.02))), 0.05
        )

    def result(self, folder, **changes):
        given = {"dff": self.dff, "trials": self.trials, "behaviour": [self.wheel, self.log]} | changes
        return acimg.from_traces(folder, fs=FS, tau=1.0, **given)


@pytest.fixture(scope="module")
def mouse():
    return Mouse()


@pytest.fixture
def run(mouse, tmp_path, monkeypatch):
    """Regress the mouse's session with some of its inputs changed, and draw nothing."""
    monkeypatch.setattr("acimg.commands.regress.command.page_files", lambda *_, **__: {"report.html": ""})

    def regress(changes=None, **settings):
        shutil.rmtree(tmp_path / "r", ignore_errors=True)
        return acimg.regress(mouse.result(tmp_path / "r", **changes or {}), tmp_path / "out", **settings)

    return regress


def texts(found, code):
    return " ".join(found.findings.text[found.findings.code == code])


def assert_right(cells, names=("cue", "lick", "speed", "position")):
    """Every planted cause is found. The false discovery rate allows a stray call, but not a kind's three."""
    calls, truth = cells[[f"follows_{name}" for name in names]].to_numpy(), KINDS[:, None] == names
    assert calls[truth].all()
    assert calls[~truth].sum() <= 1


def test_each_cell_follows_its_cause_and_the_output_opens_again(mouse, tmp_path):
    odd = "=<b>$a, b$/CS+"
    log = pd.concat([mouse.log, pd.DataFrame({"event": odd, "time_s": mouse.rng.uniform(0, 600, 30)})])
    result = mouse.result(tmp_path / "r", behaviour=[mouse.wheel, log])
    found = acimg.regress(result, tmp_path / "out", use=f"Cue,{odd},lick, speed,position")
    assert_right(found.cells)
    assert found.causes.kind.tolist() == ["stimulus", "event", "event", "signal", "place"]
    assert found.warnings == []
    assert found.kernels["position"][9:12].idxmax("place").values == pytest.approx(60, abs=7)
    assert (found.cells.effect_cue[:3] > 0.5).all()
    assert "<b>$a" not in (page := found.report.read_text("utf-8"))
    assert "&lt;b&gt;$a" in page

    again = acimg.load(tmp_path / "out")
    pd.testing.assert_frame_equal(again.cells, found.cells)
    pd.testing.assert_frame_equal(again.causes, found.causes)
    assert again.kernels[odd].identical(found.kernels[odd])
    bars = acimg.plot.followers(again, ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == [20, 0, 20, 20, 20]
    assert len(acimg.plot.cause_kernels(again, "lick", ax=Figure().subplots()).images[0].get_array()) == 3

    acimg.attach_behaviour(result.folder, mouse.log, time_offset=1)
    with pytest.warns(UserWarning, match="signals or events"):
        acimg.load(tmp_path / "out")


def test_a_cause_that_is_left_out_is_credited_to_its_companion(run):
    assert run(use=["cue"]).cells.follows_cue[KINDS == "lick"].all()
    cells = run(use="cue", nuisance="lick,speed").cells
    assert_right(cells, ["cue"])
    assert "follows_lick" not in cells


def test_causes_that_always_come_together_are_named(mouse, run):
    rewards = pd.DataFrame({"event": "reward", "time_s": mouse.cues})
    found = run({"behaviour": [mouse.log, rewards]})
    assert "'cue' cannot be told apart from 'reward'" in texts(found, "causes-inseparable")
    assert "lick" not in texts(found, "causes-inseparable")
    assert not found.cells[["follows_cue", "follows_reward"]][KINDS == "cue"].any(axis=None)
    assert texts(found, "cells-unassigned")


def test_one_thing_under_one_name_counts_once_and_two_things_get_two_names(mouse, run):
    lines = pd.DataFrame({"time_s": TIME, "light": TIME % 23 > 17, "tap": TIME % 7 > 6.7}).astype(float)
    cues = pd.DataFrame({"event": "cue", "time_s": mouse.cues})
    found = run({"behaviour": [lines, cues]}).causes
    assert dict(zip(found.name, found.kind, strict=True)) == {
        "cue": "stimulus",
        "light": "signal",
        "tap": "event",
    }
    assert run({"behaviour": mouse.log.assign(event="CUE")}).causes.name.tolist() == ["cue", "CUE_event"]


def test_missing_and_constant_signals(mouse, run):
    wheel = mouse.wheel.assign(
        speed=np.where((TIME < 150) | (TIME % 20 < 0.5), np.nan, mouse.speed),
        pupil=np.where(TIME < 100, mouse.speed, np.nan),
        lever=3.3,
    )
    found = run({"behaviour": [wheel, mouse.log]})
    assert_right(found.cells)
    assert "'pupil' is missing for 83%" in texts(found, "cause-left-out")
    assert "'lever' never changes" in texts(found, "cause-left-out")
    assert "25% of the time" in texts(found, "time-left-out")


def test_a_response_that_a_blink_hides_is_reported(mouse, run):
    since = TIME[:, None] - mouse.cues
    for start, hidden in ((0, True), (4, False)):
        shut = ((since > start) & (since < start + 2)).any(axis=1)
        pupil = pd.DataFrame({"pupil": np.where(shut, np.nan, mouse.speed)})
        text = texts(run({"behaviour": [pupil, mouse.log]}), "response-unseen")
        assert ("after 'cue'" in text and "Leave 'pupil' out" in text) if hidden else not text


def test_cells_that_were_out_of_view_are_named(mouse, run):
    dff = mouse.dff.copy()
    dff[2, :1200] = dff[7, 1000:1500] = dff[9, 100:150] = np.nan
    found = run({"dff": dff, "accepted": np.arange(15) > 0}, use="cue").findings
    assert found.rois[found.code == "traces-filled-in"].tolist() == ["2,7"]


def test_a_signal_named_motion_is_removed_as_nuisance(mouse, run):
    wheel = mouse.wheel.rename(columns={"speed": "motion"})
    named = run({"behaviour": wheel}, use="cue", nuisance="motion").cells
    pd.testing.assert_frame_equal(named, run(use="cue", nuisance="speed").cells)


@pytest.mark.parametrize(
    ("names", "kind"),
    [(["x", "y"], "place"), (["xpos", "posy"], "place"), (["x", "y", "diameter"], "signal")],
)
def test_coordinates_are_places_unless_they_are_the_pupils(mouse, run, names, kind):
    table = pd.DataFrame({name: np.roll(mouse.speed, 500 * n) for n, name in enumerate(names)})
    assert set(run({"behaviour": table, "trials": None}).causes.kind) == {kind}


def test_excluded_trials_and_bad_frames_are_not_fitted(mouse, run):
    spoilt = mouse.counts(mouse.cues[::2] + 0.3)
    dff = mouse.dff + 5 * ndimage.maximum_filter1d(spoilt, 3, origin=1)
    trials = mouse.trials.assign(moved=np.arange(45) % 2 == 0).astype({"moved": int})
    assert run({"dff": dff, "trials": trials}, use="cue").cells.follows_cue.all()
    found = run({"dff": dff, "trials": trials, "exclude": "moved > 0"})
    assert_right(found.cells, ["cue"])
    assert found.causes.events[0] == 22
    gaps = np.where(ndimage.maximum_filter1d(spoilt, 5), np.nan, dff)
    assert_right(run({"dff": gaps}).cells, ["cue"])


def test_a_kernel_ends_with_the_window_and_a_response_beyond_it_is_reported(mouse, run):
    late = mouse.traces([2 * sum(mouse.counts(mouse.cues + t) for t in np.arange(1, 4, 0.2))] * 4)
    assert "longer --window" in texts(run({"dff": late, "window": (0, 2)}, use="cue"), "kernel-cut-off")
    assert not texts(run({"dff": late}, use="cue"), "kernel-cut-off")


def test_many_stimuli_are_tested_together(mouse, run):
    onsets, codes = np.arange(2, 598, 1.5), mouse.rng.permutation(398) % 20
    trials = pd.DataFrame({"onset_s": onsets, "stimulus": [f"tone{code}" for code in codes]})
    dff = mouse.traces([6 * mouse.counts(onsets[codes == 7] + 0.1), 0 * TIME])
    found = run({"dff": dff, "trials": trials, "behaviour": mouse.log})
    assert found.cells.follows_stimulus.tolist() == [True, False]
    assert found.kernels["stimulus"][0].max("lag").idxmax("stimulus") == "tone7"
    cells = run({"dff": dff, "trials": trials}, use="tone7,stimulus").cells
    assert [cells.follows_tone7[0], cells.follows_stimulus[0]] == [True, False]


def test_sessions_are_pooled_and_tracked_cells_count_once(mouse, run, tmp_path):
    other = Mouse(1)
    days = [
        mouse.result(tmp_path / "a"),
        other.result(tmp_path / "b", behaviour=other.log.assign(event="Lick")),
    ]
    found = acimg.regress(days, tmp_path / "both")
    assert_right(found.cells[:15])
    assert_right(found.cells[15:].reset_index(), ["lick"])
    assert found.cells.q_speed[15:].isna().all()
    assert "'speed'" in texts(found, "sessions-differ")
    with warnings.catch_warnings(action="ignore"):
        tracks = acimg.track(days, tmp_path / "tracks", same_rows=True).folder
    assert acimg.regress(days, tmp_path / "once", tracks=tracks).cells.session.tolist() == [0] * 15


def test_cells_keep_their_order_and_their_moment_of_scanning(mouse, run):
    y, lags = np.array([500, 10, 490, 20.0]), np.array([0.19, 0, 0.19, 0])
    since = (TIME + lags[:, None])[..., None] - mouse.cues - 0.5
    dff = np.where(since > 0, np.exp(-np.abs(since)), 0).sum(axis=2) * np.c_[[1, 2, 3, 4]]
    found = run(
        {"dff": mouse.rng.normal(dff, 0.02), "y": y, "x": y, "accepted": y > 15, "scan_time": 0.2}, use="cue"
    )
    assert found.cells.roi.tolist() == [0, 2, 3]
    assert found.kernels["cue"].sel(lag=1.5).values == pytest.approx(np.array([1, 3, 4]) / np.e, rel=0.07)


def test_motion_of_a_processed_movie_can_be_removed(folder, run, tmp_path):
    result = acimg.load(folder)
    shift = result.shifts.squeeze().transpose("time", ...).values[:, 0]
    acimg.attach_behaviour(folder, pd.DataFrame({"time_s": result.dff.time.values, "jaw": np.abs(shift)}))
    plain, cleaned = (
        acimg.regress(folder, tmp_path / "o", use="jaw", nuisance=n) for n in (None, "motion,axial")
    )
    assert cleaned.causes.separable[0] < plain.causes.separable[0]


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"trials": None, "behaviour": None}, {}, "neither behaviour nor trials"),
        ({}, {"use": "cue,sped"}, "'sped'.*Choose from: lick, speed"),
        ({}, {"use": "cue", "nuisance": "cue"}, "both --use and --nuisance"),
        ({}, {"nuisance": "motion"}, "no measure of motion"),
        ({}, {"places": "lick"}, "--places names 'lick'"),
    ],
)
def test_wrong_requests_name_the_cause_and_leave_nothing(run, tmp_path, changes, settings, message):
    with pytest.raises(AcimgError, match=message):
        run(changes, **settings)
    assert not (tmp_path / "out").exists()
