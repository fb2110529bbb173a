from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from acimg.base import kernels, numerics, short_floats, smoothing


@pytest.mark.parametrize("length", [1, 16, 77])
def test_dot_and_add_scaled_stop_at_the_end(length):
    a, b = np.random.default_rng(0).normal(size=(2, 100)).astype(np.float32)
    assert kernels.dot(a[:length], b) == pytest.approx(a[:length] @ b[:length], rel=1e-4)
    expected = b + 2.5 * a * (np.arange(100) < length)
    kernels.add_scaled(a, np.float32(2.5), b[:length])
    np.testing.assert_allclose(b, expected, atol=1e-6)


@pytest.mark.parametrize(("kind", "wide"), [(np.int16, np.float32), (np.float32, float)])
def test_add_image(kind, wide):
    image, sums = np.arange(-20, 55).reshape(3, 25).astype(kind), np.full((3, 25), 0.5, wide)
    kernels.add_image(image, sums)
    np.testing.assert_array_equal(sums, image + 0.5)


@given(st.integers(1, 40), st.integers(1, 40))
def test_sum_runs_adds_each_run_and_stays_within_its_room(size, count):
    room = (count + 1) * size + 2 * 16
    values = np.random.default_rng(0).normal(size=room + 16).astype(np.float32)
    before, out = values.copy(), np.empty(count, np.float32)
    kernels.sum_runs(values, size, np.float32(0.5), out)
    np.testing.assert_allclose(out, before[: size * count].reshape(count, size).sum(axis=1) / 2, atol=1e-5)
    np.testing.assert_array_equal(values[room:], before[room:])


@given(st.integers(1, 40), st.integers(1, 40))
def test_transpose_fills_its_columns_alone(count, length):
    rows = np.random.default_rng(0).normal(size=(count, length)).astype(np.float32)
    out = np.zeros((length, count + 5), np.float32)
    kernels.transpose(rows, 3, out)
    np.testing.assert_array_equal(out, np.pad(rows.T, ((0, 0), (3, 2))))


@given(st.integers(1, 60), st.lists(st.floats(0, 1), min_size=1, max_size=3).map(sorted))
def test_row_quantiles_are_numpys(length, shares):
    rows = np.random.default_rng(length).normal(size=(3, length)).round(1)
    np.testing.assert_allclose(
        numerics.row_quantiles(rows, tuple(shares)), np.quantile(rows, shares, axis=1), atol=1e-9
    )


@pytest.mark.parametrize("sigma", [0.3, 1.5, 2.2, 30])
def test_smoothing_is_scipys(sigma):
    traces = 50 + np.random.default_rng(0).normal(size=(2, 2500)).astype(np.float32)
    np.testing.assert_allclose(
        smoothing.smooth(traces, sigma), ndimage.gaussian_filter1d(traces, sigma), atol=1e-4
    )


@given(st.lists(st.integers(-1, 1), max_size=9))
def test_runs_are_those_of_groupby(labels):
    found = [labels[run] for run in numerics.runs(np.array(labels))]
    assert found == [list(run) for _, run in groupby(labels)]


def test_packing_rounds_each_difference_to_eight_bits():
    random = np.random.default_rng(0)
    reference = random.integers(0, 99, (5, 37)).astype(np.float32)
    image = (random.normal(size=(5, 37)) * 10 ** random.uniform(0, 15, (5, 37))).astype(np.float32)
    image[2, 5] = 2 * reference[2, 5]
    codes, out = np.zeros((2, 5, 37), np.uint16), np.empty((1, 3, 33), np.float32)
    short_floats.pack(image, np.float32(0.5), reference, codes[1])
    short_floats.unpack(codes, np.array([1]), 1, 4, reference[1:4, 4:].copy(), out)
    mantissa, exponent = np.frexp(image / 2 - reference)
    rounded = np.ldexp(np.sign(mantissa) * np.floor(np.abs(mantissa) * 256 + 0.5) / 256, exponent)
    np.testing.assert_allclose(out[0], (reference + rounded)[1:4, 4:], rtol=1e-6)
