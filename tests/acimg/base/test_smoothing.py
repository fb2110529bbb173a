"""The filters of traces and images against those of SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.base.smoothing import blurred, box_mean, smooth

SHAPES = [(1, 1), (3, 70), (2, 40, 130)]


def images(shape):
    return np.random.default_rng(0).normal(30_000, 50, shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("sigma", "truncate"), [(1.3, 3), (17, 4), (np.array([0, 5.0]), 4), (0.05, 4)])
def test_blurring_is_a_gaussian_filter(shape, sigma, truncate):
    expected = ndimage.gaussian_filter(images(shape).astype(float), sigma, truncate=truncate, axes=(-2, -1))
    np.testing.assert_allclose(blurred(images(shape), sigma, truncate), expected, atol=0.005)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_box_mean_is_a_repeated_uniform_filter(shape):
    once = ndimage.uniform_filter(images(shape).astype(float), 9, axes=(-2, -1))
    np.testing.assert_allclose(box_mean(images(shape), 9), once, atol=0.005)
    np.testing.assert_allclose(
        box_mean(images(shape), 9, 2), ndimage.uniform_filter(once, 9, axes=(-2, -1)), atol=0.005
    )


@pytest.mark.parametrize("shape", [(1,), (700,), *SHAPES])
@pytest.mark.parametrize("sigma", [0.05, 1.3, 40, 90])
def test_smoothing_is_a_gaussian_filter_of_each_row(shape, sigma):
    expected = ndimage.gaussian_filter1d(images(shape).astype(float), sigma)
    np.testing.assert_allclose(smooth(images(shape), sigma), expected, atol=0.005)


def test_a_flat_image_stays_exactly_flat():
    assert (blurred(np.full((20, 30), 1234.567, np.float32), 2.2) == np.float32(1234.567)).all()
