import re
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

import acimg
from days import score, write_days
from truth import SCENE, cells, correlations


def changed(path, **arrays):
    np.savez(path, **dict(np.load(path)) | arrays)


@pytest.fixture
def short_search(monkeypatch):
    """For tests of what follows a refusal. The whole search for unequal scales, which comes before each
    refusal and takes ten times as long, runs in the tests of refusals and of unequal scales."""
    monkeypatch.setattr("acimg.analysis.tracking.stretch.MOST_STRETCH", 0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"days": 4},
        {"images": True},
        {"days": 2, "cells": 450, "bend": 2.5},
        {"cells": 25, "side": 128, "images": True},
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_shifted_turned_and_changed_days_are_matched(tmp_path, options):
    paths, truth = write_days(tmp_path, 11, **options)
    acimg.track(paths, tmp_path / "out")
    matches = pd.read_csv(tmp_path / "out/matches.csv")
    right, found = score(matches, truth)
    assert right >= 0.98
    assert found >= 0.95
    assert list(matches)[:4] == ["cell", "session", "roi", "score"]
    assert not matches.duplicated(["cell", "session"]).any()
    assert sorted(zip(matches.session, matches.roi, strict=True)) == [
        (s, r) for s, own in enumerate(truth) for r in range(len(own))
    ]


@pytest.mark.usefixtures("unrendered")
def test_the_score_tells_doubtful_matches(tmp_path):
    paths, truth = write_days(tmp_path, 12, days=2, cells=450, jitter=1.6)
    matches = acimg.track(paths, tmp_path / "out").matches
    pairs = matches[matches.session == 0].merge(matches[matches.session == 1], on="cell")
    right = truth[0][pairs.roi_x] == truth[1][pairs.roi_y]
    assert pairs.score_y[right].mean() > pairs.score_y[~right].mean() + 0.1


@pytest.mark.parametrize("images", [False, True])
def test_another_field_and_a_mirrored_one_are_refused(tmp_path, images):
    small = {"side": 160, "cells": 65, "shift": 15, "images": images}
    (first, second), _ = write_days(tmp_path, 1, days=2, **small)
    (tmp_path / "other").mkdir()
    other = write_days(tmp_path / "other", 2, days=1, **small)[0][0]
    with pytest.raises(acimg.AcimgError, match=r"other[/\\]day0\.npz does not match.*better than chance"):
        acimg.track([first, second, other], tmp_path / "out")
    assert not (tmp_path / "out").exists()
    day = np.load(second)
    changed(
        second, roi_x=159 - day["roi_x"], **({"mean_image": day["mean_image"][:, ::-1]} if images else {})
    )
    with pytest.raises(acimg.AcimgError, match="mirrored"):
        acimg.track([first, second], tmp_path / "out")
    if images:
        changed(other, mean_image=np.load(first)["mean_image"])
        with pytest.raises(acimg.AcimgError, match="images fit, but the cells do not"):
            acimg.track([first, other], tmp_path / "out")


@pytest.mark.usefixtures("unrendered")
def test_an_aperture_in_the_images_does_not_hide_the_fit(tmp_path):
    paths, truth = write_days(tmp_path, 3, days=2, images=True)
    for path in paths:
        changed(
            path,
            mean_image=(np.load(path)["mean_image"] + 20) * (np.hypot(*np.mgrid[-128:128, -128:128]) < 120),
        )
    assert min(score(acimg.track(paths, tmp_path / "out").matches, truth)) > 0.95


def test_traces_are_indexed_by_cell_and_filled_where_it_is_missing(simulation, clean, folder, tmp_path):
    turned = ndimage.rotate(
        np.roll(simulation.movie, (2, -3), (1, 2)), 4, (1, 2), reshape=False, order=1, mode="reflect"
    )
    tifffile.imwrite(tmp_path / "b.tif", turned, photometric="minisblack")
    second = acimg.process(tmp_path / "b.tif", fs=SCENE.fs, pixel_size=SCENE.pixel_size)
    hidden = cells(second).query("20 < y < 60 and 20 < x < 70").snr.idxmax()
    acimg.curate(second).reject(hidden)
    tracking = acimg.track([folder, second.folder], tmp_path / "out", fill=True)
    assert abs(tracking.sessions.rotation_deg[1]) == pytest.approx(4, abs=0.4)
    a, b = tracking.traces(0), tracking.traces(1)
    active = (a.detected & b.detected & (a.max("time") > 0.7)).values
    assert active.sum() >= 8
    assert correlations(a[active], b[active]).min() > 0.9
    assert hidden not in b.roi
    assert correlations(b[b.filled], [second.dff.sel(roi=hidden)] * int(b.filled.sum())).max() > 0.98
    assert np.array_equal(np.isfinite(b).all("time"), b.detected | b.filled)
    spikes = tracking.traces(1, "spikes")
    assert np.array_equal(np.isfinite(spikes), np.isfinite(b))
    assert correlations(spikes[b.filled], [second.spikes.sel(roi=hidden)] * int(b.filled.sum())).max() > 0.9
    assert list(pd.read_csv(tmp_path / "out/filled.csv").query("session == 1").cell) == list(b.cell[b.filled])

    moved = shutil.copytree(tmp_path, tmp_path.with_name("moved"))
    np.testing.assert_array_equal(acimg.load_tracking(moved / "out").traces(1), b)
    acimg.process(clean.inputs[0], folder, bin_duration=1.0)
    with pytest.raises(acimg.AcimgError, match="changed since they were tracked"):
        tracking.traces(0)


def test_bad_input_is_explained(tmp_path):
    (first, second), _ = write_days(tmp_path, 1, days=2, side=128, cells=40)
    with pytest.raises(acimg.AcimgError, match="at least two"):
        acimg.track([first], tmp_path / "out")
    with pytest.raises(acimg.AcimgError, match="needs result folders"):
        acimg.track([first, second], tmp_path / "out", fill=True)
    changed(second, shape=(50, 50))
    with pytest.raises(acimg.AcimgError, match="do not fit together"):
        acimg.track([first, second], tmp_path / "out")
    second.write_text("x")
    with pytest.raises(acimg.AcimgError, match="neither a result folder nor"):
        acimg.track([first, second], tmp_path / "out")


def test_real_days(real, tmp_path):
    sessions = acimg.track(sorted(real.glob("days/*.npz"))[:3], tmp_path / "out").sessions
    assert (sessions.matched / sessions.cells).min() > 0.75
    assert sessions.distance_px.max() < 0.6


@pytest.mark.usefixtures("short_search")
def test_an_empty_plane_does_not_cost_the_others(simulation, tmp_path):
    results = []
    for day, frames in enumerate(np.split(simulation.movie, 2)):
        flyback = np.random.default_rng(day).poisson(200, frames.shape).astype(frames.dtype)
        movie, facts = np.stack([frames, flyback], 1), {"fs": SCENE.fs, "pixel_size": SCENE.pixel_size}
        results.append(acimg.process(movie, tmp_path / str(day), axes="TZYX", **facts))
    matched = acimg.track(results, tmp_path / "out").sessions.groupby("plane").matched.min()
    assert matched[0] >= 12
    assert matched[1] == 0


@pytest.mark.parametrize(
    ("stretch", "images"), [((1.25, 0.78), False), ((0.85, 1.1), True), ((1.08, 0.95), False)]
)
@pytest.mark.usefixtures("unrendered")
def test_unequal_scales_are_fitted_and_reported(tmp_path, stretch, images):
    paths, truth = write_days(tmp_path, 5, days=2, side=192, cells=90, stretch=stretch, images=images)
    tracking = acimg.track(paths, tmp_path / "out")
    assert min(score(tracking.matches, truth)) >= 0.95
    shown = [float(text) / 100 for text in re.findall(r"(\d+)% as", tracking.warnings[0])]
    assert shown == pytest.approx(1 / np.array(stretch), abs=0.04)
    changed(paths[1], roi_x=191 - np.load(paths[1])["roi_x"], mean_image=np.zeros((192, 192)))
    with pytest.raises(acimg.AcimgError, match="mirrored"):
        acimg.track(paths, tmp_path / "out")


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.usefixtures("short_search")
def test_a_session_that_does_not_fit_is_skipped_and_the_others_keep_their_numbers(tmp_path, place):
    paths, truth = write_days(tmp_path, 1, days=2, side=128, cells=45, shift=10, bend=0.5, images=True)
    (tmp_path / "other").mkdir()
    paths.insert(place, write_days(tmp_path / "other", 2, days=1, side=128, cells=45, images=True)[0][0])
    tracking, kept = acimg.track(paths, tmp_path / "out", skip_unfit=True), [1 - place, 2]
    assert tracking.sessions.session.tolist() == kept
    assert min(score(tracking.matches.assign(session=lambda own: own.session // 2), truth)) >= 0.95
    assert f"Session {place} is left out" in acimg.load_tracking(tracking.folder).warnings[0]
    assert f"Session {place} is left out" in tracking.report.read_text("utf-8")
    with pytest.raises(acimg.AcimgError, match="was not tracked"):
        tracking.traces(place)
