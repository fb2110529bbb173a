"""Tuning to two columns, the intervals of a tuning curve, their figures, and ``acimg measures``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import acimg
import planted
from acimg import plot, population
from acimg.analysis.maps.intervals import Repeats, bounded_width, tuning_intervals
from acimg.analysis.maps.scales import Scale
from acimg.analysis.maps.tuning_curves import FWHM, Levels, bells, fit_tuning
from acimg.plot.axes import axes
from acimg_cli.app import app

BOTH = ["frequency_khz", "level_db"]
KHZ, DB = 4 * 2 ** (np.arange(7) / 2), np.array([30.0, 50, 70])
BEST = np.linspace(0.6, 2.4, 12)  # octaves above 4 kHz


def fresh():
    return Figure().subplots()


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.texts)


def drive(khz, db):
    return np.exp(-0.5 * ((np.log2(khz / 4) - BEST[:, None]) / 0.45) ** 2) * db / 70


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    """Uneven repeats, none of 4 kHz at 30 dB, and blanks in which every cell answers the shutter."""
    random = np.random.default_rng(0)
    pairs = [(f, db) for f in KHZ for db in DB if (f, db) != (4, 30) for _ in range(random.integers(2, 6))]
    table = pd.DataFrame(random.permutation(pairs + [(np.nan, np.nan)] * 8), columns=BOTH)
    table["stimulus"] = [f"{f:.1f}/{db}" if f > 0 else "silence" for f, db in table.to_numpy()]
    table = table.assign(onset_s=4.0 + 4 * table.index, duration_s=0.5)
    since = np.arange(40 * len(table) + 60) / 10 - table.onset_s.to_numpy()[:, None] - 0.15
    size = 0.3 + np.nan_to_num(drive(*table[BOTH].to_numpy().T))
    dff = size @ (np.exp(-np.abs(since)) * (since > 0)) + random.normal(0, 0.02, (12, since.shape[1]))
    places = {"y": random.uniform(0, 200, 12), "x": 100 * BEST, "pixel_size": 1}
    folder = tmp_path_factory.mktemp("tones") / "r"
    return acimg.from_traces(folder, fs=10, dff=dff, tau=1.0, trials=table, blank="silence", **places)


@pytest.fixture(scope="module")
def mapped(tones, tmp_path_factory):
    return acimg.map_cells(tones, tmp_path_factory.mktemp("map"), by=",".join(BOTH), permutations=199)


def test_two_columns_give_the_planted_area_with_its_gap(tones):
    found = tones.tuning(["Frequency (kHz)", "level_db"])
    assert found.response.dims == ("cell", *BOTH)
    counts = pd.crosstab(*(tones.trials[name] for name in BOTH))
    np.testing.assert_array_equal(found.trials[0], counts)
    truth = np.stack([drive(KHZ, db) for db in DB], axis=-1)
    truth[:, 0, 0] = np.nan
    np.testing.assert_allclose(found.response / found.response.max() * np.nanmax(truth), truth, atol=0.1)
    weighted = (found.response * found.trials).sum("level_db") / found.trials.sum("level_db")
    np.testing.assert_allclose(weighted, tones.tuning("frequency_khz").response, atol=1e-6)
    assert tones.tuning(["level_db"]).identical(tones.tuning("level_db"))


@pytest.mark.parametrize(
    ("by", "message"),
    [([], "should name"), (3, "should name"), (["level_db"] * 2, "twice"), (["a", "b"], "no column")],
)
def test_columns_that_give_no_tuning_are_named(tones, by, message):
    with pytest.raises(acimg.AcimgError, match=message):
        tones.tuning(by)


def test_the_figures_show_the_tuning(tones):
    found = tones.tuning(BOTH).response
    ax = plot.response_area(tones, 5, ax=fresh())
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), found.sel(cell=5).T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Frequency (kHz)", "Level (dB)")
    assert len(plot.tuning_sheet(tones, by=BOTH, ax=fresh()).images) == 12
    curve = tones.tuning("frequency_khz").sel(cell=5)
    drawn = {own.get_label(): own for own in plot.tuning_sheet(tones, 5, by=BOTH[0], ax=fresh()).collections}
    heights, bars = drawn["means"].get_offsets()[:, 1], np.array(drawn["errors"].get_segments())
    scale = np.ptp(heights) / np.ptp(curve.response.values)
    np.testing.assert_allclose(np.diff(heights), scale * np.diff(curve.response), atol=1e-6)
    np.testing.assert_allclose(np.ptp(bars[..., 1], axis=1), 2 * scale * curve["sem"], atol=1e-6)
    maps = plot.stimulus_maps(tones, [8, 16], by="frequency_khz", ax=fresh())
    for dots, khz in zip(maps.collections, (8, 16), strict=True):
        by_x = dots.get_array()[np.argsort(dots.get_offsets()[:, 0])]
        np.testing.assert_allclose(by_x, tones.tuning(BOTH[0]).response.sel(frequency_khz=khz))


def test_a_map_has_intervals_sheets_and_areas(tones, mapped):
    cells = acimg.load(mapped.folder).cells
    assert cells.tuned.all()
    assert ((cells.preferred_low < 4 * 2**BEST) & (cells.preferred_high > 4 * 2**BEST)).sum() >= 11
    assert (cells.preferred_high / cells.preferred_low).median() < 1.4
    assert ((cells.width_low < FWHM * 0.45) & (cells.width_high > FWHM * 0.45)).sum() >= 11
    for name in ("tuning_sheet", "response_areas", "stimulus_maps"):
        assert f"{name}.svg" in mapped.report.read_text("utf-8")
    image = plot.tuning_sheet(mapped.folder, 5, by=BOTH, ax=fresh()).images[0].get_array().filled(np.nan)
    area = tones.tuning(BOTH).response.sel(cell=5).T
    np.testing.assert_allclose(image, area / area.max(), atol=1e-5)
    with pytest.raises(acimg.AcimgError, match="pass a result"):
        plot.tuning_sheet(mapped, by="level_db")


def intervals(random, scale, values, repeats, centres, sigmas):
    """The fit and the intervals of cells that fire bursts of spikes."""
    levels = Levels.of(np.repeat(values, repeats))
    rates = bells(values, np.c_[centres, sigmas, 0.4 + 0 * centres], scale)[:, levels.codes]
    trials = random.gamma(2 * random.poisson(5 * rates + 0.05) + 1e-9, 0.5) + random.normal(
        0, 0.4, rates.shape
    )
    fit = fit_tuning(*[trials[None].astype(np.float32)] * 2, np.zeros(1, int), levels, scale)
    summary = Repeats(fit.means, fit.squares, np.tile(np.bincount(levels.codes), (len(centres), 1)))
    return fit, tuning_intervals(summary, fit.centre, values, scale, np.ones(len(centres), bool))


@pytest.mark.parametrize(
    "scale", [Scale("x", "linear", ""), Scale("x", "circular", "", 360), Scale("x", "circular", "", 180)]
)
def test_intervals_cover_the_truth_with_few_uneven_repeats(scale):
    random, span = np.random.default_rng(7), min(scale.period, 360)
    centres, sigmas = random.uniform(0, 11 / 12, 300) * span, random.uniform(0.05, 0.13, 300) * span
    fit, ends = intervals(
        random, scale, np.arange(12) / 12 * span, random.integers(2, 7, 12), centres, sigmas
    )
    near = fit.centre + scale.wrapped(centres - fit.centre)
    assert 0.9 < ((ends.centre[:, 0] <= near) & (near <= ends.centre[:, 1])).mean() < 0.995
    assert 0.9 < ((ends.width[:, 0] <= FWHM * sigmas) & (FWHM * sigmas <= ends.width[:, 1])).mean() < 0.995
    errors = np.abs(np.log2(bounded_width(fit.width, ends.width) / (FWHM * sigmas)))
    assert np.isfinite(errors).mean() > 0.4
    assert (errors > 1).mean() < 0.02


def test_what_the_values_cannot_resolve_is_left_open():
    """A cell that answers one value alone, one that peaks beyond the values, and single trials."""
    random, line, values = np.random.default_rng(0), Scale("x", "linear", ""), np.arange(7.0)
    fit, ends = intervals(random, line, values, 30, np.array([3, 8.0]), np.array([0.1, 2]))
    assert np.isnan(bounded_width(fit.width, ends.width)).all()
    assert ends.width[0, 0] == 0 < ends.width[0, 1] < 1.5
    assert 4 < ends.centre[1, 0] < ends.centre[1, 1] == np.inf
    assert intervals(random, line, values, 1, np.array([3.0]), np.ones(1))[1].width.tolist() == [[0, np.inf]]


def test_a_response_that_is_there_by_the_onset_has_no_latency():

    time = np.arange(-8, 16) / 8
    values = np.array([time >= start for start in (0, -0.5, 0.25)])[:, None] * np.ones((1, 10, 1))
    values += np.random.default_rng(0).normal(0, 0.02, values.shape)
    table = population.cell_measures(
        xr.DataArray(values, {"time": time}, ("cell", "trial", "time")), np.zeros(10)
    )
    np.testing.assert_allclose(table.latency_s, [np.nan, np.nan, 0.1875], atol=0.01)
    assert table.starts_early.tolist() == [True, True, False]


def test_the_next_trial_does_not_set_the_latency_of_a_brief_stimulus():
    values = np.random.default_rng(0).normal(0, 0.02, (1, 10, 60))
    values[..., 2:4] += 1
    values[..., 32:34] += 3
    table = population.cell_measures(values, np.zeros(10), fs=10, durations=0.2)
    assert table.latency_s[0] == pytest.approx(0.15, abs=0.01)


def test_smoothing_does_not_shorten_a_latency():
    values = np.random.default_rng(0).normal(size=(300, 20, 90))
    values[..., 6:10] += 1.2  # from 0.2 s on, and too weak to stand out unsmoothed in most cells
    latency = population.cell_measures(values, np.zeros(20), fs=30).latency_s
    assert latency.count() > 200
    assert latency.mean() == pytest.approx(5.5 / 30, abs=0.007)


def test_measures_is_a_command_that_overwrites_only_its_own_table(tones, tmp_path):
    def run(out, *more):
        return CliRunner().invoke(app, ["measures", str(tones.folder), "--out", str(tmp_path / out), *more])

    assert "Measured 12 cells" in run("m.csv").output
    assert run("m.csv", "--contrasts", "loud=8.0/70.0 - 8.0/30.0").exit_code == 0
    table = pd.read_csv(tmp_path / "m.csv")
    np.testing.assert_allclose(table.response, acimg.measures(tones).response)
    assert abs(BEST[table.loud.argmax()] - 1) < 0.3
    (tmp_path / "trials.csv").write_text("onset_s\n1\n")
    assert "no table of measures" in str(run("trials.csv").exception)
    assert (tmp_path / "trials.csv").read_text() == "onset_s\n1\n"
    assert ".csv file" in str(run("folder").exception)


def test_figures_with_nothing_to_show_say_why(tmp_path):
    random = np.random.default_rng(0)
    trials = planted.trial_table(random, 4, 5).drop(columns="duration_s")
    places = {"y": random.uniform(0, 99, 6), "x": random.uniform(0, 99, 6)}
    dff = random.normal(0, 0.1, (6, 500))
    placed = acimg.from_traces(tmp_path / "a", fs=10, dff=dff, trials=trials, **places)
    bare = acimg.from_traces(tmp_path / "b", fs=10, dff=dff, trials=trials)
    found = acimg.map_cells(placed, tmp_path / "map", by="level", permutations=19)
    assert "No cell is significantly tuned" in found.report.read_text("utf-8")
    for ax, reason in (
        (plot.cell_map(found, smoothed=True, ax=fresh()), "No cell here is significantly tuned to level"),
        (plot.response_grid(found, 1, window="offset", ax=fresh()), "needs a duration"),
        (plot.stimulus_maps(bare, ax=fresh()), "no coordinates"),
    ):
        assert reason in words(ax)
        assert not ax.axison
    with axes(fresh()) as ax:
        ax.axhline(0)
        ax.plot([1, 2], [np.nan, np.nan])
    assert "values are missing" in words(ax)
    with pytest.raises(acimg.AcimgError, match="No cell is significantly tuned"):
        plot.preferences(found)
