"""The trials' columns that follow from attached licks, or from a signal with the startle."""

import numpy as np
import pandas as pd
import pytest

import acimg
from acimg import behaviour, population

pytestmark = pytest.mark.usefixtures("unreported")

TRIALS = pd.DataFrame({"onset_s": 2.0 + 3 * np.arange(6), "stimulus": ["a", "a", "b", "b", "a", "none"]})
LICKS = pd.DataFrame({"event": "Lick", "time_s": [1.5, 2.5, 3.0, 5.2, 7.0, 9.9, 14.6, 17.6]})
TASK = {"go": "a", "reaction_window": (0.5, 2), "blank": "none"}
OUTCOMES = ["hit", "miss", "false_alarm", "correct_rejection", "hit", ""]


def session(folder, dff=None, **values):
    dff = np.random.default_rng(0).normal(0, 0.1, (3, 250)) if dff is None else dff
    return acimg.from_traces(folder / "a.acimg", fs=10, dff=dff, **values)


def left_out(result):
    return np.flatnonzero(result.trials.excluded).tolist()


def codes(result):
    return {
        code for code in result.findings.code if code.startswith(("reaction", "column", "eye", "setting-"))
    }


@pytest.mark.parametrize("order", ["trials first", "licks first", "at once"])
def test_outcomes_follow_from_the_licks_in_any_order(order, tmp_path):
    task = TASK | {"exclude": "outcome != hit"}
    if order == "trials first":
        waiting = session(tmp_path, trials=TRIALS, **task)
        assert (left_out(waiting), codes(waiting)) == ([], {"reaction-waits"})
        result = acimg.attach_behaviour(waiting, LICKS)
    elif order == "licks first":
        result = acimg.attach_trials(session(tmp_path, behaviour=LICKS), TRIALS, **task)
    else:
        result = session(tmp_path, trials=TRIALS, behaviour=LICKS, **task)
    for one in (result, acimg.load(result.folder), session(tmp_path, tau=0.7)):
        assert one.trials.outcome.tolist() == OUTCOMES
        assert one.trials.licks.tolist() == [2, 0, 1, 0, 1, 1]
        assert one.trials.licks_before.tolist() == [1, 0, 1, 1, 0, 0]
        np.testing.assert_array_equal(one.trials.correct, [1, 0, 0, 1, 1, np.nan])
        assert (left_out(one), codes(one)) == ([1, 2, 3], set())


def test_blanks_are_no_go_if_nothing_else_is(tmp_path):
    result = session(tmp_path, trials=TRIALS, behaviour=LICKS, **TASK | {"go": ["a", "b"]})
    assert result.trials.outcome.tolist() == ["hit", "miss", "hit", "miss", "hit", "false_alarm"]


def test_the_licks_are_never_guessed(tmp_path):
    result = session(tmp_path, trials=TRIALS, behaviour=LICKS.assign(event="click"), **TASK)
    assert "outcome" not in result.trials
    assert any("one of: click" in text for text in result.warnings)
    assert acimg.attach_trials(result, TRIALS, reaction="Click", **TASK).trials.outcome.tolist() == OUTCOMES
    two = LICKS.assign(event=["lick_left", "lick_right"] * 4)
    assert codes(acimg.attach_trials(acimg.attach_behaviour(result, two), TRIALS, **TASK)) == {
        "reaction-waits"
    }


def test_the_users_own_column_is_kept_with_a_warning(tmp_path):
    result = session(tmp_path, trials=TRIALS.assign(outcome="mine"), behaviour=LICKS, **TASK)
    assert (set(result.trials.outcome), codes(result)) == ({"mine"}, {"column-not-replaced"})


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"go": "a"}, "--go needs the time"),
        ({"exclude": "licked == 0"}, "--reaction-window"),
        ({"exclude": "outcome == miss", "reaction_window": "0 1"}, "with --go"),
        (TASK | {"go": "c"}, "which no trial has"),
        (TASK | {"reaction_window": (500, 2000)}, "next trial"),
    ],
)
def test_settings_that_cannot_work_are_refused(values, words, tmp_path):
    with pytest.raises(acimg.AcimgError, match=words):
        session(tmp_path, trials=TRIALS, **values)


def test_error_trials_can_be_decoded_apart(tmp_path):
    """The cells follow the lick and not the sound, so a decoder of the sound fails on every error trial."""
    random, onsets = np.random.default_rng(0), 2.0 + 3 * np.arange(80)
    go = random.random(80) < 0.5
    licked, dff = go ^ (np.arange(80) % 4 == 0), random.normal(0, 0.03, (6, 2450))
    for onset, lick in zip(onsets, licked, strict=True):
        dff[int(lick) :: 2, round(10 * onset) + 1 :][:, :20] += np.exp(-np.arange(20) / 5)
    trials = pd.DataFrame({"onset_s": onsets, "stimulus": np.where(go, "a", "b")})
    licks = pd.DataFrame({"event": "lick", "time_s": onsets[licked] + 0.7})
    result = session(tmp_path, dff, trials=trials, behaviour=licks, go="a", reaction_window="0.5 2")
    accuracy = population.decode_across(result.amplitudes(), "stimulus", "correct")
    assert accuracy.sel(train=1, test=0) < 0.1 < 0.9 < accuracy.sel(train=1, test=1)
    assert behaviour.learning_curve(result.trials.go, result.trials.licked).status == "already above chance"
    assert codes(result) == set()
    cut_short = acimg.attach_behaviour(result, licks[:20])
    assert codes(cut_short) == {"reaction-unknown"}


def test_the_startle_comes_from_the_signals_own_samples(tmp_path):
    """An oscillation of 50 Hz leaves nothing in the means over frames."""
    time, sizes = np.arange(16_000) / 1000, np.array([4, 3, 2, 1, 5, np.nan])
    force = np.full(len(time), 30.0)
    for onset, size in zip(TRIALS.onset_s[:5], sizes, strict=False):
        force[round(1000 * onset) + 100 :][:100] += size * np.sin(np.pi * np.arange(100) / 10)
    platform = pd.DataFrame({"time_s": time, "force": force})
    values = {"reaction": "force", "reaction_window": (0.08, 0.3), "exclude": "startle > 4.5"}
    result = session(tmp_path, trials=TRIALS, behaviour=platform, **values)
    np.testing.assert_allclose(result.trials.startle, sizes, rtol=1e-5)
    assert (left_out(result), codes(result)) == ([4], {"reaction-unknown"})
    licking = acimg.attach_trials(result, TRIALS, **values | {"exclude": "licked == 1"})
    assert "reaction-waits" in codes(licking)
