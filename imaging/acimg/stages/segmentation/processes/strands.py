"""One active process while it is fitted: a footprint of any length and form, and its time course."""

import numpy as np
from scipy import ndimage

from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array

_STRIDE = 5  # px that a footprint may gain in one step
_HALO = 2  # px around the core that hold the rest of its light
_LEAST_Z = 3.5  # standard errors of the smoothed weight of a pixel of the core
_LEAST_HEIGHT = 0.2  # share of the light of the brightest part
_LEAST_SHARE = 0.6  # of the signal at a pixel; a neighbour that fires along at times explains less of it
_BUSIEST = 0.92  # the quantile of a time course above which its events lie
_AROUND = np.ones((3, 3), bool)
BLUR = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 16


class Canvas:
    """A tile's movie (y, x, bins) in units of its noise, from which the strands are subtracted."""

    def __init__(self, movie: Array, noise: Array, visible: Array) -> None:
        self.movie, self.noise, self.visible = movie, noise, visible
        self.unexplained = np.zeros(visible.shape, np.float32)  # the variance of the signal that is left
        self.inflation = 1.0  # of the noise variance of a sum, since neighbouring pixels share some noise

    def survey(self) -> None:
        """Measure the signal that is left in the movie, and the noise of sums over pixels."""
        power = np.empty(self.visible.shape, np.float32)
        _blurred_power(self.movie, BLUR, np.empty(self.movie.shape[2], np.float32), power)
        floor = float(np.quantile(power[self.visible], 0.4))
        self.unexplained, self.inflation = power - floor, max(floor / float(np.sum(BLUR**2)), 0.5)


class Strand:
    """A footprint and a time course, whose product is kept subtracted from the canvas.

    ``y``, ``x``, ``weights`` and ``core`` have an entry for each pixel. The weights' squares sum to 1.
    """

    def __init__(self, canvas: Canvas, y: Array, x: Array, weights: Array) -> None:
        self._canvas, self.y, self.x = canvas, y, x
        self.weights, self.core = (weights / np.linalg.norm(weights)).astype(np.float32), weights > 0
        self.course = np.zeros(canvas.movie.shape[2], np.float32)
        self._surveyed = True  # whether the canvas counts its signal as unexplained

    @property
    def power(self) -> float:
        """The variance of its time course, over that of the noise."""
        return float(self.course.var()) / self._canvas.inflation

    def release(self) -> None:
        """Give its signal back to the canvas."""
        _add_outer(self._canvas.movie, self.y, self.x, self.weights, self.course)
        self.course = np.zeros_like(self.course)

    def absorb(self, other: "Strand") -> None:
        """Take over the pixels of a strand with the same time course, which is released."""
        scale = float(other.course @ self.course) / float(self.course @ self.course)
        self.release()
        other.release()
        places, rows = np.unique(
            np.c_[np.r_[self.y, other.y], np.r_[self.x, other.x]], axis=0, return_inverse=True
        )
        weights = np.bincount(rows, np.r_[self.weights, scale * other.weights])
        self.y, self.x = places.T.copy()
        self.core = np.bincount(rows, np.r_[self.core, other.core]) > 0
        self.weights = (weights / np.linalg.norm(weights)).astype(np.float32)
        self._subtract()

    def fill_dips(self, other: "Strand") -> None:
        """Take out of the time course the dips that it has during the events of an overlapping strand.

        A process only brightens. Such dips mean that the other's footprint has taken in some of this one's.
        Once they are back in the canvas, the next fit of the other gives those pixels up.
        """
        own, events = (course - np.median(course) for course in (self.course, other.course))
        busy = events > max(float(np.quantile(events, _BUSIEST)), 0)
        ratios = own[busy] / events[busy]
        if busy.any() and np.quantile(ratios, 0.7) < 0:
            dips = np.float32(np.median(ratios)) * other.course
            _add_outer(self._canvas.movie, self.y, self.x, self.weights, dips)
            self.course = self.course - dips

    def fit(self, *, surveyed: bool) -> bool:
        """Fit the time course and the footprint in turn, for as long as the footprint grows.

        ``surveyed`` says that the canvas was surveyed while this strand was not subtracted. Returns False,
        and leaves the strand released, if no pixel follows the time course.
        """
        self.release()
        self._surveyed, largest = surveyed, 0
        while self._fit_footprint():
            if (size := int(self.core.sum())) <= largest + _STRIDE and (largest or not surveyed):
                self._subtract()
                return True
            largest = size
        return False

    def light_around(self) -> float:
        """Return the mean light that follows its time course just beyond its halo, over that in its core."""
        canvas = self._canvas
        (top, left), core, near = self._surroundings()
        y, x = np.nonzero(near & ~ndimage.maximum_filter(core, 2 * _HALO + 1))
        y, x, slopes = y + top, x + left, np.empty(len(y), np.float32)
        _products(canvas.movie, y, x, self.course / (self.course @ self.course), slopes)
        inside = (self.weights * canvas.noise[self.y, self.x])[self.core].mean()
        return float(slopes @ canvas.noise[y, x] / max(len(y), 1) / inside)

    def _surroundings(self) -> tuple[tuple[int, int], Array, Array]:
        """Return the corner of a box around it, and in that box its core and what lies a stride from that."""
        top, left = (max(int(along.min()) - _STRIDE, 0) for along in (self.y, self.x))
        visible = self._canvas.visible[top : self.y.max() + _STRIDE + 1, left : self.x.max() + _STRIDE + 1]
        core = np.zeros(visible.shape, bool)
        core[self.y[self.core] - top, self.x[self.core] - left] = True
        return (top, left), core, ndimage.maximum_filter(core, 2 * _STRIDE + 1) & visible

    def _measured(self) -> Array:
        course = np.zeros_like(self.course)
        _weighted_sum(self._canvas.movie, self.y, self.x, self.weights, course)
        return course

    def _subtract(self) -> None:
        self.course = self._measured()
        _add_outer(self._canvas.movie, self.y, self.x, -self.weights, self.course)

    def _fit_footprint(self) -> bool:
        """Regress the pixels in and around the footprint on its time course, and keep those that follow."""
        canvas, course = self._canvas, self._measured()
        probe = np.maximum(course - np.median(course), 0)  # the dips are noise, or a neighbour's events
        probe -= probe.mean()
        if not (scale := float(probe @ course)) > 0:
            return False
        (top, left), before, near = self._surroundings()
        box = np.s_[top : top + near.shape[0], left : left + near.shape[1]]
        y, x = np.nonzero(near)
        raw, slopes = np.zeros(near.shape, np.float32), np.empty(len(y), np.float32)
        _products(canvas.movie, y + top, x + left, probe / np.float32(scale), slopes)
        raw[near] = slopes
        smooth, error = ndimage.correlate(raw, BLUR, mode="constant"), np.linalg.norm(probe) / scale
        light, explained = smooth * canvas.noise[box], smooth**2 * max(course.var() - canvas.inflation, 0)
        whole = canvas.unexplained[box] + (0 if self._surveyed else explained)
        follows = (
            near
            & (smooth > _LEAST_Z * error * np.sqrt(canvas.inflation * np.sum(BLUR**2)))
            & (light > _LEAST_HEIGHT * np.quantile(light[before], 0.95))
            & (explained > _LEAST_SHARE * whole)
        )
        parts = ndimage.label(follows, _AROUND)[0]
        core = np.isin(parts, parts[before & follows])
        trust = smooth**2 / (smooth**2 + (4 * error) ** 2)  # in a pixel's own weight, over the smoothed one
        weights = (smooth + trust * (raw - smooth)) * (ndimage.maximum_filter(core, 2 * _HALO + 1) & near)
        y, x = np.nonzero(weights > 0)
        if not core[y, x].any():
            return False
        self.y, self.x, self.core = y + top, x + left, core[y, x]
        self.weights = (weights[y, x] / np.linalg.norm(weights[y, x])).astype(np.float32)
        return True


@kernel
def _weighted_sum(movie: Array, y: Array, x: Array, weights: Array, out: Array) -> None:
    for n in range(len(y)):
        add_scaled(movie[y[n], x[n]], weights[n], out)


@kernel
def _add_outer(movie: Array, y: Array, x: Array, weights: Array, course: Array) -> None:
    for n in range(len(y)):
        add_scaled(course, weights[n], movie[y[n], x[n]])


@kernel
def _products(movie: Array, y: Array, x: Array, probe: Array, out: Array) -> None:
    for n in range(len(y)):
        out[n] = dot(movie[y[n], x[n]], probe)


@kernel
def _blurred_power(movie: Array, blur: Array, work: Array, out: Array) -> None:
    """Write the mean square of each pixel's trace in the movie, once that is filtered with a 3 x 3 blur."""
    height, width, bins = movie.shape
    for y in range(height):
        for x in range(width):
            work[:] = 0
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for i in range(max(x - 1, 0), min(x + 2, width)):
                    add_scaled(movie[j, i], blur[j - y + 1, i - x + 1], work)
            out[y, x] = dot(work, work) / bins
