import numpy as np
import pandas as pd
import pytest
from scipy import signal

import acimg
import planted
from acimg.analysis.maps.gradients import fit_gradient, gradient_p, local_scatter
from acimg.analysis.maps.grids import Grid
from acimg.analysis.maps.scales import Scale, choose_scale
from acimg.analysis.maps.tuning_curves import Levels, fit_tuning, tuning_p
from acimg.analysis.responses.amplitudes import estimator, resting_weights, spans_of, without_neuropil
from acimg.analysis.responses.design import Clock, Design
from acimg.base.indicators import Kinetics

LINEAR, CIRCLE = Scale("x", "linear", ""), Scale("direction", "circular", "degrees", 360)


@pytest.fixture(scope="module")
def tonotopic(tmp_path_factory):
    """The best frequency rises by 8 octaves per mm towards 30°. Half the tuned cells answer at the offset."""
    random = np.random.default_rng(0)
    places, trials = random.uniform(0, 250, (120, 2)), planted.trial_table(random, 7, 20)
    trials["frequency_hz"] = 4000 * 2 ** (trials.level / 2)
    octave = 0.15 + places @ (np.sin(np.pi / 6), np.cos(np.pi / 6)) * 0.008
    drive = np.exp(-0.5 * ((np.arange(7) / 2 - octave[:, None]) / 0.5) ** 2)
    labels = np.where(np.arange(120) < 80, np.arange(120), -1)
    dff = planted.calcium(random, trials, labels, (np.tile([0.03, 0.53], 60), drive), 15.0)
    return planted.as_result(tmp_path_factory.mktemp("tones"), dff, 15.0, places, trials), octave


def test_tuned_cells_their_frequencies_and_the_gradient_are_found(tonotopic, tmp_path):
    result, octave = tonotopic
    found = acimg.map_cells(result, tmp_path, by="Frequency (Hz)")
    cells, (row,) = pd.read_csv(tmp_path / "cells.csv"), found.gradients.to_dict("records")
    assert list(cells.columns[:6]) == ["session", "roi", "y_um", "x_um", "tuned", "preferred"]
    assert cells.tuned[:80].mean() > 0.95
    assert cells.tuned[80:].mean() < 0.1
    assert np.median(np.abs(np.log2(cells.preferred / 4000) - octave)[:80]) < 0.1
    assert cells.width[:80].median() == pytest.approx(2.355 * 0.5, rel=0.15)
    assert ((cells.window[:80] == "offset") == (np.arange(80) % 2 == 1)).mean() >= 0.95
    assert row["slope_low"] < 8 < row["slope_high"] < 9
    assert 20 < row["direction_low"] < 30 < row["direction_high"] < 40
    assert (row["unit"], row["p"], found.warnings) == ("octaves per mm", 1 / 1001, [])
    grid = found.grids[0]
    truth = 0.15 + (grid.y_um * np.sin(np.pi / 6) + grid.x_um * np.cos(np.pi / 6)) * 0.008
    assert np.abs(np.log2(grid.preferred / 4000) - truth).median() < 0.2
    low = grid.response.sel(value=4000).mean("window")
    assert low.where(truth < 0.8).mean() > 0.2 > 0.05 > abs(low.where(truth > 2).mean())
    assert "µm</text>" in (tmp_path / "cell_map.svg").read_text("utf-8")


def test_a_meaningless_column_gives_no_tuned_cell_and_no_error(tonotopic, tmp_path):
    table = tonotopic[0].trials.drop(columns=["blank", "excluded"])
    table.assign(azimuth=np.random.default_rng(1).permutation(table.level) * 10 - 30).to_csv(
        tmp_path / "t.csv"
    )
    result = acimg.attach_trials(planted.copy(tonotopic[0], tmp_path), tmp_path / "t.csv")
    found = acimg.map_cells(result, tmp_path / "out", by="azimuth")
    assert (found.cells.tuned.sum(), len(found.gradients)) == (0, 0)
    assert 0.01 <= (found.cells.p_tuned <= 0.1).mean() <= 0.2


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"by": "stimulus"}, "holds text"),
        ({"by": "frequncy"}, "nearest is 'frequency_hz'"),
        ({"by": "duration_s"}, "1 value of duration_s"),
        ({"by": "level", "scale": "circular"}, "hardly in degrees"),
        ({"by": "level", "scale": "log", "period": 7}, "circular column"),
    ],
)
def test_a_column_that_cannot_be_mapped_is_named(tonotopic, tmp_path, values, message):
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.map_cells(tonotopic[0], tmp_path / "out", **values)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("column", "kind", "period"),
    [
        ("frequency_khz", "log", np.inf),
        ("freqhz", "log", np.inf),
        ("azimuth_angle", "linear", np.inf),
        ("direction_deg", "circular", 360),
        ("orientation", "circular", 180),
        ("direction_rad", "circular", 2 * np.pi),
    ],
)
def test_the_scale_follows_the_name(column, kind, period):
    scale = choose_scale(column, np.array([10.0, 90]), None, None)
    assert (scale.kind, scale.period) == (kind, period)


def test_directions_wrap_and_may_have_a_second_peak():
    random, shown = np.random.default_rng(0), np.tile(np.arange(0.0, 360, 30), 12)
    best = np.array([355, 10, 180, 270.0])[:, None]
    rates = sum(
        k * np.exp(-0.5 * (CIRCLE.wrapped(shown - best - d) / 25) ** 2) for k, d in ((1, 0), (0.5, 180))
    )
    amplitudes = (rates + random.normal(0, 0.1, rates.shape))[None].astype(np.float32)
    fit = fit_tuning(amplitudes, amplitudes, np.zeros(1, int), Levels.of(shown), CIRCLE)
    assert np.abs(CIRCLE.wrapped(fit.centre - best[:, 0])).max() < 5
    np.testing.assert_allclose(fit.width, 2.355 * 25, rtol=0.15)
    np.testing.assert_allclose(fit.response, 1, atol=0.1)


def test_the_test_of_tuning_holds_its_level_on_skewed_noise():
    noise = np.random.default_rng(0).exponential(size=(3, 1000, 60)).astype(np.float32) ** 3
    p = tuning_p(noise, Levels.of(np.tile(np.arange(6.0), 10)), LINEAR, 199, 0)
    assert 0.025 < (p <= 0.05).mean() < 0.075


def test_amplitudes_are_the_rates_that_were_planted():
    fs, model, onsets = 100.0, Kinetics(1.5, 0.05), np.arange(5.0, 60, 6)
    times, planted_rate = np.arange(6400) / fs, np.linspace(1, 3, len(onsets))
    rate = 0.4 + sum(
        a * ((times >= t + 1) & (times < t + 1.25)) for a, t in zip(planted_rate, onsets, strict=True)
    )
    kernel = (np.exp(-times / 1.5) - np.exp(-times / 0.05)) * 1.5 / 1.45
    dff = signal.fftconvolve(np.r_[np.full(2000, 0.4), rate], kernel)[None, 2000:8400] / fs
    clock = Clock(times, np.abs(times - onsets[3] - 1.3) > 0.45, np.zeros(1, int))
    design = Design(onsets, np.zeros(len(onsets), int), np.ones(len(onsets)), ["a"], 6.0)
    spans, dff = dict(spans_of(design, None)), dff - dff @ resting_weights(clock, design, model)
    offset = estimator(clock, design, model, [spans["offset"]])
    assert np.flatnonzero(~offset.valid).tolist() == [3]
    np.testing.assert_allclose(offset(dff)[0, offset.valid], planted_rate[offset.valid], rtol=0.03)
    np.testing.assert_allclose(estimator(clock, design, model, [spans["onset"]])(dff), 0, atol=0.02)


def test_tuning_that_is_only_the_neuropils_is_removed():
    random, groups = np.random.default_rng(0), np.tile(np.arange(4), 40)
    neuropil = np.array([0, 1, 3, 1])[groups] * random.lognormal(0, 0.5, (1, 2, 160))
    own = 0.3 * neuropil + random.normal(0, 0.1, neuropil.shape)
    own[0, 1] += 4 * (groups == 0) * (random.random(160) < 0.5)
    means = without_neuropil(own, neuropil, groups)[0].reshape(2, 40, 4).mean(axis=1)
    np.testing.assert_allclose(means[0], 0, atol=0.07)
    np.testing.assert_allclose(means[1], [2, 0, 0, 0], atol=0.5)


@pytest.mark.parametrize("scale", [LINEAR, CIRCLE])
def test_intervals_cover_the_gradient_and_shuffled_places_have_none(scale):
    covered, null = [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        places = random.uniform(0, 0.5, (50, 2))
        axis = scale.axis(300 - 600 * places[:, 0] + random.normal(0, 25, 50))
        row = fit_gradient(places, axis, np.arange(50), scale)
        covered.append((row.slope_low < 600 < row.slope_high, row.direction_low < -90 < row.direction_high))
        null.append(gradient_p(random.permutation(places), axis, np.zeros(50), scale, 39, seed))
    assert gradient_p(places, axis, np.zeros(50), scale, 99, 0) == 0.01
    assert np.mean(covered, axis=0).min() >= 0.88
    assert np.mean(np.array(null) <= 0.05) <= 0.1


def test_a_difference_between_fields_is_no_gradient_within_them():
    random, field = np.random.default_rng(0), np.repeat([0, 1], 40)
    places, axis = random.uniform(0, 0.3, (80, 2)) + field[:, None], field + random.normal(0, 0.2, 80)
    assert (
        gradient_p(places, axis, field, LINEAR, 199, 0)
        > 0.05
        > gradient_p(places, axis, 0 * field, LINEAR, 199, 0)
    )


def test_scatter_and_smoothing_respect_the_circle():
    places, axis = np.random.default_rng(0).uniform(0, 20, (9, 2)), np.linspace(-20, 20, 9) % 360
    np.testing.assert_allclose(local_scatter(places, axis, CIRCLE, 100), 20)
    assert np.abs(CIRCLE.wrapped(Grid.over(places, 30).smoothed(places, axis, CIRCLE, 500))).max() < 1
