"""Neuropil subtraction, baseline and dF/F."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import acimg
from acimg.base.records import take
from acimg.base.settings import UsedSettings
from acimg.base.smoothing import smooth
from acimg.pipeline.planes.traces import trace_recipe
from acimg.simulation.activity import fluorescence
from acimg.simulation.microscope import record
from acimg.stages.traces.baseline import BaselineRule, find_baseline
from acimg.stages.traces.dark_level import estimate_dark_level
from acimg.stages.traces.signals import derive_signals
from truth import SCENE, active_traces, cells, correlations, run, warned

FRAMES = 3000


def calcium(rate, seed):
    spikes = np.random.default_rng(seed).poisson(rate / 10, (1, FRAMES))
    return fluorescence(replace(SCENE, frames=FRAMES), spikes)[0]


def derive(f, neuropil, good=None, starts=(0,), **settings):
    raw = np.array([f, neuropil], np.float32)[:, None]
    good = np.ones(FRAMES, bool) if good is None else good
    used = UsedSettings(fs=10, pixel_size=1, dark_level=0, tau=2, rise=0.07, **settings)
    return take(derive_signals(raw, good, np.array(starts), trace_recipe(used)), 0)


def noise(sd):
    return np.random.default_rng(5).normal(0, sd, FRAMES)


def test_traces_have_the_true_shape_and_size(simulation, clean):
    true, found = active_traces(simulation, clean)
    assert correlations(true, found).min() > 0.9
    assert 0.9 < np.median([np.polyfit(a, b, 1)[0] for a, b in zip(true, found, strict=True)]) < 1.1
    assert clean.settings["dark_level"]["value"] == pytest.approx(100, abs=12)
    assert clean.dff.dtype == clean.rate.dtype == np.float32


def test_classic_preset_is_the_published_recipe(tmp_path):
    simulation = record(replace(SCENE, motion=0, dark_level=0, photons=40, frames=500), seed=1)
    result = run(simulation.movie, tmp_path, preset="classic")
    shifts = result.shifts[0].values
    movie = np.array(
        [ndimage.shift(f, -s, mode="nearest") for f, s in zip(1.0 * simulation.movie, shifts, strict=True)]
    )
    outlines = np.zeros((len(result.rois), *movie.shape[1:]), bool)
    outlines[result.footprints.roi, result.footprints.y, result.footprints.x] = True
    mask = ~outlines.any(axis=0)
    gy, gx = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) * 1.3 / 170) ** 2) for n in mask.shape
    )
    filled = gy @ (movie * mask) @ gx / (gy @ mask @ gx)
    np.testing.assert_allclose(result.f, [movie[:, outline].mean(axis=1) for outline in outlines], rtol=0.01)
    np.testing.assert_allclose(
        result.f_neuropil, [filled[:, outline].mean(axis=1) for outline in outlines], rtol=0.002
    )

    corrected = (result.f - 0.7 * result.f_neuropil).values.astype(float)
    smoothed = ndimage.gaussian_filter1d(corrected, 10, axis=1)
    f0 = np.array([smoothed[:, max(t - 210, 0) : t + 211].min(axis=1) for t in range(500)]).T
    dff, sound = (corrected - f0) / f0, result.rois["flags"] == ""
    assert sound.sum() >= SCENE.cells
    np.testing.assert_allclose(result.dff[sound.values], dff[sound], atol=1e-4)
    np.testing.assert_allclose(
        result.rate[sound.values], (np.diff(dff, prepend=dff[:, :1]) * 10 + dff / 2)[sound], atol=1e-3
    )


@pytest.mark.parametrize("true", [0.4, 0.7, 1.0])
def test_the_coefficient_is_fitted_despite_the_cells_own_activity(true):
    fitted = []
    for seed in range(8):
        neuropil, own = 100 + 10 * calcium(2, seed), 0.5 * calcium(0.1, seed + 50)
        found = derive(100 * (1 + own) + true * neuropil + noise(3), neuropil)
        fitted.append(found.neuropil_coefficient)
        assert correlations([own], [found.dff])[0] > 0.98
    assert np.mean(fitted) == pytest.approx(true, abs=0.08)


def test_a_given_coefficient_is_used_as_it_is(movie_file, tmp_path):
    assert set(acimg.process(movie_file, tmp_path, neuropil_coefficient=0.6).rois.neuropil_coefficient) == {
        0.6
    }


def test_envelope_follows_bleaching_without_bias():
    found = derive(200 * np.linspace(1, 0.7, FRAMES) + noise(20), np.zeros(FRAMES))
    assert abs(found.dff.mean()) < 0.02
    assert found.noise == pytest.approx(20 / 170, rel=0.1)
    assert found.snr < 3


def test_percentile_baseline():
    f = 100 + 50 * calcium(0.3, 3) + noise(3)
    f0 = np.percentile(ndimage.gaussian_filter1d(f, 10)[1290:1711], 3, method="lower")
    assert derive(f, 0 * f, baseline="percentile").dff[1500] == pytest.approx(f[1500] / f0 - 1, abs=1e-4)


@pytest.mark.parametrize("level", [71, 70, 40, -50])
def test_a_baseline_near_or_below_zero_is_flagged_and_stays_upright(level):
    own = calcium(0.1, 2)
    found = derive(level + 20 * own + noise(1), np.full(FRAMES, 100))
    assert found.low_baseline
    assert correlations([own], [found.dff])[0] > 0.95
    assert np.abs(found.dff).max() < 10


@pytest.mark.parametrize("method", ["linear", "nonnegative"])
def test_no_filter_crosses_a_gap(method):
    f = np.where(np.arange(FRAMES) < 1500, 100, 300) + noise(0.1)
    found = derive(f, 0 * f, starts=(0, 1500), deconvolution=method)
    assert np.abs(found.dff).max() < 0.01
    assert np.abs(found.rate).max() < 0.1


def test_bad_frames_stay_out_of_the_baseline():
    f, good = 100 + noise(1), np.ones(FRAMES, bool)
    f[1000:1200], good[1000:1200] = 0, False
    assert np.abs(derive(f, 0 * f, good).dff).max() < 0.05


@pytest.mark.parametrize("length", [5, 400])
def test_smoothing_equals_a_direct_gaussian_filter(length):
    traces = np.random.default_rng(0).normal(size=(2, length))
    np.testing.assert_allclose(smooth(traces, 12.5), ndimage.gaussian_filter1d(traces, 12.5), atol=1e-9)


@pytest.mark.parametrize("dark", [-300, 0, 5000])
def test_dark_level_from_photon_noise(dark):
    rng = np.random.default_rng(0)
    light = 3 * np.exp(5 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 4))
    pairs = dark + 50 * rng.poisson(light, (48, 2, 128, 128))
    assert estimate_dark_level(pairs) == pytest.approx(dark, abs=8)
    assert estimate_dark_level(dark + 50 * light + rng.normal(0, 20, pairs.shape)) is None


def test_a_wrong_dark_level_gets_a_warning(movie_file, clean, tmp_path):
    result = acimg.process(movie_file, tmp_path, dark_level=0)
    assert warned(result, "--dark-level")
    assert (result.dff[cells(result).index].std() < 0.9 * clean.dff[cells(clean).index].std()).item()


def test_strong_bleaching_leaves_no_transient_at_the_start():
    dff = derive(200 * np.exp(-np.linspace(0, 1.6, FRAMES)) + noise(2), np.zeros(FRAMES)).dff
    assert abs(dff[:30].mean()) < 0.03


def test_baseline_over_five_blocks():
    levels = np.array([100, 200, 300, 400, 500, 600])
    dff = derive(levels.repeat(500), np.zeros(FRAMES), starts=range(0, FRAMES, 500), baseline="blocks").dff
    np.testing.assert_allclose(dff[::500], levels / [100, 100, 100, 200, 300, 400] - 1, atol=1e-4)


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_the_size_is_right_whatever_the_share_of_neuropil(share):
    own, neuropil = calcium(0.05, 1), 100 + 15 * calcium(1.5, 2)
    found = derive(90 * (1 + own) + share * neuropil + noise(2), neuropil)
    assert np.polyfit(own, found.dff, 1)[0] == pytest.approx(1, abs=0.08)


def test_a_dim_cell_on_much_neuropil_does_not_explode():
    own, neuropil = calcium(0.05, 1), 100 + 15 * calcium(1.5, 2)
    f = 3 + 30 * own + 1.0 * neuropil + noise(2)
    fitted, usual = derive(f, neuropil), derive(f, neuropil, fit_neuropil=False)
    assert correlations([own], [fitted.dff])[0] > 0.95
    assert fitted.dff.max() < 2 * usual.dff.max()


@pytest.mark.parametrize("burst", [np.s_[:300], np.s_[-300:]])
def test_a_long_burst_at_either_end_is_kept(burst):
    f = 100 + noise(1)
    f[burst] += 100
    assert np.median(derive(f, 0 * f).dff[burst]) == pytest.approx(1, abs=0.05)


def test_the_baseline_does_not_leap_into_a_last_burst():
    trace = np.r_[
        np.full(100, 100.0), np.full(450, 240), np.full(80, 120), np.full(170, 160), np.full(60, 450)
    ]
    rule = BaselineRule("envelope", 420, 10)
    f0 = find_baseline(trace[None].astype("f4"), np.ones((1, 860), bool), np.zeros(1), rule)
    assert f0[0, -60:].max() < 200
