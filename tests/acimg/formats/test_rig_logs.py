"""Bpod's sessions and PsychoPy Builder's tables as trials."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import acimg
from acimg.formats.tables.bpod import read_events
from acimg.formats.tables.trials import read_table

STARTS, WAITS = 2.0 + 6 * np.arange(6), np.array([1.25, 1.5, 1.75, 1.125, 1.375, 1.625])
NEVER = [np.nan, np.nan]


@pytest.fixture
def session(tmp_path):
    """Trial 1 is aborted before the sound, and trial 4 plays it twice."""
    trials, settings = np.empty((2, 6), object)
    for n, wait in enumerate(WAITS):
        sound = {1: NEVER, 4: [[wait, wait + 0.5], [4, 4.5]]}.get(n, [wait, wait + 0.5])
        states = {
            "WaitForStim": [0, wait],
            "PlaySound": sound,
            "Punish": [3, 4] if n == 2 else NEVER,
            "X": NEVER,
        }
        trials[n] = {"States": states, "Events": {"Tup": [wait], **({"Port1In": [2.5, 3]} if n % 2 else {})}}
        settings[n] = {"GUI": {"Level": 60 + n // 3}}
    data = {"nTrials": 6, "TrialTypes": [1, 2] * 50, "TrialStartTimestamp": STARTS, "TrialSettings": settings}
    savemat(tmp_path / "s.mat", {"SessionData": data | {"RawEvents": {"Trial": trials}}})
    return tmp_path / "s.mat"


def test_a_state_gives_the_onsets_and_durations(session):
    table, played = read_table(session, "onset_s=PlaySound,stimulus=TrialTypes"), [0, 2, 3, 4, 5]
    assert table.columns["onset_s"].tolist() == (STARTS + WAITS)[played].tolist()
    assert (table.columns["duration_s"].tolist(), "".join(table.columns["stimulus"])) == ([0.5] * 5, "11212")
    np.testing.assert_array_equal(table.columns["punish"], [np.nan, 17, np.nan, np.nan, np.nan])
    assert [(f.code, f.value) for f in table.findings] == [
        ("rows-without-onset", 1),
        ("state-entered-again", 1),
    ]


@pytest.mark.parametrize(
    ("flag", "column", "values"),
    [
        ("onset_s=PlaySound,offset_s=PlaySound", "duration_s", [0.5] * 5),
        ("onset_s=PlaySound,duration_s=PlaySound", "duration_s", [0.5] * 5),
        ("onset_s=Punish,offset_s=Punish_end", "duration_s", [1]),
        ("onset_s=WaitForStim,offset_s=Tup", "duration_s", WAITS.tolist()),
        ("onset_s=Port1In", "onset_s", (STARTS[1::2] + 2.5).tolist()),
        ("onset_s=TrialStartTimestamp,stimulus=Level", "stimulus", ["60"] * 3 + ["61"] * 3),
        ("onset_s=WaitForStim", "stimulus", ["1", "2"] * 3),
    ],
)
def test_other_columns_of_a_session(session, flag, column, values):
    assert read_table(session, flag).columns[column].tolist() == values


def test_refusals_name_the_states(session):
    for flag in (None, "stimulus=TrialTypes", "onset_s=Sound", "onset_s=X"):
        with pytest.raises(acimg.AcimgError, match=r"states are WaitForStim, PlaySound, Punish\.") as error:
            read_table(session, flag)
        assert ('"onset_s=PlaySound,stimulus=TrialTypes"' in str(error.value)) == ("onset" not in str(flag))


def test_events_and_every_entry_are_on_the_sessions_clock(session, tmp_path):
    events = read_events(session)
    assert list(events) == ["TrialStart", "Port1In", "WaitForStim", "PlaySound", "Punish"]
    assert events["Port1In"].tolist() == [10.5, 11, 22.5, 23, 34.5, 35]
    assert events["PlaySound"].tolist() == [3.25, 15.75, 21.125, 27.375, 30, 33.625]
    savemat(tmp_path / "other.mat", {"onset_s": STARTS})
    assert read_events(tmp_path / "other.mat") is None


def builder(path, shown=range(6)):
    """Two blocks of three trials, with rows for the welcome, the end of each block, and the goodbye."""
    rows = [
        "ori,blocks.thisN,trials.thisN,hello.started,trial.started,gabor.started,gabor.stopped,",
        ",,,0.02,,,,",
    ]
    for n in range(6):
        times = f"{5 + 3 * n},{5.5 + 3 * n}" if n in shown else "None,"
        rows += [f"{n % 2 * 90},{n // 3},{n % 3},,{4 + 3 * n},{times},", *[f",{n // 3},,,,,,"] * (n % 3 == 2)]
    Path(path).write_text("\n".join([*rows, ",,,30,,,,"]), "utf-8-sig")
    return path


def test_psychopys_rows_outside_the_loop_are_no_trials(tmp_path):
    with pytest.raises(acimg.AcimgError, match=r"could also start at trial\.started") as error:
        read_table(path := builder(tmp_path / "t.csv"))
    (flag,) = re.findall(r'--columns "([^"]*)"', str(error.value))
    table = read_table(path, flag)
    assert (table.columns["onset_s"].tolist(), table.findings) == ([5, 8, 11, 14, 17, 20], [])
    assert table.columns["duration_s"].tolist() == [0.5] * 6
    for flag in ("stimulus=ori", None):  # with a trigger in place of onsets
        assert read_table(path, flag, timed=False).columns["stimulus"].tolist() == ["0", "90"] * 3


def test_a_psychopy_trial_whose_stimulus_never_started_is_reported(tmp_path):
    table = read_table(builder(tmp_path / "t.csv", range(5)), "onset_s=gabor.started,stimulus=ori")
    assert len(table.columns["onset_s"]) == 5
    assert "gabor.started has no time in 1 of 6 trials" in table.findings[0].text
