"""The fit of a logistic curve, with all the other curves that fit nearly as well."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from acimg.base.numerics import Array

LIMIT_95 = 3.84  # by which chi-squared exceeds its minimum at the ends of a 95% interval
CLEAR_GAIN = 12.0  # in chi-squared over a flat line; noise alone gains that in under 1% of fits
_GRID = 64, 48  # midpoints and widths
_ZOOMS = 3
_TINY = 1e-12


@dataclass(frozen=True)
class Sigmoid:
    """The curve ``start + (final - start) / (1 + exp((middle - x) / width))``."""

    start: float
    final: float
    middle: float
    width: float
    misfit: float  # chi-squared
    gain: float  # by which a flat line's chi-squared is larger
    middles: Array  # of the curves within the 95% limit
    widths: Array  # of the same curves

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.start + (self.final - self.start) * expit((x - self.middle) / self.width))


def fit_sigmoid(
    x: Array,
    y: Array,
    weights: Array,
    *,
    middles: Array,
    widths: tuple[float, float],
    finals: tuple[float, float],
    start: float | None = None,
) -> Sigmoid:
    """Return the curve of least squares. ``weights`` are the inverse variances of ``y``.

    The midpoint is sought between the rising values of ``middles``, as finely between each two of them.
    ``widths`` and ``finals`` are bounds, and the curve's ``start`` is fitted unless it is given.
    The search is on a grid that closes in on the good fits. Unlike a descent, it needs no first guess, and it
    also shows when very different curves fit equally well.
    """
    total, sum_y, sum_yy = weights.sum(), weights @ y, weights @ y**2
    box = [(0.0, len(middles) - 1.0), (np.log(widths[0]), np.log(widths[1]))]
    for _ in range(_ZOOMS):
        axes = [np.linspace(*ends, size) for ends, size in zip(box, _GRID, strict=True)]
        middle, width = np.meshgrid(
            np.interp(axes[0], np.arange(len(middles)), middles), np.exp(axes[1]), indexing="ij"
        )
        # The curve is first * r + last * s, with r = 1 - s. These are the weighted sums of their products.
        s = expit((x - middle[..., None]) / width[..., None])
        ss, sy = s**2 @ weights, s @ (weights * y)
        sr, ry = s @ weights - ss, sum_y - sy
        rr = np.maximum(total - ss - 2 * sr, _TINY * total)
        if start is None:
            last = np.clip((sy * rr - ry * sr) / np.maximum(ss * rr - sr**2, _TINY * total**2), *finals)
            first = (ry - last * sr) / rr
        else:
            last = np.clip((sy - start * sr) / np.maximum(ss, _TINY * total), *finals)
            first = np.full(last.shape, start)
        misfit = sum_yy + first**2 * rr + last**2 * ss + 2 * (first * last * sr - first * ry - last * sy)
        near = np.nonzero(misfit <= misfit.min() + 3 * LIMIT_95)
        box = [
            (axis[max(kept.min() - 2, 0)], axis[min(kept.max() + 2, len(axis) - 1)])
            for axis, kept in zip(axes, near, strict=True)
        ]
    best, good = misfit.argmin(), misfit <= misfit.min() + LIMIT_95
    curve = {"start": first, "final": last, "middle": middle, "width": width, "misfit": misfit}
    at_best = {name: float(values.flat[best]) for name, values in curve.items()}
    gain = float(sum_yy - sum_y**2 / total - misfit.min())
    return Sigmoid(**at_best, gain=gain, middles=middle[good], widths=width[good])


def interval(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())
