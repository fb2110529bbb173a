"""The digitiser's dark level, from how noise grows with brightness.

Photon noise has a variance in proportion to the light. The line through variance against pixel
value therefore reaches zero at the value that no light gives. Electronic noise moves that point
down, by its variance over the gain: a small fraction of a photon on a photomultiplier.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, block_mean, robust_sd

_STRIPS = 8  # a resonant scanner averages more samples at the sides, so each strip has its own slope
_NOISE_GAIN = 2 * 2 * 20  # of the differences in time, between lines and, three times, along them
_GROUPS = 12
_LEAST_GROWTH = 0.9  # correlation of variance with brightness
_LARGEST_ERROR = 0.12  # of the field's median brightness


def estimate_dark_level(
    pairs: Sequence[tuple[Array, Array]], live: Array | None = None, field: Array | None = None
) -> float | None:
    """Return the dark level from the noise in pairs of consecutive raw frames, or None if that does not tell.

    Only the pixels count that lie in the window ``live`` and in the mask ``field``, if these are given.
    """
    window = np.s_[:, :] if live is None else np.s_[live[0] : live[1], live[2] : live[3]]
    pairs = [(first[window], second[window]) for first, second in pairs]
    if len(pairs) < 4 or min(pairs[0][0].shape) < 16:
        return None
    mean, variance = _block_moments(pairs)
    lit = (
        np.ones(mean.shape, bool)
        if field is None
        else ndimage.minimum_filter(block_mean(field[window] * 1.0, 4), 3) == 1
    )
    strips = min(_STRIPS, max(int(lit.sum()) // 128, 1))
    columns = np.array_split(np.flatnonzero(lit.any(axis=0)), strips)
    fits = np.array(
        [fit for c in columns if (fit := _intercept(mean[:, c][lit[:, c]], variance[:, c][lit[:, c]]))]
    )
    mean = mean[lit]
    if len(fits) < strips / 2:
        return None
    level = float(np.median(fits[:, 0]))
    error = max(float(robust_sd(fits[:, 0])), float(np.median(fits[:, 1]))) / np.sqrt(len(fits))
    if error > _LARGEST_ERROR * (np.median(mean) - level):
        return None
    level = level if abs(level) > 2 * error else 0.0  # most digitisers are set to about zero
    return min(level, float(np.percentile(mean, 0.1)))


def _block_moments(pairs: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Mean and noise variance in blocks of 4 x 4 pixels.

    The noise is taken from the finest detail of the difference, which activity and motion barely touch.
    """
    height, width = (n // 4 * 4 for n in pairs[0][0].shape)
    total, squares = np.zeros((height, width)), np.zeros((height // 2, width - 3))
    for first, second in pairs:
        one, other = first[:height, :width], second[:height, :width]
        total += np.add(one, other, dtype=np.float32)
        lines = np.subtract(one, other, dtype=np.float32).reshape(-1, 2, 2, width)
        # Odd lines may be offset, so each is compared with the next odd one.
        squares += np.square(np.diff((lines[:, 0] - lines[:, 1]).reshape(-1, width), 3))
    variance = np.pad(squares, ((0, 0), (1, 2)), mode="edge").repeat(2, axis=0) / _NOISE_GAIN
    return block_mean(total, 4) / (2 * len(pairs)), block_mean(variance, 4) / len(pairs)


def _intercept(mean: Array, variance: Array) -> tuple[float, float] | None:
    """Where the variance reaches zero, and the standard error of that."""
    if len(mean) < 16:
        return None
    order = np.argsort(mean)[: int(0.95 * len(mean))]  # the brightest pixels may saturate
    groups = np.array_split(order, min(_GROUPS, len(order) // 3))
    x, y = (np.array([np.median(values[group]) for group in groups]) for values in (mean, variance))
    if len(x) < 5 or np.ptp(x) <= 0 or np.ptp(y) <= 0 or np.corrcoef(x, y)[0, 1] < _LEAST_GROWTH:
        return None
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
    scatter = np.std(y - slope * x, ddof=2) / np.sqrt(len(x)) / x.std()
    return float(x.mean() - y.mean() / slope), float(y.mean() / slope**2 * scatter)


def darkness(image: Array, visible: Array, level: float) -> float:
    """Return the dark ``level``, or a guess from the image if that is NaN.

    The guess takes the darkest places to get about a third of the usual light.
    """
    if not np.isnan(level):
        return level
    darkest, usual = np.percentile(image[visible], [0.5, 50])
    return float(darkest - 0.5 * (usual - darkest))


def above_dark(image: Array, visible: Array, level: float) -> Array:
    return np.asarray(image - np.float32(darkness(image, visible, level)))
