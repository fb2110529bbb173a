"""Findings as a user meets them: in the result, the report, the terminal, a batch and the exports."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import acimg
import microscopes
from acimg.commands.track.sessions import _read_npz
from acimg_cli import messages


def codes(result):
    return result.findings.code.tolist()


@pytest.fixture(scope="module")
def day(simulation, tmp_path_factory):
    """A batch of two short recordings that state neither a frame rate nor a pixel size."""
    folder = tmp_path_factory.mktemp("findings")
    (folder / "raw").mkdir()
    for name, first in (("early", 0), ("late", 150)):
        tifffile.imwrite(
            folder / f"raw/{name}.tif", simulation.movie[first : first + 150], photometric="minisblack"
        )
    acimg.batch(folder / "raw", folder / "out", bad_frames="3")
    return folder / "out"


def test_a_sound_recording_has_only_notes(clean):
    assert (clean.warnings, set(clean.findings.severity)) == ([], {"note"})
    assert "A good session." in clean.report.read_text("utf-8")


def test_a_guessed_frame_rate_is_serious_and_decides_the_verdict(day):
    result = acimg.load(day / "early.acimg")
    table = result.findings.set_index("code")
    assert table.loc["frame-rate-assumed", ["severity", "value"]].tolist() == ["serious", 30]
    assert table.plane["frame-rate-assumed"] is pd.NA
    assert table.loc["frames-left-out", ["severity", "plane", "value"]].tolist() == ["warning", 0, 1]
    assert result.warnings == table.text[table.severity != "note"].tolist()
    page = result.report.read_text("utf-8")
    assert "A good session" not in page
    order = [
        "Do not use these",
        ">frame-rate-assumed<",
        ">frames-left-out<",
        "<details",
        ">indicator-assumed<",
    ]
    assert sorted(order, key=page.index) == order


def test_the_terminal_puts_the_serious_first_and_only_names_the_notes(day, capsys):
    messages.warn(acimg.load(day / "early.acimg"))
    notes, warnings = capsys.readouterr()
    serious = ["[serious: " in line for line in warnings.splitlines()]
    assert (serious[0], serious[-1], serious) == (True, False, sorted(serious, reverse=True))
    assert ("indicator-assumed" in notes, "GCaMP" in notes + warnings) == (True, False)


def test_a_batch_counts_its_recordings_by_code(day):
    table = acimg.load(day)
    assert all("frame-rate-assumed" in row.split() for row in table.codes)
    assert (table.serious >= 1).all()
    page = (day / "index.html").read_text("utf-8")
    row = page[page.index("<code>frame-rate-assumed</code>") :].partition("</tr>")[0]
    assert 'title="early, late">2<' in row


def test_a_result_that_stored_only_texts_gets_the_same_codes(day, tmp_path):
    folder = shutil.copytree(day / "early.acimg", tmp_path / "old.acimg")
    new, manifest = acimg.load(folder), json.loads((folder / "acimg.json").read_text("utf-8"))
    del manifest["findings"]
    (folder / "acimg.json").write_text(json.dumps(manifest), "utf-8")
    old = acimg.load(folder)
    assert (old.warnings, codes(old)) == (new.warnings, [c for c in codes(new) if c != "indicator-assumed"])
    assert "frames-left-out" in codes(acimg.load(Path(__file__).parents[1] / "store/format-2.acimg"))


def test_findings_about_cells_follow_the_curation(folder):
    curation = acimg.curate(folder)
    curation.reject(acimg.load(folder).rois.index.tolist())
    assert "no-cells" in codes(acimg.load(folder))
    curation.accept([0])
    assert "no-cells" not in codes(acimg.load(folder))


def test_a_column_of_the_trials_keeps_its_finding(folder):
    table = pd.DataFrame({"onset_s": [2.0, 5, 8, 11], "stimulus": ["Tone", "tone", "noise", "noise"]})
    acimg.attach_trials(folder, table)
    assert "stimuli-merged" in codes(acimg.load(folder))


@pytest.mark.parametrize("pixel_size", [None, 1.0])
def test_tracking_knows_whether_an_export_states_its_pixel_size(tmp_path, pixel_size):
    traces, given = (
        np.random.default_rng(0).normal(0, 0.1, (3, 50)),
        {"pixel_size": 1.0} if pixel_size else {},
    )
    result = acimg.from_traces(tmp_path / "r", fs=10, dff=traces, y=[9, 30, 50], x=[9, 30, 9], **given)
    acimg.export(result, path := tmp_path / "day.npz")
    assert _read_npz(path).pixel_size == pixel_size
    arrays = dict(np.load(path))
    origins = dict(zip(arrays.pop("setting_name"), arrays.pop("setting_origin"), strict=True))
    assert origins["pixel_size"] == ("given" if pixel_size else "assumed")
    np.savez(path, **arrays)  # as version 0.5 wrote it
    assert _read_npz(path).pixel_size == pixel_size


@pytest.mark.parametrize(
    ("given", "rate", "code"), [({"fs": 30}, 30, "timestamps-overruled"), ({}, 30.5, "frame-rate-nominal")]
)
def test_a_given_rate_counts_even_if_it_is_close_to_the_timestamps(simulation, tmp_path, given, rate, code):
    times = np.r_[:60, 90:150] / 30.5
    microscopes.scanimage(tmp_path, simulation.movie[:120, :48, :48], {}, times)
    result = acimg.process(tmp_path / "run_00001_00001.tif", pixel_size=1.3, **given)
    np.testing.assert_allclose(result.dff.time, times * 30.5 / rate, atol=1e-6)
    assert (result.fs, code in codes(result)) == (30, True)
