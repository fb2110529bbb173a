import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from acimg import _numeric


def test_dot_add_scaled_and_add_pairs():
    a, b = np.random.default_rng(0).normal(size=(2, 77)).astype(np.float32)
    assert _numeric.dot(a, b) == pytest.approx(a @ b, rel=1e-4)
    expected = b + 2.5 * a
    _numeric.add_scaled(a, np.float32(2.5), b)
    np.testing.assert_allclose(b, expected, atol=1e-6)
    _numeric.add_pairs(a, b[:38])
    np.testing.assert_allclose(b[:38], a[:76].reshape(38, 2).sum(axis=1))


@given(st.integers(1, 60), st.lists(st.floats(0, 1), min_size=1, max_size=3).map(sorted))
def test_row_quantiles_are_numpys(length, shares):
    rows = np.random.default_rng(length).normal(size=(3, length)).round(1)
    np.testing.assert_allclose(
        _numeric.row_quantiles(rows, tuple(shares)), np.quantile(rows, shares, axis=1), atol=1e-9
    )


@pytest.mark.parametrize("sigma", [0.3, 1.5, 2.2, 30])
def test_smoothing_is_scipys(sigma):
    traces = 50 + np.random.default_rng(0).normal(size=(2, 2500)).astype(np.float32)
    np.testing.assert_allclose(
        _numeric.smooth(traces, sigma), ndimage.gaussian_filter1d(traces, sigma), atol=1e-4
    )
