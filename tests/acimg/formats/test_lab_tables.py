"""Trial tables in other programs' words, units and files."""

import re
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pandas as pd
import pynwb
import pytest
from scipy.io import savemat

import acimg
from truth import warned

ONSETS, TONES = [2.125, 10.25, 20, 31.5], [4000, 8000, 4000, 8000]
TABLE = pd.DataFrame({"onset_s": ONSETS, "duration_s": 0.5, "stimulus": TONES})
ENDS = np.add(ONSETS, 0.5)


@pytest.fixture
def result(tmp_path, unreported):
    return acimg.from_traces(tmp_path / "r", fs=8, dff=np.random.default_rng(0).normal(0, 0.1, (2, 320)))


def attach(result, columns, /, name="t.csv", **options):
    pd.DataFrame(columns).to_csv(
        path := result.folder.parent / name, sep="\t" if "tsv" in name else ",", index=False
    )
    return acimg.attach_trials(result, path, **options)


def assert_same(result):
    np.testing.assert_allclose(result.trials[list(TABLE)].astype(float), TABLE)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (
            {"onset": ONSETS, "duration": 0.5, "trial_type": TONES, "response_time": "n/a"},
            {"name": "a_events.tsv"},
        ),
        ({"start_time": ONSETS, "stop_time": ENDS, "stimulus": TONES}, {}),
        ({"onset_s": ONSETS, "offset_s": ENDS, "stimulus": TONES}, {}),
        ({"onset": [f"{t} s" for t in ONSETS], "duration": "500 ms", "stimulus": TONES}, {}),
        (
            {"onset_frame": np.multiply(ONSETS, 8) + 1, "offset_frame": ENDS * 8 + 1, "stimulus": TONES},
            {"first_frame": 1},
        ),
        (TABLE.assign(onset_s=np.add(ONSETS, 36000)), {"time_offset": -36000}),
        (TABLE.assign(onset_s=[f"10:00:{t:06.3f}" for t in ONSETS]), {"time_offset": -36000}),
        (TABLE.assign(onset_s=0, t=np.multiply(ONSETS, 1000)), {"columns": {"onset_ms": "T"}}),
        (
            {
                "trial": range(4),
                "onset_s": ONSETS,
                "duration_s": 0.5,
                "tone_hz": TONES,
                "level_db": 60,
                "correct": [0, 0, 1, 1],
            },
            {},
        ),
    ],
)
def test_other_words_and_units(result, columns, options):
    assert_same(attached := attach(result, columns, **options))
    assert warned(attached, "named by tone_hz.") == ("tone_hz" in columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"TrialTypes": TONES, "TrialStartTimestamp": ONSETS, "TrialEndTimestamp": ENDS},
        {
            "trials.thisN": range(4),
            "stim": TONES,
            "fix.started": np.subtract(ONSETS, 1),
            "tone.started": ONSETS,
            "fix.stopped": ONSETS,
            "tone.stopped": ENDS,
        },
        {"Sound $(x)": TONES, 'Start, "ms"': np.multiply(ONSETS, 1000), "duration_s": 0.5},
    ],
)
def test_one_message_proposes_the_whole_flag(result, columns):
    with pytest.raises(acimg.AcimgError, match="no column onset_s") as error:
        attach(result, columns)
    (flag,) = re.findall(r'--columns "([^"$]*)"', str(error.value))
    assert_same(attach(result, columns, columns=flag))


def test_another_clock_is_named(result):
    with pytest.raises(acimg.AcimgError, match=r"another clock.*--time-offset"):
        attach(result, TABLE.assign(onset_s=np.add(ONSETS, 36000)))


def test_values_with_units_are_numbers(result):
    own = {
        "frequency": ["4 kHz", "8000Hz", "4,0 kHz", ""],
        "gap_ms": ["1 s", "5", "2 ms", "0"],
        "dose": ["1 mM", "2 mm"] * 2,
    }
    trials = attach(result, TABLE.assign(**own), exclude="frequency == 8 kHz").trials
    np.testing.assert_array_equal(
        trials[["frequency", "gap_ms"]].T, [[4000, 8000, 4000, np.nan], [1000, 5, 2, 0]]
    )
    assert trials.dose.tolist() == own["dose"]
    assert trials.excluded.tolist() == [False, True, False, False]


@pytest.mark.parametrize("layout", ["vectors", "struct", "struct array"])
def test_matlab_variables(result, tmp_path, layout):
    vectors = {
        "onset_s": ONSETS,
        "stimulus": np.array([str(tone) for tone in TONES], object),
        "duration_s": 0.5,
    }
    variables = {
        "vectors": vectors | {"speed": np.arange(320.0), "mouse": "m1"},
        "struct": {"session": {"trials": vectors, "screen": np.eye(3)}},
        "struct array": {"trials": TABLE.to_records(index=False)},
    }
    savemat(tmp_path / "t.mat", variables[layout])
    assert_same(acimg.attach_trials(result, tmp_path / "t.mat"))


def test_an_nwb_files_trials(result, tmp_path):
    nwb = pynwb.NWBFile("tones", "1", datetime(2026, 1, 1, tzinfo=UTC))
    nwb.add_trial_column("stimulus", "Hz")
    for onset, tone in zip(ONSETS, TONES, strict=True):
        nwb.add_trial(float(onset), onset + 0.5, stimulus=tone, tags=["a", "b"])
    with pynwb.NWBHDF5IO(tmp_path / "t.nwb", "w") as io:
        io.write(nwb)
    assert_same(acimg.attach_trials(result, tmp_path / "t.nwb"))


def test_a_data_frame(result, movie_file, tmp_path):
    assert_same(acimg.attach_trials(result, TABLE.set_axis([7, 3, 9, 1])))
    assert_same(
        acimg.process(
            movie_file,
            tmp_path / "out",
            trials=TABLE.rename(columns={"stimulus": "Hz"}),
            columns="stimulus=Hz",
        )
    )


def test_formatting_far_below_a_table_adds_no_rows(result, tmp_path):
    book = openpyxl.Workbook()
    for row in (list(TABLE), *TABLE.values.tolist()):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "t.xlsx")
    assert_same(acimg.attach_trials(result, tmp_path / "t.xlsx"))


def test_a_table_beyond_the_limits_is_refused(result):
    with pytest.raises(acimg.AcimgError, match="up to 200,000 rows"):
        acimg.attach_trials(result, pd.DataFrame({"onset_s": np.arange(200_001)}))


def test_an_unreadable_sample_of_a_signal_is_reported(result, tmp_path):
    speed = ["1.5"] * 1280
    speed[700] = "1.5.2"
    pd.DataFrame({"frame": np.tile([0, 1, 1, 0], 320), "speed": speed}).to_csv(
        tmp_path / "sync.csv", index=False
    )
    with pytest.raises(acimg.AcimgError, match=r"speed.*'1\.5\.2' in sample 701"):
        acimg.attach_trials(result, TABLE, sync=tmp_path / "sync.csv")
