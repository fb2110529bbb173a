"""Frame clocks and triggers with faults, and the files in which the rigs save them."""

import os
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import acimg
from acimg.formats.tables import lines, samples
from acimg.formats.tables.sync import is_sync_file, read_lines, read_sync

FRAMES, FS, HZ = 300, 10.0, 1000.0
TIMES, ONSETS = np.arange(FRAMES) / FS, np.array([2.013, 7.5, 13.288, 19.95, 26.401])
TIME = np.arange(-700, 31_000) / HZ
REAL = Path(os.environ.get("ACIMG_REAL_DATA", "/nonexistent")) / "formats/wavesurfer"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Every line is read in several blocks, as a long one is."""
    monkeypatch.setattr(lines, "BLOCK", 7001)
    monkeypatch.setattr(samples, "_BLOCK", 100_000)


def clock(scans=1, duty=0.5, time=TIME, frames=FRAMES):
    return 1.0 * ((time >= 0) & (time < frames / FS) & ((time * FS * scans + 1e-9) % 1 < duty))


def trigger(time=TIME, onsets=ONSETS):
    return 1.0 * np.any([(time >= onset - 1e-9) & (time < onset + 0.2) for onset in onsets], axis=0)


def flipped(line, samples):
    line = line.copy()
    line[samples] = 1 - line[samples]
    return line


def hdf5(path, channels):
    with h5py.File(path, "w") as file:
        file.update(channels)
    return path


def read(path, times=TIMES, planes=1, clock_name=None):
    """Return the file as it is read, and the codes of its findings, once its onsets are shown to be right."""
    sync = read_sync(path, clock_name, None, times, planes, len(ONSETS))
    np.testing.assert_allclose(np.interp(sync.onsets, np.arange(len(times)), times), ONSETS, atol=0.0035)
    return sync, [found.code for found in sync.findings]


def assert_wheel(sync, times=TIMES):
    np.testing.assert_allclose(sync.signals["wheel"], np.sin(times + 0.5 / FS), atol=0.003)


@pytest.mark.parametrize("duty", [0.01, 0.5, 0.98])
@pytest.mark.parametrize(("glitches", "width"), [(1, 1), (12, 1), (12, 3), (80, 1)])
def test_spikes_and_dropouts_on_the_clock_are_repaired(tmp_path, duty, glitches, width):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        at = 700 + 100 * rng.choice(np.arange(-6, FRAMES + 6), glitches, replace=False)
        at += rng.integers(20, 45, glitches) + 40 * rng.integers(0, 2, glitches)
        line = flipped(clock(duty=duty), (at[:, None] + np.arange(width)).ravel())
        _, codes = read(hdf5(tmp_path / "s.h5", {"frame": line, "stim": trigger()}))
        assert codes == ["frame-clock-repaired"]


@pytest.mark.parametrize("fault", ["ringing", "large spikes", "lost", "merged", "preview", "counter"])
def test_other_faults_of_the_clock_are_repaired(tmp_path, fault):
    line, starts = clock(), 700 + 100 * np.arange(FRAMES)
    line = {
        "ringing": flipped(line, np.r_[starts + 1, starts + 51]),
        "large spikes": line + 3 * np.isin(np.arange(len(line)), starts[::20] + 70),
        "lost": line * ~((TIME > 4.99) & (TIME < 5.29)),
        "merged": np.maximum(line, (TIME > 5) & (TIME < 5.1)),
        "preview": np.r_[clock(frames=20)[:4000], line],
        "counter": np.cumsum(np.diff(flipped(line, starts[::30] + 70), prepend=0) > 0),
    }[fault]
    stim = np.pad(trigger(), (len(line) - len(TIME), 0))
    assert read(hdf5(tmp_path / "s.h5", {"frame": line, "stim": stim}))[1] == ["frame-clock-repaired"]


def test_sound_clocks_are_not_repaired(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.03, len(TIME))
    uneven = clock(duty=0.6) + clock(duty=0.95) - clock(duty=0.7)
    for line, planes in ((clock() + noise, 1), (1 - clock(), 1), (clock(3, 0.7), 2), (uneven, 2)):
        assert read(hdf5(tmp_path / "s.h5", {"frame": line, "stim": trigger()}), planes=planes)[1] == []


def test_a_count_that_fits_only_with_its_glitches_is_doubted(tmp_path):
    line = flipped(clock(frames=FRAMES - 5), 770 + 1000 * np.arange(5))
    sync = read_sync(hdf5(tmp_path / "s.h5", {"frame": line}), None, None, TIMES, 1, 0)
    assert [found.code for found in sync.findings] == ["frame-clock-doubtful"]


@pytest.mark.parametrize(
    "glitches", [[100], [2690, 9000, 9001], [2714], [2800, 8300, 8301, 8302, 8303, 20_000]]
)
def test_glitches_on_the_trigger_are_ignored(tmp_path, glitches):
    for line in (flipped(trigger(), glitches), 1 - flipped(trigger(), glitches)):
        assert read(hdf5(tmp_path / "s.h5", {"frame": clock(), "stim": line}))[1] == ["trigger-glitches"]


def test_a_trigger_is_not_bent_to_fit_the_table(tmp_path):
    with pytest.raises(acimg.AcimgError, match="6 pulses, but the table has 5"):
        read(hdf5(tmp_path / "s.h5", {"frame": clock(), "stim": trigger(onsets=[*ONSETS, 28])}))
    line = flipped(trigger(onsets=ONSETS[1:]), [5000])
    sync = read_sync(hdf5(tmp_path / "s.h5", {"frame": clock(), "stim": line}), None, None, TIMES, 1, 5)
    assert "paired with wrong pulses" in sync.findings[0].text


def thorsync(path, scans, duty=0.9, out=None):
    line = clock(scans, duty)
    channels = {
        "DI/FrameIn": (TIME > -0.01) & (TIME < 29.9),
        "DI/FrameOut": 2 * (line if out is None else out).astype("u4"),
        "CI/FrameCounter": np.cumsum(np.diff(line, prepend=0) > 0),
        "AI/Stim": 5 * trigger(),
        "AI/Wheel": np.sin(TIME),
        "Global/GCtr": 20_000 * np.arange(len(TIME), dtype="u8"),
    }
    return hdf5(path, {name: values[:, None] for name, values in channels.items()})


@pytest.mark.parametrize(("scans", "planes", "duty"), [(1, 1, 0.99), (5, 1, 0.95), (4, 3, 0.9), (10, 2, 0.9)])
def test_thorsync_with_averages_planes_and_flyback(tmp_path, scans, planes, duty):
    thorsync(tmp_path / "Episode001.h5", scans, duty)
    sync, codes = read(tmp_path, planes=planes)
    assert (codes, sync.units, is_sync_file(tmp_path)) == ([], {"wheel": "V"}, True)
    assert_wheel(sync)


def test_thorsyncs_counter_stands_in_where_frame_out_is_low_for_less_than_a_sample(tmp_path):
    assert read(thorsync(tmp_path / "s.h5", 3, out=clock(3, 0.99)))[1] == []


def test_a_clock_that_lost_many_of_its_gaps_is_read_by_its_period(tmp_path):
    path = hdf5(tmp_path / "s.h5", {"frame": clock(7, 0.95), "stim": trigger(), "time_s": TIME})
    assert read(path)[1] == ["frame-clock-repaired"]


def test_each_run_of_the_scanner_may_end_within_a_volume(tmp_path):
    line = clock(4) * ((TIME < 10.05) | (TIME >= 12))
    path = hdf5(tmp_path / "s.h5", {"frame": line, "stim": trigger()})
    assert read(path, np.r_[TIMES[:100], TIMES[120:]], planes=3)[1] == []


def test_the_clock_of_a_longer_recording_is_not_taken_for_averages(tmp_path):
    with pytest.raises(acimg.AcimgError, match=r"300 pulses, but the recording has 150 frames.*5 Hz"):
        read(thorsync(tmp_path / "s.h5", 1), TIMES[:150])
    assert read(hdf5(tmp_path / "s.h5", {"frame": clock(2), "stim": trigger()}))[1] == [
        "frame-clock-doubtful"
    ]


def wavesurfer(path, sweeps, frame_line, *, old=False):
    header = {
        "AcquisitionSampleRate": ("SampleRate", [[HZ]]),
        "AIChannelNames": ("AnalogChannelNames", [b"Spare", b"Wheel"]),
        "AIChannelScales": ("AnalogChannelScales", [[1.0], [0.5]]),
        "AIChannelUnits": ("AnalogChannelUnits", [b"V", b"cm/s"]),
        "IsAIChannelActive": ("IsAnalogChannelActive", [[0.0], [1.0]]),
        "AIScalingCoefficients": ("AnalogScalingCoefficients", [[-0.005, 3.2e-4, 0.0, 0.0]]),
        "DIChannelNames": ("DigitalChannelNames", [b"Stim", b"Unused", b"Frame"]),
        "IsDIChannelActive": ("IsDigitalChannelActive", [[1.0], [0.0], [1.0]]),
    }
    channels = {f"header/{f'Acquisition/{name}' if old else new}": v for new, (name, v) in header.items()}
    for n, (start, stop) in enumerate(sweeps, 9999):
        part = (start - 1e-9 <= TIME) & (stop - 1e-9 > TIME)
        channels[f"sweep_{n}/analogScans"] = np.rint((0.5 * np.sin(TIME[part]) + 0.005) / 3.2e-4).astype(
            "i2"
        )[None]
        channels[f"sweep_{n}/digitalScans"] = (trigger() + 2 * frame_line)[part].astype("u1")[None]
        channels[f"sweep_{n}/timestamp"] = [[1.2 + start + 0.01 * (n % 2)]]
    return hdf5(path, {name: np.array(values) for name, values in channels.items()})


@pytest.mark.parametrize("old", [False, True])
def test_wavesurfer_with_sweeps_that_follow_each_other(tmp_path, old):
    path = wavesurfer(
        tmp_path / "s.h5", [(-0.7, 10.03), (10.03, 21.2), (21.2, 31)], clock(duty=0.97), old=old
    )
    sync, codes = read(path)
    assert (codes, sync.units, is_sync_file(path)) == ([], {"wheel": "cm/s"}, True)
    assert_wheel(sync)


def test_wavesurfer_with_an_acquisition_in_each_sweep(tmp_path):
    times = np.r_[TIMES[:100], TIMES[120:220], TIMES[250:]]
    path = wavesurfer(tmp_path / "s.h5", [(0, 9.95), (12, 21.95), (25, 29.95)], clock(duty=0.97))
    assert read(path, times)[1] == []


def test_wavesurfer_misses_the_frames_between_its_sweeps(tmp_path):
    sync, codes = read(wavesurfer(tmp_path / "s.h5", [(-0.7, 10.03), (12.05, 31)], clock(duty=0.97)))
    assert codes == ["frame-clock-repaired"]
    assert np.flatnonzero(np.isnan(sync.signals["wheel"])).tolist() == list(range(101, 120))


@pytest.mark.skipif(not REAL.is_dir(), reason="needs the public recordings")
def test_real_wavesurfer_files():
    for name, sweeps in (("test2", 3), ("ws_0p97_data_0001", 1), ("ws_v1p0p2_data", 1)):
        sync = read_lines(REAL / f"{name}.h5", None, np.arange(50) / FS, 1)
        assert (len(sync.pulse_times("ai0")), sync.lines["ai0"].unit, sync.clocked) == (sweeps, "V", False)
        assert sync.lines["ai0"].samples().max() == pytest.approx(5, abs=0.01)
        with pytest.raises(acimg.AcimgError, match="Choose one of ai0"):
            read(REAL / f"{name}.h5")


def prairie(folder, cycles, *, restart=False, mode="Start with next scan (PFI0)", lead=0.0):
    """Write a series whose ``cycles`` are the times of their frames. The computer's clock is 3 s ahead."""
    xml = "<PVScan>"
    for n, times in enumerate(cycles, 1):
        name, zero = f"T_Cycle{n:05}_VoltageRecording_001.csv", times[0] * restart
        time = np.arange(round((times[-1] + 0.1 - times[0] + lead) * HZ)) / HZ + times[0] - lead
        table = {
            "Time(ms)": np.arange(len(time)),
            " Stim": 5 * trigger(time),
            " Wheel": np.sin(time).round(4),
        }
        pd.DataFrame(table).to_csv(folder / name, index=False)
        xml += f'<Sequence><VoltageRecording triggerMode="{mode}" dataFile="{name}" relativeTime="0" '
        xml += f'absoluteTime="{times[0] + 3 - (lead or 0.3)}"/>'
        for t in times:
            xml += f'<Frame relativeTime="{t - zero}" absoluteTime="{t + 3}"><File channel="2"/></Frame>'
        xml += "</Sequence>"
    (folder / "T.xml").write_text(xml + "</PVScan>")


@pytest.mark.parametrize("restart", [False, True])
def test_prairie_view_with_several_cycles(tmp_path, restart):
    cycles = TIMES[:100], TIMES[120:220] + 0.037, TIMES[250:]
    prairie(tmp_path, cycles, restart=restart)
    second = tmp_path / "T_Cycle00002_VoltageRecording_001.csv"
    for path in (tmp_path, tmp_path / "T.xml", second):
        sync, codes = read(path, times := np.concatenate(cycles))
        assert (codes, list(sync.signals), is_sync_file(path)) == ([], ["wheel"], True)
        assert_wheel(sync, times)
    np.testing.assert_allclose(read_sync(second, None, None, TIMES[:100], 1, 2).onsets, [12.51, 79.13])
    second.unlink()
    with pytest.raises(acimg.AcimgError, match=r"Cycle00002.* is missing"):
        read(tmp_path, times)
    (tmp_path / "T.xml").unlink()
    with pytest.raises(acimg.AcimgError, match=r"one of stim, wheel with --frame-clock.*XML"):
        read(tmp_path / "T_Cycle00001_VoltageRecording_001.csv")


def test_prairie_view_with_planes_and_a_recording_that_the_scan_did_not_start(tmp_path):
    prairie(tmp_path, [np.arange(3 * FRAMES) / FS / 3], mode="None", lead=0.4)
    assert read(tmp_path, planes=3)[1] == ["sync-start-assumed"]
    assert read(tmp_path, TIMES + np.arange(FRAMES) % 2 * 2 / FS / 3, planes=3)[1] == ["sync-start-assumed"]


@pytest.mark.parametrize("units", ["s,V,V,cm/s", "(s),[V],[V],[cm/s]", "s,1,1,cm/s", ",,,cm/s"])
def test_a_row_of_units(tmp_path, units):
    table = pd.DataFrame({"t": TIME, "Frame": clock(), "Stim": trigger(), "Wheel": np.sin(TIME).round(4)})
    (path := tmp_path / "s.csv").write_text(
        "Rig 2\n" + table.to_csv(index=False).replace("\n", f"\n{units}\n", 1)
    )
    sync, codes = read(path)
    assert (codes, sync.units, is_sync_file(path)) == ([], {"wheel": "cm/s"}, True)
    assert_wheel(sync)


@pytest.mark.parametrize(
    "text",
    [
        "Rate,1000\na,b\n1.25,4\n#N/A,5\n\n# a note\n3,6",
        "a,b\n-,-\n1.25,4\n-,5\n3,6",
        "a;b\n1,250;4\n;5\na;b\n3;6;",
        "a,b,mouse,rig\n1.25,4,m,x\nNaN,5,m,x\n3,6,m,x\n,,,",
    ],
)
def test_no_sample_is_lost_or_misread_among_other_rows(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    columns = samples.read_columns(tmp_path / "s.csv", "table")
    np.testing.assert_array_equal(
        [line.samples() for line in columns.values()], [[1.25, np.nan, 3], [4, 5, 6]]
    )


def test_a_position_is_not_averaged_across_its_jump(tmp_path):
    position = np.where(np.arange(len(TIME)) == 7001, np.nan, 37 * TIME % 180)
    sync, _ = read(hdf5(tmp_path / "s.h5", {"frame": clock(), "stim": trigger(), "position": position}))
    np.testing.assert_allclose(sync.signals["position"], 37 * (TIMES + 0.0495) % 180, atol=0.03)


def test_pulses_and_samples_are_timed_without_a_table(tmp_path):
    sync = read_lines(thorsync(tmp_path / "s.h5", 2), None, TIMES + 5, 1)
    np.testing.assert_allclose(sync.pulse_times("stim"), ONSETS + 5)
    np.testing.assert_allclose(sync.frames(np.array([0, 750, 31_000])), [-7, 0.5, 303])
    assert (list(sync.lines), sync.pulse_times("wheel")) == (["stim", "wheel"], None)


def test_samples_in_a_pause_that_the_frames_times_leave_out_have_no_time(tmp_path):
    line = clock() * ((TIME < 10) | (TIME >= 15))
    sync = read_lines(hdf5(tmp_path / "s.h5", {"frame": line, "time_s": TIME}), None, TIMES[:250], 1)
    np.testing.assert_allclose(
        sync.seconds(np.array([10_650, 12_000, 15_600, 15_750])), [9.95, np.nan, np.nan, 10.05]
    )
    assert [found.code for found in sync.findings] == ["frame-clock-pauses"]


def test_a_table_that_numbers_its_rows_is_no_sync_file(tmp_path):
    pd.DataFrame({"time_s": TIMES, "frame": range(FRAMES), "frame_rate": FS}).to_csv(tmp_path / "s.csv")
    assert not is_sync_file(tmp_path / "s.csv")
    assert not is_sync_file(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("channels", "names", "message"),
    [
        ({"image": np.ones((4, 4))}, (None, None), "holds no channel"),
        ({"time": TIME}, (None, None), "Pass the file that has one"),
        ({"frame": clock()}, (None, "stim"), "Leave out --trigger"),
        ({"frame_a": clock(), "frame_b": clock()}, (None, None), "frame_a, frame_b. Choose one"),
        ({"frame": 0 * TIME}, (None, None), "has 0 pulses"),
        ({"header/x": 1, "sweep_0001/y": 1}, (None, None), "header does not describe"),
    ],
)
def test_a_refusal_names_a_way_out(tmp_path, channels, names, message):
    with pytest.raises(acimg.AcimgError, match=message):
        read_sync(hdf5(tmp_path / "s.h5", channels), *names, TIMES, 1, 5)


def test_a_line_is_never_held_whole(tmp_path):
    time = np.arange(-700, 620_000) / 20_000
    path = hdf5(tmp_path / "s.h5", {"frame": clock(time=time), "stim": trigger(time), "wheel": np.sin(time)})
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < time.nbytes / 3


@pytest.mark.parametrize("waits", [[1, 1.02, 1, 0.98, 1], [1, 2, 1.2, 1.9, 1.4]])
def test_a_trigger_that_marks_something_other_than_the_tables_onsets_is_doubted(tmp_path, unreported, waits):
    path = hdf5(tmp_path / "s.h5", {"frame": clock(), "stim": trigger()})
    table = pd.DataFrame({"onset_s": 500 + 1.01 * (ONSETS + waits), "stimulus": "a"})
    dff = np.random.default_rng(0).normal(0, 0.1, (2, FRAMES))
    result = acimg.from_traces(tmp_path / "r", fs=FS, dff=dff, trials=table, sync=path)
    assert ("trigger-differs-from-table" in result.findings.code.tolist()) == (2 in waits)
