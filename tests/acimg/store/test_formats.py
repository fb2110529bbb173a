"""Stored examples of both formats, with their curation. They must never be regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import acimg

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["format-1-rerun", "format-2"])
def test_all_four_traces_are_what_they_were(name):
    result, expected = acimg.load(HERE / f"{name}.acimg"), json.loads((HERE / f"{name}.json").read_text())
    assert result.rois.accepted.tolist() == expected["accepted"]
    for trace in ("f", "f_neuropil", "dff", "rate"):
        found = getattr(result, trace)[:, [0, 1, 41, 43, 150, 299]]  # 0, 41 and 299 were left out
        np.testing.assert_allclose(found, expected[trace], rtol=1e-6)


def test_a_rerun_makes_format_2_of_format_1_and_keeps_its_curation(tmp_path):
    folder = shutil.copytree(HERE / "format-1-rerun.acimg", tmp_path / "result")
    movie = tifffile.imread(HERE.parents[2] / "sample_data/session.tif")[:300, :48, :48]
    tifffile.imwrite(tmp_path / "part.tif", movie, photometric="minisblack")
    before, old = acimg.load(folder), set(folder.glob("stages/*.h5"))
    after = acimg.process(tmp_path / "part.tif", folder, again=True)
    assert json.loads((folder / "acimg.json").read_text())["format_version"] == 2
    assert not old & set(folder.glob("stages/*.h5"))
    decided = [own.rois.query("decided_by == 'person'")[["accepted", "y", "x"]] for own in (before, after)]
    assert decided[1].accepted.tolist() == [False, True]
    np.testing.assert_allclose(*(own.to_numpy(float) for own in decided), atol=1)
    for one, other in zip(*(own.index for own in decided), strict=True):
        assert np.corrcoef(before.f.sel(roi=one), after.f.sel(roi=other))[0, 1] > 0.95


def test_the_events_of_an_older_result_have_no_match():
    events = acimg.load(HERE / "format-2.acimg").events
    assert len(events)
    assert events.match.isna().all()
