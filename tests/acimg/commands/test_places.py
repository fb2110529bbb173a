"""``acimg tuning``, on traces with planted fields."""

import dataclasses
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import ndimage, signal

import acimg
from acimg import plot
from acimg_cli.app import main

FS, TAU, BELT = 10.0, 1.0, 200.0
PLACES = np.array([1.0, 40, 77, 120, 163, 197])
QUICK = {"permutations": 199}


@pytest.fixture
def undrawn(monkeypatch, unreported):
    """For tests that read only numbers. The page is written without its figures."""
    monkeypatch.setattr("acimg.figures.places.PlaceDrawing.figures", lambda _: {})


def wander(random, frames, seconds):
    noise = ndimage.gaussian_filter1d(random.standard_normal(frames), seconds * FS)
    return noise / noise.std()


def around(difference, period=BELT):
    return (difference + period / 2) % period - period / 2


def fields(position, places=PLACES):
    return 8 * np.exp(-0.5 * (around(position - places[:, None]) / 8) ** 2)


def calcium(random, rates):
    """Return the dF/F in the middle of each frame, for rates that hold from each frame's start to its end."""
    spikes = random.poisson(np.repeat(rates + 0.1, 2, axis=1) / (2 * FS))
    light = signal.lfilter([0.25], [1, -np.exp(-1 / (2 * FS * TAU))], spikes)[:, ::2]
    return random.normal(light, 0.05)


def belt(folder, seed=0, speed=None, places=PLACES, frames=3000, change=lambda dff: dff, **columns):
    """Return a result with six place cells, then two that follow the speed and two that follow nothing."""
    random = np.random.default_rng(seed)
    speed = np.maximum(20 + 20 * wander(random, frames, 3), 0) if speed is None else np.full(frames, speed)
    position = np.cumsum(speed) / FS % BELT
    rates = np.vstack([fields(position, places) * (speed > 2), [speed / 8] * 2, np.ones((2, frames))])
    table = pd.DataFrame({"Position (cm)": position, "Speed (cm/s)": speed} | columns)
    dff = change(calcium(random, rates))
    where = {"y": np.full(10, 250), "x": 20.0 * np.arange(10)} if seed else {}
    return acimg.from_traces(folder, fs=FS, tau=TAU, dff=dff, behaviour=table, **where).folder


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return belt(tmp_path_factory.mktemp("places") / "day.acimg")


def test_place_fields_are_found_where_they_were_planted(day, tmp_path, undrawn):
    found = acimg.tuning(day, tmp_path / "out", by="Position", where="speed > 2 cm/s", **QUICK)
    cells, (decoding,) = found.cells, found.decoding.itertuples()
    assert cells.tuned.tolist() == [True] * 6 + [False] * 4
    assert np.abs(around(cells.preferred[:6] - PLACES)).max() < 3
    np.testing.assert_allclose(cells.width[:6], 2.355 * np.hypot(8, 5), rtol=0.2)
    assert cells.stability[:6].min() > 0.9
    assert cells.information_bits[:6].min() > 1 > 5 * cells.information_bits[6:].max()
    assert (decoding.unit, found.warnings) == ("cm", [])
    assert decoding.median_error < 10 < 40 < decoding.chance_error
    assert found.occupancy.sum() == pytest.approx(
        (acimg.load(day).signals.sel(signal="speed") > 2).sum() / FS
    )


def test_the_decay_drags_the_fields_of_dff_but_not_those_of_the_rate(day, tmp_path, undrawn):
    def drag(trace):
        cells = acimg.tuning(
            day, tmp_path / trace, by="position", where="speed > 2", signal=trace, **QUICK
        ).cells
        return around(cells.preferred[:6] - PLACES).mean()

    assert abs(drag("rate")) < 1.5 < 5 < drag("dff")


def test_a_steady_lap_time_hides_no_field_and_fading_makes_none(tmp_path, undrawn):
    result = belt(tmp_path / "r", speed=20.0, change=lambda dff: dff + np.linspace(1, 0, dff.shape[1]))
    found = acimg.tuning(result, tmp_path / "out", by="position", **QUICK)
    assert found.cells.tuned.tolist() == [True] * 6 + [False] * 4
    assert found.decoding.laps[0] in (30, 31)


def test_tuning_to_speed(day, tmp_path, undrawn):
    found = acimg.tuning(day, tmp_path / "out", by="speed", bins=15, **QUICK)
    assert found.cells.tuned[6:].tolist() == [True, True, False, False]
    assert found.cells.preferred[6:8].min() > 45
    assert found.decoding.median_error[0] < 0.6 * found.decoding.chance_error[0]


def test_missing_values_are_left_out_and_a_cell_without_a_trace_gets_no_numbers(tmp_path, undrawn):
    def with_gaps(dff):
        dff[:, 500:600] = dff[2, 1000:2200] = np.nan
        dff[9] = 0
        return dff

    pupil = np.where(np.arange(3000) % 100 < 5, np.nan, 1 + np.arange(3000) / 3000)
    result = belt(tmp_path / "r", change=with_gaps, pupil=pupil)
    found = acimg.tuning(result, tmp_path / "out", by="position", where="speed > 2 and pupil > 0", **QUICK)
    assert found.cells.tuned.tolist() == [True] * 6 + [False] * 4
    assert found.cells.peak[2] == pytest.approx(found.cells.peak[:6].median(), rel=0.3)
    assert found.cells.loc[9, ["q", "preferred", "information_bits", "stability", "mean"]].isna().all()
    assert not found.decoded.time_s.between(50, 59.9).any()


def test_a_period_folds_a_distance_that_never_wraps(tmp_path, undrawn):
    result = belt(tmp_path / "r", speed=23.0, travelled=np.cumsum(np.full(3000, 2.3)))
    folded, wrapped = (
        acimg.tuning(result, tmp_path / name, by=name, period=BELT, **QUICK)
        for name in ("travelled", "position")
    )
    np.testing.assert_allclose(folded.cells.preferred[:6], wrapped.cells.preferred[:6], atol=0.3)


def test_doubtful_sampling_is_named(day, tmp_path, undrawn):
    def codes(result, **options):
        return set(acimg.tuning(result, tmp_path / "out", by="position", **options, **QUICK).findings.code)

    assert {"period-differs", "bins-mostly-empty"} <= codes(day, period=500)
    assert "few-passes" in codes(belt(tmp_path / "short", speed=20.0, frames=400))
    stops = np.cumsum(3.0 * (np.arange(3000) % 100 < 50)) % BELT
    assert "rest-included" in codes(belt(tmp_path / "resting", **{"Position (cm)": stops}))
    jittering = np.random.default_rng(0).normal(stops, 0.05) % BELT
    assert "rest-included" in codes(belt(tmp_path / "jittering", **{"Position (cm)": jittering}))


def test_doubts_about_the_trials_are_not_repeated(tmp_path, undrawn):
    trials = pd.DataFrame({"onset_s": np.arange(10, 50, 2), "stimulus": list("ab") * 10})
    result = acimg.attach_trials(belt(tmp_path / "r"), trials, window=(0, 5))
    assert result.warnings
    assert acimg.tuning(result, tmp_path / "out", by="position", where="speed > 2", **QUICK).warnings == []


def test_an_open_field_through_the_command_line(tmp_path, monkeypatch, capsys, unreported):
    random = np.random.default_rng(0)
    x, y = (np.abs(np.cumsum(1.5 * wander(random, 9000, 1)) % (2 * side) - side) for side in (80, 50))
    centres = np.array([(a, b) for a in (12, 40, 68) for b in (12, 38)])
    rates = 8 * np.exp(-((x - centres[:, :1]) ** 2 + (y - centres[:, 1:]) ** 2) / (2 * 8**2))
    x[100] = 9999  # a fault of the tracking
    dff, table = calcium(random, np.vstack([rates, np.ones(9000)])), pd.DataFrame({"x": x, "y": y})
    acimg.from_traces(tmp_path / "r", fs=FS, tau=TAU, dff=dff, behaviour=table)
    words = "tuning r --by x,y --bins 16,10 --permutations 199 --out out"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["acimg", *words.split()])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert "6 of 7 cells tuned to x and y" in capsys.readouterr().out
    found = acimg.load("out")
    np.testing.assert_allclose(found.cells[["preferred_x", "preferred_y"]][:6], centres, atol=4)
    assert found.curves.sizes == {"cell": 7, "x": 16, "y": 10}
    assert "outliers-left-out" in set(found.findings.code)
    assert (
        found.decoding.median_error_x[0]
        < found.decoding.median_error[0]
        < 0.5 * found.decoding.chance_error[0]
    )


def test_tracked_cells_count_once_and_are_compared_across_days(tmp_path, unreported):
    moved = (PLACES + np.array([0, 0, 0, 0, 60, 60])) % BELT
    days = [belt(tmp_path / "a", 1), belt(tmp_path / "b", 2, places=moved)]
    tracks = acimg.track(days, tmp_path / "tracks", same_rows=True).folder
    made = acimg.tuning(days, tmp_path / "out", by="position", where="speed > 2", tracks=tracks, **QUICK)
    assert (len(made.cells), made.decoding.cells.tolist(), len(made.days)) == (10, [10, 10], 10)
    np.testing.assert_allclose(made.days.moved[:6], around(moved - PLACES), atol=4)
    assert made.days.correlation[:4].min() > 0.9 > 0.1 > made.days.correlation[4:6].max()
    assert made.days.chance_correlation[:4].max() < 0.2

    loaded = acimg.load(made.folder)
    for name in (field.name for field in dataclasses.fields(made) if field.name != "_drawing"):
        one, other = getattr(made, name), getattr(loaded, name)
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(one, other, check_dtype=False)
        elif isinstance(one, xr.DataArray):
            xr.testing.assert_equal(one, other)
        else:
            assert one == other
    np.testing.assert_allclose(
        pd.read_csv(made.folder / "curves.csv")["at_42.5"], made.curves.sel(position=42.5), 1e-5
    )
    curve = plot.field(loaded, 1, ax=Figure().subplots()).lines[2]
    np.testing.assert_array_equal(curve.get_ydata(), made.curves[1])
    assert (
        len(plot.laps(loaded, 1, session=1, ax=Figure().subplots()).images[0].get_array())
        == made.decoding.laps[1]
    )
    for draw in (plot.sorted_fields, plot.occupancy, plot.decoded, plot.across_days):
        assert draw(made.folder, ax=Figure().subplots()).has_data()
    with pytest.raises(acimg.AcimgError, match="no cell 99"):
        plot.field(loaded, 99)

    acimg.attach_behaviour(days[0], pd.DataFrame({"position": np.arange(3000) % BELT}))
    with pytest.warns(UserWarning, match="signals or events"):
        acimg.load(made.folder)


def test_noise_gives_no_diagonal_in_the_sorted_fields(tmp_path, unreported):
    noise = np.random.default_rng(0).normal(0, 0.1, (60, 1500))
    table = pd.DataFrame({"position": np.arange(1500) * 2.1 % BELT})
    result = acimg.from_traces(tmp_path / "r", fs=FS, tau=TAU, dff=noise, behaviour=table)
    found = acimg.tuning(result, tmp_path / "out", by="position", **QUICK)
    image = plot.sorted_fields(found, only_tuned=False, ax=Figure().subplots()).images[0].get_array()
    assert abs(np.corrcoef(np.arange(60), image.argmax(axis=1))[0, 1]) < 0.4
    assert not found.cells.tuned.any()
    assert found.decoding.p[0] > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "place"}, "no signal 'place'. Choose from: position, speed"),
        ({"by": "a,b,c"}, "one signal or two"),
        ({"by": "speed,Speed"}, "names speed twice"),
        ({"where": "velocity > 2"}, "no signal 'velocity'"),
        ({"where": "running"}, "not a condition"),
        ({"where": "position < 500 mm"}, "position is in cm"),
        ({"where": "speed > 1000"}, "only 0 good frames"),
        ({"by": "speed", "where": "speed == 0"}, "speed is 0 in all frames"),
        ({"by": "position,speed", "period": 200}, "one length for each signal"),
        ({"period": "187,5"}, "decimal point"),
        ({"bins": 2.5}, "whole number"),
        ({"min_time": 1000}, "fewer than two bins"),
    ],
)
def test_a_wrong_request_names_its_cause_and_writes_nothing(day, tmp_path, options, message):
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.tuning(day, tmp_path / "out", **{"by": "position"} | options)
    assert not (tmp_path / "out").exists()


def test_sessions_with_other_belts_or_units_are_not_pooled(day, tmp_path, unreported):
    columns = {"Position (cm)": np.arange(3000) * 2.1 % 150, "Speed (cm/s)": 0}
    other = belt(tmp_path / "r", **columns)
    with pytest.raises(acimg.AcimgError, match="wraps round: 200, 150"):
        acimg.tuning([day, other], tmp_path / "out", by="position")
    acimg.attach_behaviour(other, pd.DataFrame({"Speed (m/s)": np.arange(3000) % 7 / 10}))
    with pytest.raises(acimg.AcimgError, match="different units: cm/s, m/s"):
        acimg.tuning([day, other], tmp_path / "out", by="speed")
