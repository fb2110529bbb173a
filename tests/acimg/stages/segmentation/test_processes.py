"""The search for dendrites, boutons and spines, on binned movies and mean images."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.stages.segmentation.clicked_cell import grow_cell
from acimg.stages.segmentation.processes import strands
from acimg.stages.segmentation.processes.seeds import z_scores
from acimg.stages.segmentation.score import judge
from acimg.stages.segmentation.targets import PROCESSES, SPINES
from acimg.stages.segmentation.tiles import Field, join_tiles, plan_tiles, segment_tile
from acimg.stages.thin_shapes import is_shaft
from thin import band, filmed, spots


def field_of(movie, um, target=PROCESSES):
    mean = movie.mean(axis=0, dtype=np.float32)
    return Field(mean, np.ones(mean.shape, bool), 0.5, 12 / um, target, pixel_size=um)


def as_tile(movie):
    return np.ascontiguousarray(np.moveaxis(movie, 0, 2), np.float32)


def accepted(movie, um, target=PROCESSES):
    tiles = plan_tiles(field := field_of(movie, um, target))
    parts = [segment_tile(as_tile(movie[:, tile.box[0], tile.box[1]]), tile) for tile in tiles]
    found = join_tiles(tiles, parts, field).candidates
    return [c.footprint for c in found if judge(c, target.tests).score >= 0.5]


def cover(footprint, image):
    """The share of a process's bright pixels that lie inside an outline."""
    return (image[footprint.y, footprint.x][footprint.inside] > 0.6).sum() / (image > 0.6).sum()


@pytest.mark.parametrize("upright", [False, True])
def test_dendrites_that_fire_in_most_bins_and_partly_together_are_one_roi_each_across_tiles(upright):
    rng, shape = np.random.default_rng(0), (40, 300)
    images = np.array([band(shape, (y, 150), 2, 1.3) for y in (10, 16, 22, 30)])
    images = images.transpose(0, 2, 1) if upright else images
    movie = filmed(rng, images, 0.3 * (rng.poisson(1, (4, 100)) + rng.poisson(0.7, 100)), 40, 0.5)
    assert len(plan_tiles(field_of(movie, 1))) == 2
    covers = np.array([[cover(footprint, image) for image in images] for footprint in accepted(movie, 1)])
    assert sorted(covers.argmax(axis=1)) == [0, 1, 2, 3]
    assert covers.max(axis=1).min() > 0.9
    assert np.sort(covers)[:, -2].max() < 0.1


def test_crossing_dendrites_stay_whole_and_a_soma_and_a_patch_of_neuropil_are_left_out():
    rng, shape = np.random.default_rng(1), (64, 64)
    soma, patch = spots(shape, [(50, 12)], 5)[0] > 0.5, spots(shape, [(8, 40)], 9)[0]
    images = np.array([band(shape, (30, 30), 10, 1), band(shape, (30, 30), 70, 1), soma, 0.1 * patch])
    found = accepted(filmed(rng, images, rng.poisson(0.2, (4, 120)), 100, 1), 1)
    assert len(found) == 2
    assert min(max(cover(footprint, image) for footprint in found) for image in images[:2]) > 0.9


@pytest.mark.parametrize("target", [PROCESSES, SPINES], ids=["processes", "spines"])
@pytest.mark.parametrize("photons", [0.02, 0.5, 20])
def test_pulses_of_single_photons_make_nothing(target, photons):
    rng = np.random.default_rng(2)
    pulses = rng.gamma(rng.poisson(photons, (100, 64, 64)))
    movie = pulses + 0.3 * np.roll(pulses, 1, 2) + rng.normal(0, 0.05, pulses.shape)
    assert accepted(movie, 0.4, target) == []


def test_a_process_grows_from_a_point_on_it():
    rng, image = np.random.default_rng(3), band((40, 40), (20, 20), 30, 1)
    movie = filmed(rng, image[None], rng.poisson(0.2, (1, 80)), 30)
    assert cover(grow_cell(as_tile(movie), field_of(movie, 1), np.array([20, 20]))[0], image) > 0.9
    assert grow_cell(as_tile(movie), field_of(movie, 1), np.array([5, 30])) == []


def test_silent_spines_are_found_and_activity_parts_crossing_shafts():
    rng, shape, sides = np.random.default_rng(4), (80, 80), np.array([0.35, 0.35])
    shafts = np.array([band(shape, (40, 40), 0, 1.2), band(shape, (40, 40), 90, 1.2)])
    heads = [(35, 10), (45, 22), (36, 66), (12, 45), (64, 35)]
    images = np.r_[shafts, 0.6 * spots(shape, [*heads, (15, 15)], 1)]  # the last lies far from any shaft
    dff = np.r_[rng.poisson(0.2, (2, 80)), np.zeros((6, 80))]
    found = accepted(filmed(rng, images, dff, 30), 0.35, SPINES)
    spines = [tuple(own.centre.round()) for own in found if not is_shaft(own, sides)]
    assert sorted(spines) == sorted(heads)
    covers = np.array([[cover(own, image) for image in shafts] for own in found if is_shaft(own, sides)])
    assert sorted(covers.argmax(axis=1)) == [0, 1]
    assert covers.max(axis=1).min() > 0.8


def test_most_marked_spines_of_a_real_dendrite_are_found(real):
    image = np.load(real / "dendrite/image.npz")
    field = field_of(image["mean"][None], float(image["um_per_px"]), SPINES)
    found = np.array([c.footprint.centre for c in SPINES.assemble([], field.view) if c.anatomy >= 1])
    marked = [ndimage.mean(image[f"roi_{axis}"], image["roi_index"], range(8)) for axis in "yx"]
    assert (np.linalg.norm(np.transpose(marked)[:, None] - found, axis=2).min(axis=1) < 3).sum() >= 6
    assert len(found) < 80


def test_the_halves_of_a_window_correlate_as_plain_sums_do():
    rng = np.random.default_rng(5)
    movie, weights = rng.standard_normal((6, 7, 50), np.float32), rng.random((5, 5), np.float32)
    weights[0, 1], points = 0, np.array([[3, 3], [0, 6]])
    found = z_scores(movie, points, weights)
    for n, (y, x) in enumerate(points):
        window = np.pad(movie, ((2, 2), (2, 2), (0, 0)))[y : y + 5, x : x + 5] * weights[..., None]
        above, below, left, right, whole = (
            part.sum(axis=(0, 1)) for part in (window[:2], window[3:], window[:, :2], window[:, 3:], window)
        )
        for way, (one, other, lag) in enumerate(((above, below, 0), (left, right, 0), (whole, whole, 1))):
            scale = np.linalg.norm(one) * np.linalg.norm(other) + 1e-20
            expected = [np.roll(one, -shift - lag) @ other / scale for shift in (0, 12, 18, 24)]
            np.testing.assert_allclose(found[:, n, way], np.arctanh(expected) * np.sqrt(47), atol=1e-4)


def test_the_kernels_of_a_strand_agree_with_numpy():
    rng = np.random.default_rng(6)
    movie, course = rng.standard_normal((5, 6, 37), np.float32), rng.standard_normal(37, np.float32)
    y, x, weights = np.array([0, 2, 4]), np.array([5, 1, 1]), rng.random(3, np.float32)
    strands._weighted_sum(movie, y, x, weights, total := np.zeros(37, np.float32))
    np.testing.assert_allclose(total, weights @ movie[y, x], atol=1e-5)
    strands._products(movie, y, x, course, products := np.empty(3, np.float32))
    np.testing.assert_allclose(products, movie[y, x] @ course, atol=1e-4)
    strands._blurred_power(movie, strands.BLUR, total, power := np.empty((5, 6), np.float32))
    blurred = ndimage.correlate(movie, strands.BLUR[..., None], mode="constant")
    np.testing.assert_allclose(power, (blurred**2).mean(axis=2), atol=1e-5)
    expected = movie.copy()
    expected[y, x] += np.outer(weights, course)
    strands._add_outer(movie, y, x, weights, course)
    np.testing.assert_allclose(movie, expected, atol=1e-5)
