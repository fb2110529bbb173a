"""Pixels that are not square give true shapes and distances."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

import acimg
from acimg.base.geometry import moved, similarity
from filming import CENTRES, KNOWN, filmed, firing, found
from pictures import noisy, picture, still_movie
from truth import cells, circle, free_spot, warned

MOVIE = filmed(firing(frames=300)[1])


def coarser(movie, axis):
    """With pixels twice as long along y (0) or x (1), and the somata's centres in them."""
    centres = CENTRES.copy()
    centres[:, axis] = (centres[:, axis] - 0.5) / 2
    return np.add.reduceat(
        movie, np.arange(0, movie.shape[1 + axis], 2), axis=1 + axis, dtype=np.uint16
    ), centres


def stated(folder, movie, height, width):
    tifffile.imwrite(
        path := folder / "movie.tif",
        movie,
        resolution=(1e4 / width, 1e4 / height),
        resolutionunit="CENTIMETER",
    )
    return path


@pytest.fixture(scope="module")
def tall(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tall")
    return acimg.process(stated(folder, coarser(MOVIE, 0)[0], 2.2, 1.1), **KNOWN | {"pixel_size": None})


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("source", ["file", "given", "estimated"])
@pytest.mark.usefixtures("unreported")
def test_places_and_sizes_are_true_wherever_the_aspect_comes_from(tmp_path, axis, source):
    (movie, centres), sides = coarser(MOVIE, axis), np.roll([2.2, 1.1], axis)
    known = KNOWN | {
        "pixel_size": sides[1],
        "pixel_aspect": sides[0] / sides[1] if source == "given" else None,
    }
    result = acimg.process(
        stated(tmp_path, movie, *sides) if source == "file" else movie, tmp_path / "out", **known
    )
    rois, error = result.rois.loc[found(result, centres=centres)], 0.1 if source == "estimated" else 0.01
    assert result.settings["pixel_aspect"]["origin"] == source
    assert warned(result, "--pixel-aspect") == (source == "estimated")
    np.testing.assert_allclose(rois[["y_um", "x_um"]], rois[["y", "x"]] * sides, rtol=error)
    np.testing.assert_allclose(
        moved(result.transform("pixel", "field"), rois[["y", "x"]].values), rois[["y_um", "x_um"]]
    )
    assert rois.diameter_um.median() == pytest.approx(12.1, rel=0.15)
    assert rois.elongation.median() < 1.25
    assert (rois.found_by != "anatomy").mean() > 0.9


def test_an_aspect_that_the_somata_contradict_is_kept_with_a_warning(tmp_path):
    movie, centres = coarser(MOVIE, 0)
    result = acimg.process(movie, tmp_path, pixel_aspect=1, **KNOWN)
    found(result, centres=centres)
    assert result.pixel_aspect == 1
    assert warned(result, "If they are round, run again with --pixel-aspect")


def test_real_cells_tell_their_pixels_shape(real, tmp_path):
    assert acimg.process(real / "sima/example.tif", tmp_path / "sima").pixel_aspect == pytest.approx(
        1.9, abs=0.25
    )
    assert acimg.process(real / "cortex/movie.tif", tmp_path / "cortex").pixel_aspect == 1


def test_exports_and_the_report_keep_the_shape(tall, tmp_path):
    for name in ("movie.tif", "movie.zarr"):
        again = acimg.open_recording(acimg.export(tall, tmp_path / name))
        assert (again.pixel_size_um, again.pixel_aspect) == pytest.approx((1.1, 2))
    assert np.load(acimg.export(tall, tmp_path / "arrays.npz"))["pixel_aspect"] == 2
    assert 'viewBox="0 0 88 88.0"' in tall.report.read_text("utf-8")


def test_a_drawn_roi_has_its_true_shape(tall, tmp_path):
    result = acimg.process(tall.inputs, tmp_path, **KNOWN)
    with acimg.curate(result) as curation:
        roi = curation.draw(free_spot(result) + circle(0, 0, 4) / (2, 1))
    drawn = acimg.load(tmp_path).rois.loc[roi]
    assert drawn.elongation < 1.3
    assert drawn.y_um == pytest.approx(2.2 * drawn.y)


def test_a_turned_field_is_tracked_into_one_with_square_pixels(tmp_path):
    image, centres, _ = picture("rings", 11, across=14)
    image[tuple(np.s_[round(c) - 8 : round(c) + 9] for c in centres[20])] = 1
    random = np.random.default_rng(0)
    for y, x in centres[random.permutation(len(centres))[:14]].astype(
        int
    ):  # so that the lattice does not repeat
        image[max(y - 8, 0) : y + 9, max(x - 8, 0) : x + 9] = 1
    matrix = similarity(8, 1, (10, -12))
    turned = ndimage.affine_transform(image, np.linalg.inv(matrix), cval=1)
    tifffile.imwrite(tmp_path / "a.tif", still_movie((turned[::2] + turned[1::2]) / 2))
    tifffile.imwrite(tmp_path / "b.tif", noisy(np.broadcast_to(image, (60, *image.shape)), 40))
    days = (
        acimg.process(tmp_path / "a.tif", pixel_aspect=2, **KNOWN),
        acimg.process(tmp_path / "b.tif", **KNOWN),
    )
    with acimg.curate(days[0]) as curation:
        curation.reject(lost := np.hypot(cells(days[0]).y - 38, cells(days[0]).x - 77).idxmin())
    tracking = acimg.track([day.folder for day in days], tmp_path / "out", fill=True)
    pairs = tracking.matches.query("session == 0").merge(tracking.matches.query("session == 1"), on="cell")
    ours, theirs = (
        day.rois.loc[pairs[f"roi_{side}"], ["y", "x"]].values for day, side in zip(days, "xy", strict=True)
    )
    assert len(pairs) >= 0.8 * len(cells(days[0]))
    np.testing.assert_allclose(ours * (2, 1) + (0.5, 0), moved(matrix, theirs), atol=2.5)
    np.testing.assert_allclose(pairs[["y_y", "x_y"]], ours, atol=2.5)
    assert abs(tracking.sessions.rotation_deg[1]) == pytest.approx(8, abs=0.5)
    filled = (own := tracking.traces(0, "f"))[own.filled].mean("time")
    assert np.abs(filled / days[0].f.sel(roi=lost).mean() - 1).min() < 0.05


@pytest.mark.usefixtures("unrendered")
def test_a_field_is_placed_by_points_in_its_own_pixels(tall, tmp_path):
    result = acimg.process(tall.inputs, tmp_path / "r.acimg", **KNOWN)
    np.save(tmp_path / "vessels.npy", np.random.default_rng(0).random((200, 200)))
    acimg.widefield_import(tmp_path / "animal", vessels=tmp_path / "vessels.npy", pixel_size=5)
    true, points = (
        similarity(30, 1 / 5, (90, 80)) @ np.diag([2.2, 1.1, 1]),
        np.array([[3.0, 5], [8, 80], [40, 40]]),
    )
    table = pd.DataFrame(np.c_[points, moved(true, points)], columns=["y", "x", "target_y", "target_x"])
    table.to_csv(tmp_path / "points.csv", index=False)
    placed = acimg.align(result, tmp_path / "out", to=tmp_path / "animal", points=tmp_path / "points.csv")
    np.testing.assert_allclose(placed.transforms[0], true, atol=1e-6)
    assert placed.placements.loc[0, ["stretch", "rotation_deg"]].tolist() == pytest.approx([1, 30])
