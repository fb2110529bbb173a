"""Small numerical tools that several stages share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.cpu import CPUTargetOptions
from numpy.typing import NDArray
from scipy import fft, ndimage

from acimg.base.simd import (
    LANES,
    filled,
    load,
    load_until,
    paired,
    store,
    store_until,
    total,
    transpose_block,
)

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])

_MAD_TO_SD = 1.4826
_ENOUGH = 8000  # samples for a median
_WIDE = 24.0  # samples; a Gaussian from which the FFT is the faster way


def kernel(function: _F) -> _F:
    """Compile a function of arrays, once per installation, to run without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "no_cfunc_wrapper": True,
        # Otherwise a call between kernels reaches one copy when just compiled and another when loaded
        # from the cache, and the two round their sums differently.
        "forceinline": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    # Counting references to each row that is sliced costs a quarter of a pass, and only allocation needs it.
    if hasattr(CPUTargetOptions, "_nrt") and not {"empty", "zeros"} & set(function.__code__.co_names):
        options["_nrt"] = False
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(_F, numba.njit(**options)(function))


@kernel
def add_pairs(values: Array, count: int) -> None:
    """Put the sums of ``count`` pairs at the start of ``values``, which has room for whole vectors.

    Sums over short runs do not vectorise, but halving a long array again and again does.
    """
    for i in range(0, count, LANES):
        store(values, i, paired(load(values, 2 * i), load(values, 2 * i + LANES)))


@kernel
def dot(a: Array, b: Array) -> Any:
    """Of contiguous float32, like the next two."""
    whole = len(a) // LANES * LANES
    one, other = load_until(a, whole, len(a)) * load_until(b, whole, len(a)), filled(0.0)
    for i in range(0, whole, LANES):
        one, other = other, one + load(a, i) * load(b, i)
    return total(one + other)


@kernel
def add_scaled(source: Array, scale: np.float32, target: Array) -> None:
    stop, whole, factor = len(target), len(target) // LANES * LANES, filled(scale)
    for i in range(0, whole, LANES):
        store(target, i, load(target, i) + factor * load(source, i))
    store_until(
        target, whole, stop, load_until(target, whole, stop) + factor * load_until(source, whole, stop)
    )


@kernel
def transpose(rows: Array, first: int, out: Array) -> None:
    """Copy each row into a column of ``out``, from the column ``first`` on."""
    (count, length), step = rows.shape, out.shape[1]
    source, target = rows.reshape(rows.size), out.reshape(out.size)
    if min(count, length) < LANES:
        for i in range(rows.size):
            out[i % length, first + i // length] = source[i]
        return
    for column in range(0, length, LANES):
        for row in range(0, count, LANES):
            x, y = min(column, length - LANES), min(row, count - LANES)
            transpose_block(source, y * length + x, length, target, x * step + first + y, step)


def row_quantiles(rows: Array, shares: tuple[float, ...]) -> Array:
    """(shares, rows), as ``np.quantile`` gives them. For one rank at a time, NumPy has a far faster way."""
    found, rows, done = [], np.array(rows, order="C"), 0
    for place in np.sort(shares) * (rows.shape[1] - 1):
        rows[:, done:].partition(int(place) - done, axis=1)
        low, done = rows[:, int(place)].copy(), int(place)
        high = rows[:, done + 1 :].min(axis=1) if place % 1 else low
        found.append(low + float(place % 1) * (high - low))
    return np.array(found)


def row_medians(rows: Array) -> Array:
    """Of long rows, from evenly spread samples."""
    return np.asarray(row_quantiles(rows[:, :: rows.shape[1] // _ENOUGH | 1], (0.5,))[0])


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
    if sigma < 6 and traces.dtype != np.float32:
        return np.asarray(ndimage.gaussian_filter1d(traces, sigma))
    reach, length = int(4 * sigma + 0.5), traces.shape[-1]
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    centre = traces.mean(axis=-1, keepdims=True)
    padded = np.pad(traces - centre, [(0, 0)] * (traces.ndim - 1) + [(reach, reach)], mode="symmetric")
    if sigma < _WIDE and traces.dtype == np.float32:
        out, taps = np.zeros(traces.shape, np.float32), (taps / taps.sum()).astype(np.float32)
        _filter(np.ascontiguousarray(padded).reshape(-1, padded.shape[-1]), taps, out.reshape(-1, length))
        return np.asarray(np.add(out, centre, out=out))
    size = fft.next_fast_len(padded.shape[-1], real=True)
    spectrum = fft.rfft(padded, size) * fft.rfft((taps / taps.sum()).astype(traces.dtype), size)
    return np.asarray(fft.irfft(spectrum, size)[..., 2 * reach : 2 * reach + length] + centre)


@kernel
def _filter(rows: Array, taps: Array, out: Array) -> None:
    """Add the correlation with an odd number of even ``taps``, in pieces that stay in the cache."""
    middle = len(taps) // 2
    for row in range(len(rows)):
        for first in range(0, out.shape[1], 2048):
            target, line = out[row, first : first + 2048], rows[row, first:]
            add_scaled(line[middle:], taps[middle], target)
            for k in range(0, middle, 2):
                a, b, c, d = line[k:], line[2 * middle - k :], line[k + 1 :], line[2 * middle - k - 1 :]
                p, q = taps[k], taps[k + 1] if k + 1 < middle else np.float32(0)
                for t in range(len(target)):
                    target[t] += p * (a[t] + b[t]) + q * (c[t] + d[t])


def pearson(a: Array, b: Array) -> float:
    """The correlation of two arrays of one shape, or 0 if either is constant."""
    a, b = a.ravel() - a.mean(), b.ravel() - b.mean()
    scale = float(np.linalg.norm(a)) * float(np.linalg.norm(b))
    return float(a @ b) / scale if scale > 0 else 0.0
