import shutil

import numpy as np
import pytest
import tifffile

import acimg
from truth import SCENE, active_traces, cells, circle, correlations, free_spot, match, run, warned


def pixels(result, *rois):
    return set(
        map(tuple, result.footprints[result.footprints.roi.isin(rois)][["y", "x"]].to_numpy().tolist())
    )


def labels_of(result, rois):
    image = np.zeros(result.mean_image.shape[1:], np.uint16)
    for label, roi in enumerate(rois, 1):
        image[tuple(np.array(list(pixels(result, roi))).T)] = label
    return image


def with_rois(movie_file, tmp_path, labels, **settings):
    tifffile.imwrite(tmp_path / "labels.tif", labels)
    return acimg.process(
        movie_file, tmp_path / f"{labels.max()}.acimg", rois=tmp_path / "labels.tif", **settings
    )


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "classic"}, {"tau": 1.1, "deconvolution": "nonnegative"}]
)
def test_a_drawn_cell_gets_the_traces_that_the_pipeline_gives_it(movie_file, clean, tmp_path, settings):
    labels = labels_of(clean, range(5))
    whole = with_rois(movie_file, tmp_path, labels, **settings)
    fewer = with_rois(movie_file, tmp_path, labels % 5, **settings)
    with acimg.curate(fewer) as curation:
        assert curation.draw(labels == 5) == 4
    result = acimg.load(fewer.folder)
    for name in ("f", "f_neuropil", "dff", "rate"):
        np.testing.assert_allclose(getattr(result, name)[4], getattr(whole, name)[4], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(result.spikes[4], whole.spikes[4], rtol=0.02, atol=0.05)
    measures = ["y_um", "x_um", "diameter_um", "elongation", "snr", "noise"]
    np.testing.assert_allclose(*(r.rois[measures].loc[4] for r in (result, whole)), rtol=1e-3)


def test_a_drawn_cell_is_demixed_from_its_neighbour_until_that_is_undone(tmp_path):
    random, (y, x) = np.random.default_rng(0), np.mgrid[:48, :48]
    discs = np.array([np.hypot(y - 24, x - centre) < 6 for centre in (20, 27)])
    courses = np.array([np.convolve(random.random(400) < 0.03, 0.9 ** np.arange(40))[:400] for _ in discs])
    light = 100 + 80 * random.random((48, 48)) + np.tensordot(100 * (1 + courses), discs, (0, 0))
    tifffile.imwrite(tmp_path / "labels.tif", discs[0].astype(np.uint8))
    before = run(random.poisson(light).astype(np.uint16), tmp_path, rois=tmp_path / "labels.tif")
    with acimg.curate(before) as curation:
        curation.draw(discs[1])
    assert correlations(before.dff, courses[:1]) < 0.98
    assert correlations(acimg.load(before.folder).dff, courses).min() > 0.995
    curation.reject(1)
    np.testing.assert_array_equal(acimg.load(before.folder).dff[0], before.dff[0])
    assert curation.undo()
    assert curation.undo()
    np.testing.assert_array_equal(acimg.load(before.folder).dff, before.dff)


def test_splitting_and_merging_keep_the_pixels_and_never_reuse_an_id(folder, clean):
    (y, x), count = clean.rois.loc[0, ["y", "x"]], len(clean.rois)
    with acimg.curate(folder) as curation:
        parts = curation.split(0, [(y - 1, x), (y + 1, x)])
        divided = acimg.load(folder)
        whole = curation.merge(parts)
        curation.undo()
        again = curation.merge(parts)
        with pytest.raises(acimg.AcimgError, match="replaced in an edit"):
            curation.accept(0)
    assert (parts, whole, again) == ([count, count + 1], count + 2, count + 3)
    assert {frozenset(px > x for _, px in pixels(divided, part)) for part in parts} == {
        frozenset([True]),
        frozenset([False]),
    }
    result = acimg.load(folder)
    assert list(result.rois.index) == [*range(1, count), again]
    assert pixels(result, again) == pixels(divided, *parts) == pixels(clean, 0)
    np.testing.assert_allclose(result.dff.sel(roi=again), clean.dff.sel(roi=0), atol=0.02)


def test_every_export_holds_a_redrawn_cell(folder, clean, tmp_path):
    y, x = clean.rois.loc[3, ["y", "x"]]
    new = acimg.curate(folder).redraw(3, circle(y, x, 4))
    arrays = np.load(acimg.export(folder, tmp_path / "a.npz"))
    assert (arrays["roi_id"][-1], arrays["accepted"][-1], 3 in arrays["roi_id"]) == (new, True, False)
    own = arrays["roi_index"] == len(clean.rois) - 1
    assert np.hypot(arrays["roi_y"][own] - y, arrays["roi_x"][own] - x).max() == pytest.approx(3.8, abs=0.2)
    np.testing.assert_array_equal(arrays["dff"][-1], acimg.load(folder).dff.sel(roi=new))
    back = acimg.import_suite2p(acimg.export(folder, tmp_path / "s", format="suite2p"), tmp_path / "back")
    np.testing.assert_array_equal(back.f[-1], arrays["f"][-1])
    assert acimg.export(folder, tmp_path / "a.zip").stat().st_size


def test_one_click_grows_each_cell(simulation, movie_file, clean, tmp_path):
    speck = np.zeros(clean.mean_image.shape[1:], np.uint8)
    speck[free_spot(clean)] = 1
    result = with_rois(movie_file, tmp_path, speck)
    origin = np.median(result.shifts[0].values - simulation.shifts, axis=0)
    found = match(simulation, clean)[0]
    with acimg.curate(result) as curation:
        for y, x in simulation.centres[found] - origin + (1.2, -0.8):
            curation.grow(y, x)
        with pytest.raises(acimg.AcimgError, match="already there"):
            curation.grow(y, x)
        with pytest.raises(acimg.AcimgError, match="No cell stands out"):
            curation.grow(*free_spot(clean))
    grown = acimg.load(result.folder)
    assert list(match(simulation, grown)[0]) == list(found)
    assert np.median(correlations(*active_traces(simulation, grown))) > 0.95


def test_a_cell_is_not_counted_twice(folder, clean):
    curation, outline = acimg.curate(folder), labels_of(clean, [2]) > 0
    with pytest.raises(acimg.AcimgError, match="already there, as ROI 2"):
        curation.draw(outline)
    curation.reject(2)
    curation.draw(outline)
    assert 2 not in curation.rois.index


def test_without_the_movie_verdicts_work_and_missing_traces_are_named(movie_file, clean, tmp_path):
    movie = shutil.copy(movie_file, tmp_path / "movie.tif")
    folder = acimg.process(movie).folder
    with acimg.curate(folder) as curation:
        traced = curation.draw(circle(*free_spot(clean), 3))
    waiting = acimg.curate(folder).redraw(0, circle(*clean.rois.loc[0, ["y", "x"]], 4))
    movie.rename(tmp_path / "away")
    acimg.curate(folder).reject(1)
    with pytest.raises(acimg.AcimgError, match="needs traces from the raw movie"):
        acimg.curate(folder).merge([2, 3])
    result = acimg.load(folder)
    assert list(result.rois.accepted[[1, traced, waiting]]) == [False, True, False]
    assert np.isfinite(result.dff[result.dff.accepted]).all()
    assert warned(result, "still need traces")
    assert "no traces yet" in result.report.read_text("utf-8")
    (tmp_path / "away").rename(movie)
    assert waiting in cells(result := acimg.load(folder)).index
    assert "no traces yet" not in result.report.read_text("utf-8")


def test_edits_stay_in_their_plane_and_get_a_structural_call(simulation, tmp_path):
    frames = simulation.movie[:200]
    movie = np.stack([np.stack([plane, plane[::-1]], 1) for plane in (frames, frames[:, ::-1])], 1)
    before = acimg.process(
        movie_path := _saved(movie, tmp_path), axes="TZCYX", fs=10, pixel_size=SCENE.pixel_size
    )
    curation, first = acimg.curate(before), before.rois.groupby("plane").head(1).index
    with pytest.raises(acimg.AcimgError, match="different planes"):
        curation.merge(first)
    with pytest.raises(acimg.AcimgError, match="which plane"):
        curation.draw(circle(20, 20, 4))
    new = [curation.redraw(roi, labels_of(before, [roi]) > 0) for roi in first[::-1]]
    result = acimg.load(movie_path.with_suffix(".acimg"))
    assert list(result.rois.plane[new]) == [1, 0]
    assert correlations(result.f.sel(roi=new), before.f.sel(roi=first[::-1])).min() > 0.95
    np.testing.assert_allclose(
        result.rois.structural_brightness[new], before.rois.structural_brightness[first[::-1]]
    )


def _saved(movie, folder):
    np.save(folder / "movie.npy", movie)
    return folder / "movie.npy"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.draw([(1, 1), (5, 5)]), "at least 3 points"),
        (lambda c: c.draw(circle(-50, 10, 5)), "fewer than 3 pixels"),
        (lambda c: c.draw(np.ones((3, 3), bool)), "field's shape"),
        (lambda c: c.split(0, [(-9, 0), (-9, 5)]), "does not divide"),
        (lambda c: c.split(0, [(5, 5), (5, 5)]), "does not divide"),
        (lambda c: c.merge([1, 1]), "at least two"),
        (lambda c: c.grow(5, 500), "outside the field"),
    ],
)
def test_a_bad_stroke_is_explained(folder, edit, message):
    with pytest.raises(acimg.AcimgError, match=message):
        edit(acimg.curate(folder))
    assert not (folder / "curation/log.jsonl").exists()
