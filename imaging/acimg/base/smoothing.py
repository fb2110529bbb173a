"""Smoothing of traces and images, in the places where that of SciPy would take too long."""

from functools import reduce

import numpy as np
from scipy import fft, ndimage

from acimg.base.kernels import add_scaled, kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, load, store

_WIDE = 24.0  # samples; a Gaussian from which the FFT is the faster way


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


def blurred(images: Array, sigma: Array | float, truncate: float = 4.0) -> Array:
    """Return ``ndimage.gaussian_filter`` of the last two axes, as float32. ``sigma`` may be one for each."""

    def taps(width: float) -> Array:
        reach = int(truncate * width + 0.5)
        return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2) if reach else np.ones(1)

    return _filtered(images, *map(taps, np.broadcast_to(sigma, 2).tolist()))


def box_mean(images: Array, side: int, times: int = 1) -> Array:
    """Return ``ndimage.uniform_filter`` of the last two axes with an odd ``side``, applied so many times."""
    taps = reduce(np.convolve, [np.ones(side)] * times)
    return _filtered(images, taps, taps)


def _filtered(images: Array, down: Array, across: Array) -> Array:
    """Return the weighted means of finite (..., y, x) by two symmetric filters. The edges are mirrored."""
    (height, width), stack = images.shape[-2:], np.ascontiguousarray(images, np.float32)
    rows, columns = (
        np.pad(np.arange(length), len(taps) // 2, "symmetric")
        for length, taps in ((height, down), (width, across))
    )
    down, across = ((taps / taps.sum()).astype(np.float32) for taps in (down, across))
    out, padded = np.empty_like(stack), np.zeros((len(rows), len(columns) + 4 * LANES), np.float32)
    lines = np.zeros((2, padded.shape[1] + 4 * LANES), np.float32)
    for image, target in zip(*(each.reshape(-1, height, width) for each in (stack, out)), strict=True):
        _filter_image(image, rows, columns, down, across, padded, lines, target)
    return out


@kernel
def _filter_image(
    image: Array, rows: Array, columns: Array, down: Array, across: Array, padded: Array, lines: Array,
    out: Array,
) -> None:  # fmt: skip
    """Filter the image, which is first copied into ``padded`` with these ``rows`` and ``columns``."""
    level = image[len(image) // 2, image.shape[1] // 2]  # is taken off, so that a flat image stays flat
    for y in range(len(rows)):
        for x in range(len(columns)):
            padded[y, x] = image[rows[y], np.uint64(columns[x])] - level
    for y in range(len(out)):
        _sum_taps(flat(padded), y * padded.shape[1], padded.shape[1], down, len(columns), lines[0])
        _sum_taps(lines[0], 0, 1, across, out.shape[1], lines[1])
        for x in range(out.shape[1]):
            out[y, x] = lines[1, x] + level


@kernel
def _sum_taps(values: Array, first: int, step: int, taps: Array, count: int, out: Array) -> None:
    """Write ``count`` sums of values that lie ``step`` apart. Both arrays have room for four more vectors."""
    for x in range(0, count, 4 * LANES):
        a = b = c = d = filled(0.0)
        for k in range(len(taps)):
            tap, at = filled(taps[k]), first + k * step + x
            a, b = a + tap * load(values, at), b + tap * load(values, at + LANES)
            c, d = c + tap * load(values, at + 2 * LANES), d + tap * load(values, at + 3 * LANES)
        for place, sums in enumerate((a, b, c, d)):
            store(out, x + place * LANES, sums)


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
