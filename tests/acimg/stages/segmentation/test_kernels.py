"""Each compiled kernel of segmentation against a slow, obvious version."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.stages.segmentation import drift, flashes, outlines, residual, sources, time_courses


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def test_step_noise_is_the_standard_deviation_despite_events():
    trace = 3 * normal(20_000)
    assert time_courses.step_noise(trace) == pytest.approx(3, rel=0.02)
    trace[::200] += 40
    assert time_courses.step_noise(trace) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("bins", [2, 5, 16, 17, 18, 200])
def test_step_noise_is_a_clipped_mean(bins):
    trace, limit = normal(bins + 9)[:bins] ** 3, np.inf
    for _ in range(3):
        limit = 2.2 * np.minimum(np.abs(np.diff(trace)), limit).mean()
    assert time_courses.step_noise(trace) == pytest.approx(0.931 * limit / 2.2, rel=1e-5)


@pytest.mark.parametrize("bins", [2, 9, 18, 19, 200])
def test_event_energy(bins):
    traces = normal(3, 4, bins)
    traces[0, 0, -6:] += 5
    traces[1, 1, bins // 2] += 9
    traces[2, 2, :2] += 9
    noise = np.apply_along_axis(time_courses.step_noise, 2, traces)
    z = traces / np.maximum(noise, np.median(noise))[..., None]
    lasting = (z[..., :-2] + z[..., 1:-1] + z[..., 2:]) / np.sqrt(3)
    brief, lasting = (np.square(np.maximum(v - 2.5, 0)).sum(axis=2) for v in (z[..., 1:-1], lasting))
    np.testing.assert_allclose(
        time_courses.event_energies(traces), np.maximum(brief, 0.6 * lasting), atol=1e-3
    )


def rises(movie):
    """How far each value lies above 0, the bins beside it and the lines two away."""
    lines = np.pad(movie, ((2, 2), (0, 0), (0, 0)))
    lines[:2], lines[-2:] = movie[2:4], movie[-4:-2]
    bins = np.pad(movie, ((0, 0), (0, 0), (1, 1)))
    return movie - np.max([lines[:-4], lines[4:], bins[..., :-2], bins[..., 2:]], axis=0).clip(0)


@pytest.mark.parametrize("bins", [3, 17, 18, 19, 70])
def test_the_highest_flash_of_each_pixel(bins):
    movie, found = normal(7, 5, bins) ** 3, np.empty((7, 5), np.float32)
    flashes._highest_flashes(movie, np.empty(16, np.float32), found)
    np.testing.assert_allclose(found, rises(movie)[..., 1:-1].max(axis=2).clip(0), atol=1e-6)


def test_flashes_are_cut_to_their_limit():
    movie, limits = normal(7, 5, 40) ** 3, np.full((7, 5), 4, np.float32)
    limits[:, 0] = np.inf
    expected = movie - (rises(movie) - limits[..., None]).clip(0)
    assert (expected < movie).sum() > 20
    flashes._cut_flashes(movie, limits)
    np.testing.assert_allclose(movie, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("bins", "steps"), [(2, ()), (37, ()), (120, ()), (1000, ()), (120, (0, 60, 61, 119)), (1000, (333, 700))]
)
def test_drift_is_removed_by_least_squares(bins, steps):
    time, knots = np.arange(bins), {2: 2, 37: 2, 120: 4, 1000: 23}[bins]
    shapes = [np.interp(time, np.linspace(0, bins - 1, knots), peak) for peak in np.eye(knots)]
    shapes = np.array(shapes + [time == step for step in steps] + [time > step for step in steps])
    movie = normal(3, 4, bins) + (np.linspace(500, 450, bins) + 40 * shapes[-1]).astype("f4")
    expected = movie - movie.astype(float) @ np.linalg.pinv(shapes) @ shapes
    residual._remove_drift(movie, drift.slow_drift(bins, 1.0, steps), np.empty((3, 4), np.float32))
    np.testing.assert_allclose(movie, expected, atol=2e-3)


@pytest.mark.parametrize("bins", [5, 83, 2000])
def test_pooling_is_a_decimated_filter(bins):
    movie, weights, taps = normal(11, 34, bins), np.abs(normal(11, 34)), np.array([1, 2, 4, 3, 1], np.float32)
    expected = ndimage.correlate(movie * weights[..., None], np.outer(taps, taps)[..., None], mode="constant")
    np.testing.assert_allclose(residual._pool(movie, weights, taps, 2, 2), expected[::2, ::2], atol=1e-4)


def test_background_is_fitted_per_pixel_and_can_be_put_back():
    grid = normal(3, 4, 50)
    smooth = ndimage.zoom(grid, (4, 4, 1), order=1, grid_mode=True, mode="nearest")
    before = 0.8 * smooth + 0.1 * normal(12, 16, 50)[::-1]
    gain = (before * smooth).sum(axis=2) / np.square(smooth).sum(axis=2)
    movie, fit = before.copy(), np.zeros((12, 16, 2), np.float32)
    weights, blocks = np.abs(normal(12, 16)), np.zeros_like(grid)
    residual._apply_background(movie, grid, 4, fit, weights, blocks[:0], np.empty((5, 50), np.float32))
    np.testing.assert_allclose(movie, before - gain[..., None] * smooth, atol=1e-4)
    residual._apply_background(movie, grid, 4, fit, weights, blocks, np.empty((5, 50), np.float32))
    sums = (before * weights[..., None]).reshape(3, 4, 4, 4, 50).sum(axis=(1, 3))
    np.testing.assert_allclose(blocks, sums, atol=1e-3)
    np.testing.assert_allclose(movie, before, atol=1e-4)


def test_products_with_neighbours():
    movie, out = normal(4, 5, 37), np.empty((3, 4, 5), np.float32)
    residual._neighbour_products(movie, out)
    others = np.array([movie, movie[[0, 0, 1, 2]], movie[:, [0, 0, 1, 2, 3]]])
    np.testing.assert_allclose(out, (movie * others).sum(axis=3), atol=1e-4)


def test_a_stack_of_outlines_is_treated_like_each_alone():
    masks, weights = normal(20, 9, 9) > -0.2, np.abs(normal(20, 9, 9)[::-1])
    masks[3] = False
    stacks = masks, weights, outlines._without_holes(masks), outlines._heaviest(masks, weights)
    for mask, weight, filled, heaviest in zip(*stacks, strict=True):
        labels = ndimage.label(mask)[0]
        best = 1 + np.argmax([weight[labels == n].sum() for n in range(1, labels.max() + 2)])
        np.testing.assert_array_equal(filled, ndimage.binary_fill_holes(mask))
        np.testing.assert_array_equal(heaviest, labels == best)


def test_own_light_of_many_footprints_is_that_of_each():
    rest = residual.Residual(normal(30, 30, 40), np.ones((30, 30), bool), drift.slow_drift(40, 1), 10.0)
    rest.visible[:, 25:], mean = False, 5 + normal(30, 30)
    rest._fit[:] = np.abs(normal(30, 30, 2)) * [1, 0.05]
    boxes = [(0, 0), (12, 9), (24, 21)]
    for y, x in boxes[:2]:
        rest._fit[y : y + 6, x : x + 6, 0] *= 0.5
    (gain, error), expected = rest.coupling(), []
    for y, x in boxes:
        inside, around = np.zeros((2, 30, 30), bool)
        inside[y : y + 6, x : x + 6] = around[max(y - 3, 0) : y + 9, max(x - 3, 0) : x + 9] = True
        around &= rest.visible & ~inside
        ratio = mean[inside].mean() / mean[around].mean()
        doubt = np.hypot(*(np.linalg.norm(error[m]) / m.sum() * k for m, k in ((inside, 1), (around, ratio))))
        expected.append(max(1 - (gain[inside].mean() + 2 * doubt) / (gain[around].mean() * ratio), 0))
    squares = [Footprint.from_patch(corner, np.ones((6, 6)), np.ones((6, 6), bool)) for corner in boxes]
    np.testing.assert_allclose(outlines.own_light(squares, rest, mean), expected, atol=1e-6)
    assert min(expected[:2]) > 0.3
    assert not outlines.own_light(squares, rest, 0 * mean).any()


def test_blur_and_flood():
    image, work = normal(15, 15), np.empty((15, 15), np.float32)
    expected = ndimage.correlate(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    sources._blur(image, 1.0, work)
    np.testing.assert_allclose(image, expected, atol=1e-6)
    expected = ndimage.correlate(image, np.outer([1, 6, 1], [1, 6, 1]) / 64, mode="nearest")
    sources._blur(image, 0.5, work)
    np.testing.assert_allclose(image, expected, atol=1e-6)
    sources._flood(image, 0.0, int(image.argmax()), work, np.empty(225, int))
    labels = ndimage.label(image > 0)[0]
    np.testing.assert_array_equal(work, labels == labels.flat[image.argmax()])


def test_stamp_is_an_outer_product_cut_at_the_edge():
    movie, weights, trace = np.zeros((6, 6, 9), np.float32), np.abs(normal(5, 5)), normal(9)
    sources._stamp(movie, np.array([-2, 3]), weights, trace, np.float32(-1))
    expected = np.zeros_like(movie)
    expected[:3, 3:] = -weights[2:, :3, None] * trace
    np.testing.assert_allclose(movie, expected, atol=1e-6)


def test_lift_puts_the_quiet_bins_at_zero():
    events = np.where(np.arange(300) % 50 < 12, 20, 0)
    trace = (normal(300) + events + np.linspace(-8, -5, 300)).astype(np.float32)
    slow = drift.slow_drift(300, 0.5)
    sources._lift(slow, trace, np.float32(1), np.empty(300, np.float32), drift.room_for_amounts(slow))
    assert abs(trace[events == 0].mean()) < 0.5


def test_refit_finds_the_leading_singular_vectors_of_one_source():
    y, x = np.indices((30, 30))
    footprint = np.hypot(y - 13, x - 17) < 5
    trace = np.convolve(np.arange(200) % 40 == 5, np.exp(-np.arange(10) / 3))[:200]
    movie = (normal(30, 30, 200) + 6 * footprint[..., None] * trace).astype(np.float32)
    rest = residual.Residual(movie, np.ones((30, 30), bool), drift.slow_drift(200, 0.5), 10.0)
    before = movie.copy()
    left, _, right = np.linalg.svd(before.reshape(900, 200), full_matrices=False)
    source = sources.Source(rest, 15, 15, 2.0)
    sources.refit([source], 4)
    found = np.zeros((30, 30))
    rows, columns, weights = source.pixels()
    found[rows, columns] = weights
    assert abs(np.corrcoef(found.ravel(), left[:, 0])[0, 1]) > 0.97
    assert abs(np.corrcoef(source.trace, right[0])[0, 1]) > 0.99
    assert movie[footprint].std() < 1.05 < before[footprint].std()
    source.release()
    np.testing.assert_allclose(movie, before, atol=1e-4)


def test_a_source_with_a_home_keeps_off_other_somata():
    y, x = np.indices((30, 30))
    discs = [np.hypot(y - 15, x - middle) < 5 for middle in (10, 19)]
    trace = np.convolve(np.arange(200) % 40 == 5, np.exp(-np.arange(10) / 3))[:200]
    movie = (normal(30, 30, 200) + 6 * (discs[0] | discs[1])[..., None] * trace).astype(np.float32)
    rest = residual.Residual(movie, np.ones((30, 30), bool), drift.slow_drift(200, 0.5), 10.0)
    rest.somata[:] = discs[0] + 2 * discs[1]
    for home, reaches in ((0, True), (1, False)):
        source = sources.Source(rest, 15, 10, 2.0, home)
        assert sources.grown([source], 10) == [source]
        rows, columns, _ = source.pixels()
        assert ((rows == 15) & (columns == 19)).any() == reaches
        source.release()
