"""One layer of a small convolutional network for images."""

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, larger, load, store

_TOGETHER = 6  # pixels, whose sums just fit in the registers of most processors


def layer_output(values: Array, weights: Array, bias: Array, *, rectified: bool = False) -> Array:
    """Return the convolution of (y, x, inputs) with ``weights``, plus the ``bias``, as (y, x, outputs).

    The weights are (rows, columns, inputs, outputs), and as in all such networks they are not mirrored. The
    values are taken to be 0 beyond the edges. If ``rectified``, negative results are set to 0.
    """
    (height, width, inputs), side, outputs = values.shape, len(weights), len(bias)
    columns, channels = width + -width % _TOGETHER, outputs + -outputs % LANES
    padded = np.zeros((height + side - 1, columns + side - 1, inputs), np.float32)
    padded[side // 2 :, side // 2 :][:height, :width] = values
    taps = np.zeros((side * side * inputs + 1, channels), np.float32)
    taps[:-1, :outputs], taps[-1, :outputs] = weights.reshape(-1, outputs), bias
    out = np.empty((height, columns, channels), np.float32)
    _convolve(padded, taps, side, np.float32(0 if rectified else -np.inf), out)
    return out[:, :width, :outputs]


@kernel
def _convolve(padded: Array, taps: Array, side: int, least: np.float32, out: Array) -> None:
    """Fill ``out`` with results of ``least`` or more. The last row of the ``taps`` is the bias."""
    (height, width, channels), (_, stride, inputs) = out.shape, padded.shape
    values, weights, results, run = flat(padded), flat(taps), flat(out), side * inputs
    for y in range(height):
        for first in range(0, channels, LANES):
            for x in range(0, width, _TOGETHER):
                a = b = c = d = e = f = load(weights, side * run * channels + first)
                for row in range(side):
                    start = ((y + row) * stride + x) * inputs  # of the values under this row of the weights
                    for i in range(run):
                        weight, at = load(weights, (row * run + i) * channels + first), start + i
                        a += weight * filled(values[np.uint64(at)])
                        b += weight * filled(values[np.uint64(at + inputs)])
                        c += weight * filled(values[np.uint64(at + 2 * inputs)])
                        d += weight * filled(values[np.uint64(at + 3 * inputs)])
                        e += weight * filled(values[np.uint64(at + 4 * inputs)])
                        f += weight * filled(values[np.uint64(at + 5 * inputs)])
                for pixel, sums in enumerate((a, b, c, d, e, f)):
                    store(results, (y * width + x + pixel) * channels + first, larger(filled(least), sums))
