"""Behaviour is attached from each kind of file, stays with its result, and comes back from the exports."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.io import savemat

import acimg

FS, FRAMES = 10, 600
MIDDLES = (np.arange(FRAMES) + 0.5) / FS
TIME = np.arange(-50, 3050) / 50
WHEEL = pd.DataFrame({"time_s": TIME, "Speed (cm/s)": 5 + np.sin(TIME), "position": 23 * TIME % 200})
LICKS, REWARDS = [3.0, 3.0, 12.5, 31.25, 44.0, 59.5], [10.0, 30.0, 50.0]
LOG = pd.DataFrame({"event": ["lick"] * 6 + ["Reward"] * 3, "time": LICKS + REWARDS})
NWB = """[nwb]
session_description = "Running"
session_start_time = 2025-03-14T09:30:00+01:00
subject_id = "m1"
species = "Mus musculus"
sex = "F"
age = "P90D"
location = "CA1"
indicator = "GCaMP6s"
device = "Microscope"
excitation_wavelength = 920
emission_wavelength = 520
"""


def traces():
    """The first cell steps up for a second at each reward."""
    dff = np.random.default_rng(0).normal(0, 0.01, (3, FRAMES))
    dff[0, np.add.outer([100, 300, 500], np.arange(10))] += 1
    return dff


@pytest.fixture
def bare(tmp_path, unreported):
    return acimg.from_traces(tmp_path / "bare.acimg", fs=FS, dff=traces()).folder


def attach(folder, text, name="table.csv", **values):
    (path := folder.parent / name).write_text(
        text if isinstance(text, str) else text.to_csv(index=False), "utf-8"
    )
    return acimg.attach_behaviour(folder, path, **values)


def events(result):
    return {name: rows.time_s.round(6).tolist() for name, rows in result.behaviour_events.groupby("event")}


def codes(result):
    return {code for code in result.findings.code if "behaviour" in code}


def speed_error(result, middles=MIDDLES):
    return np.abs(result.signals.sel(signal="speed").values - 5 - np.sin(middles)).max()


def test_signals_and_events_need_no_trials(bare):
    assert acimg.load(bare).signals is None
    assert acimg.load(bare).behaviour_events.empty
    acimg.attach_behaviour(
        bare, [WHEEL.assign(time_s=TIME + 4), LOG.assign(time=LOG.time + 4)], time_offset=-4
    )
    result = acimg.load(bare)
    assert speed_error(result) < 1e-3
    assert result.signals.unit.values.tolist() == ["cm/s", ""]
    np.testing.assert_equal(result.signals.period.values, [np.nan, 200])
    assert np.abs((result.signals.sel(signal="position") - 23 * MIDDLES + 100) % 200 - 100).max() < 1e-6
    assert events(result) == {"lick": LICKS, "Reward": REWARDS}
    assert not codes(result)
    around = result.around("reward", window=(-1, 2))
    assert dict(around.sizes) == {"cell": 3, "event": 3, "time": 30}
    np.testing.assert_allclose(around[0].mean("event"), np.repeat([0, 1, 0], 10), atol=0.03)
    assert np.isnan(result.around("lick", (0, 1))[0, -1]).values.tolist() == [False] * 5 + [True] * 5
    np.testing.assert_equal(result.around(REWARDS, (-1, 2)).values, around.values)
    with pytest.raises(acimg.AcimgError, match="Choose one of: lick, Reward"):
        result.around("reward-")


def wheel_text(**options):
    return WHEEL.round(5).to_csv(index=False, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Rig 2, mouse 3\n\n" + wheel_text(sep=";", decimal=","),
        wheel_text(sep="\t", header=["Time", "Speed", "x"]).replace("\n", "\ns\tcm/s\t-\n", 1),
        WHEEL.assign(time_s=1000 * TIME).rename(columns={"time_s": "Time(ms)"}),
        WHEEL.rename(columns={"time_s": "arduino_time"}).assign(frame=np.arange(len(TIME)), mouse="m1"),
        WHEEL.sample(frac=1, random_state=0),
        WHEEL.rename(columns={"Speed (cm/s)": "speed"}).melt("time_s", var_name="name"),
    ],
    ids=["german", "row of units", "milliseconds", "other columns", "shuffled", "a row per value"],
)
def test_tables_of_samples_as_labs_save_them(bare, text):
    result = attach(bare, text)
    assert speed_error(result) < 1e-3
    assert len(result.signals) == 2


@pytest.mark.parametrize(
    "text",
    [
        "lick_times_ms,reward_times_ms\n3000,10000\n12500,\n",
        "lick,reward\n3,10\n12.5\n",
        "onset_frame,Type\n30,lick\n100,reward\n125,Lick \n",
        "event,start,stop\nlick,3,4\nreward,10,11\nlick,12.5,13\n",
        "trial,lick_time,reward_time,level\n1,3,10,60\n2,12.5,,40\n",
        "t,lick,reward\n3,1,0\n10,0,1\n12.5,1,0\n",
        "t,lick,reward\n3,1,\n10,,1\n11,,\n12.5,1,\n",
        "time,event,port\n3,lick,1\n10,reward,2\n12.5,lick,1\n",
        pd.DataFrame({"t": TIME, "lick": np.isin(TIME, [3, 3.02, 12.5]), "reward": 5 - 5 * (TIME == 10)}),
    ],
)
def test_tables_of_events_as_labs_save_them(bare, text):
    result = attach(bare, text)
    assert {name.lower(): times for name, times in events(result).items()} == {
        "lick": [3, 12.5],
        "reward": [10],
    }
    assert result.signals is None


def test_a_column_of_times_alone_is_named_after_its_file(bare):
    assert events(attach(bare, "time\n3\n12.5\n", "Licks.csv")) == {"licks": [3, 12.5]}


def test_a_first_event_that_looks_like_units_is_kept(bare):
    assert events(attach(bare, "event,time\nm,1\ns,2\n")) == {"m": [1], "s": [2]}


def test_a_row_per_frame_is_kept_as_it_is(bare):
    values = np.random.default_rng(0).normal(size=FRAMES).round(3)
    values[7] = np.nan
    table = pd.DataFrame({"pupil": values})
    for own in table, table.assign(frame=np.arange(FRAMES) + 1), table.assign(time_s=np.arange(FRAMES) / FS):
        np.testing.assert_equal(attach(bare, own).signals.values, [values])
    np.testing.assert_equal(attach(bare, table.assign(x=values)).signals.values, [values, values])
    with pytest.raises(acimg.AcimgError, match="'#DIV/0!' in row 8"):
        attach(bare, table.to_csv(index=False, na_rep="#DIV/0!"))
    assert "behaviour-rows-miscount" in codes(attach(bare, table[:-1]))
    assert "behaviour-offset-unused" in codes(attach(bare, table, time_offset=2))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WHEEL.assign(time_s=1000 * TIME), "milliseconds"),
        (LOG.assign(time=1000 * LOG.time), "milliseconds"),
        (LOG.assign(time=(FS * LOG.time).round()), "may be frames"),
        (LOG.assign(time=LOG.time + 50_000), "another clock.* -50003 would"),
        (WHEEL.assign(time_s=TIME % 10), "start again in row 51"),
        (WHEEL.drop(columns="time_s"), "3,100 rows where the recording has 600 frames"),
        (WHEEL.assign(t=TIME), "Choose one with --time"),
        (WHEEL.assign(time_s=np.arange(3100)).rename(columns={"time_s": "frame"})[:900], "a camera's frames"),
        ("time,speed\n0,1\n1,2\n2,3..\n", "'3..' in row 3"),
        ("time,speed\n0,1\n1,2,5\n", "more values than the header"),
        ("0,1\n1,2\n", "no header row"),
        ("time,speed\n", "no rows"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused_and_nothing_is_lost(bare, table, message):
    attach(bare, LOG)
    with pytest.raises(acimg.AcimgError, match=message):
        attach(bare, table)
    assert events(acimg.load(bare))["lick"] == LICKS


def test_times_that_fit_in_part_get_a_finding(bare):
    assert codes(attach(bare, WHEEL[:2000])) == {"behaviour-incomplete"}
    assert codes(attach(bare, WHEEL.assign(time_s=2 * TIME))) == {"behaviour-outside"}
    assert codes(attach(bare, LOG, time_offset=20)) == {"behaviour-outside"}
    assert codes(attach(bare, LOG)) == set()


def test_attaching_adds_replaces_and_removes(bare):
    attach(bare, WHEEL, "wheel.csv")
    attach(bare, LOG, "log.csv")
    result = acimg.attach_behaviour(bare, pd.DataFrame({"event": ["lick"], "time": [1.0]}))
    assert events(result) == {"lick": [1], "Reward": REWARDS}
    result = attach(bare, WHEEL.rename(columns={"position": "belt"}), "wheel.csv", wrap={"belt": 0})
    assert result.signals.signal.values.tolist() == ["speed", "belt"]
    assert np.isnan(result.signals.period).all()
    result = acimg.attach_behaviour(bare, remove="wheel.csv,reward")
    assert (result.signals, events(result)) == (None, {"lick": [1]})
    with pytest.raises(acimg.AcimgError, match="no 'speed' to remove"):
        acimg.attach_behaviour(bare, remove="speed")


def test_a_corrected_frame_rate_moves_seconds_and_keeps_frames(tmp_path, unreported):
    by_frame, cue = pd.DataFrame({"pupil": np.cos(MIDDLES)}), pd.DataFrame({"frame": [100], "event": "cue"})
    folder = acimg.from_traces(
        tmp_path / "a", fs=11, dff=traces(), behaviour=[WHEEL, by_frame, cue, LOG]
    ).folder
    result = acimg.process(folder, again=True, fs=FS)
    assert speed_error(result) < 1e-3
    np.testing.assert_equal(result.signals.sel(signal="pupil").values, np.cos(MIDDLES))
    assert events(result) == {"lick": LICKS, "Reward": REWARDS, "cue": [10]}
    other = acimg.from_traces(folder, fs=FS, dff=traces()[::-1])
    assert (other.signals, codes(other)) == (None, {"behaviour-unused"})


def test_planes_and_a_part_of_the_frames_get_their_own_stretch(simulation, tmp_path, unreported):
    movie = np.stack([simulation.movie[:100, :48, :48]] * 2, axis=1)
    tables = [
        WHEEL[:600],
        pd.DataFrame({"count": np.arange(100) % 7}),
        pd.DataFrame({"scan": np.cos(np.arange(200) / 20)}),
    ]
    result = acimg.process(movie, tmp_path / "a", axes="TZYX", fs=FS, frames="20-89", behaviour=tables)
    assert speed_error(result, MIDDLES[20:90]) < 1e-3
    assert result.signals.sel(signal="count").values.tolist() == [frame % 7 for frame in range(20, 90)]
    np.testing.assert_allclose(result.signals.sel(signal="scan"), np.cos(MIDDLES[20:90] - 0.025), atol=1e-3)
    with np.load(acimg.export(result, tmp_path / "second.npz", plane=1)) as arrays:
        np.testing.assert_allclose(arrays["signals"][0], 5 + np.sin(MIDDLES[20:90] + 0.05), atol=1e-3)


def test_a_sync_file_gives_signals_and_pulses_on_its_frame_clock(bare):
    time = np.arange(-4000, 248_000) / 4000
    lines = {
        "FrameOut": (time >= 0) & (time < 60) & (np.arange(len(time)) % 400 < 200),
        "Speed": 5 + np.sin(time),
        "Belt": 0.7 * time % 5,
        "Reward": np.any([(time >= t) & (time < t + 0.05) for t in REWARDS], axis=0),
    }
    with h5py.File(path := bare.parent / "sync.h5", "w") as file:
        file.update({name: 1.0 * values for name, values in lines.items()})
    result = acimg.attach_behaviour(bare, path)
    assert speed_error(result) < 1e-3
    assert np.abs((result.signals.sel(signal="belt") - 0.7 * MIDDLES + 2.5) % 5 - 2.5).max() < 1e-2
    assert events(result) == {"reward": REWARDS}
    assert len(result.signals) == 2


def test_bpod_gives_its_events(bare):
    trials = np.empty((1, 2), object)
    trials[0] = [{"States": {"Wait": [0, 2.0]}, "Events": {"Port1In": [1.0, 1.5]}}] * 2
    session = {"nTrials": 2, "TrialStartTimestamp": [5.0, 25.0], "RawEvents": {"Trial": trials}}
    savemat(path := bare.parent / "bpod.mat", {"SessionData": session})
    assert events(acimg.attach_behaviour(bare, path, time_offset=-1))["Port1In"] == [5, 5.5, 25, 25.5]


@pytest.mark.parametrize("name", ["out.npz", "out.nwb", "suite2p"])
def test_an_export_comes_back_with_its_behaviour(bare, tmp_path, name):
    (tmp_path / "nwb.toml").write_text(NWB)
    tables = WHEEL, LOG.replace("lick", "lick: left/right"), pd.DataFrame({"pupil": np.cos(7 * MIDDLES)})
    result = acimg.attach_behaviour(bare, tables)
    for _ in range(1 + (name != "suite2p")):  # an earlier export may be replaced
        path = acimg.export(result, tmp_path / name, settings=tmp_path / "nwb.toml")
    back = acimg.import_result(path, tmp_path / "back.acimg")
    signals = back.signals.sel(signal=result.signals.signal.values)
    np.testing.assert_allclose(signals, result.signals, atol=1e-5)
    assert signals.unit.values.tolist() == ["cm/s", "", ""]
    np.testing.assert_equal(signals.period.values, result.signals.period.values)
    assert events(back) == events(result)


def test_an_nwb_export_comes_back_with_its_trials(bare, tmp_path):
    (tmp_path / "nwb.toml").write_text(NWB)
    table = pd.DataFrame(
        {"onset_s": [20, 5, 35, 50], "stimulus": ["a", "none", "b", "a"], "eye": [0, 0, 0, 3]}
    )
    result = acimg.attach_trials(bare, table, blank="none", exclude="eye > 2")
    path = acimg.export(result, tmp_path / "out.nwb", settings=tmp_path / "nwb.toml")
    back = acimg.import_result(path, tmp_path / "back.acimg").trials
    pd.testing.assert_frame_equal(back.drop(columns="left_out"), result.trials)


def test_the_tables_that_are_exported_hold_the_behaviour(bare, tmp_path):
    attach(bare, LOG, "log.csv")
    result = acimg.attach_behaviour(bare, WHEEL)
    table = pd.read_csv(acimg.export(result, tmp_path / "dff.csv"))
    np.testing.assert_allclose(table.speed, result.signals[0])
    assert table.lick_count[table.lick_count > 0].to_dict() == {30: 2, 125: 1, 312: 1, 440: 1, 595: 1}
    with pytest.raises(acimg.AcimgError, match="raw data"):
        acimg.export(result, tmp_path / "log.csv", format="behaviour-events")
    paths = [
        acimg.export(result, tmp_path / f"{kind}.csv", format=kind)
        for kind in ("signals", "behaviour-events")
    ]
    back = acimg.from_traces(tmp_path / "back", fs=FS, dff=traces(), behaviour=paths)
    np.testing.assert_allclose(back.signals, result.signals)
    assert events(back) == events(result)


@pytest.mark.filterwarnings("ignore:BehavioralEvents is deprecated")
def test_another_programs_nwb_gives_its_behaviour(bare, tmp_path):
    import pynwb
    from pynwb import behavior

    (tmp_path / "nwb.toml").write_text(NWB)
    path = acimg.export(bare, tmp_path / "lab.nwb", settings=tmp_path / "nwb.toml")
    with pynwb.NWBHDF5IO(path, "a") as io:
        module = (nwb := io.read()).create_processing_module("behavior", "Of the lab")
        place = behavior.SpatialSeries(
            name="Place", data=np.c_[TIME, -TIME], reference_frame="-", timestamps=TIME
        )
        module.add(behavior.Position(place))
        licks = pynwb.TimeSeries(name="lick_times", data=np.ones(6), unit="n.a.", timestamps=LICKS)
        module.add(behavior.BehavioralEvents(licks))
        module.add(pynwb.TimeSeries(name="Video", data=np.ones((5, 4, 4)), unit="n.a.", rate=1.0))
        counts = 100 * np.sin(TIME)
        scale = {"unit": "m/s", "conversion": 0.01, "offset": 5.0, "starting_time": -1.0, "rate": 50.0}
        nwb.add_acquisition(pynwb.TimeSeries(name="speed", data=counts, **scale))
        io.write(nwb)
    result = acimg.import_result(path, tmp_path / "lab.acimg")
    assert speed_error(result) < 1e-3
    np.testing.assert_allclose(result.signals.sel(signal="place_y"), -MIDDLES)
    assert (events(result), codes(result)) == ({"lick": LICKS}, {"behaviour-left-out"})
    with pytest.raises(acimg.AcimgError, match="may be raw data"):
        acimg.export(bare, path, settings=tmp_path / "nwb.toml")


def test_a_batch_finds_each_recordings_behaviour_and_notices_a_change(movie_file, tmp_path):
    (day := tmp_path / "data/day1").mkdir(parents=True)
    shutil.copy(movie_file, day)
    (tmp_path / "data/acimg.toml").write_text('behaviour = "{name}_log.csv"\nframes = "0-199"')
    for time, processed in (3, True), (3, False), (12.5, True):
        if processed:
            (day / "session_log.csv").write_text(f"event,time\n<b>lick,{time}\n")
        acimg.batch(tmp_path / "data", tmp_path / "out", finished=(rows := []).append)
        assert [row["processed"] for row in rows] == [processed]
        result = acimg.load(tmp_path / "out/day1/session.acimg")
        assert events(result) == {"<b>lick": [time]}
    assert "&lt;b&gt;lick" in (result.folder / "report-figures/plane0-raster.svg").read_text("utf-8")
    assert "<b>lick" not in result.report.read_text("utf-8")


def test_the_plots_show_the_cell_that_follows_an_event(bare):
    result, step = acimg.attach_behaviour(bare, [WHEEL, LOG]), np.repeat([0, 1, 0], 10)
    pyplot.switch_backend("agg")
    cells = acimg.plot.around(result, ["reward", "lick"], window=(-1, 2)).images
    np.testing.assert_allclose(cells[0].get_array()[0], step, atol=0.03)
    assert np.abs(cells[1].get_array()).max() < 0.3
    singles = acimg.plot.around(result, "reward", window=(-1, 2), roi=0).images[0]
    np.testing.assert_allclose(singles.get_array(), [step] * 3, atol=0.04)
    mean = acimg.plot.around_mean(result, "reward", window=(-1, 2)).lines[0]
    np.testing.assert_allclose(mean.get_ydata(), step / 3, atol=0.02)
    labels = [label.get_text().split()[0] for label in acimg.plot.behaviour(result).get_yticklabels()]
    assert labels == ["speed", "position", "lick", "Reward"]
    pyplot.close("all")


@pytest.mark.usefixtures("unreported")
def test_an_event_may_be_called_none(tmp_path):
    (tmp_path / "log.csv").write_text("event,time_s\ntone,1\nNone,2\nNone,5\n")
    dff = np.random.default_rng(0).normal(0, 0.05, (3, 400))
    result = acimg.from_traces(tmp_path / "r", fs=10, dff=dff, behaviour=tmp_path / "log.csv")
    assert result.behaviour_events.event.tolist() == ["tone", "None", "None"]
