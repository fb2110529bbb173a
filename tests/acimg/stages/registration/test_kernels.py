"""Each compiled kernel of registration against a slow, obvious version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from acimg.stages.registration import frame_flags, rigid, stripes
from acimg.stages.registration.nonrigid import estimate_field, prepare_blocks
from acimg.stages.registration.resample import Motion, Resampler, add_beyond
from acimg.stages.registration.subpixel import match, prepare_matcher


def texture(shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return (1000 + 800 * ndimage.gaussian_filter(noise, 1.5, mode="wrap")).astype(np.float32)


def moved(image, shift):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), shift)).real.astype(np.float32)


def keys(distance):
    d = abs(distance)
    return 1.5 * d**3 - 2.5 * d**2 + 1 if d < 1 else -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2 if d < 2 else 0


def slow_sample(frame, window, y, x, line_offset):
    total = 0
    for row in range(int(np.floor(y)) - 1, int(np.floor(y)) + 3):
        at = x + line_offset * (row % 2)
        for column in range(int(np.floor(at)) - 1, int(np.floor(at)) + 3):
            value = frame[np.clip(row, window[0], window[1] - 1), np.clip(column, window[2], window[3] - 1)]
            total += keys(y - row) * keys(at - column) * value
    return total


@given(
    st.floats(-5, 5),
    st.floats(-5, 5),
    st.just(0.0) | st.floats(-2.5, 2.5),
    st.booleans(),
    st.sampled_from([16, 18, 55]),
)
def test_resampling(dy, dx, line_offset, add, width):
    frame, window = (
        texture((36, width)).astype(np.uint16),
        np.array([width % 2, 36, 2 * (width > 16), width - 1]),
    )
    out = np.full(frame.shape, 7, np.float32)
    motion = Motion(np.array([[[[dy, dx]]]]), window[None], line_offset)
    resampler = Resampler(frame.shape, (1, 1))
    covered = (
        resampler.add(frame[None], motion, np.arange(1), out)[0]
        if add
        else resampler.move(frame, motion, 0, out)
    )
    top, bottom, left, right = covered
    expected = np.full(frame.shape, 7.0)
    for y in range(top, bottom):
        for x in range(left, right):
            expected[y, x] = 7 * add + slow_sample(frame, window, y + dy, x + dx, line_offset)
    np.testing.assert_allclose(out, expected, rtol=1e-5)
    assert top == max(np.ceil(width % 2 - 0.5 - dy), 0)
    assert right == min(np.ceil(width - 1.5 - dx), width)


def test_resampling_follows_a_sheared_field_in_steps_of_four_lines():
    frame, window = texture((32, 64)), np.array([0, 32, 0, 64])
    field = np.zeros((1, 2, 2, 2))
    field[0, :, :, 1] = [[-1], [1]]  # at rows 7.5 and 23.5
    out = np.zeros(frame.shape, np.float32)
    Resampler(frame.shape, (2, 2)).move(frame, Motion(field, window[None], 0.0), 0, out)
    expected = [slow_sample(frame, window, y, 40 + (y // 4 * 4 + 1.5 - 15.5) / 8, 0) for y in range(32)]
    np.testing.assert_allclose(out[:, 40], expected, rtol=1e-5)


def test_adding_beyond_a_window():
    image, out = texture((9, 11)), np.ones((9, 11), np.float32)
    add_beyond(np.array([[2, 8, 1, 7], [0, 9, 0, 11]]), image, np.array([3.0, 5]), out)
    expected = image + 4
    expected[2:8, 1:7] = 1
    np.testing.assert_allclose(out, expected, rtol=1e-6)


@pytest.mark.parametrize("factor", [2, 3, 6])
def test_reducing_repeats_the_edge_of_the_window(factor):
    height, width = 130 * factor + 1, 129 * factor
    frames = texture((height, width))[None].astype(np.uint16)
    padded = np.pad(frames[0, 3:, :-8], ((3, 0), (0, 8)), mode="edge")
    expected = padded[:-1].reshape(130, factor, 129, factor).mean(axis=(1, 3))
    np.testing.assert_allclose(
        rigid.reduce_frames(frames, np.array([[3, height, 0, width - 8]]))[0], expected, rtol=1e-6
    )


def test_peak_is_the_vertex_of_a_parabola_within_reach():
    y, x = np.meshgrid(np.fft.fftfreq(16, 1 / 16), np.fft.fftfreq(16, 1 / 16), indexing="ij")
    surface = (-((y + 2.3) ** 2) - 2 * (x - 1.4) ** 2).astype(np.float32)
    surface[7, 7] = 100
    peaks = np.empty((1, 2))
    rigid._find_peaks(surface[None], np.array([4, 4]), peaks)
    np.testing.assert_allclose(peaks[0], [-2.3, 1.4], atol=1e-4)


def test_climbing_gives_the_full_searchs_peak_or_nothing():
    image, shifts = texture((128, 128)), [(0.3, -1.2), (-1.6, 0.4), (9, 2), (0, 0)]
    template, frames = (
        rigid.prepare_template(image, line_offset=0.0, max_shift=0.1, smoothing=1.0),
        np.array([moved(image, s) for s in shifts]),
    )
    frames[3], peaks = texture((128, 128), 1), np.full((4, 2), np.nan)
    rigid._climb(frames, template.band, template.sure, np.empty((9, 9)), peaks)
    np.testing.assert_allclose(
        peaks[:2], rigid._search(frames, template.spectrum, np.array([12, 12]))[:2], atol=0.02
    )
    assert np.isnan(peaks[2:]).all()
    repeating = rigid.prepare_template(
        np.tile(image[:8], (16, 1)), line_offset=0.0, max_shift=0.1, smoothing=1.0
    )
    assert repeating.sure == np.inf


@pytest.mark.parametrize("stop", [15, 41])
def test_matching_step_is_newtons_on_the_five_correlations(stop):
    template = texture((40, 48))
    matcher, frame = prepare_matcher(template, 1.0), 1.2 * moved(template, (2.3, -0.8))

    def derivatives(image, dy, dx):
        def c(j, i):
            part = image[8 + dy + j : 30 + dy + j, 5 + dx + i : stop + dx + i]
            return (matcher.pattern[8:30, 5:stop].astype(float) * part).sum()

        slope = np.array([c(1, 0) - c(-1, 0), c(0, 1) - c(0, -1)]) / 2
        curve = 2 * c(0, 0) - np.array([c(1, 0) + c(-1, 0), c(0, 1) + c(0, -1)])
        return slope, curve, (c(-1, 1) + c(1, -1) - c(1, 1) - c(-1, -1)) / 4

    (slope, curve, _), (bias, ideal, cross) = derivatives(frame, 2, -1), derivatives(template, 0, 0)
    gain, cross = curve.sum() / ideal.sum(), cross * np.sqrt(curve.prod() / ideal.prod())
    step = np.linalg.solve([[curve[0], cross], [cross, curve[1]]], slope - gain * bias)
    whole, region = np.array([0, 40, 0, 48]), np.array([8, 30, 5, stop])
    found = match(frame, whole, 0.0, matcher.pattern, matcher.tables, region, 2, -1, 0.05)
    np.testing.assert_allclose(found, [*step, gain], atol=1e-3)
    np.testing.assert_allclose(step, [0.3, 0.2], atol=0.07)


@pytest.mark.parametrize("shape", [(48, 64), (131, 97), (300, 280)])
def test_shifts_up_to_a_tenth_of_the_frame(shape):
    image = texture(shape)
    shifts = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 2)) * shape
    template = rigid.prepare_template(image, line_offset=0.0, max_shift=0.1, smoothing=1.0)
    frames, windows = (
        np.array([moved(image, s) for s in shifts]),
        np.tile([0, shape[0], 0, shape[1]], (12, 1)),
    )
    np.testing.assert_allclose(rigid.estimate_shifts(frames, windows, template).shifts, shifts, atol=0.05)


def test_excess_over_the_moved_template():
    frame, template, out = texture((20, 24)), texture((20, 24), 1), np.empty((20, 24), np.float32)
    assert stripes._excess(frame, np.array([1.3, -2.6]), template, out)
    inner = (frame - ndimage.shift(template, (1.3, -2.6), order=1))[2:, :21]
    np.testing.assert_allclose(out, np.pad(inner, ((2, 0), (0, 3)), mode="edge"), atol=1e-2)
    assert not stripes._excess(frame, np.array([21.0, 0]), template, out)


def test_level_and_contrast():
    frames, found = np.array([texture((20, 23)) + 9000, np.full((20, 23), 0.1)], np.float32), np.empty((2, 2))
    frame_flags._level_and_contrast(frames, found)
    exact = frames.astype(float)
    np.testing.assert_allclose(found, [exact.mean(axis=(1, 2)), exact.std(axis=(1, 2))], 1e-5, 1e-12)


@given(st.integers(0, 99), st.sampled_from([4, 16, 32]))
def test_sharp_edges(seed, size):
    frames = np.random.default_rng(seed).integers(0, 99, (1, 30, 18 * size + 2)).astype(np.uint16)
    steps = np.diff(frames[0, 2:, :-2].reshape(28, 18, size).mean(axis=2), axis=0)
    jumps, expected = steps[1:-1] - (steps[2:] + steps[:-2]) / 2, []
    for pieces in (6, 9 if size == 4 else 6):
        runs = np.lib.stride_tricks.sliding_window_view(jumps, pieces, axis=1)
        expected.append(max(runs.min(axis=2).max(), -runs.max(axis=2).min(), 0))
    assert stripes.sharp_edges(frames, np.array([[2, 30, 0, 18 * size + 2]]), 0)[:, 0] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("height", [16, 100])
def test_level_and_saturation_of_the_sampled_lines(height):
    frames = np.random.default_rng(0).integers(-9, 9, (2, height, 37)).astype(np.int16)
    lines = frames[:, frame_flags.sampled_lines(height)].reshape(2, -1)
    expected = lines.mean(axis=1), (lines == lines.max(axis=1, keepdims=True)).mean(axis=1)
    np.testing.assert_allclose(frame_flags.sample_lines(frames), expected)


def test_broad_bands():
    def largest_step(image):
        pieces = image.reshape(len(image), 18, -1).mean(axis=2)
        far = np.array([1, -1])[:, None, None] * (pieces[6:] - pieces[:-6])
        sharp = np.array([1.5, -1.5])[:, None, None] * (pieces[4:-2] - pieces[2:-4]) - far / 2
        return np.sort(np.where(sharp > 0.6 * far, np.minimum(sharp, far), 0), axis=2)[..., 4].max()

    frames = np.random.default_rng(0).normal(size=(2, 36, 54)).astype(np.float32)
    frames[0, 11:] += 12
    frames[1, :, 25:] -= 9
    frames = np.pad(frames[:, :-1, :-1], ((0, 0), (0, 1), (0, 1)), mode="edge")  # as in the excess
    found = stripes.broad_bands(frames, np.zeros((2, 2)), np.zeros((36, 54), np.float32))
    np.testing.assert_allclose(found, [largest_step(frames[0]), largest_step(frames[1].T)], rtol=1e-5)
    assert found.min() > 2


def test_blocks_recover_a_known_shear():
    image = texture((128, 128))
    shear = 3 * (np.arange(128) - 63.5) / 64
    frames = np.array(
        [[ndimage.shift(row, s, mode="grid-wrap") for row, s in zip(image, shear, strict=True)]]
    )
    template = rigid.prepare_template(image, line_offset=0.0, max_shift=0.1, smoothing=1.0)
    windows, blocks = np.array([[0, 128, 0, 128]]), prepare_blocks(template, np.ones_like(image))
    field = estimate_field(
        frames, windows, template, blocks, rigid.estimate_shifts(frames, windows, template)
    )
    expected = np.zeros((4, 2, 2))
    expected[..., 1] = shear.reshape(4, 32).mean(axis=1)[:, None]
    np.testing.assert_allclose(field[0], expected, atol=0.2)
