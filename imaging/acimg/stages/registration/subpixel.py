"""Subpixel matching of a frame, or a block of it, to the template at full resolution.

The frame is correlated with a band-passed template at a whole-pixel offset and its four
neighbours, and the peak is interpolated. The same five sums for the template itself, kept as
summed-area tables, tell what a perfect match gives in any rectangle. That removes the bias of
the rectangle's edges, which is a tenth of a pixel in small frames and blocks.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, load, spliced, total
from acimg.base.smoothing import blurred, box_mean

_SMOOTHINGS = (0.6, 0.9, 1.3, 1.9, 2.8)  # px; the best one depends on noise and zoom
_BACKGROUND = 4.0  # times the smoothing


@dataclass(frozen=True)
class Matcher:
    """A template prepared for :func:`match`."""

    pattern: Array  # (y, x) float32, band-passed
    tables: Array  # (y + 1, x + 1, 5): slope along y and x, curvature along y and x, cross term


def band_pass(image: Array, smoothing: float) -> Array:
    """Return an image's fine structure.

    Very bright spots are tamed, so that a few active cells cannot dominate.
    """
    fine = blurred(image, smoothing, truncate=3)
    size = 2 * round(_BACKGROUND * smoothing) + 1
    band = fine - box_mean(fine, size, 2)
    limit = 3 * float(band.std())
    return np.asarray(limit * np.tanh(band / limit) if limit > 0 else band, np.float32)


def best_smoothing(one: Array, other: Array) -> float:
    """The smoothing that gives the most precise shifts, from two templates with independent noise."""
    middle = tuple(slice(max(n // 2 - 128, 0), n // 2 + 128) for n in one.shape)
    slopes = np.array(np.gradient(other[middle]))

    def precision(smoothing: float) -> float:
        pattern = np.array(np.gradient(band_pass(one[middle], smoothing)))
        return float((pattern * slopes).sum() / (np.linalg.norm(pattern) + 1e-30))

    return max(_SMOOTHINGS, key=precision)


def prepare_matcher(template: Array, smoothing: float) -> Matcher:
    pattern = band_pass(template, smoothing)
    pattern /= max(float(pattern.std()), 1e-30)
    tables = np.zeros((template.shape[0] + 1, template.shape[1] + 1, 5))
    _tabulate(np.pad(template, 1, mode="edge"), pattern, tables)
    return Matcher(pattern, tables)


@kernel
def _tabulate(padded: Array, pattern: Array, tables: Array) -> None:
    for y in range(pattern.shape[0]):
        above, line, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(pattern.shape[1]):
            terms = (
                0.5 * (below[x + 1] - above[x + 1]),
                0.5 * (line[x + 2] - line[x]),
                2.0 * line[x + 1] - below[x + 1] - above[x + 1],
                2.0 * line[x + 1] - line[x + 2] - line[x],
                0.25 * (above[x + 2] + below[x] - above[x] - below[x + 2]),
            )
            for k in range(5):
                before = tables[y, x + 1, k] + tables[y + 1, x, k] - tables[y, x, k]
                tables[y + 1, x + 1, k] = before + pattern[y, x] * terms[k]


@kernel
def match(
    frame: Array, window: Array, line_offset: float, pattern: Array, tables: Array, region: Array,
    dy: int, dx: int, least_gain: float,
) -> tuple[float, float, float]:  # fmt: skip
    """One step from the whole-pixel shift (dy, dx) towards the best one, within ``region``.

    Returns the step, at most one pixel along each axis, and the gain: the strength of the
    template's structure in the frame, near 1 for a good match and 0 where there is none.
    ``least_gain`` damps the step where the peak is too weak to tell its own width.
    """
    skew = int(np.rint(line_offset))
    y0, y1 = max(region[0], window[0] + 1 - dy), min(region[1], window[1] - 1 - dy)
    x0 = max(region[2], window[2] + 1 - dx - min(skew, 0))
    x1 = min(region[3], window[3] - 1 - dx - max(skew, 0))
    if x1 - x0 < LANES:  # reaching back must not leave the frame
        y0 = max(y0, 1, 2 - dy)
    if y1 - y0 < 4 or x1 - x0 < 4:
        return 0.0, 0.0, 0.0

    pixels, weights, width = flat(frame), flat(pattern), frame.shape[1]
    up = down = left = right = none = filled(0.0)
    for y in range(y0, y1):
        row = y + dy
        same, other = row * width + dx + skew * (row & 1), row * width + dx + skew * (1 - (row & 1))
        for block in range(x0, x1, LANES):
            x = min(block, x1 - LANES)  # the last block reaches back, over pixels that get no weight
            weight, centre = load(weights, y * width + x), load(pixels, same + x)
            weight = spliced(none, weight, block - x) if x < block else weight
            up += weight * (load(pixels, other + x - width) - centre)
            down += weight * (load(pixels, other + x + width) - centre)
            left += weight * (load(pixels, same + x - 1) - centre)
            right += weight * (load(pixels, same + x + 1) - centre)
    slope_y, slope_x = float(total(down - up)) / 2, float(total(right - left)) / 2
    curve_y, curve_x = -float(total(down + up)), -float(total(right + left))

    a, b, c, d = tables[y1, x1], tables[y0, x1], tables[y1, x0], tables[y0, x0]
    ideal_y, ideal_x = a[2] - b[2] - c[2] + d[2], a[3] - b[3] - c[3] + d[3]
    if ideal_y <= 0 or ideal_x <= 0:
        return 0.0, 0.0, 0.0
    gain = (curve_y + curve_x) / (ideal_y + ideal_x)
    slope_y -= gain * (a[0] - b[0] - c[0] + d[0])
    slope_x -= gain * (a[1] - b[1] - c[1] + d[1])
    curve_y, curve_x = max(curve_y, least_gain * ideal_y), max(curve_x, least_gain * ideal_x)
    tilt = min(max((a[4] - b[4] - c[4] + d[4]) / np.sqrt(ideal_y * ideal_x), -0.8), 0.8)
    cross = tilt * np.sqrt(curve_y * curve_x)
    determinant = curve_y * curve_x - cross * cross
    step_y = (curve_x * slope_y - cross * slope_x) / determinant
    step_x = (curve_y * slope_x - cross * slope_y) / determinant - 0.5 * (line_offset - skew)
    return min(max(step_y, -1.0), 1.0), min(max(step_x, -1.0), 1.0), gain
