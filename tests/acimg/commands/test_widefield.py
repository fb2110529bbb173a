import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import acimg
from acimg.analysis.widefield.bars import field_sign, position_and_delay, visual_areas
from acimg.base.geometry import moved
from acimg.simulation import window as windows
from acimg.simulation.files import write_image

SIZE = windows.MOVIE_SIZE
STATED = {"fs": 2, "pixel_size": SIZE}
RANGES = {"period": 10, "azimuth_range": windows.AZIMUTH_RANGE, "elevation_range": windows.ELEVATION_RANGE}


@pytest.fixture(scope="module")
def window():
    return windows.grow_window(np.random.default_rng(3))


@pytest.fixture(scope="module")
def tones(window, tmp_path_factory):
    movie, onsets, frequencies = windows.tone_movie(window, np.random.default_rng(0))
    table = tmp_path_factory.mktemp("tones") / "trials.csv"
    pd.DataFrame({"onset_s": onsets, "frequency_hz": frequencies}).to_csv(table, index=False)
    return (
        movie,
        table,
        acimg.widefield_tones(
            movie, table.parent / "out", trials=table, anterior="left", dorsal="up", **STATED
        ),
    )


@pytest.fixture(scope="module")
def bars(window):
    random, (azimuth, elevation, _) = np.random.default_rng(0), windows.retinotopy(window.places(SIZE))
    shares = {"azimuth": azimuth / 120, "elevation": (elevation + 40) / 100}
    return {
        name: [windows.bar_movie(window, way, random) for way in (s, 1 - s)] for name, s in shares.items()
    }


def test_tones_give_the_map_its_landmarks_and_its_areas(window, tones):
    found, (octave, strength) = tones[2], windows.tonotopy(window.places(SIZE))
    best, marks = found.maps.best_frequency_hz.to_numpy(), found.landmarks.set_index("name")
    assert np.isfinite(best[strength > 0.6]).all()
    assert np.isnan(best[strength < 0.1]).all()
    assert np.nanmedian(np.abs(np.log2(best / 4000) - octave)) < 0.1
    assert -1.5e-3 < found.maps.change.min() < -0.7e-3
    for name, low in windows.LOW_SPOTS.items():
        assert np.linalg.norm(moved(window.to_anatomy, marks.loc[name].to_numpy()) - low) < 60
        y, x = moved(np.linalg.inv(window.to_anatomy), np.add(low, windows.HIGH_SPOT) / 2)
        assert found.maps.area.sel(y_um=y, x_um=x, method="nearest") == name
    a1 = moved(window.to_anatomy, found.centroids.query("area == 'A1'")[["y_um", "x_um"]].to_numpy())
    np.testing.assert_allclose(a1, np.linspace(windows.LOW_SPOTS["A1"], windows.HIGH_SPOT, 4), atol=90)
    assert found.warnings == []


@pytest.mark.usefixtures("unrendered")
def test_a_bright_movie_per_trial_gives_the_same_map(tones, tmp_path):
    movie, table, clean = tones
    trials, light = pd.read_csv(table), (2 * movie.mean(axis=0) - movie).round()
    for number, onset in enumerate(trials.onset_s):
        write_image(tmp_path / f"trial{number}.tif", light[int(2 * onset) - 7 : int(2 * onset) + 8], SIZE, 2)
    rows = [f"3,5;{hz / 1000:g}\n" for hz in trials.frequency_hz]
    (tmp_path / "t.csv").write_text("".join(["Onset (s);Frequency (kHz)\n", *rows]))
    found = acimg.widefield_tones(tmp_path, tmp_path / "out", trials=tmp_path / "t.csv")
    np.testing.assert_allclose(found.maps.change, -clean.maps.change, atol=2e-5)
    np.testing.assert_allclose(found.areas.size_mm2.sum(), clean.areas.size_mm2.sum(), rtol=0.02)
    assert "is a guess" in found.warnings[0]


@pytest.mark.usefixtures("unrendered")
def test_movies_of_one_name_are_told_apart_by_their_folders(tones, tmp_path):
    movie, table, clean = tones
    trials = pd.read_csv(table)
    for run, frames in (("a", movie[:290]), ("b", movie[290:])):
        (tmp_path / run).mkdir()
        write_image(tmp_path / run / "movie.tif", frames, SIZE, 2)
    late, files = trials.onset_s > 145, sorted(tmp_path.glob("*/movie.tif"))
    trials = trials.assign(
        onset_s=trials.onset_s - 145 * late, file=np.where(late, "D:\\B\\movie", "a/movie.tif")
    )
    trials.to_csv(tmp_path / "t.csv", index=False)
    found = acimg.widefield_tones(files, tmp_path / "out", trials=tmp_path / "t.csv")
    np.testing.assert_allclose(found.maps.change, clean.maps.change, atol=1e-6)
    for wrong, message in (
        ({"file": "movie.tif"}, "several movies"),
        ({"frequency_hz": trials.frequency_hz / 1000}, "in kHz"),
    ):
        trials.assign(**wrong).to_csv(tmp_path / "t.csv", index=False)
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.widefield_tones(files, tmp_path / "out", trials=tmp_path / "t.csv")


def test_tones_that_get_no_answer_are_refused(tones, tmp_path):
    movie, table, _ = tones
    with pytest.raises(acimg.AcimgError, match="No part of the image answers"):
        acimg.widefield_tones(np.random.default_rng(0).permutation(movie), tmp_path, trials=table, **STATED)
    with pytest.raises(acimg.AcimgError, match="no frame rate"):
        acimg.widefield_tones(movie, tmp_path, trials=table, pixel_size=SIZE)
    with pytest.raises(acimg.AcimgError, match="no pixel size"):
        acimg.widefield_tones(movie, tmp_path, trials=table, fs=2)


def test_bars_give_position_within_two_degrees_whatever_the_delay(window, bars, tmp_path):
    found = acimg.widefield_bars(tmp_path, **bars, **RANGES, **STATED)
    *truth, strength = windows.retinotopy(places := window.places(SIZE))
    for name, true in zip(bars, truth, strict=True):
        error = np.abs(found.maps[f"{name}_deg"].to_numpy() - true)[strength > 0.8]
        assert np.percentile(error, 95) < 2
        assert np.ptp(found.maps[f"{name}_delay_s"].to_numpy()[strength > 0.8]) == pytest.approx(2, abs=0.3)
    y, x = np.moveaxis(places, -1, 0)
    v1, named = (np.abs(y) < 700) & (np.abs(x + y * y / 4000) < 600), found.maps.area.to_numpy() == "V1"
    assert (v1 & named).sum() / (v1 | named).sum() > 0.9
    assert found.warnings == []


@pytest.mark.usefixtures("unrendered")
def test_a_wrong_signal_or_period_does_not_pass_in_silence(bars, tmp_path):
    pair = {"azimuth": bars["azimuth"], "azimuth_range": "0,120", "period": 10} | STATED
    assert "check --signal" in acimg.widefield_bars(tmp_path, **pair, signal="fluorescence").warnings[0]
    with pytest.raises(acimg.AcimgError, match="Check --period"):
        acimg.widefield_bars(tmp_path, **pair | {"period": 7})
    for wrong in ({"start": 5}, {"period": 5}, {"sweep": 4}):
        assert "probably wrong" in acimg.widefield_bars(tmp_path, **pair | wrong).warnings[-1]
    with pytest.raises(acimg.AcimgError, match="--azimuth-range"):
        acimg.widefield_bars(tmp_path, azimuth=bars["azimuth"], **STATED)


@pytest.mark.parametrize("sweep", [1, 0.7])
def test_the_two_phases_separate_position_from_delay(sweep):
    share, delay = np.meshgrid(np.linspace(0.02, 0.98, 9), np.linspace(0.2, 0.55, 5))
    rising, falling = (np.exp(2j * np.pi * (way * sweep + delay)) for way in (share, 1 - share))
    np.testing.assert_allclose(position_and_delay(rising, falling, sweep, 0), (share, delay), atol=1e-9)


def test_v1_is_the_broadest_patch_even_inside_a_larger_ring():
    y, x = np.mgrid[-60:60, -60:60].astype(float)
    assert np.unique(field_sign(x, y, 1).round(6)).tolist() == [-1]
    radius = np.hypot(y, x)
    areas = visual_areas(np.where(radius < 30, -1.0, np.where(radius < 55, 1, np.nan)), 0.4, 25)
    np.testing.assert_array_equal(areas == 1, radius < 30)


def test_real_maps_show_v1_ringed_by_the_opposite_sign(real, tmp_path):
    kinds = {"azimuth": "azimuth", "elevation": "altitude", "vessels": "vasculature"}
    files = {name: real / f"retinotopy/example_{kind}_map.tif" for name, kind in kinds.items()}
    maps = acimg.widefield_import(tmp_path, **files, pixel_size=12.9).maps
    v1, sign = maps.area.to_numpy() == "V1", maps.field_sign.to_numpy()
    away = ndimage.distance_transform_edt(~v1)
    assert ndimage.label(v1)[1] == 1
    assert v1[320, 220]
    assert v1.mean() > 0.1
    assert (sign[v1] < 0).mean() > 0.98
    assert (sign[(away > 5) & (away < 15)] > 0).mean() > 0.85


def test_imports_that_would_mislead_are_refused(window, tmp_path):
    grey = (255 * window.image(32)).astype(np.uint8)
    Image.fromarray(grey).convert("RGB").save(vessels := tmp_path / "vessels.png")
    azimuth, own = windows.retinotopy(window.places(SIZE))[0], tmp_path / "map.tif"
    for image, message in (
        (np.radians(azimuth), "hardly in degrees"),
        (azimuth[:40], "same view"),
        (np.dstack([grey] * 3), "not a map"),
    ):
        tifffile.imwrite(own, image)
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.widefield_import(tmp_path / "out", azimuth=own, vessels=vessels, pixel_size=SIZE)
    tifffile.imwrite(own, azimuth)
    (tmp_path / "marks.csv").write_text("Name;X;Y\nbregma;10,5;20\n")
    found = acimg.widefield_import(
        tmp_path / "out", azimuth=own, vessels=vessels, pixel_size=SIZE, landmarks=tmp_path / "marks.csv"
    )
    assert found.landmarks.to_numpy().tolist() == [["bregma", pytest.approx(640), pytest.approx(336)]]
    with pytest.raises(acimg.AcimgError, match="is an input"):
        acimg.widefield_import(tmp_path / "out", azimuth=tmp_path / "out/azimuth_deg.tif", vessels=vessels)


@pytest.mark.usefixtures("unrendered")
def test_a_row_of_totals_is_not_a_landmark(tones, tmp_path):
    (table := tmp_path / "marks.csv").write_text("name,y,x\nA1,10,20\nA2,30,5\nTotal,40,25\n")
    write_image(vessels := tmp_path / "vessels.tif", tones[0][0], SIZE)
    found = acimg.widefield_import(tmp_path / "out", vessels=vessels, landmarks=table)
    assert found.landmarks.name.tolist() == ["A1", "A2"]
