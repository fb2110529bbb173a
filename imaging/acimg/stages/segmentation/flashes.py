"""Measure how far single photons stand out of a movie's noise, and cut down the highest of them.

With few photons the noise is not Gaussian: most pixels get none, and one photon gives a flash many times
the usual noise. A flash lasts one bin and lies on one line, which tells it from a cell's transient.
"""

import numpy as np
from scipy import ndimage

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import AHEAD, LANES, filled, larger, load_until, prefetch, store

_SIDE = 6  # px; blocks of this size share one height
_QUANTILE = 0.75  # of a block's pixels, since rare flashes miss many of them
_APART = 2  # lines; registration spreads a flash over the next line, but no further
_PLAIN = 1.0  # times the noise; flashes that exceed Gaussian peaks by less are not cut
_KEPT = 0.5  # of that excess


def limit_flashes(movie: Array) -> Array:
    """Cut down the flashes in ``movie``, and return as (y, x) how far they may still exceed Gaussian noise.

    ``movie`` is (y, x, bins) in units of its usual noise, and so is the answer. With many photons the answer
    is 0, and the movie stays as it is.
    """
    height, width, bins = movie.shape
    gaussian = np.sqrt(2 * np.log(bins))  # about the highest of so many Gaussian values
    _highest_flashes(movie, np.empty(LANES, np.float32), highest := np.empty((height, width), np.float32))
    padded = np.pad(highest, ((0, -height % _SIDE), (0, -width % _SIDE)), mode="symmetric")
    blocks = np.quantile(padded.reshape(len(padded) // _SIDE, _SIDE, -1, _SIDE), _QUANTILE, axis=(1, 3))
    excess = np.maximum(ndimage.median_filter(blocks, 3, mode="nearest") - gaussian, 0)
    excess = excess.repeat(_SIDE, 0).repeat(_SIDE, 1)[:height, :width].astype(np.float32)
    limits = np.where(excess > _PLAIN, gaussian + _KEPT * excess, np.inf).astype(np.float32)
    _cut_flashes(movie, limits)
    return np.ascontiguousarray(_KEPT * excess)


@kernel
def _nearby_lines(y: int, height: int) -> tuple[int, int]:
    up = y - _APART if y >= _APART else min(y + _APART, height - 1)
    return up, y + _APART if y + _APART < height else up


@kernel
def _highest_flashes(movie: Array, lanes: Array, out: Array) -> None:
    """Write each pixel's largest rise above 0, above the bins beside it, and above the nearby lines."""
    height, width, bins = movie.shape
    for y in range(height):
        up, down = _nearby_lines(y, height)
        for x in range(width):
            trace, above, below, highest = movie[y, x], movie[up, x], movie[down, x], filled(0.0)
            for t in range(1, bins - 1, LANES):
                prefetch(below, t + AHEAD)
                beside = larger(load_until(trace, t - 1, bins - 2), load_until(trace, t + 1, bins))
                nearby = larger(load_until(above, t, bins - 1), load_until(below, t, bins - 1))
                shared = larger(larger(beside, nearby), filled(0.0))
                highest = larger(highest, load_until(trace, t, bins - 1) - shared)
            store(lanes, 0, highest)
            out[y, x] = lanes[0]
            for lane in range(1, LANES):
                out[y, x] = max(out[y, x], lanes[lane])


@kernel
def _cut_flashes(movie: Array, limits: Array) -> None:
    """Lower each value that rises by more than its pixel's limit, as ``_highest_flashes`` measures a rise."""
    height, width, bins = movie.shape
    for y in range(height):
        up, down = _nearby_lines(y, height)
        for x in range(width):
            trace, limit = movie[y, x], limits[y, x]
            for t in range(bins if limit < 1e30 else 0):
                if trace[t] > limit:
                    beside = max(trace[t - 1] if t else 0, trace[t + 1] if t + 1 < bins else 0)
                    trace[t] = min(trace[t], limit + max(beside, movie[up, x, t], movie[down, x, t], 0))
