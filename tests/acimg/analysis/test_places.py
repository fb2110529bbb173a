"""Tuning curves, their information and their test, on arrays."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.analysis.places.curves import information
from acimg.analysis.places.grid import Axis, Grid
from acimg.analysis.places.session import TuningRecipe, session_fields
from acimg.analysis.places.shifts import p_values
from acimg.analysis.places.visits import Visits
from acimg.base.rows import Rows
from acimg.pipeline.behaviour.activity import advanced

RECIPE = TuningRecipe(level=0.01, min_explained=0.01, permutations=199, step_s=0.5, seed=0)
BELT, TRACK = (Axis("position", "cm", 0, 200, 40, wraps) for wraps in (True, False))


def visits(position, axis=BELT, smoothing=1.0):
    return Visits(Grid([axis], smoothing), np.arange(len(position)), position[:, None], 0.1, 2.0)


def slow(random, shape, frames):
    noise = ndimage.gaussian_filter1d(random.standard_normal(shape), frames)
    return noise / noise.std()


def test_an_unsmoothed_curve_is_the_mean_in_each_bin_however_long_the_animal_stays():
    random = np.random.default_rng(0)
    position = 200 * random.random(4000) ** 2
    activity = random.gamma(1, 1 + position / 50, (3, 4000)).astype(np.float32)
    activity[1, ::3] = np.nan
    curves = session_fields(Rows.of(activity), visits(position, smoothing=0), RECIPE).cells.curves
    means = [np.nanmean(activity[:, position // 5 == n], axis=1) for n in range(40)]
    np.testing.assert_allclose(curves, np.transpose(means), rtol=1e-4)


def test_information_of_curves_with_known_answers():
    curves = np.array([[1, 1, 1, 1], [4, 0, 0, 0], [2, 2, -1, 0], [0, 0, 0, 3.0]]).T
    np.testing.assert_allclose(information(curves, np.ones((4, 1)))[0], [0, 2, 1, 2], atol=1e-9)
    assert information(curves, np.array([[1], [1], [2], [4.0]]))[0][[1, 3]] == pytest.approx([3, 1])


def test_a_hardly_visited_bin_cannot_be_the_peak():
    position = np.r_[np.arange(3000) * 2.1 % 150, 190, 190]
    activity = np.exp(-(((position - 60) / 10) ** 2)) + 50 * (position > 180)
    cells = session_fields(Rows.of(activity[None].astype(np.float32)), visits(position, TRACK), RECIPE).cells
    assert cells.preferred[0, 0] == pytest.approx(60, abs=1)


@pytest.mark.parametrize("kind", ["slow", "fading", "speed"])
def test_cells_without_fields_keep_the_level_of_the_test(kind):
    p = []
    for random in map(np.random.default_rng, range(20 if kind == "speed" else 2)):
        speed = np.exp(slow(random, 2400, 30)) if kind == "speed" else np.ones(2400)
        activity = {
            "slow": lambda random=random: np.exp(slow(random, (150, 2400), 40)),
            "fading": lambda random=random: np.linspace(5, 1, 2400) + random.normal(0, 0.2, (150, 2400)),
            "speed": lambda speed=speed: speed[None],
        }[kind]()
        found = session_fields(Rows.of(activity.astype(np.float32)), visits(np.cumsum(speed) % 200), RECIPE)
        p += found.cells.p.tolist()
    assert np.mean(np.array(p) <= 0.05) <= (0.15 if kind == "speed" else 0.07)


def test_a_score_beyond_all_shuffles_gets_about_its_true_probability():
    scores = np.random.default_rng(0).chisquare(8, (1001, 50))
    scores[0] = 37.33  # exceeded once in 100,000
    assert 3e-6 < np.median(p_values(scores)) < 3e-5


def test_laps_of_a_belt_of_a_track_and_of_a_heading():
    random = np.random.default_rng(0)
    travelled = np.arange(1, 2000) + random.normal(0, 0.3, 1999).clip(-0.9, 0.9)
    assert [visits(way * travelled % 200).laps()[-1] for way in (1, -1)] == [9, 9]
    assert visits(np.abs(travelled % 400 - 200), TRACK).laps()[-1] == 5
    assert visits(np.cumsum(5 * slow(random, 2000, 5)) % 200).laps() is None


def test_a_width_needs_both_flanks_and_may_cross_the_wrap():
    curve = np.clip(1 - np.abs(BELT.difference(BELT.centres, np.array(2.5))) / 30, 0, 1)[:, None]
    assert np.ravel(Grid([BELT], 0).peaks_and_widths(curve)) == pytest.approx([2.5, 30])
    assert np.isnan(Grid([TRACK], 0).peaks_and_widths(curve)[1])


def test_traces_are_moved_in_time_within_their_blocks():
    moved = advanced(np.tile(np.arange(6.0), (3, 1)), np.array([0, 0.25, -1]), np.array([0, 3]))
    expected = [range(6), [0.25, 1.25, np.nan, 3.25, 4.25, np.nan], [np.nan, 0, 1, np.nan, 3, 4]]
    np.testing.assert_array_equal(moved, expected)
