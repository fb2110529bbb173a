import gc
import pickle
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import acimg
from acimg.base.settings import Settings
from acimg.pipeline.live.cells import cells_from_images
from acimg.pipeline.live.engine import Engine
from acimg.pipeline.live.reference import reference_from_frames
from acimg.pipeline.planes.traces import trace_recipe
from acimg.result import stored_of
from acimg.simulation.microscope import record
from acimg.stages.traces.weights import RankedRois
from truth import SCENE, correlations, shift_error

pytestmark = pytest.mark.usefixtures("unreported")
KNOWN = {"fs": SCENE.fs, "pixel_size": SCENE.pixel_size, "tau": SCENE.tau, "dark_level": SCENE.dark_level}


def pushed(live, frames):
    return [live.push(frame) for frame in frames]


def stacked(updates, name):
    return np.array([getattr(update, name) for update in updates]).T


def assert_as_offline(result, frames):
    """The frames that made a result give its shifts and traces again."""
    live = acimg.Live(result)
    updates, ids = pushed(live, frames), live.rois.index
    assert len(ids) >= 5
    assert (
        np.abs(
            stacked(updates, "shift").T.reshape(len(frames), -1, 2).swapaxes(0, 1) - result.shifts.values
        ).mean()
        < 0.06
    )
    f, dff = (getattr(result, name).sel(roi=ids).values for name in ("f", "dff"))
    assert np.nanmedian(np.abs(stacked(updates, "f") / f - 1)) < 0.01
    assert np.median(correlations(np.nan_to_num(stacked(updates, "dff")), dff)) > 0.97
    assert abs(np.nanmedian(stacked(updates, "dff") - dff)) < 0.05
    return live, updates


def test_live_traces_are_those_of_process(clean, simulation):
    live, updates = assert_as_offline(clean, simulation.movie)
    assert live.rois.equals(clean.rois[clean.rois.accepted])
    assert [update.frame for update in updates] == list(range(SCENE.frames))
    assert not any(update.bad for update in updates)
    rate = clean.rate.sel(roi=live.rois.index).values
    assert np.median(correlations(np.nan_to_num(stacked(updates, "rate")), rate)) > 0.98


def test_a_field_that_lies_far_off_at_another_power_and_dark_level(clean, simulation):
    usual = pushed(acimg.Live(clean), simulation.movie[:200])
    frames = np.roll(2.5 * (simulation.movie[:200] - 100.0) - 700, (11, -13), axis=(1, 2))
    live = acimg.Live(clean, dark_level=-700)
    updates = pushed(live, frames)
    assert np.abs(stacked(updates, "shift").T - stacked(usual, "shift").T - (11, -13)).mean() < 0.1
    assert np.nanmedian(np.abs(stacked(updates, "dff") - stacked(usual, "dff"))) < 0.03
    assert np.median([update.planes[0].brightness for update in updates]) == pytest.approx(2.5, rel=0.1)
    gone = (live.rois.y > SCENE.height - 6) | (live.rois.x < 8)
    assert gone.any()
    assert np.isnan(updates[-1].dff[gone]).all()


def test_bad_frames_are_marked_and_leave_no_trace(clean, simulation):
    frames = simulation.movie[:400].astype("f4")
    frames[:3], frames[50:90], frames[100], frames[110] = 100, 100, 65535, np.nan
    frames[120, 30:50] += 500
    frames[130:150] = frames[130:150, ::-1, ::-1]
    bad = np.isin(np.arange(400), np.r_[:3, 50:90, 100, 110, 120, 130:150])
    updates, usual = pushed(acimg.Live(clean), frames), pushed(acimg.Live(clean), simulation.movie[:400])
    np.testing.assert_array_equal(stacked(updates, "bad"), bad)
    reasons = [updates[frame].planes[0].flag.name for frame in (50, 100, 110, 120, 140)]
    assert reasons == ["BLANK", "SATURATED", "BLANK", "STRIPED", "UNREGISTRABLE"]
    assert all(np.isnan(stacked(updates, name)[:, bad]).all() for name in ("f", "dff", "rate"))
    np.testing.assert_array_equal(updates[89].shift, updates[49].shift)
    assert np.nanmedian(np.abs(stacked(updates, "dff") - stacked(usual, "dff"))[:, 150:]) < 0.03


def test_any_type_and_layout_of_array_gives_the_same_and_is_not_changed(clean, simulation):
    frame, expected = simulation.movie[0], acimg.Live(clean).push(simulation.movie[0])
    holed = frame.astype("f4")
    holed[0, 0] = np.nan
    for given in (frame.astype(">i4"), np.asfortranarray(frame, float), frame[None], frame.tolist(), holed):
        np.testing.assert_allclose(acimg.Live(clean).push(given).f, expected.f, rtol=1e-3)
    assert np.isnan(holed[0, 0])


def test_wrong_frames_are_refused_and_not_counted(clean, simulation):
    live, frame = acimg.Live(clean), simulation.movie[0]
    for given, words in (
        (frame[:-2], r"shape \(78, 96\), but the result needs \(80, 96\)"),
        (frame.T, "transpose"),
        (simulation.movie[:2], "one frame at a time"),
        (None, "NoneType"),
        ("frame.tif", "integers or floats"),
        (frame > 200, "bool"),
        ([[1, 2], [3]], "differ in size"),
    ):
        with pytest.raises(acimg.AcimgError, match=words):
            live.push(given)
    with pytest.raises(acimg.AcimgError, match="no structural channel"):
        live.push(frame, structural=frame)
    with pytest.raises(acimg.AcimgError, match="No frame has been pushed"):
        live.registered()
    with pytest.raises(acimg.AcimgError, match="fs"):
        acimg.Live(clean, fs=-1)
    assert live.push(frame).frame == 0


def test_a_result_without_a_movie_is_refused(clean, tmp_path):
    result = acimg.from_traces(tmp_path / "traces", dff=clean.dff.values, fs=10)
    with pytest.raises(acimg.AcimgError, match=r"no template.*acimg process"):
        acimg.Live(result)


def test_curation_decides_which_cells_are_traced(folder, clean, simulation):
    first, second = clean.rois.index[clean.rois.accepted][:2]
    with acimg.curate(folder) as curation:
        curation.reject(first)
        centre = clean.rois.loc[second, ["y", "x"]].to_numpy(float)
        drawn = curation.redraw(second, centre + np.array([(-4, -4), (-4, 4), (4, 4), (4, -4)]))
    ids = assert_as_offline(acimg.load(folder), simulation.movie[:])[0].rois.index
    assert (first in ids, second in ids, ids[-1]) == (False, False, drawn)
    with acimg.curate(folder) as curation:
        curation.reject(list(ids))
    update = acimg.Live(folder).push(simulation.movie[0])
    assert (update.bad, update.dff.shape) == (False, (0,))


def test_mask_line_offset_distortion_stuck_pixels_and_polarity(tmp_path):
    simulation = record(
        replace(SCENE, frames=300, line_offset=1.5, shear=1.5, spike_size=-0.12, photons=20), 2
    )
    movie, mask = simulation.movie.copy(), np.ones((80, 96), np.uint8)
    mask[:25, :30], movie[:, 50, 50] = 0, 30000
    movie[:, :20, :25] = np.random.default_rng(0).integers(0, 3000, (300, 1, 1))
    np.save(tmp_path / "mask.npy", mask)
    settings = {"mask": tmp_path / "mask.npy", "nonrigid": True, "polarity": "negative"}
    result = acimg.process(movie, tmp_path / "out", **KNOWN, **settings)
    live, updates = assert_as_offline(result, movie)
    rate = result.rate.sel(roi=live.rois.index).values
    assert np.median(correlations(np.nan_to_num(stacked(updates, "rate")), rate)) > 0.95
    assert live.registered()[45:55, 45:55].max() < 5000


def test_planes_and_a_structural_channel_that_gives_the_shifts(simulation, tmp_path):
    green = np.stack([simulation.movie[:300], simulation.movie[300:, ::-1]], axis=1)
    movie = np.stack([green // 2 + 50, green], axis=2)
    settings = {"axes": "TZCYX", "channel": 1, "register_on": "structural"}
    result = acimg.process(movie, tmp_path / "out", **KNOWN, **settings)
    live, updates = assert_as_offline(result, movie)
    red = result.f_structural.sel(roi=live.rois.index).values
    assert np.nanmedian(np.abs(stacked(updates, "f_structural") / red - 1)) < 0.01
    assert live.registered().shape == (2, 80, 96)
    apart = acimg.Live(result).push(movie[0, :, 1], structural=movie[0, :, 0])
    np.testing.assert_array_equal(apart.dff, updates[0].dff)
    with pytest.raises(acimg.AcimgError, match="needs that channel too"):
        live.push(movie[0, :, 1])
    with pytest.raises(acimg.AcimgError, match="all planes of one volume"):
        live.push(movie[0, 0, 1])
    movie[0, 1, 1] = 100  # the functional detector of the second plane sees nothing
    update = live.push(movie[0])
    assert (update.bad, [plane.bad for plane in update.planes]) == (True, [False, True])
    assert np.isnan(update.dff[live.rois.plane == 1]).all()
    assert np.isfinite(update.dff[live.rois.plane == 0]).all()


def test_cells_join_an_engine_that_started_from_its_first_frames(clean, simulation):
    stored, movie = stored_of(clean), simulation.movie
    reference = reference_from_frames(movie[:40], Settings(**KNOWN))
    engine, images, shifts = Engine([reference], trace_recipe(stored.settings)), [], []
    for frame in movie[:300]:
        shifts.append((update := engine.push([frame])).shift)
        images.append(engine.planes[0].registered()[0])
    assert update.dff.shape == (0,)
    assert shift_error(replace(simulation, shifts=simulation.shifts[:300]), shifts) < 0.2
    step = np.rint(np.median(clean.shifts.values[0, :300] - shifts, axis=0)).astype(int)
    rois = RankedRois.of(stored.planes[0].segmentation, 0.5)
    rois = replace(rois, footprints=[shape.moved(*step).within((80, 96)) for shape in rois.footprints])
    rows, bins, updates = np.flatnonzero(rois.accepted), np.reshape(images, (60, 5, 80, 96)).mean(axis=1), []
    for some, frames in ((rows[:5], movie[300:400]), (rows, movie[400:])):
        cells = cells_from_images(reference, rois, some, 100 + some, bins, 5, stored.settings)
        engine.set_cells(0, pickle.loads(pickle.dumps(cells)))
        updates += [engine.push([frame]) for frame in frames]
    np.testing.assert_array_equal(updates[99].roi, updates[100].roi[:5])
    dff, offline = np.nan_to_num(stacked(updates[100:], "dff")), clean.dff.values[rows, 400:]
    assert np.median(correlations(dff, offline)) > 0.95
    assert abs(np.median(dff - offline)) < 0.08


def test_memory_does_not_grow_while_the_field_wanders(clean, simulation, monkeypatch):
    monkeypatch.setattr("acimg.pipeline.live.plane._REMEMBERED_SHIFTS", 20)
    live, held = acimg.Live(clean), []
    tracemalloc.start()
    for shifts in np.random.default_rng(0).integers(-12, 13, (2, 250, 2)):
        for frame, shift in zip(simulation.movie, shifts, strict=False):
            live.push(np.roll(frame, shift, axis=(0, 1)))
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 20_000


@pytest.mark.parametrize("release", ["format-1.acimg", "format-2.acimg"])
def test_results_of_earlier_releases_serve_without_their_movie(release):
    result = acimg.load(Path(__file__).parents[2] / "store" / release)
    update = acimg.Live(result).push(result.mean_image.values)
    assert not update.bad
    assert np.abs(update.shift).max() < 0.1
    np.testing.assert_allclose(update.f, result.f[result.f.accepted].mean("time"), rtol=0.05)


def test_a_cell_under_missing_pixels_is_not_measured(clean, simulation, tmp_path):
    """Some rigs blank the spot that they stimulate."""
    cells = clean.rois[clean.rois.accepted]
    row = int(np.hypot(cells.y - SCENE.height / 2, cells.x - SCENE.width / 2).argmin())
    (y, x), frames = cells[["y", "x"]].iloc[row].round().astype(int), simulation.movie.astype("f4")
    frames[200:260, y - 9 : y + 10, x - 9 : x + 10] = frames[300:310, y, x] = np.nan
    dff, usual = (stacked(pushed(acimg.Live(clean), movie), "dff") for movie in (frames, simulation.movie))
    assert np.flatnonzero(np.isnan(dff[row])).tolist() == list(range(200, 260))
    assert np.isfinite(dff[:, 200:260]).mean() > 0.7
    assert np.nanmax(np.abs(np.nanmedian((dff - usual)[:, 260:], axis=1))) < 0.1

    result = acimg.process(frames, tmp_path / "out", rois=clean.folder, **KNOWN)
    f = result.f.sel(roi=cells.index[row]).values
    np.testing.assert_allclose(f[199:261], np.linspace(f[199], f[260], 62), rtol=1e-4)
    assert "leaves the view" in result.rois["flags"][cells.index[row]]
    assert result.findings.query("code == 'pixels-missing'").value.tolist() == [70]
