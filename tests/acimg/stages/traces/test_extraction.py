"""Sums under footprints and the neuropil fill, against the formulas computed the slow way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse

from acimg.base.footprints import Footprint
from acimg.stages.registration.resample import Motion, Resampler
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.neuropil import plan_fill
from acimg.stages.traces.spans import Columns, add_products, cut_spans
from acimg.stages.traces.weights import RankedRois, demixing_weights, mean_weights

SHAPE = (45, 62)
WHOLE = np.array([0, 45, 0, 62])


def disc(y, x, radius=5):
    outline = np.hypot(*(np.indices(SHAPE) - np.array([y, x])[:, None, None])) <= radius
    return outline, Footprint.from_patch((0, 0), outline.astype(np.float32), outline)


def extract(weights, mask, sigma, mean, frame, window=WHOLE):
    extractor = Extractor(weights, plan_fill(weights.matrix, mask, sigma), mean)
    still = Motion(np.zeros((1, 1, 1, 2)), window[None], 0.0)
    return extractor.extract(frame[None].astype(np.float32), *Resampler(SHAPE, (1, 1)).plan(still))[..., 0]


@pytest.mark.parametrize("sigma", [1.5, 7, 12, 16, 130])
def test_fluorescence_and_gaussian_fill(sigma):
    outlines, footprints = zip(disc(4, 5), disc(20, 30), disc(24, 35), strict=True)
    rng = np.random.default_rng(0)
    mean, frame = 100 + 150 * ndimage.gaussian_filter(rng.normal(size=(2, *SHAPE)), (0, 5, 5))
    mask = ~np.any(outlines, axis=0)
    blurred = [
        ndimage.gaussian_filter(image, sigma, mode="constant", truncate=8)
        for image in (frame * mask, 1.0 * mask)
    ]
    f, neuropil = extract(mean_weights(footprints, SHAPE), mask, sigma, mean, frame)
    np.testing.assert_allclose(f, [frame[outline].mean() for outline in outlines], rtol=1e-5)
    np.testing.assert_allclose(
        neuropil, [(blurred[0] / blurred[1])[outline].mean() for outline in outlines], rtol=3e-3
    )


def test_pixels_out_of_view_do_not_count():
    outlines, footprints = zip(disc(8, 20), disc(3, 40, 3), strict=True)
    mean = np.random.default_rng(0).uniform(50, 150, SHAPE)
    frame = mean + 10
    frame[:8] = 1e6
    weights, mask = mean_weights(footprints, SHAPE), ~np.any(outlines, axis=0)
    moved, resting = (
        extract(weights, mask, 7, mean, frame, np.array([8, 45, 0, 62])),
        extract(weights, mask, 7, mean, mean),
    )
    np.testing.assert_allclose(moved[:, 0], resting[:, 0] + 10, rtol=1e-5)
    assert np.isnan(moved[0, 1])


def test_demixing_cancels_a_neighbour():
    outlines, footprints = zip(disc(20, 30), disc(22, 35), disc(40, 8, 3), strict=True)
    light = np.array(outlines).reshape(3, -1).T
    rois = RankedRois(footprints, np.ones(3), np.ones(3, bool))
    plain, demixed = mean_weights(footprints, SHAPE), demixing_weights(rois, SHAPE)
    assert (plain.matrix @ light)[0, 1] > 0.3
    seen = demixed.matrix @ light
    np.testing.assert_allclose(seen / np.diag(seen)[:, None], np.eye(3), atol=0.005)
    np.testing.assert_allclose(demixed.matrix.sum(axis=1), 1)
    assert not demixed.crowded.any()


def test_an_roi_covered_by_others_is_flagged_and_keeps_a_real_trace():
    outlines, footprints = zip(disc(20, 30, 6), disc(20, 30, 5.9), strict=True)
    weights = demixing_weights(RankedRois(footprints, np.array([0.9, 0.8]), np.ones(2, bool)), SHAPE)
    assert weights.crowded.tolist() == [False, True]
    np.testing.assert_allclose((weights.matrix @ outlines[0].ravel())[1], 1)


@pytest.mark.parametrize("blocks", [1, 2])
def test_moved_frames_give_what_their_registered_copies_give(blocks):
    outlines, footprints = zip(disc(5, 6), disc(31, 30), disc(39, 55), strict=True)
    rng, weights, mask = np.random.default_rng(0), mean_weights(footprints, SHAPE), ~np.any(outlines, axis=0)
    mean, frames = rng.uniform(50, 150, SHAPE), rng.integers(0, 200, (19, *SHAPE), np.uint16)
    motion = Motion(rng.uniform(-3, 3, (19, blocks, blocks, 2)), np.tile(WHOLE, (19, 1)), 0.4)
    resampler, image = Resampler(SHAPE, motion.grid), np.zeros(SHAPE, np.float32)
    found = Extractor(weights, plan_fill(weights.matrix, mask, 7), mean).extract(
        frames, *resampler.plan(motion)
    )
    for t, frame in enumerate(frames):
        window = resampler.move(frame, motion, t, image)
        np.testing.assert_allclose(found[..., t], extract(weights, mask, 7, mean, image, window), rtol=1e-5)


@given(st.integers(16, 90), st.integers(1, 40), st.floats(0, 1))
def test_spans_and_columns_multiply_like_the_matrix(band, count, density):
    random = np.random.default_rng(band)
    matrix = random.normal(size=(5, 3 * band)) * (random.random((5, 3 * band)) < density**3)
    vectors, out = random.normal(size=(count, 3 * band)).astype(np.float32), np.zeros(5, np.float32)
    spans = cut_spans(sparse.csr_array(matrix), band)
    for number, part in enumerate(np.split(vectors[0], 3)):
        add_products(spans, number, part, out)
    np.testing.assert_allclose(out, matrix @ vectors[0], atol=1e-4)
    np.testing.assert_allclose(
        Columns(sparse.csr_array(matrix)).multiply(vectors), vectors @ matrix.T, atol=1e-4
    )
