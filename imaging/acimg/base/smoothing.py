"""Gaussian smoothing of traces."""

import numpy as np
from scipy import fft, ndimage

from acimg.base.kernels import add_scaled, kernel
from acimg.base.numerics import Array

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
