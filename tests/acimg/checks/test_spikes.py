"""Traces unlike those that fitted the spike network get a finding that names the cause."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, signal

import acimg
from acimg.base.rows import Rows
from acimg.checks.spikes import doubts_about_spikes
from acimg.pipeline.derived.findings import spike_findings
from acimg.result import stored_of
from acimg.stages.spikes.familiarity import MOST_TRACES, measure_traces

FS, FRAMES = 30.0, 6000


def spike_trains(cells=12, per_s=0.3, frames=FRAMES, fs=FS):
    return np.random.default_rng(0).poisson(per_s / fs, (cells, frames)).astype(float)


def calcium(tau=0.7, fs=FS, **trains):
    return 0.4 * signal.lfilter([1], [1, -np.exp(-1 / (tau * fs))], spike_trains(fs=fs, **trains))


def noisy(clean, noise=0.02, fs=FS):
    return clean + np.random.default_rng(1).normal(0, noise * np.sqrt(fs), clean.shape)


def codes(dff, fs=FS, indicator=None, **stated):
    found = doubts_about_spikes(measure_traces(Rows.of(np.atleast_2d(dff)), fs), fs, indicator, **stated)
    return [one.code.removeprefix("spikes-") for one in found]


SOUND = noisy(calcium())
SPOILED = {
    "percent": ("from-percent", 100 * SOUND),
    "quiet percent": ("from-percent", 100 * noisy(calcium() / 10, 0.005)),
    "z-scored": ("from-rescaled", (SOUND - SOUND.mean(1)[:, None]) / SOUND.std(1, ddof=1)[:, None]),
    "from 0 to 1": ("from-rescaled", (SOUND - SOUND.min(1)[:, None]) / np.ptp(SOUND, axis=1)[:, None]),
    "raw": ("from-fluorescence", 250 * (1 + SOUND)),
    "F/F0": ("from-ratio", 1 + SOUND),
    "boxcar": ("from-smoothed", ndimage.uniform_filter1d(SOUND, 2)),
    "Gaussian": ("from-smoothed", ndimage.gaussian_filter1d(SOUND, 2)),
    "Savitzky-Golay": ("from-smoothed", signal.savgol_filter(SOUND, 11, 3)),
    "resampled": ("from-smoothed", signal.resample_poly(SOUND, 2, 1, axis=1)),
    "repeated": ("from-smoothed", SOUND.repeat(2, axis=1)),
    "denoised": ("from-smoothed", calcium(per_s=1.5)),
    "clipped": ("from-clipped", np.maximum(SOUND, 0)),
    "deconvolved": ("from-clipped", 0.4 * spike_trains()),
    "derivative": ("from-rate", np.diff(SOUND)),
    "noisy": ("from-noisy", noisy(calcium(), 0.22)),
    "dimming": ("from-dips", -SOUND),
    "voltage": ("other-sensor", noisy(calcium(0.015, per_s=1), 0.005)),
    "bumps": ("without-transients", noisy(ndimage.gaussian_filter1d(100 * spike_trains(per_s=0.1), FS))),
    "sine": ("unfamiliar", noisy(np.tile(0.5 * np.sin(np.arange(FRAMES) / 15), (12, 1)))),
}


@pytest.mark.parametrize("kind", SPOILED)
@pytest.mark.parametrize("cells", [1, 12])
def test_each_kind_of_unsuitable_trace_is_named(kind, cells):
    code, dff = SPOILED[kind]
    assert codes(dff[:cells]) == [code]


def test_very_slow_transients_are_those_of_another_sensor():
    assert codes(noisy(calcium(30, 10, per_s=0.03), fs=10), 10) == ["other-sensor"]


def test_a_wrong_scale_and_a_filter_are_both_named():
    assert codes(100 * ndimage.uniform_filter1d(SOUND, 5)) == ["from-percent", "from-smoothed"]


@pytest.mark.parametrize("fs", [2.0, 7.5, 30.0, 100.0])
@pytest.mark.parametrize("seconds", [10, 200])
def test_calcium_and_pure_noise_pass(fs, seconds):
    for tau, per_s, noise in (0.2, 1, 0.01), (2, 0.2, 0.01), (1, 0.3, 0.08), (1, 0, 0.02):
        dff = noisy(calcium(tau, fs, per_s=per_s, frames=int(seconds * fs)), noise, fs)
        assert codes(dff, fs) == codes(dff[0], fs) == []


def test_gaps_empty_rows_and_one_odd_cell_raise_no_alarm_and_hide_none():
    dff = SOUND.copy()
    dff[:, 1000:3000], dff[0], dff[1], dff[2] = np.nan, np.nan, 0, -100 * dff[2]
    assert codes(dff) == []
    assert codes(100 * dff) == ["from-percent"]
    assert codes(dff[:2]) == codes(dff[:0]) == codes(dff[:, :5]) == []


def test_what_is_stated_about_a_recording_is_judged_too():
    assert codes(SOUND, 0.5) == codes(SOUND / 2, 400) == ["frame-rate"]
    assert codes(SOUND, target="spines") == ["not-somata"]
    assert codes(SOUND, polarity="negative") == ["other-sensor"]
    assert codes(SOUND, indicator="GCaMP7c") == ["indicator-unfitted"]
    assert codes(SOUND, indicator="GCaMP6f") == []


def test_only_a_sample_of_many_traces_is_read():
    read = []
    measure_traces(Rows((10_000, FRAMES), lambda rows: read.extend(rows) or SOUND[: len(rows)]), FS)
    assert len(read) == MOST_TRACES
    assert max(read) > 9000


def test_deconvolve_warns_only_for_spikes_and_names_the_callers_line():
    with pytest.warns(UserWarning, match="divide percent by 100") as caught:
        acimg.deconvolve(100 * SOUND[:2], FS, method="spikes")
    assert [one.filename for one in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        acimg.deconvolve(100 * SOUND[:2], FS)
        acimg.deconvolve(SOUND[:2], FS, method="spikes", indicator="GCaMP7c")


def test_a_result_holds_the_finding_as_a_note(tmp_path, clean):
    result = acimg.from_traces(dff=SPOILED["Gaussian"][1], fs=FS, out=tmp_path / "smooth.acimg")
    assert result.findings.set_index("code").severity["spikes-from-smoothed"] == "note"
    assert [found.severity for found in spike_findings(stored_of(result))] == ["warning"]
    assert spike_findings(stored_of(clean)) == []


def test_a_long_gap_that_a_result_has_filled_is_not_taken_for_smoothing(tmp_path):
    dff = SOUND.copy()
    dff[1:, 1000:5000] = np.nan
    assert spike_findings(stored_of(acimg.from_traces(tmp_path / "gap.acimg", dff=dff, fs=FS))) == []
