"""Runs into a folder that holds a result, and results whose movie is now read differently."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile

import acimg
from acimg.simulation.files import write_movie
from truth import SCENE, cells


def changes(result):
    return " ".join(text for text in result.warnings if text.startswith("Settings differ"))


@pytest.fixture
def days(simulation, tmp_path):
    """Two recordings of one field, with the same size."""
    (tmp_path / "raw").mkdir()
    for name, movie in (("day1", simulation.movie[:150]), ("day2", simulation.movie[150:300])):
        tifffile.imwrite(tmp_path / f"raw/{name}.tif", movie, photometric="minisblack")
    return tmp_path / "raw/day1.tif", tmp_path / "raw/day2.tif"


@pytest.mark.usefixtures("unreported")
def test_omitted_settings_are_listed_and_again_keeps_them(days, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "raw")
    (tmp_path / "raw/bad.txt").write_text("3\n40-42\n")
    first = acimg.process(days[0], fs=8, bad_frames="bad.txt", workers=1)
    monkeypatch.chdir(tmp_path)
    for path in (days[0], first.folder):
        again = acimg.process(path, again=True)
        assert (again.fs, int(again.bad_frames.sum()), changes(again)) == (8, 4, "")
    assert changes(acimg.process(days[0], again=True, tau=0.5)).count(" was ") == 1
    text = changes(plain := acimg.process(days[0]))
    assert (plain.fs, int(plain.bad_frames.sum())) == (30, 0)
    assert "--fs was 8 Hz and is 30 Hz (assumed)" in text
    assert ["--bad-frames was" in text, "--again" in text, "--workers" in text] == [True, True, False]
    assert not changes(acimg.process(days[0]))
    with pytest.raises(acimg.AcimgError, match="holds none"):
        acimg.process(days[1], again=True)


@pytest.mark.usefixtures("unreported")
def test_how_a_run_is_carried_out_is_no_change_of_settings(days):
    for running in ({"workers": 1}, {"workers": 1}, {"workers": 2, "memory": 8}):
        assert not changes(acimg.process(days[0], fs=8, **running))


@pytest.mark.usefixtures("unreported")
def test_settings_of_the_trials_count_too(days):
    table = pd.DataFrame({"onset_s": [2, 5, 8, 11], "stimulus": list("abab")})
    acimg.process(days[0], fs=10, trials=table, blank="b", time_offset=0.5)
    again = acimg.process(days[0], again=True, trials=table)
    assert (again.trials.blank.sum(), again.trials.onset_s.iloc[0], changes(again)) == (2, 2.5, "")
    assert "--blank was b" in changes(acimg.process(days[0], fs=10, trials=table))


def test_a_batch_foresees_changes_and_takes_again(days, tmp_path):
    days[1].unlink()
    acimg.batch(tmp_path / "raw", out := tmp_path / "out", fs=8)
    plan = acimg.batch(tmp_path / "raw", out, dry_run=True)
    assert (plan.status[0], "--fs was 8 Hz" in plan.message[0]) == ("changed", True)
    assert acimg.batch(tmp_path / "raw", out, dry_run=True, again=True).status[0] == "done"
    acimg.batch(tmp_path / "raw", out, again=True, tau=0.5)
    assert acimg.load(out / "day1.acimg").fs == 8


@pytest.mark.parametrize("same_name", [False, True])
def test_another_day_never_inherits_the_curation(days, tmp_path, same_name):
    with acimg.curate(acimg.process(days[0], out := tmp_path / "r", fs=10)) as curation:
        curation.reject(0)
    other = shutil.copy(days[1], days[0]) if same_name else days[1]
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with pytest.raises(acimg.AcimgError, match=r"curated result of .*day1\.tif.*--replace"):
        acimg.process(other, out, fs=10)
    assert before == {path: path.read_bytes() for path in out.rglob("*.*")}
    result = acimg.process(other, out, fs=10, replace=True)
    assert set(result.rois.decided_by) == set(acimg.load(out).rois.decided_by) == {"automatic"}
    assert (out / "curation-replaced-1/log.jsonl").read_bytes() == before[out / "curation/log.jsonl"]
    assert "curation-replaced-1" in " ".join(acimg.load(out).warnings)


def test_another_day_over_an_uncurated_result_warns(days, tmp_path):
    acimg.process(days[0], tmp_path / "r", fs=10)
    assert f"another recording ({days[0]})" in acimg.process(days[1], tmp_path / "r", fs=10).warnings[0]


def test_a_moved_grown_or_shortened_recording_is_the_same(days, tmp_path):
    acimg.curate(result := acimg.process(days[0], tmp_path / "r", fs=10)).reject(cells(result).index[0])
    moved = days[0].rename(tmp_path / "raw/day0.tif")
    for paths in ([moved], [moved, days[1]], [days[1]]):
        result = acimg.process(paths, tmp_path / "r", fs=10, replace=True)
        assert not any("replaced" in text for text in result.warnings)
    assert (tmp_path / "r/curation/log.jsonl").exists()


def test_other_traces_do_not_inherit_the_curation(tmp_path):
    one, other = np.random.default_rng(0).normal(size=(2, 4, 200))
    acimg.curate(acimg.from_traces(tmp_path, fs=10, dff=one)).reject(0)
    assert not acimg.from_traces(tmp_path, fs=10, dff=one).rois.accepted[0]
    with pytest.raises(acimg.AcimgError, match="--replace"):
        acimg.from_traces(tmp_path, fs=10, dff=other)
    assert acimg.from_traces(tmp_path, fs=10, dff=other, replace=True).rois.accepted.all()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("acimg.json", '{"fs": 8}'),
        ("acimg.json", "fs: 8"),
        ("report.html", "<p>Mine</p>"),
        ("trials.h5", "x"),
    ],
)
def test_a_users_own_files_are_kept(days, tmp_path, name, content):
    (tmp_path / "stages").mkdir()
    (tmp_path / name).write_text(content)
    with pytest.raises(acimg.AcimgError, match=f"{name} that acimg did not write"):
        acimg.process(days[0], tmp_path)
    assert (tmp_path / name).read_text() == content


def test_a_rerun_mends_its_own_files_but_keeps_a_users(movie_file, folder):
    for name in ("acimg.json", "report.html"):
        os.truncate(folder / name, 30)
    assert acimg.process(movie_file, folder).report.stat().st_size > 10_000
    (folder / "report.html").write_text("<!doctype html><html>Mine</html>")
    with pytest.raises(acimg.AcimgError, match="did not write"):
        acimg.process(movie_file, folder)


@pytest.mark.parametrize(
    ("misread", "named"),
    [
        (lambda old: old["settings"]["fs"].update(value=2 * SCENE.fs), "10 Hz, not 20"),
        (lambda old: old["recording"].update(channels=2), "1 channel, not 2"),
        (lambda old: old["source"].update(fingerprints=["0"]), "has changed, or"),
    ],
)
def test_a_movie_that_is_now_read_differently_is_not_used(simulation, clean, tmp_path, misread, named):
    write_movie(simulation, path := tmp_path / "session.tif")
    folder = shutil.copytree(clean.folder, tmp_path / "session.acimg")
    misread(old := json.loads((folder / "acimg.json").read_text()) | {"acimg_version": "0.4.0"})
    old["source"]["paths"] = [str(path)]
    (folder / "acimg.json").write_text(json.dumps(old))
    square = [(5, 5), (5, 12), (12, 12), (12, 5)]
    for use in (lambda: acimg.curate(folder).draw(square), lambda: acimg.export(folder, tmp_path / "m.tif")):
        with pytest.raises(acimg.AcimgError, match=r"read differently.*--again") as refusal:
            use()
        assert named in str(refusal.value)
    assert acimg.export(acimg.process(folder, again=True), tmp_path / "m.tif").exists()
