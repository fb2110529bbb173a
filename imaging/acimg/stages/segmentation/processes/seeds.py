"""Find the places where neighbouring pixels share a signal, whatever its time course.

Noise is independent between scan lines, between pixels that are two apart, and between time bins. So a small
window is cut in two in each of these three ways, and the halves are correlated. That needs no rare, large
events, which a steadily firing dendrite lacks. Halves that are shifted in time tell what chance gives.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array

# Each window has its px from the middle to the edge, along and across, its angle, and the px between windows.
# The long ones gather the light of a dendrite that is too faint for the round ones.
_WINDOWS = (1, 1, 0, 1), (2, 2, 0, 2), (4, 4, 0, 3), *((9, 1.6, angle, 3) for angle in range(0, 180, 30))
_SHIFTS = np.array([0.23, 0.37, 0.48])  # shares of the recording by which one half is shifted
_LEAST_Z = 5.0  # what Gaussian noise hardly ever reaches in a tile
_MARGIN = 1.15  # by which a seed must exceed the most that chance gave
_QUARTILE = 0.6745  # standard deviations from the lower quartile to the median


@dataclass(frozen=True)
class Seed:
    """A window whose halves correlate more than chance allows."""

    y: int
    x: int
    weights: Array  # a square image, with (y, x) in its middle
    needed: Array  # the z-score that each of the three ways of cutting it has to reach

    def strength(self, movie: Array) -> float:
        """Return the window's best z-score in ``movie``, in multiples of the one that it needs."""
        return float((z_scores(movie, np.array([[self.y, self.x]]), self.weights)[0, 0] / self.needed).max())


def find_seeds(movie: Array, visible: Array) -> list[Seed]:
    """Return the seeds of a ``movie`` (y, x, bins) without drift and neuropil, the strongest first."""
    ranked = []
    for along, across, angle, step in _WINDOWS:
        weights, seen = _window(along, across, angle), visible[::step, ::step]
        if not len(points := np.argwhere(seen) * step):
            continue
        found, *shifted = z_scores(movie, points, weights)
        # Noise that is correlated everywhere, as a denoiser leaves it, raises all scores alike.
        usual = np.maximum(np.quantile(found, 0.25, axis=0) + _QUARTILE, 0)
        chance, best = np.max(shifted, axis=(0, 2)), (found - usual).max(axis=1)
        signal = best > np.maximum(chance, _LEAST_Z)  # whose events meet each other when they are shifted
        needed = usual + max(_MARGIN * chance[~signal].max(initial=0), _LEAST_Z)
        strength = np.zeros(seen.shape)
        strength[seen] = (found / needed).max(axis=1)
        peaks = (strength > 1) & (strength == ndimage.maximum_filter(strength, 3))
        ranked += [
            (strength[y, x], Seed(y * step, x * step, weights, needed))
            for y, x in np.argwhere(peaks).tolist()
        ]
    return [seed for _, seed in sorted(ranked, key=lambda entry: -entry[0])]


def _window(along: int, across: float, degrees: float) -> Array:
    (y, x), angle = np.mgrid[-along : along + 1, -along : along + 1], np.radians(degrees)
    u, v = (y * np.sin(angle) + x * np.cos(angle)) / along, (y * np.cos(angle) - x * np.sin(angle)) / across
    return np.asarray(np.exp(-0.7 * (u**2 + v**2)) * (np.maximum(np.abs(u), np.abs(v)) < 1.1), np.float32)


def z_scores(movie: Array, points: Array, weights: Array) -> Array:
    """Return the z-scores of the correlations in the windows around ``points``, as (4, points, 3).

    The first axis has the true one and three by chance. The last has the halves above and below, those on
    the left and right, and the whole window against itself one bin later.
    """
    bins = movie.shape[2]
    shifts = np.r_[0, np.rint(_SHIFTS * bins)].astype(np.int64)
    alike = np.empty((len(shifts), len(points), 3), np.float32)
    _correlate_halves(movie, points, weights, shifts, np.empty((5, bins), np.float32), alike)
    return np.asarray(np.arctanh(alike.clip(-0.9999, 0.9999)) * np.sqrt(bins - 3))


@kernel
def _correlate_halves(
    movie: Array, points: Array, weights: Array, shifts: Array, sums: Array, out: Array
) -> None:
    (height, width, bins), reach = movie.shape, len(weights) // 2
    for n in range(len(points)):
        sums[:] = 0  # above, below, left, right, and all
        top, left = points[n, 0] - reach, points[n, 1] - reach
        for j in range(max(-top, 0), min(len(weights), height - top)):
            for i in range(max(-left, 0), min(len(weights), width - left)):
                if weights[j, i] == 0:
                    continue
                pixel = movie[top + j, left + i]
                add_scaled(pixel, weights[j, i], sums[4 if j == reach else int(j > reach)])
                if i != reach:
                    add_scaled(pixel, weights[j, i], sums[2 + int(i > reach)])
        add_scaled(sums[0], np.float32(1), sums[4])
        add_scaled(sums[1], np.float32(1), sums[4])
        for way in range(3):
            one, other = sums[2 * way], sums[min(2 * way + 1, 4)]
            scale = np.sqrt(dot(one, one) * dot(other, other)) + 1e-20
            for k in range(len(shifts)):
                lag = shifts[k] + way // 2
                shared = dot(one[lag:], other[: bins - lag]) + dot(one[:lag], other[bins - lag :])
                out[k, n, way] = shared / scale
