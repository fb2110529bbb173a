"""Smoothing of traces and images, in the places where that of SciPy would take too long."""

from functools import lru_cache, reduce

import numpy as np
from scipy import fft, ndimage

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, load, store

_ROOM = 4 * LANES  # values that are worked on at a time
_WIDE = 64.0  # samples; a Gaussian from which the FFT is the faster way


def smooth(traces: Array, sigma: float) -> Array:
    """Gaussian smoothing along the last axis, mirrored at its ends. It takes no longer for a wide one."""
    if sigma <= 0:
        return traces
    if sigma < 6 and traces.dtype != np.float32:
        return np.asarray(ndimage.gaussian_filter1d(traces, sigma))
    taps, length = _bell(float(sigma), 4.0), traces.shape[-1]
    if sigma < _WIDE and traces.dtype == np.float32 and traces.size:
        out = np.empty(traces.shape, np.float32)
        _filter_rows(
            np.ascontiguousarray(traces).reshape(-1, length), taps.astype(np.float32), out.reshape(-1, length)
        )
        return out
    reach, centre = len(taps) // 2, traces.mean(axis=-1, keepdims=True)
    padded = np.pad(traces - centre, [(0, 0)] * (traces.ndim - 1) + [(reach, reach)], mode="symmetric")
    size = fft.next_fast_len(padded.shape[-1], real=True)
    spectrum = fft.rfft(padded, size) * fft.rfft(taps.astype(traces.dtype), size)
    return np.asarray(fft.irfft(spectrum, size)[..., 2 * reach : 2 * reach + length] + centre)


def blurred(images: Array, sigma: Array | float, truncate: float = 4.0) -> Array:
    """Return ``ndimage.gaussian_filter`` of the last two axes, as float32. ``sigma`` may be one for each."""
    return _filtered(images, *(_bell(width, truncate) for width in np.broadcast_to(sigma, 2).tolist()))


@lru_cache(32)
def _bell(sigma: float, truncate: float) -> Array:
    """Return the taps of a Gaussian, which sum to 1. They must not be changed."""
    reach = int(truncate * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2) if reach else np.ones(1)
    return np.asarray(taps / taps.sum())


def box_mean(images: Array, side: int, times: int = 1) -> Array:
    """Return ``ndimage.uniform_filter`` of the last two axes with an odd ``side``, applied so many times."""
    taps = reduce(np.convolve, [np.ones(side)] * times)
    return _filtered(images, taps, taps)


def _filtered(images: Array, down: Array, across: Array) -> Array:
    """Return the weighted means of finite (..., y, x) by two symmetric filters. The edges are mirrored."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    down, across = (np.asarray(taps / taps.sum(), np.float32) for taps in (down, across))
    _filter_images(stack, down, across, out := np.empty_like(stack))
    return out.reshape(images.shape)


@kernel
def _filter_rows(rows: Array, taps: Array, out: Array) -> None:
    """Filter each row. Its mean is taken off meanwhile, which would otherwise cost precision."""
    length = rows.shape[1]
    padded, sums = np.zeros(length + len(taps) + _ROOM, np.float32), np.empty(length + _ROOM, np.float32)
    for y in range(len(rows)):
        row, target, whole = rows[y], out[y], 0.0
        for x in range(length):
            whole += row[x]
        level = np.float32(whole / length)
        _pad(row, level, len(taps) // 2, padded)
        _sum_taps(padded, 0, 1, taps, length, sums)
        for x in range(length):
            target[x] = sums[x] + level


@kernel
def _filter_images(images: Array, down: Array, across: Array, out: Array) -> None:
    """Filter each image. One pixel's value is taken off meanwhile, so that a flat image stays flat."""
    (_, height, width), above = images.shape, len(down) // 2
    columns = width + len(across) - 1
    padded = np.zeros((height + 2 * above, columns + _ROOM), np.float32)
    line, sums = np.zeros(columns + 2 * _ROOM, np.float32), np.empty(width + _ROOM, np.float32)
    for n in range(len(images)):
        level = images[n, height // 2, width // 2]
        for y in range(len(padded)):
            _pad(images[n, _mirrored(y - above, height)], level, len(across) // 2, padded[y])
        for y in range(height):
            _sum_taps(flat(padded), y * padded.shape[1], padded.shape[1], down, columns, line)
            _sum_taps(line, 0, 1, across, width, sums)
            for x in range(width):
                out[n, y, x] = sums[x] + level


@kernel
def _mirrored(place: int, length: int) -> int:
    place %= 2 * length
    return min(place, 2 * length - 1 - place)


@kernel
def _pad(values: Array, level: np.float32, reach: int, out: Array) -> None:
    """Write the values less a ``level``, with ``reach`` mirrored ones at either end."""
    length, middle = len(values), out[reach:]
    for i in range(length):
        middle[i] = values[i] - level
    for i in range(reach):
        out[i], middle[length + i] = (
            middle[_mirrored(i - reach, length)],
            middle[_mirrored(length + i, length)],
        )


@kernel
def _sum_taps(values: Array, first: int, step: int, taps: Array, count: int, out: Array) -> None:
    """Write ``count`` sums of values that lie ``step`` apart. Both arrays have ``_ROOM`` for more."""
    for x in range(0, count, _ROOM):
        a = b = c = d = filled(0.0)
        for k in range(len(taps)):
            tap, at = filled(taps[k]), first + k * step + x
            a, b = a + tap * load(values, at), b + tap * load(values, at + LANES)
            c, d = c + tap * load(values, at + 2 * LANES), d + tap * load(values, at + 3 * LANES)
        for place, sums in enumerate((a, b, c, d)):
            store(out, x + place * LANES, sums)
