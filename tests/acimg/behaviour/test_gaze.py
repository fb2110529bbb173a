"""Each trial's eye movement: the measure, and the column that --exclude can use."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import acimg
from acimg import behaviour
from acimg.behaviour.camera_times import dropped_before

pytestmark = pytest.mark.usefixtures("unreported")

TRIALS = pd.DataFrame({"onset_s": 2.0 + 3 * np.arange(8), "stimulus": ["a", "b"] * 4, "duration_s": 1.0})


def pupil_table(unit="deg"):
    """The eye jumps by 5 during trial 2 and between trials 3 and 4, and is shut during trial 5."""
    time = np.arange(0, 30, 0.02)
    jumps = np.where((time > 16.9) & (time < 17.8), np.nan, 1.0 * (time > 8.5) + (time > 13))
    return pd.DataFrame({"time_s": time, f"pupil_x ({unit})": 3 * jumps, f"pupil_y ({unit})": 4 * jumps})


def session(folder, **values):
    return acimg.from_traces(folder, fs=10, dff=np.random.default_rng(0).normal(0, 0.1, (3, 300)), **values)


def left_out(result):
    return np.flatnonzero(result.trials.excluded).tolist()


def test_the_movement_is_the_largest_distance_between_two_places():
    time, places = np.arange(200) / 50, np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=0)
    places[60:70] = places[110:145] = np.nan
    found = behaviour.eye_movement(
        time, *places.T, onsets=[-0.01, 0.99, 1.99, 9], durations=[0.5, np.nan, 1, 1]
    )
    expected = [pdist(places[:25]).max(), np.nanmax(pdist(places[50:100])), np.nan, np.nan]
    np.testing.assert_allclose(found.distance, expected, rtol=1e-4)
    np.testing.assert_allclose(found.unseen, [0, 0.2, 0.7, 1])
    with pytest.raises(acimg.AcimgError, match="equally long"):
        behaviour.eye_movement(time[1:], *places.T, onsets=[0])


@pytest.mark.parametrize("order", ["trials first", "behaviour first", "at once"])
def test_trials_are_excluded_by_the_eye_in_any_order(order, tmp_path):
    folder, condition = tmp_path / "a.acimg", "eye_movement_deg > 2"
    if order == "trials first":
        waiting = session(folder, trials=TRIALS, exclude=condition)
        assert left_out(waiting) == []
        assert "eye-condition-waits" in waiting.findings.code.tolist()
        result = acimg.attach_behaviour(folder, pupil_table())
    elif order == "behaviour first":
        result = acimg.attach_trials(session(folder, behaviour=pupil_table()), TRIALS, exclude=condition)
    else:
        result = session(folder, trials=TRIALS, exclude=condition, behaviour=pupil_table())
    for one in (result, acimg.load(folder), session(folder, tau=0.7)):
        np.testing.assert_allclose(one.trials.eye_movement_deg, [0, 0, 5, 0, 0, np.nan, 0, 0], atol=1e-3)
        assert left_out(one) == [2]
        assert {code for code in one.findings.code if "eye" in code} == {"eye-movement-unknown"}
    assert left_out(acimg.attach_behaviour(folder, remove="pupil_x")) == []


def test_pixels_are_never_taken_for_degrees(tmp_path):
    result = session(
        tmp_path / "a.acimg", trials=TRIALS, exclude="eye_movement_deg > 2", behaviour=pupil_table("px")
    )
    assert left_out(result) == []
    assert any("They have eye_movement_px" in text for text in result.warnings)
    result = acimg.attach_trials(result, TRIALS, exclude="eye_movement_px > 2 or eye_unseen > 0.5")
    assert left_out(result) == [2, 5]
    assert not any("eye" in code for code in result.findings.code)


def test_the_users_own_column_goes_first(tmp_path):
    own = TRIALS.assign(eye_movement_deg=[9.0, *[0] * 7])
    result = session(
        tmp_path / "a.acimg", trials=own, exclude="eye_movement_deg > 2", behaviour=pupil_table()
    )
    assert left_out(result) == [0]


def test_a_place_in_an_arena_is_no_eye(tmp_path):
    place = pupil_table().set_axis(["time_s", "x", "y"], axis=1)
    assert "eye_unseen" not in session(tmp_path / "a.acimg", trials=TRIALS, behaviour=place).trials


def test_a_late_stamp_is_no_dropped_frame():
    times = np.delete(np.arange(30.0), [10, 20, 21])
    times[4] += 0.7
    assert {n: int(k) for n, k in enumerate(dropped_before(times)) if k} == {10: 1, 19: 2}


def test_the_steps_of_a_coarse_clock_are_no_dropped_frames():
    times = np.round(np.floor(np.delete(np.arange(300), 100) / 30 * 64) / 64, 3)
    assert np.flatnonzero(dropped_before(times)).tolist() == [100]
