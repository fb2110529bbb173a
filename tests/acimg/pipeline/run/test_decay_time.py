import numpy as np
import pytest
from scipy import signal

import acimg
from acimg.base.indicators import INDICATORS, indicator_name
from acimg.figures.report.methods import methods_paragraph
from acimg.pipeline.pooling.pool import pool_cells
from acimg.result import stored_of

pytestmark = pytest.mark.usefixtures("unreported")
FS = 20


def imported(out, true_tau, cells=12, sign=1, **settings):
    rng = np.random.default_rng(0)
    calcium = signal.lfilter([1], [1, -np.exp(-1 / (true_tau * FS))], rng.poisson(0.1 / FS, (cells, 3000)))
    light = 100 + sign * 20 * calcium + rng.normal(0, 1, calcium.shape)
    return acimg.from_traces(out, f=light, fs=FS, **settings)


def used(result, name="tau"):
    return result.settings[name]["value"], result.settings[name]["origin"]


def decay_codes(result):
    return [code for code in result.findings.code if code.startswith(("decay", "indicator"))]


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_a_clearly_faster_decay_replaces_the_default(tmp_path, polarity):
    sign = 1 if polarity == "positive" else -1
    result = imported(tmp_path / "a", 0.3, sign=sign, polarity=polarity)
    tau, origin = used(result)
    assert (tau, origin) == (pytest.approx(0.3, rel=0.1), "estimated")
    assert (used(result, "indicator")[0], decay_codes(result)) == (None, ["decay-estimated"])
    assert f"τ = {tau:g} s (estimated from the data" in methods_paragraph(stored_of(result))
    told = imported(tmp_path / "b", 0.3, sign=sign, polarity=polarity, tau=tau)
    np.testing.assert_array_equal(result.rate, told.rate)
    assert decay_codes(told) == []


@pytest.mark.parametrize(
    ("true_tau", "settings", "tau", "codes"),
    [
        (1.2, {}, 2, ["indicator-assumed"]),
        (0.3, {"cells": 4}, 2, ["indicator-assumed"]),
        (0.3, {"indicator": "GCaMP6s"}, 2, ["decay-contradicted"]),
        (0.3, {"indicator": "GCaMP6f"}, 0.5, []),
        (1.5, {"indicator": "GCaMP6f"}, 0.5, []),
        (1.5, {"tau": 0.2}, 0.2, ["decay-contradicted"]),
    ],
)
def test_any_other_decay_time_is_kept_and_doubted_only_if_far_off(tmp_path, true_tau, settings, tau, codes):
    result = imported(tmp_path / "a", true_tau, **settings)
    assert (used(result)[0], decay_codes(result)) == (tau, codes)
    assert any("--indicator" in text and "--tau" in text for text in result.warnings) == (
        "decay-contradicted" in codes
    )


def test_a_rerun_estimates_afresh_and_keeps_a_given_rise(tmp_path):
    first = used(imported(out := tmp_path / "a", 0.3, rise=0.05))
    again = acimg.process(out, again=True)
    assert (used(again), used(again, "rise")) == (first, (0.05, "given"))
    assert "settings-changed" not in set(again.findings.code)
    assert used(acimg.process(out, again=True, fs=FS / 2))[0] == pytest.approx(2 * first[0], rel=0.1)
    assert used(acimg.process(out, again=True, indicator="GCaMP8m")) == (0.35, "indicator")


def test_a_movie_of_two_planes_shares_one_estimate_unless_the_recipe_is_the_classic_one(simulation, tmp_path):
    movie = np.stack([simulation.movie, simulation.movie[:, ::-1]], axis=1)
    stated = {"axes": "TZYX", "fs": 5 * simulation.scene.fs, "pixel_size": simulation.scene.pixel_size}
    result = acimg.process(movie, tmp_path / "a", **stated)
    assert used(result) == (pytest.approx(simulation.scene.tau / 5, rel=0.3), "estimated")
    classic = acimg.process(movie, tmp_path / "a", preset="classic", **stated)
    assert (used(classic)[0], decay_codes(classic)) == (2, ["indicator-assumed", "decay-contradicted"])


def test_pooling_warns_if_estimates_set_sessions_apart(tmp_path):
    fast, alike, slow = (imported(tmp_path / f"{tau}", tau).folder for tau in (0.3, 0.31, 1.5))
    for pair, expected in (([fast, alike], False), ([fast, slow], True)):
        codes = [found.code for found in pool_cells(pair, None, "test").findings]
        assert ("decay-times-differ" in codes) == expected


def test_a_drawn_cell_gets_its_decay_time(folder):
    before = acimg.load(folder)
    roi = before.rois.query("accepted").snr.idxmax()
    pixels, mask = before.footprints.query("roi == @roi"), np.zeros(before.mean_image.shape[1:], bool)
    mask[pixels.y, pixels.x] = True
    with acimg.curate(folder) as curation:
        drawn = curation.redraw(roi, mask)
    assert acimg.load(folder).rois.tau_s[drawn] == pytest.approx(before.rois.tau_s[roi], rel=0.25)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("ogb1", "OGB-1"),
        ("OGB-1 AM", "OGB-1"),
        ("Oregon Green 488 BAPTA-1", "OGB-1"),
        ("Cal–520® AM", "Cal-520"),  # noqa: RUF001
        ("RCaMP1.07", "R-CaMP1.07"),
        ("r-camp107", "R-CaMP1.07"),
        ("xcampgf", "XCaMP-Gf"),
        *((name.upper(), name) for name in INDICATORS),
    ],
)
def test_indicators_as_people_type_them(typed, name):
    assert indicator_name(typed) == name
