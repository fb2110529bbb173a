"""What a run does about time lapses, sensors in all of the tissue, unstated pauses and crosstalk."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import acimg
from acimg.pipeline.derived.findings import findings_of
from acimg.pipeline.sessions import with_duplicates
from acimg.store.results import read_stored
from filming import FS, KNOWN, LABELS, filmed, firing, found

pytestmark = pytest.mark.usefixtures("unreported")


def test_a_time_lapse_keeps_its_responses(tmp_path):
    dff, known = firing(frames=150)[1], KNOWN | {"fs": 1 / 30, "tau": None}
    result = acimg.process(movie := filmed(dff), tmp_path, **known)
    assert np.polyfit(dff.ravel(), result.dff.sel(roi=found(result)).values.ravel(), 1)[0] > 0.85
    assert result.findings.set_index("code").value["baseline-window-lengthened"] == 42 * 30
    given = acimg.process(movie, tmp_path, baseline_window=60, **known)
    assert "--baseline-window 1260" in given.findings.set_index("code").text["baseline-window-few-frames"]


def test_a_signal_of_all_the_tissue_is_named_when_it_is_subtracted(tmp_path):
    wave = 0.5 * firing(frames=300)[1][:3].sum(axis=0)
    movie = np.random.default_rng(0).poisson(30 * (1 + wave)[:, None, None], (300, *LABELS.shape))
    np.save(labels := tmp_path / "labels.npy", LABELS)
    for given, named in (({}, True), ({"neuropil_coefficient": 0}, False)):
        result = acimg.process(movie.astype(np.uint16), tmp_path / "out", rois=labels, **given, **KNOWN)
        assert ("signal-subtracted" in result.findings.code.values) == named


def test_no_rate_runs_across_an_unstated_pause(tmp_path):
    dff = firing(frames=600)[1][:, np.arange(600) % 60 < 40]
    (folder := tmp_path / "movie").mkdir()
    for number, part in enumerate(np.split(filmed(dff), 10)):
        tifffile.imwrite(folder / f"trial_{number}.tif", part, photometric="minisblack")
    result = acimg.process(folder, frames="20-399", **KNOWN)
    joins = ",".join(map(str, range(40, 400, 40)))
    assert result.findings.set_index("code").frames["pauses-between-files"] == joins
    assert result.rate.sel(roi=found(result))[:, 20::40].min() > -0.2 * FS


@pytest.mark.parametrize("leak", [0.25, 0])
def test_ghosts_of_a_distant_plane_are_marked_but_cells_that_fire_together_are_not(tmp_path, leak):
    dff = firing(frames=300)[1]
    if not leak:
        dff = 0.1 * dff + dff[:4].sum(axis=0)
    planes = np.stack([filmed(dff, 40, 1), filmed((leak or 1) * dff, 40, 2)], axis=1)
    result = acimg.process(planes, tmp_path, axes="TZYX", **KNOWN)
    stored = read_stored(result.folder)
    deep = [replace(plane, depth_um=100.0 * number) for number, plane in enumerate(stored.planes)]
    stored = with_duplicates(replace(stored, planes=deep))
    said = {entry.code: entry for entry in findings_of(stored)}
    assert "cells-in-several-planes" not in said
    if leak:
        assert said["planes-crosstalk"].value == pytest.approx(leak, abs=0.04)
        assert np.mean(stored.rois.duplicate_of[found(result, 1)] == found(result, 0)) > 0.8
    else:
        assert "planes-crosstalk" not in said
        assert (stored.rois.duplicate_of == -1).all()
