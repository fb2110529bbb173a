"""Small numerical tools that several stages share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])

_MAD_TO_SD = 1.4826


def kernel(function: _F) -> _F:
    """Compile a function of arrays, once per installation, to run without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    options: dict[str, Any] = {
        "nogil": True,
        # Otherwise a call between kernels reaches one copy when just compiled and another when loaded
        # from the cache, and the two round their sums differently.
        "forceinline": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(_F, numba.njit(**options)(function))


def robust_sd(values: Array, axis: int | None = None) -> Array:
    """The standard deviation that the median absolute deviation implies for Gaussian values."""
    deviation = np.abs(values - np.median(values, axis=axis, keepdims=True))
    return np.asarray(_MAD_TO_SD * np.median(deviation, axis=axis))


def even_edges(length: int, parts: int) -> Array:
    """The ``parts + 1`` borders that cut ``range(length)`` into nearly equal pieces."""
    return np.arange(parts + 1) * length // parts


def block_mean(images: Array, factor: int) -> Array:
    """Average the last two axes over squares of ``factor`` pixels. A remainder is dropped."""
    if factor == 1:
        return images
    height, width = (n // factor * factor for n in images.shape[-2:])
    rows = sum(images[..., i:height:factor, :width] for i in range(factor))
    return np.asarray(sum(np.asarray(rows)[..., i::factor] for i in range(factor)) / factor**2)


def smooth(traces: Array, sigma: float) -> Array:
    """Gaussian smoothing along the last axis, mirrored at its ends. It takes no longer for a wide one."""
    if sigma <= 0:
        return traces
    if sigma < 6:
        return np.asarray(ndimage.gaussian_filter1d(traces, sigma))
    reach, length = int(4 * sigma + 0.5), traces.shape[-1]
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    centre = traces.mean(axis=-1, keepdims=True)
    padded = np.pad(traces - centre, [(0, 0)] * (traces.ndim - 1) + [(reach, reach)], mode="symmetric")
    size = fft.next_fast_len(padded.shape[-1], real=True)
    spectrum = fft.rfft(padded, size) * fft.rfft((taps / taps.sum()).astype(traces.dtype), size)
    return np.asarray(fft.irfft(spectrum, size)[..., 2 * reach : 2 * reach + length] + centre)


def pearson(a: Array, b: Array) -> float:
    """The correlation of two arrays of one shape, or 0 if either is constant."""
    a, b = a.ravel() - a.mean(), b.ravel() - b.mean()
    scale = float(np.linalg.norm(a)) * float(np.linalg.norm(b))
    return float(a @ b) / scale if scale > 0 else 0.0
