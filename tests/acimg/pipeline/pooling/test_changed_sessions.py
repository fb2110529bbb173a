"""Outputs whose sessions are renamed, left out or curated afterwards."""

import json
import re
import shutil

import pandas as pd
import pytest

import acimg
from acimg.pipeline.pooling.changed_sessions import outdated
from acimg.pipeline.pooling.pool import pool_cells
from truth import SCENE, cells


@pytest.fixture(scope="module")
def tracked(simulation, tmp_path_factory):
    root = tmp_path_factory.mktemp("tracked")
    parts = simulation.movie, simulation.movie[::-1], simulation.movie[20:]
    days = [
        acimg.process(movie, root / f"day{n}/s.acimg", fs=SCENE.fs, pixel_size=SCENE.pixel_size)
        for n, movie in enumerate(parts)
    ]
    acimg.track(days[:2], root / "tracks")
    return root


@pytest.fixture
def study(tracked, tmp_path):
    return shutil.copytree(tracked, tmp_path / "study")


def as_in_the_first_release(study):
    record = json.loads((path := study / "tracks/acimg-track.json").read_text())
    path.write_text(json.dumps({name: value for name, value in record.items() if name != "states"}))


@pytest.mark.parametrize("old", [False, True])
def test_a_renamed_session_still_counts_once(study, old):
    if old:
        as_in_the_first_release(study)
    (study / "day1").rename(study / "renamed")
    pool = pool_cells([study / "renamed/s.acimg", study / "day0/s.acimg"], str(study / "tracks"), "test")
    tracking = acimg.load_tracking(study / "tracks")
    assert len(pool.cells.roi) == tracking.matches.cell.nunique() < 0.7 * len(tracking.matches)


def test_a_tracking_finds_sessions_that_were_renamed_or_swapped(study, tracked):
    expected = acimg.load_tracking(tracked / "tracks").traces(1)
    record = json.loads((path := study / "tracks/acimg-track.json").read_text())
    path.write_text(json.dumps(record).replace(str(tracked), str(study)))
    for day, name in (("day1", "day9"), ("day0", "day1"), ("day9", "day0")):
        (study / day).rename(study / name)
        if name == "day9":
            assert acimg.load_tracking(study / "tracks").traces(1).equals(expected)
    (study / "day0/s.acimg").rename(study / "day1/t.acimg")
    assert acimg.load_tracking(study / "tracks").traces(1).equals(expected)


def test_tracks_must_cover_every_session(study):
    days, tracks = sorted(study.glob("*/s.acimg")), str(study / "tracks")
    with pytest.raises(acimg.AcimgError, match=r"do not cover .*day2"):
        pool_cells(days, tracks, "test")
    pool = pool_cells(days, f"{tracks},{days[2]}", "test")
    assert (pool.cells.session == 2).sum() == len(cells(acimg.load(days[2])))
    copy = shutil.copytree(days[0], study / "copy.acimg")
    assert "same recording" in pool_cells([days[0], copy], None, "test").findings[0].text


def uncovered(output):
    """Which of the page's notices its sessions' style sheets would show."""
    page, found = (output / "report.html").read_text("utf-8"), []
    for sheet, notice in re.findall(r'@import "(.*?)";</style>\s*<p (.*?)>', page):
        rule = (output / sheet).read_text()
        mine = re.search(r'data-recording="\w+"', notice)[0] in rule
        found.append(
            mine and not all(key in rule for key in re.findall(r'data-(?:rois|traces)="\w+"', notice))
        )
    return found


@pytest.mark.usefixtures("unrendered")
def test_outputs_say_that_their_sessions_have_changed(study):
    days = study / "day0/s.acimg", study / "day1/s.acimg"
    table = pd.DataFrame({"onset_s": range(2, 26, 2), "stimulus": list("ab") * 6})
    acimg.decode(acimg.attach_trials(days[1], table), study / "decoded", by="stimulus", permutations=19)
    assert acimg.load_tracking(study / "tracks").warnings == outdated(study / "decoded", "decode") == []
    assert uncovered(study / "tracks") + uncovered(study / "decoded") == [False] * 3
    acimg.attach_trials(days[1], table, time_offset=0.5)
    assert "traces or trials" in outdated(study / "decoded", "decode")[0].text
    assert uncovered(study / "tracks") + uncovered(study / "decoded") == [False, False, True]
    with acimg.curate(days[1]) as curation:
        curation.reject(cells(acimg.load(days[1])).index[0])
    with pytest.warns(UserWarning, match=r"ROIs of .*day1.* have changed"):
        assert len(acimg.load_tracking(study / "tracks").warnings) == 1
    assert uncovered(study / "tracks") == [False, True]
    with pytest.raises(acimg.AcimgError, match="changed since they were tracked"):
        pool_cells(list(days), str(study / "tracks"), "test")


def test_the_batch_page_follows_curation(movie_file, tmp_path):
    (tmp_path / "raw").mkdir()
    shutil.copy(movie_file, tmp_path / "raw/a.tif")
    (tmp_path / "raw/broken.tif").write_bytes(b"II*\0")
    before = acimg.batch(tmp_path / "raw", out := tmp_path / "out")
    with acimg.curate(out / "a.acimg") as curation:
        curation.reject(cells(acimg.load(out / "a.acimg")).index[:3])
    after = pd.read_csv(out / "summary.csv")
    assert (after.cells[0], list(after.status)) == (before.cells[0] - 3, ["done", "failed"])
    assert f"<b>{before.cells[0] - 3}</b>cells" in (out / "index.html").read_text("utf-8")
