"""The measures of what the model leaves, on planted arrays."""

import numpy as np
import pytest
from scipy import ndimage, signal

from acimg.stages.misfit.bands import frame_light, relative_light
from acimg.stages.misfit.lost_lines import lost_lines, replace_lines
from acimg.stages.misfit.over_time import line_misfit
from acimg.stages.misfit.pixels import ceiling_of, floor_of, replace_stuck, stuck_pixels
from acimg.stages.misfit.places import place_misfit
from acimg.stages.registration.axial_drift import period_structure
from acimg.stages.registration.brightness_steps import sudden_steps
from acimg.stages.registration.scan import line_offset_drift

FS, FRAMES = 15, 1500
TIME = np.arange(FRAMES) / FS


def tissue(seed, side=96):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 1.5)
    return 100 * np.exp(0.3 * texture / texture.std())


def active_bands(seed, decay=0.5):
    """Bands whose light rises at once by up to a half, in all bands or in a few, and then decays."""
    random = np.random.default_rng(seed)
    spikes = 0.2 * random.poisson(0.01, (FRAMES, 1)) + 0.1 * random.poisson(0.02, (FRAMES, 16))
    light = 1 + signal.lfilter([1], [1, -np.exp(-1 / (decay * FS))], spikes, axis=0)
    return light * np.exp(-TIME / 300)[:, None] + random.normal(0, 0.015, light.shape)


def misfit_of(light):
    return line_misfit(light, np.ones(FRAMES, bool), TIME, np.array([0]), 0.15)


@pytest.mark.parametrize("height", [16, 100, 340])
def test_the_kernel_gives_the_means_of_the_bands(height):
    frames = np.random.default_rng(0).integers(0, 4000, (3, height + 4, 50)).astype(np.uint16)
    lines = frames[:, 2 : height + 2 : 5 if height > 320 else 1, 3:47]
    edges = np.arange(17) * lines.shape[1] // 16
    found = frame_light(frames, np.array([2, height + 2, 3, 47]))
    np.testing.assert_allclose(
        found.means.T, [part.mean(axis=(1, 2)) for part in np.split(lines, edges[1:-1], 1)], rtol=1e-6
    )
    np.testing.assert_array_equal(found.highest, lines.max(axis=(1, 2)))


def test_motion_alone_leaves_the_bands_as_they_are_predicted():
    image, shifts, live = tissue(0), np.array([-3.0, 0, 2, 4]), np.array([0, 96, 0, 96])
    frames = np.array([ndimage.shift(image, (dy, 0), order=0, mode="nearest") for dy in shifts], np.float32)
    frames[-1] *= 0.5
    light = relative_light(frame_light(frames + 30, live).means, image + 30, shifts, live, 30)
    np.testing.assert_allclose(light, np.broadcast_to([[1], [1], [1], [0.5]], (4, 16)), atol=0.002)


@pytest.mark.parametrize(("seed", "decay"), [(0, 0.2), (1, 0.5), (2, 2.0)])
def test_activity_is_explained_however_large_and_shared(seed, decay):
    found = misfit_of(active_bands(seed, decay))
    assert (np.abs(found.total).max() < 0.05, found.hum) == (True, None)


def test_a_flash_and_a_dip_are_found_where_they_are():
    light = active_bands(3)
    light[400:404, 4:10] += 0.5
    light[900:930] *= 1 - 0.6 * np.hanning(30)[:, None]
    found = misfit_of(light)
    assert set(np.flatnonzero(found.fleeting[:850].max(axis=0) > 0.1)) == set(range(4, 10))
    assert 403 in np.flatnonzero(found.fleeting.max(axis=1) > 0.1)
    assert {915} <= set(np.flatnonzero(found.missing.max(axis=1) > 0.1)) <= set(range(900, 930))


@pytest.mark.parametrize(("beat", "cycles"), [(0.3, 2), (5, -1.7), (0.1, 4)])
def test_hum_is_measured_but_a_periodic_response_is_no_hum(beat, cycles):
    def waved(across):
        return active_bands(4) * (
            1 + 0.05 * np.sin(2 * np.pi * (beat * TIME[:, None] + across * np.arange(16) / 16))
        )

    hum = misfit_of(waved(cycles)).hum
    assert (hum.amplitude, hum.cycles) == pytest.approx((0.05, abs(cycles)), rel=0.2)
    assert hum.beat_hz == pytest.approx(beat, abs=0.05)
    assert misfit_of(waved(0)).hum is misfit_of(waved(0.25)).hum is None


def test_a_step_of_gain_is_told_from_stray_light_and_from_a_lasting_response():
    level, match = active_bands(5).mean(axis=1), np.random.default_rng(0).normal(1, 0.04, FRAMES)
    gain, response = np.where(TIME < 3, 0.5, 1), 1 - 0.5 * np.exp(-np.maximum(TIME - 40, 0) / 0.7)

    def steps(of_level, of_match):
        found = sudden_steps(level * of_level, match * of_match, 150)
        return found.of_gain.tolist(), found.of_offset.tolist()

    assert (steps(gain, gain), steps(gain[::-1], gain[::-1])) == (([45], []), ([FRAMES - 45], []))
    assert steps(gain, 1) == ([], [45])
    assert steps(np.where(TIME < 0.5, 0.5, 1), 1) == ([], [])  # as when activity sets in after a quiet start
    assert steps(1, 1) == steps(response, response) == ([], [])


def test_a_line_offset_that_changes_is_measured_but_noise_has_none():
    random, rest = np.random.default_rng(0), (np.zeros((64, 2)), np.ones(64, bool), np.array([0, 96, 0, 96]))
    frames = random.poisson(tissue(0), (64, 96, 96))
    assert line_offset_drift(frames, *rest) == line_offset_drift(random.poisson(3, frames.shape), *rest) == 0
    frames[40:, 1::2] = np.roll(frames[40:, 1::2], 3, axis=2)
    assert line_offset_drift(frames, *rest) == pytest.approx(3, abs=0.2)


def test_a_shadow_and_other_tissue_are_placed():
    random, periods = (
        np.random.default_rng(6),
        np.repeat(tissue(0, 128)[None, None], 8, axis=0) * np.ones((8, 2, 1, 1)),
    )
    periods *= np.linspace(1, 0.6, 8)[:, None, None, None]  # bleaching is the same everywhere
    periods[5:, :, :42, :42] *= 0.5
    periods[3, :, 85:, 85:] = tissue(1, 43) * 0.83
    halves = (periods + random.normal(0, 2, periods.shape)).astype(np.float32)
    expected = np.zeros((8, 6, 6), bool)
    expected[5:, :2, :2] = expected[3, 4:, 4:] = True
    found = place_misfit(halves, period_structure(halves, np.ones((128, 128), bool)), 0)
    np.testing.assert_array_equal(found > 0.3, expected)


def test_only_lone_pixels_that_ignore_the_light_are_stuck():
    frames = np.random.default_rng(7).poisson(tissue(0), (40, 96, 96)).astype(np.uint16)
    frames[:, :, :3], frames[:, 40:48, 40:48] = 0, 4095  # a margin, and a cell that saturates
    assert (
        len(stuck_pixels(frames))
        == len(stuck_pixels(np.random.default_rng(7).poisson(0.05, frames.shape)))
        == 0
    )
    frames[:, 10, 20], frames[:, 70, 95] = 0, 900
    frames[:, 60, 30] += 20_000
    places = stuck_pixels(frames)
    assert places.tolist() == [[10, 20], [60, 30], [70, 95]]
    replace_stuck(frames, places)
    np.testing.assert_allclose(frames[:, *places.T].mean(axis=0), tissue(0)[*places.T], rtol=0.2)


def test_the_ends_of_the_range_are_where_values_pile_up():
    frames = np.random.default_rng(8).poisson(3, (300, 32, 32))
    assert np.isnan(ceiling_of(frames.max(axis=(1, 2))))
    assert ceiling_of(np.minimum(frames, 9).max(axis=(1, 2))) == 9
    frames[:, :, :12] = 0
    assert floor_of(frames) == pytest.approx((0, np.exp(-3)), abs=0.01)


@pytest.mark.parametrize("level", [0, 4095])
def test_lost_lines_are_found_and_taken_from_the_frames_around(level):
    image, random = tissue(0), np.random.default_rng(9)
    gains = np.linspace(1, 1.4, 5)[:, None, None]
    frames = random.poisson(image * gains).astype(np.float32)
    frames[1, 20:40] = frames[2, 30:50] = level
    lost = lost_lines(frames, np.zeros(5, bool), frames, np.array([0, 96, 0, 96]), 0)
    assert [np.flatnonzero(lines).tolist() for lines in lost] == [
        [],
        [*range(19, 41)],
        [*range(29, 51)],
        [],
        [],
    ]
    replace_lines(
        mended := frames[2].copy(),
        2,
        lambda n: lost[n] if 0 <= n < 5 else np.ones(96, bool),
        frames.__getitem__,
    )
    np.testing.assert_allclose(mended.mean(axis=1), (image * gains[2]).mean(axis=1), rtol=0.04)
