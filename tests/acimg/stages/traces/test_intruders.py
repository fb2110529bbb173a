"""Intruders and the match of the light, on a small movie whose parts are known."""

import copy

import numpy as np
import pytest
from scipy import ndimage, signal

from acimg.base.footprints import Footprint
from acimg.base.numerics import block_mean
from acimg.base.short_floats import add_packed, pack, summarise_packed
from acimg.stages.segmentation.drift import slow_drift
from acimg.stages.segmentation.time_courses import noise_of
from acimg.stages.traces import shapes, strongest_source
from acimg.stages.traces.events import Events, event_matches
from acimg.stages.traces.intruder_light import intruder_light
from acimg.stages.traces.patch import SIDE_TAP, BinTimes, Patch
from acimg.stages.traces.shapes import compare_shapes
from acimg.stages.traces.sums import plan_sums
from acimg.stages.traces.surround import images_of, surrounds_of
from acimg.stages.traces.weights import RankedRois

BINS, SIDE = 200, 48
Y, X = np.indices((SIDE, SIDE)) - SIDE // 2
VISIBLE = np.ones((SIDE, SIDE), bool)
RING = ndimage.gaussian_filter((np.hypot(Y, X) <= 5) - 0.6 * (np.hypot(Y, X) <= 2.5), 0.7)
DENDRITE = np.exp(-0.5 * (0.8 * Y + 0.6 * X - 2) ** 2) * (np.hypot(Y, X) < 12)
TIMES = BinTimes(0.5, slow_drift(BINS, 0.5), 1)


def disc(radius, x=0):
    inside = np.hypot(Y, X - x) <= radius
    return Footprint.from_patch((0, 0), inside * 1.0, inside)


def transients(*onsets, length=BINS, decay=0.6):
    return signal.lfilter([1], [1, -decay], np.isin(np.arange(length), onsets) * 1.0)


OWN, OTHER = transients(20, 70, 150), transients(110)


def compared(parts, footprints, *, seed=0, demix=True, sign=1):
    """Return the first ROI's shapes, its weights and its window, in a movie of (image, course) parts."""
    movie = np.random.default_rng(seed).normal(size=(SIDE, SIDE, BINS))
    movie += sign * sum(image[..., None] * course for image, course in parts)
    rois = RankedRois(footprints, np.ones(len(footprints)), np.ones(len(footprints), bool))
    sums = plan_sums(rois, None, VISIBLE, np.array([15.0, 15.0]), demix=demix)
    surround = surrounds_of(sums, VISIBLE, 11)[0]
    box, factor = surround.window.box, surround.window.factor
    window = movie[box].reshape(-1, factor, (box[1].stop - box[1].start) // factor, factor, BINS)
    times = BinTimes(TIMES.seconds, TIMES.drift, sign)
    shapes = compare_shapes(window.mean(axis=(1, 3)).astype(np.float32), surround, times, demix=demix)
    return shapes, sums.weights.matrix[[0]].toarray().reshape(SIDE, SIDE), box


@pytest.mark.parametrize(("seed", "sign"), [(0, 1), (1, 1), (2, -1)])
def test_one_transient_of_a_dendrite_gives_weights_that_measure_its_light_and_not_the_cells(seed, sign):
    shapes, weights, box = compared([(RING, 6 * OWN), (DENDRITE, 8 * OTHER)], [disc(5)], seed=seed, sign=sign)
    (measuring,) = shapes.intruders
    assert (measuring * DENDRITE[box]).sum() / (weights * DENDRITE).sum() == pytest.approx(0.85, abs=0.2)
    assert abs((measuring * RING[box]).sum()) < 0.05 * (weights * RING).sum()
    assert abs(measuring.sum()) < 1e-4


def test_without_demixing_the_match_tells_the_dendrites_transient_from_the_cells():
    shapes = compared([(RING, 6 * OWN), (DENDRITE, 8 * OTHER)], [disc(5)], demix=False)[0]
    assert not len(shapes.intruders)
    assert shapes.match[[20, 70, 150]].min() > 0.95
    assert shapes.match[110] < 0.7


@pytest.mark.parametrize(
    "outline", [disc(5), disc(3), disc(9), disc(5, x=3)], ids=["fit", "tight", "loose", "off"]
)
def test_a_bright_cell_is_no_intruder_in_an_outline_that_fits_it_badly(outline):
    assert not len(compared([(RING, 40 * OWN)], [outline])[0].intruders)


def test_a_dendrite_that_always_fires_with_the_cell_is_left_alone():
    assert not len(compared([(RING + DENDRITE, 10 * OWN)], [disc(5)])[0].intruders)


def test_a_neighbour_that_is_cancelled_is_neither_an_intruder_nor_a_misfit():
    neighbour = (np.hypot(Y, X - 8) <= 5) * 1.0
    parts = [(RING, 6 * OWN), (neighbour, 20 * transients(70, 110))]
    shapes = compared(parts, [disc(5), disc(5, x=8)])[0]
    assert not len(shapes.intruders)
    assert shapes.match[70] > 0.95
    assert compared(parts, [disc(5)])[0].match[70] < 0.8


@pytest.mark.parametrize("seed", range(3))
def test_noise_has_no_intruders(seed):
    assert not len(compared([(RING, 0 * OWN)], [disc(5)], seed=seed)[0].intruders)


def test_a_window_without_any_change_has_no_match():
    sums = plan_sums(RankedRois([disc(5)], np.ones(1), np.ones(1, bool)), None, VISIBLE, 15, demix=True)
    (surround,) = surrounds_of(sums, VISIBLE, 11)
    still = np.zeros((*surround.visible.shape, BINS), np.float32)
    assert np.isnan(compare_shapes(still, surround, TIMES, demix=True).match).all()


@pytest.mark.parametrize(("fs", "sign"), [(5, 1), (30, 1), (30, -1)])
def test_an_intruders_light_is_subtracted_only_while_it_is_lit(fs, sign):
    random, frames, decay = np.random.default_rng(0), 100 * fs, np.exp(-1 / fs)
    own, other = (20 * transients(at * fs, length=frames, decay=decay) for at in (30, 70))
    cancelled = 100 + sign * own + random.normal(size=frames)
    trace = cancelled + sign * other + np.linspace(3, 1, frames) + random.normal(size=frames)
    trace[71 * fs] = np.nan
    (light,) = intruder_light(trace[None].astype("f4"), cancelled[None].astype("f4"), fs, sign)
    assert sign * light.sum() == pytest.approx(other.sum() - other[71 * fs], rel=0.15)
    assert not light[: 65 * fs].any()
    assert light[71 * fs] == 0


def test_an_events_match_is_the_mean_of_the_known_frames_from_its_peak():
    match = np.array([0.1, 0.4, np.nan, 0.6, 0.9, np.nan, np.nan])
    events = Events(np.array([0, 5]), np.array([1, 5]), np.ones(2))
    np.testing.assert_allclose(event_matches(events, match, 4), [0.5, np.nan])


@pytest.fixture
def patch():
    movie = np.random.default_rng(0).normal(5, 3, (7, 9, BINS)).astype(np.float32)
    return Patch(movie.copy(), np.ones((7, 9), bool), TIMES), movie.reshape(-1, BINS)


def test_a_patch_loses_its_drift_and_the_removed_shapes(patch):
    patch, movie = patch
    slow = TIMES.drift.shapes[:, :BINS]
    movie = movie - movie @ np.linalg.pinv(slow) @ slow
    movie /= noise_of(movie)[:, None]
    shapes = np.random.default_rng(1).random((3, 63)) * (np.arange(63) % 4 > 0)
    courses = patch.remove(np.r_[shapes, shapes[:1] + shapes[1:2]])
    np.testing.assert_allclose(patch.residual, movie - shapes.T @ np.linalg.pinv(shapes.T) @ movie, atol=1e-3)
    assert not patch.known[3].any()
    patch.put_back(courses)
    np.testing.assert_allclose(patch.residual, movie, atol=1e-3)


def smoothed_in_space(images):
    taps = np.array([SIDE_TAP, 1, SIDE_TAP]) / np.sqrt(1 + 2 * SIDE_TAP**2)
    return ndimage.convolve1d(ndimage.convolve1d(images, taps, 0, mode="constant"), taps, 1, mode="constant")


def test_energies(patch):
    patch, pixels, noise = patch[0], np.array([0, 13, 14, 62]), np.linspace(0.5, 2, BINS)
    smooth = smoothed_in_space(patch.residual.reshape(7, 9, -1)).reshape(63, -1)[pixels]
    smooth = ndimage.convolve1d(smooth, TIMES.taps, mode="constant")
    slow = (smooth**2).sum(axis=0), (np.maximum(smooth / noise - 1, 0) ** 2).sum(axis=0)
    np.testing.assert_allclose(patch.energies(pixels, noise), slow, atol=1e-3)


def slow_source(patch, near, noise, bins):
    for turn in range(strongest_source._TURNS):
        bins = bins / np.linalg.norm(bins)
        chance, image, shape = np.linalg.norm(bins * noise), patch.residual @ bins, np.zeros(63)
        for _ in range(strongest_source._ROUNDS):
            whole = image + patch.known.T @ patch.known @ shape
            smooth = smoothed_in_space(whole.reshape(7, 9))
            parts = ndimage.label(smooth > strongest_source._EDGE * chance, np.ones((3, 3)))[0].ravel()
            shape = np.maximum(whole, 0) * (parts == parts[near[smooth.ravel()[near].argmax()]])
        size = np.linalg.norm(patch.beyond_known(shape))
        if turn + 1 < strongest_source._TURNS:
            course, rest, limit = shape @ patch.residual / size, 0, strongest_source._LIT * noise
            for _ in range(3):
                rest = course[course < rest + limit].mean()
            lit = ndimage.convolve1d(course - rest, patch.taps, mode="nearest") > limit
            bins = np.maximum(course - rest, 0) * lit
            bins -= bins.mean()
    return shape, bins, np.sqrt(size**2 - (shape > 0).sum()) / chance


def test_the_fit_of_a_source(patch):
    patch, near, noise = patch[0], np.arange(20, 40), np.linspace(1, 1.3, BINS, dtype=np.float32)
    patch.residual[27:36] += 9 * transients(50, 120).astype(np.float32)
    patch.remove(np.ones((1, 63)))
    bins, shape = transients(50).astype(np.float32), np.zeros(63, np.float32)
    slow = slow_source(patch, near, noise, bins)
    clarity = strongest_source._fit_source(
        patch.residual, 9, patch.known, near, patch.taps, noise, bins, shape
    )
    for quick, wanted in zip((shape, bins, clarity), slow, strict=True):
        np.testing.assert_allclose(quick, wanted, atol=2e-3)
    assert shape[27:36].min() > 10


def test_packed_images_are_added_in_groups():
    images, codes = np.random.default_rng(0).normal(size=(6, 9, 40)).astype("f4"), np.empty((6, 9, 40), "u2")
    for image, own in zip(images, codes, strict=True):
        pack(image, np.float32(1), np.zeros_like(image), own)
    groups, out = np.array([[0, 1], [3, 5]]), np.zeros((2, 4, 21), np.float32)
    add_packed(codes, groups, 5, 19, out)
    np.testing.assert_allclose(out, images[groups, 5:, 19:].sum(axis=1), atol=0.02)


def test_packed_images_are_summarised():
    images, codes = np.random.default_rng(0).normal(size=(6, 9, 40)).astype("f4"), np.empty((6, 9, 40), "u2")
    for image, own in zip(images, codes, strict=True):
        pack(image, np.float32(1), np.zeros_like(image), own)
    reference, chosen, places = np.full((4, 21), 3, "f4"), np.array([0, 2, 5]), np.array([1, 0, 1])
    highest, sums, parts = np.full((4, 21), -np.inf, "f4"), np.zeros((2, 4, 21), "f4"), images[:, 5:, 19:] + 3
    summarise_packed(codes, chosen, 5, 19, reference, places, highest, sums)
    np.testing.assert_allclose(highest, parts[chosen].max(axis=0), atol=0.02)
    np.testing.assert_allclose(sums, [parts[2], parts[0] + parts[5]], atol=0.02)


@pytest.mark.parametrize("radius", [4, 9])
def test_the_images_of_an_roi_are_its_pixels_averaged_over_the_window(radius):
    footprints = [disc(radius), disc(5, x=radius + 4)]
    sums = plan_sums(RankedRois(footprints, np.ones(2), np.ones(2, bool)), None, VISIBLE, 15, demix=True)
    surround = surrounds_of(sums, VISIBLE, 11)[0]
    roi, box, factor = images_of(surround), surround.window.box, surround.window.factor
    whole = np.hypot(Y, X) <= radius, sums.weights.matrix[[0]].toarray(), np.hypot(Y, X - radius - 4) <= 5
    outline, weights, neighbour = (
        block_mean(image.reshape(SIDE, SIDE)[box] * 1.0, factor) for image in whole
    )
    slopes = [(place - place.mean()).ravel() for place in np.indices(outline.shape)]
    assert factor == radius // 4
    np.testing.assert_allclose(roi.outline, outline.ravel())
    np.testing.assert_allclose(roi.weights, factor**2 * weights.ravel(), atol=1e-7)
    np.testing.assert_allclose(roi.others, [neighbour.ravel(), np.ones(outline.size), *slopes])
    np.testing.assert_array_equal(roi.near, np.flatnonzero(ndimage.maximum_filter(outline, 3)))


def slow_match(patch, near, course, left):
    squares, height = patch.energies(near, np.ones(BINS))[0], patch.smoothed(course)
    usual, height = np.sort(squares)[BINS // 2], np.maximum(height - np.sort(height)[BINS // 6], 0)
    foreign = np.maximum(squares - usual, 0) / shapes._SMOOTHING_GAIN + left
    return height / np.sqrt(height**2 + foreign + 1e-12), height, max(np.sqrt(usual / len(near)), 1)


@pytest.mark.parametrize("brightness", [0, 9])
def test_the_fit_of_an_rois_own_light(patch, brightness):
    patch, near, start = patch[0], np.arange(18, 45), np.isin(np.arange(63), np.arange(27, 36)) / 3
    patch.residual[27:34] += brightness * OWN.astype(np.float32)
    patch.remove(np.ones((1, 63)))
    slow, shape = copy.deepcopy(patch), start.copy()
    course = slow.remove(shape[None])[0] / (slow.known[-1] @ shape)
    match, height, chance = slow_match(slow, near, course, 0)
    bins = height * (match > shapes.DOUBTFUL_MATCH) * (height > shapes._CLEAR * chance)
    if bins.any():
        bins = (bins - bins.mean()) / np.linalg.norm(bins - bins.mean())
        amount, doubt = bins @ course, chance / (shapes._SHAPE_ERROR * shape.max())
        shape[near] += (slow.residual @ bins)[near] * amount / (amount**2 + doubt**2)
        shape, slow = shape / np.linalg.norm(shape), copy.deepcopy(patch)
        course = slow.remove(shape[None])[0] / (slow.known[-1] @ shape)
    noise = np.hypot(chance, shapes._MISFIT * height)

    quick, found = (7 * start).astype("f4"), np.empty((4, BINS), "f4")
    known = np.concatenate([patch.known, quick[None]])
    assert shapes._fit_own_light(patch.residual, 9, known, patch.taps, near, quick, found)
    assert bins.any() or not brightness
    np.testing.assert_allclose(quick, shape, atol=1e-4)
    np.testing.assert_allclose(found, [course, noise, *slow.energies(near, noise)], atol=2e-3)
    np.testing.assert_allclose(patch.residual, slow.residual, atol=1e-3)
    left, written = np.linspace(0, 5, BINS, dtype="f4"), np.empty((2, BINS), "f4")
    shapes._match(found[2], found[0], left, patch.taps, *written)
    np.testing.assert_allclose(written, slow_match(slow, near, course, left)[:2], atol=2e-3)
