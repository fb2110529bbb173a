"""How kernels are compiled."""

import numba
import numpy as np
import pytest

from acimg.base.kernels import kernel, uncounted_kernel, value_of_rank


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    """A kernel from an earlier run's cache would not be compiled at all."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def ones(length):
    return np.ones(length)


def test_a_plain_kernel_may_allocate_and_is_cached():
    np.testing.assert_array_equal(kernel(ones)(3), [1, 1, 1])
    again = kernel(ones)
    np.testing.assert_array_equal(again(2), [1, 1])
    assert sum(again.stats.cache_hits.values()) == 1


def test_an_uncounted_kernel_cannot_allocate():
    """If this fails, numba has dropped its private option, and the second pass has become slower."""
    with pytest.raises(numba.TypingError, match=r"np\.ones"):
        uncounted_kernel(ones)(3)


def test_a_kernel_runs_where_no_cache_can_be_written():
    without_file = eval("lambda x: x + 1")  # numba finds no folder for its cache
    assert kernel(without_file)(1) == 2


@pytest.mark.parametrize("count", [1, 2, 7, 60])
def test_the_value_of_each_rank_is_that_of_a_sort(count):
    random = np.random.default_rng(count)
    for values in (random.normal(size=count), random.integers(0, 3, count), np.arange(count)):
        found = [value_of_rank(values.astype(np.float32), rank) for rank in range(count)]
        np.testing.assert_array_equal(found, np.sort(values).astype(np.float32))
