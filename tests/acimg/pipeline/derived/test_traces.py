"""Events, F0 and the structural channel's traces."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage, signal

import acimg
import planted
from acimg.base.indicators import Kinetics, kinetics
from acimg.stages.traces.events import find_events
from filming import CENTRES, FS, KNOWN, LABELS, filmed, firing, found
from pictures import noisy
from truth import circle


def events_in(dff, fs, tau, good=None, starts=(0,)):
    good = np.ones(len(dff), bool) if good is None else good
    return find_events(dff, good, np.array(starts), fs, Kinetics(tau, 0.02))


@pytest.mark.parametrize(("fs", "tau"), [(3, 2), (8, 0.5), (30, 1.5), (30, 0.3), (100, 0.5)])
def test_each_transient_is_one_event_with_its_time_and_size(fs, tau):
    random, drive = np.random.default_rng(0), np.zeros(300 * fs)
    frames, sizes = np.arange(5, 295, 10) * fs, random.uniform(0.5, 2, 29)
    drive[frames] = sizes
    own = events_in(
        signal.lfilter([1], [1, -np.exp(-1 / fs / tau)], drive) + random.normal(0, 0.04, len(drive)), fs, tau
    )
    np.testing.assert_allclose(own.onset / fs, frames / fs, atol=0.04)
    assert ((own.peak >= own.onset) & (own.peak <= own.onset + max(0.2 * fs, 1))).all()
    np.testing.assert_allclose(own.amplitude, sizes, rtol=0.25, atol=0.05)


@pytest.mark.parametrize("smoothing", [1e-3, 2, 8])
def test_an_hour_of_noise_of_any_colour_has_hardly_an_event(smoothing):
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=108_000), smoothing)
    assert len(events_in(noise, 30, 1.0).onset) <= 4


def test_no_event_starts_at_a_gap_or_in_a_bad_frame():
    dff = np.random.default_rng(0).normal(0, 0.02, 900) + np.repeat([0, 1, 2], 300)
    assert not len(events_in(dff, 10, 1.0, np.abs(np.arange(900) - 600) > 2, (0, 300)).onset)
    assert not len(events_in(np.zeros(900), 10, 1.0).onset)


@pytest.mark.parametrize("name", ["gcamp6s", "gcamp6f", "gcamp8m"])
def test_real_events_have_spikes(real, name):
    file, true = np.load(real / f"spikes/{name}.npz"), []
    for key in (key[4:] for key in file if key.startswith("dff_")):
        fs, spikes = float(file[f"fs_{key}"]), np.flatnonzero(file[f"spikes_{key}"])
        own = find_events(
            dff := file[f"dff_{key}"],
            np.ones(len(dff), bool),
            np.zeros(1, int),
            fs,
            kinetics(name, None, None),
        )
        true += ((spikes >= own.onset[:, None] - fs / 4) & (spikes <= own.peak[:, None])).any(axis=1).tolist()
    assert len(true) > 400
    assert np.mean(true) >= 0.95


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_f0_is_what_dff_is_relative_to(tmp_path, polarity):
    """The last cell has no light to speak of."""
    dff = firing()[1][:3] * (0.2 if polarity == "positive" else -0.2) + np.random.default_rng(0).normal(
        0, 0.01, (3, 500)
    )
    level = np.linspace(1, 0.8, 500) * np.array([[1], [2], [0]])
    light = level * (1 + dff) + dff * (level == 0)
    result = planted.as_result(tmp_path, light - 1, FS, 10 * np.eye(3, 2), polarity=polarity, dark_level=0)
    np.testing.assert_allclose(result.f0[:2], 100 * level[:2], rtol=0.06)
    np.testing.assert_allclose((result.f / result.f0 - 1)[:2], result.dff[:2], atol=1e-4)
    assert result.rois["flags"][2] == "low baseline"
    assert np.abs(result.f0[2]).max() < 2


def test_two_channels_reach_the_result_its_edits_and_the_exports(tmp_path):
    (spikes, dff), wobble = firing(frames=300), 1 + 0.2 * np.sin(np.arange(300) / 7)
    red = 50 + noisy((1 + 4 * (LABELS % 2)) * wobble[:, None, None], 20)
    tifffile.imwrite(
        tmp_path / "movie.tif",
        np.stack([filmed(dff) + 50, red], axis=1).astype(np.uint16),
        imagej=True,
        metadata={"axes": "TCYX"},
    )
    result = acimg.process(tmp_path / "movie.tif", channel=0, **KNOWN | {"dark_level": 50})
    rois = found(result)
    np.testing.assert_allclose(result.f_structural.sel(roi=rois[1::2]).mean("roi"), 20 * wobble, rtol=0.35)
    assert result.f_structural.sel(roi=rois[::2]).mean() / wobble.mean() == pytest.approx(100, rel=0.1)
    for roi, own, y in zip(rois, spikes, CENTRES[:, 0], strict=True):
        onsets = result.events.onset_s[result.events.roi == roi].values - y / len(LABELS) / FS
        assert np.abs(onsets[:, None] - np.flatnonzero(own) / FS).min(axis=1).max(initial=0) < 0.21
    assert len(result.events) > 0.85 * np.count_nonzero(spikes)

    with acimg.curate(result) as curation:
        roi = curation.redraw(rois[0], circle(*CENTRES[0], 4))
    edited = acimg.load(result.folder)
    np.testing.assert_allclose(edited.f_structural.sel(roi=roi), 100 * wobble, rtol=0.1)
    arrays = np.load(acimg.export(edited, tmp_path / "all.npz"))
    for name in ("f0", "f_structural"):
        np.testing.assert_array_equal(arrays[name], getattr(edited, name))
    np.testing.assert_array_equal(arrays["event_onset_s"], edited.events.onset_s)
    for _ in range(2):
        table = pd.read_csv(acimg.export(edited, tmp_path / "events.csv", format="events"))
    pd.testing.assert_frame_equal(table, edited.events)


def test_the_longer_fit_finds_transients_that_are_too_weak_for_the_short_one(monkeypatch):
    onsets, frames = np.arange(100, 6000, 200), np.arange(6000)
    since = frames - onsets[:, None]
    dff = 3 * (np.exp(-np.abs(since) / 15) * (since >= 0)).sum(axis=0)
    dff += np.random.default_rng(0).normal(size=6000)
    found = events_in(dff, 10, 1.5).onset
    assert np.abs(found[:, None] - onsets).min(axis=1).max() <= 4
    monkeypatch.setattr("acimg.stages.traces.events._SURE_IF_LONGER", np.inf)
    assert len(found) >= len(events_in(dff, 10, 1.5).onset) + 4
