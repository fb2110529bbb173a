import errno
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import acimg
from truth import cells, warned

WRITER = """
import sys, acimg
curation = acimg.curate(sys.argv[1])
for roi in eval(sys.argv[2]):
    curation.reject(roi)
    print(roi, flush=True)
"""


def start_writer(folder, rois):
    return subprocess.Popen([sys.executable, "-c", WRITER, folder, rois], stdout=subprocess.PIPE, text=True)


def rejected(folder):
    rois = acimg.load(folder).rois
    return set(rois.index[(rois.decided_by == "person") & ~rois.accepted])


def test_decisions_reach_load_the_exports_and_the_report(folder, clean, tmp_path):
    with acimg.curate(folder) as curation:
        curation.reject([0, 1, 2])
        curation.accept(2)
    result, expected = acimg.load(folder), list(cells(clean).index[2:])
    assert list(cells(result).index) == expected
    assert list(result.rois.decided_by[:4]) == ["person"] * 3 + ["automatic"]
    np.testing.assert_array_equal(result.dff[result.dff.accepted], clean.dff.sel(roi=expected))
    arrays = np.load(acimg.export(folder, tmp_path / "a.npz"))
    assert list(arrays["roi_id"][arrays["accepted"]]) == expected
    assert list(pd.read_csv(acimg.export(folder, tmp_path / "a.csv")))[2:] == [f"roi_{n}" for n in expected]
    page = (folder / "report.html").read_text("utf-8")
    assert f"<b>{len(expected)}</b>cells" in page
    assert f"{len(cells(clean))} were accepted automatically" in page
    assert "a person accepted 1 ROI and rejected 2." in page


def test_the_report_follows_a_fresh_start(folder):
    with acimg.curate(folder) as curation:
        curation.reject([0, 1])
    shutil.rmtree(folder / "curation")
    assert "In review" not in acimg.load(folder).report.read_text("utf-8")


def test_looking_writes_nothing(folder):
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    with acimg.curate(folder) as curation:
        assert not curation.undo()
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["accept", "reject", "clear", "undo", "undo", "redo", "reopen"]),
            st.integers(0, 2),
        ),
        max_size=25,
    )
)
def test_undo_and_redo_follow_a_plain_stack_across_reopening(folder, steps):
    shutil.rmtree(folder / "curation", ignore_errors=True)
    curation, past, future = acimg.curate(folder), [{}], []
    for action, roi in steps:
        if action == "reopen":
            curation = acimg.curate(folder)
        elif action == "undo":
            assert curation.undo() == (len(past) > 1)
            future += [past.pop()] if len(past) > 1 else []
        elif action == "redo":
            assert curation.redo() == bool(future)
            past += [future.pop()] if future else []
        else:
            getattr(curation, action)(roi)
            past, future = [*past, past[-1] | {roi: action}], []
        decided = curation.rois.query("decided_by == 'person'").accepted.to_dict()
        assert decided == {
            roi: verdict == "accept" for roi, verdict in past[-1].items() if verdict != "clear"
        }


def test_what_was_acknowledged_survives_kill_9(folder):
    with start_writer(folder, "list(range(12)) * 1000") as writer:
        acknowledged = {int(writer.stdout.readline()) for _ in range(7)}
        writer.kill()
    assert acknowledged <= rejected(folder)
    assert "rejected in review" in acimg.load(folder).report.read_text("utf-8")
    acimg.curate(folder).accept(0)
    assert 0 not in rejected(folder)


def test_two_processes_lose_none_of_each_others_decisions(folder):
    writers = [start_writer(folder, f"list(range({first}, 12, 2)) * 40") for first in (0, 1)]
    assert [len(writer.communicate()[0].split()) for writer in writers] == [240, 240]
    assert pd.read_json(folder / "curation/log.jsonl", lines=True).n.tolist() == list(range(1, 481))
    assert rejected(folder) == set(range(12))
    assert "rejected 12" in (folder / "report.html").read_text("utf-8")


def test_undo_does_not_take_back_an_unseen_decision(folder):
    first, second = acimg.curate(folder), acimg.curate(folder)
    first.reject(0)
    second.reject(1)
    with pytest.raises(acimg.AcimgError, match="Another program"):
        first.undo()
    assert rejected(folder) == {0, 1}


@pytest.mark.parametrize(
    ("cut", "tail", "kept"), [(1, b"", {0, 1}), (9, b"", {0}), (60, b"\0" * 99, {0}), (0, b"{", {0, 1})]
)
def test_a_torn_last_line_costs_no_earlier_or_later_decision(folder, cut, tail, kept):
    for roi in (0, 1):
        acimg.curate(folder).reject(roi)
    log = folder / "curation/log.jsonl"
    torn = log.read_bytes()[: log.stat().st_size - cut] + tail
    log.write_bytes(torn)
    assert rejected(folder) == kept
    acimg.curate(folder).reject(5)
    assert rejected(folder) == kept | {5}
    assert log.read_bytes().startswith(torn)
    assert not warned(acimg.load(folder), "damaged")


def test_damage_within_the_log_is_reported(folder):
    curation = acimg.curate(folder)
    for roi in range(3):
        curation.reject(roi)
    log = folder / "curation/log.jsonl"
    log.write_bytes(b"\xef\xbb\xbf" + log.read_bytes().replace(b"[1]", b"[?").replace(b"\n", b"\r\n"))
    assert rejected(folder) == {0, 2}
    assert warned(acimg.load(folder), "1 line cannot be read")
    log.write_bytes(log.read_bytes().replace(b"[2]", b"2]"))
    assert warned(acimg.load(folder), "2 lines cannot be read")
    log.write_bytes(log.read_bytes().replace(b'"format":1', b'"format":2'))
    with pytest.raises(acimg.AcimgError, match="newer acimg"):
        acimg.load(folder)


def test_a_full_disk_is_named(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "full")

    curation = acimg.curate(folder)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(acimg.AcimgError, match=r"No space left.*not kept"):
            curation.reject(0)
    curation.reject(1)
    assert rejected(folder) == {1}


@pytest.mark.parametrize(
    "rois", [999, [0, -1], [True, False], 1.0, "1", pd.Series([True] * 3), pd.DataFrame({"a": [1]})]
)
def test_what_is_not_an_id_changes_nothing(folder, rois):
    with pytest.raises(acimg.AcimgError, match="ids"):
        acimg.curate(folder).reject(rois)
    assert not rejected(folder)


def test_a_stored_warning_in_earlier_words_goes_with_its_cause(movie_file, tmp_path):
    result = acimg.process(movie_file, tmp_path / "r", fs=10, pixel_size=1.3, min_score=1)
    manifest = result.folder / "acimg.json"
    assert "No cells were found. Check" in manifest.read_text()
    manifest.write_text(manifest.read_text().replace("found. Check", "found. Do check"))
    acimg.curate(result).accept(0)
    assert not any("No cells" in warning for warning in acimg.load(result.folder).warnings)
