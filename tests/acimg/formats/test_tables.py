import h5py
import numpy as np
import openpyxl
import pandas as pd
import pynwb
import pytest

import acimg
from truth import warned

CLEAN = "onset_s,duration_s,stimulus,frequency_hz\n2.5,0.5,Tön,4000\n10.25,0.5,noise,\n30,0.5,Tön,16000\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def attach(folder, content, name="t.csv", **options):
    (folder.parent / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return acimg.attach_trials(folder, folder.parent / name, **options)


@pytest.fixture
def quick(folder, unreported):
    """Without the report, which takes most of the time."""
    return folder


def assert_clean(table):
    assert (list(table.onset_s), list(table.stimulus)) == ([2.5, 10.25, 30], ["Tön", "noise", "Tön"])
    np.testing.assert_array_equal(
        table[["duration_s", "frequency_hz"]], [[0.5, 4000], [0.5, np.nan], [0.5, 16000]]
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").replace("ö", "o\u0308").encode("utf-8-sig"),
        SEMICOLONS.replace("4000", "4.000").replace("16000", "16 000"),
        "sep=;\nMouse 3, day 2;;;\n\n" + SEMICOLONS.replace("\n", "\n;;;\n"),
        CLEAN.replace(
            "onset_s,duration_s,stimulus,frequency_hz", "Onset (s), DURATION_S ,Stimulus,Frequency (Hz)"
        ),
        CLEAN.replace("2.5", '"2,5"').replace("10.25", '"10,25"').replace("0.5", '"0,5"'),
        CLEAN.replace("4000", '"4,000"').replace("noise,", "noise,NA") + "# the end\n",
        CLEAN.replace("onset_s", "onset_ms")
        .replace("2.5", "2500")
        .replace("10.25", "10250")
        .replace("30,", "30000,"),
        CLEAN.replace("onset_s", "onset_frame")
        .replace("2.5", "25")
        .replace("10.25", "102.5")
        .replace("30,", "300,"),
        CLEAN.replace("Tön,16", "TÖN,16"),
    ],
)
def test_tables_as_people_save_them(quick, content):
    assert_clean(attach(quick, content).trials.round(6))


def test_a_workbook(quick):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    for row in (
        ["Day 2"],
        [],
        CLEAN.split()[0].split(","),
        [2.5, 0.5, "Tön", 4000],
        ["10,25", 0.5, "noise"],
        [30, 0.5, "Tön", 16000],
    ):
        sheet.append(row)
    book.save(quick.parent / "t.xlsx")
    assert_clean(acimg.attach_trials(quick, quick.parent / "t.xlsx").trials)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("onset_s,stimulus\n2500,a\n10000,b\n50000,a", {}, "probably in milliseconds"),
        ("onset_s,stimulus\n100,a\n300,b\n550,a", {}, "may be frames"),
        ("onset_s,stimulus\n1766000000,a\n1766000002,b", {}, "outside the recording"),
        ("onset_s,stimulus,duration_s\n1,a,500\n3,b,500", {}, "duration_ms"),
        ('onset_s,stimulus\n"1,250",a\n3,b', {}, "Line 2.*two ways"),
        ("onset_s,stimulus\n1,5,a\n3,5,b", {}, "Line 2.*more values"),
        ("onset_s,stimulus\n1,a\nsoon,b", {}, "Line 3.*'soon'"),
        ("onset_s,stimulus\n1,a\n2,", {}, "Line 3.*needs one"),
        ('onset_s,stimulus\n1,"a\n2,b\n3,c', {}, "Line 2.*never closed"),
        ("onset_s,stimulus\n1,a\n1,a", {}, "repeat the onset"),
        ("onset,stimulus\n1,a", {}, "states no unit"),
        ("tone,level\na,1", {}, "no column onset_s or onset_frame, and none named stimulus"),
        ("onset_s,offset_s,stimulus\n3,1,a", {}, "at or after onset_s"),
        ("onset_s,stimulus\n1 kHz,a", {}, "not a number"),
        (CLEAN, {"columns": "onset_s=start"}, "no column 'start'"),
        (CLEAN, {"columns": "start=onset_s"}, "Before each ="),
        ("onset_s,stimulus\n1,тон".encode("cp1251"), {}, "Save it as UTF-8"),
        (CLEAN, {"blank": "silence"}, "which no trial has"),
        (CLEAN, {"exclude": "frequency > 2"}, "nearest is 'frequency_hz'"),
        (CLEAN, {"exclude": "__import__('os')"}, "not a condition"),
        (CLEAN, {"exclude": "onset_s > 0"}, "No trial is left"),
    ],
)
def test_what_is_wrong_is_named_and_nothing_is_lost(quick, content, options, message):
    attach(quick, CLEAN)
    with pytest.raises(acimg.AcimgError, match=message):
        attach(quick, content, **options)
    assert_clean(acimg.load(quick).trials)


def test_marks_reach_the_report_and_nwb_and_outlast_a_rerun(folder, movie_file, tmp_path):
    table = CLEAN.replace("noise", "<b>$x^$") + "40,0.5,none,0\n70,0.5,Tön,1\n"
    result = attach(folder, table, blank="NONE", exclude="frequency_hz >= 16000 and stimulus == tön")
    assert result.trials[["blank", "excluded"]].to_numpy().T.tolist() == [[0, 0, 0, 1, 0], [0, 0, 1, 0, 1]]
    assert warned(result, "1 of 5 trials start outside")
    assert "&lt;b&gt;$x^$" in result.report.read_text("utf-8")
    pd.testing.assert_frame_equal(acimg.process(movie_file, folder, tau=1.0).trials, result.trials)
    facts = (
        "session_description='x'\nsession_start_time=2026-01-05T10:00:00+01:00\nsubject_id='m'\nspecies='Mus "
        "musculus'\nsex='F'\nage='P90D'\nlocation='AUDp'\nindicator='GCaMP6s'\nexcitation_wavelength=920\nemission_wavelength=510"
    )
    (tmp_path / "s.toml").write_text(f"[nwb]\ndevice = 'rig'\n{facts}")
    for _ in range(2):
        file = acimg.export(folder, tmp_path / "a.nwb", settings=tmp_path / "s.toml")
    with pynwb.NWBHDF5IO(file) as io:
        trials = io.read().trials.to_dataframe()
    assert list(trials.stop_time) == list(result.trials.onset_s + 0.5)
    assert (
        trials[["stimulus", "excluded"]].to_numpy().tolist()
        == result.trials[["stimulus", "excluded"]].to_numpy().tolist()
    )
    other = acimg.process(acimg.open_recording(movie_file).movie()[:50].compute(), folder, fs=10)
    assert other.trials is None
    assert warned(other, "attached to another recording")


def channels(frames=600):
    """At 500 Hz, from 1 s before the first frame. The photodiode is active low, noisy, and flickers."""
    time = np.arange(-500, 30_500) / 500
    lit = np.any([(time >= onset) & (time < onset + 0.5) for onset in (2.5, 10.25, 30)], axis=0)
    return {
        "time": time,
        "Frame Out": 5.0 * ((time >= 0) & (time < frames / 10) & (np.arange(len(time)) % 50 < 45)),
        "photodiode": 3
        - 2 * (lit & (np.arange(len(time)) % 10 < 7))
        + np.random.default_rng(0).normal(0, 0.1, len(time)),
        "speed": 2 * time,
    }


@pytest.mark.parametrize("kind", ["csv", "german", "hdf5"])
def test_onsets_and_speed_from_a_synchronisation_recording(quick, kind):
    if kind == "hdf5":
        with h5py.File(quick.parent / "sync", "w") as file:
            file.update({f"AI/{name}": values[:, None] for name, values in channels().items()})
    else:
        text = pd.DataFrame(channels()).to_csv(
            index=False, **({"sep": ";", "decimal": ","} if kind == "german" else {})
        )
        (quick.parent / "sync").write_text("Rig 2\n\n" + text)
    result = attach(quick, "stimulus\na\nb\na", sync=quick.parent / "sync")
    np.testing.assert_allclose(result.trials.onset_s, [2.5, 10.25, 30], atol=0.007)
    np.testing.assert_allclose(
        acimg.load(quick).signals.sel(signal=["speed"]), [2 * result.dff.time + 0.098], atol=1e-3
    )
    assert not warned(result, "frame clock")


def test_mismatches_with_frames_and_trials_are_reported(quick):
    def run(frames, table="stimulus\na\nb\na"):
        pd.DataFrame(channels(frames)).to_csv(quick.parent / "s.csv", index=False)
        return attach(quick, table, sync=quick.parent / "s.csv")

    assert warned(run(601), "601 pulses, but the recording has 600 frames")
    with pytest.raises(acimg.AcimgError, match="500 pulses, but the recording has 600 frames"):
        run(500)
    with pytest.raises(acimg.AcimgError, match="3 pulses, but the table has 2 trials"):
        run(600, "stimulus\na\nb")
