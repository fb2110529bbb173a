from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile

import acimg

SAMPLE = Path(__file__).parents[3] / "sample_data"


def test_the_sample_is_what_the_simulator_writes(tmp_path):
    movie = acimg.simulate(tmp_path)
    # Another platform may round a few photon rates differently.
    np.testing.assert_allclose(
        *(tifffile.imread(path).mean(axis=0) for path in (movie, SAMPLE / "session.tif")), rtol=0.06
    )
    assert (tmp_path / "trials.csv").read_text() == (SAMPLE / "trials.csv").read_text()
    assert movie.stat().st_size < 5e6
    with pytest.raises(acimg.AcimgError, match="not overwritten"):
        acimg.simulate(tmp_path, seed=1)


def test_the_sample_states_its_metadata_and_its_tuned_cells_answer_their_tones(tmp_path):
    result, truth = acimg.process(SAMPLE / "session.tif", tmp_path), np.load(SAMPLE / "truth.npz")
    assert (result.fs, result.pixel_size_um, result.warnings) == (pytest.approx(8), pytest.approx(1.6), [])
    assert result.rois.accepted.sum() >= 20
    trials, right = pd.read_csv(SAMPLE / "trials.csv"), []
    for centre, best in zip(truth["centres"], truth["preferred_hz"], strict=True):
        if np.isfinite(best):
            roi = np.hypot(result.rois.y - centre[0], result.rois.x - centre[1]).idxmin()
            trials["response"] = [
                float(result.rate.sel(roi=roi, time=slice(t - 0.2, t + 0.5)).mean()) for t in trials.onset_s
            ]
            right.append(abs(np.log2(trials.groupby("frequency_hz").response.mean().idxmax() / best)) < 1)
    assert len(right) >= 8
    assert np.mean(right) >= 0.8


def test_a_played_microscope_writes_the_sample_in_real_time(tmp_path, monkeypatch):
    waits = []
    clock = SimpleNamespace(monotonic=lambda: sum(waits), sleep=waits.append)
    monkeypatch.setattr("acimg.simulation.acquisition.time", clock)
    live = acimg.open_recording(acimg.simulate(tmp_path / "live", live=True))
    whole = acimg.open_recording(acimg.simulate(tmp_path / "whole"))
    assert waits == pytest.approx([1 / 8] * 640)
    assert (live.format, len(live.files), live.warnings) == ("ScanImage TIFF", 4, ())
    assert (live.fs, live.pixel_size_um) == pytest.approx((8, 1.6))
    np.testing.assert_array_equal(live.movie(), whole.movie())
    assert (tmp_path / "live/trials.csv").read_bytes() == (tmp_path / "whole/trials.csv").read_bytes()
