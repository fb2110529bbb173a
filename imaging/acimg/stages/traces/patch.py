"""The binned movie around one ROI, from which the light of known shapes is taken away one shape at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array
from acimg.stages.segmentation.time_courses import step_noise, without_drift

SIDE_TAP = 0.6  # the weight of each neighbour in smoothing along y and x; that of the pixel itself is 1
_DECAY = 0.7  # s; a transient of about this length is seen best
_QUIETEST = 0.3  # of the median noise; no pixel counts as less noisy
_NEW = 0.01  # the share of a shape's energy that must lie outside the known shapes for it to be another


@dataclass(frozen=True)
class BinTimes:
    """What the patches of one movie share."""

    seconds: float  # the length of a bin
    drift: Array  # orthonormal rows that span slow baselines
    sign: int  # -1 for an indicator that dims when a cell fires

    @cached_property
    def taps(self) -> Array:
        """The weights of a bin and its two neighbours in smoothing. They leave white noise as large."""
        taps = np.exp(-np.array([1, 0, 1]) * self.seconds / _DECAY)
        return np.asarray(taps / np.linalg.norm(taps), np.float32)


class Patch:
    """The pixels around an ROI over time, without their slow drift and in units of their noise.

    Images are flat, with one value per pixel. ``known`` holds orthonormal images, and ``residual`` is the
    movie (pixels, bins) without any light that has their shapes.
    """

    def __init__(self, movie: Array, visible: Array, times: BinTimes) -> None:
        """Take over ``movie``, which is (y, x, bins). Pixels that are not ``visible`` count as 0."""
        self.height, self.width = visible.shape
        self.residual, self.taps = movie.reshape(visible.size, -1), times.taps
        _measure_noise(self.residual, times.drift, noise := np.empty(visible.size, np.float32))
        live = visible.ravel() & (noise > 0)
        floor = _QUIETEST * np.sort(noise[live])[live.sum() // 2] if live.any() else 1
        self.scale: Array = live / np.maximum(noise, np.float32(floor))  # one over each pixel's noise
        self.residual *= times.sign * self.scale[:, None]
        self.known: Array = np.zeros((0, visible.size), np.float32)

    def in_light(self, image: Array) -> Array:
        """Return an image times each pixel's noise."""
        return np.divide(image, self.scale, out=np.zeros_like(self.scale), where=self.scale > 0)

    def beyond_known(self, image: Array) -> Array:
        """Return the part of an image that the known shapes cannot make."""
        return np.asarray(image - (self.known @ image) @ self.known)

    def is_new(self, shape: Array) -> bool:
        """Return whether a shape differs clearly from all that the known ones can make."""
        return bool((self.beyond_known(shape) ** 2).sum() > 2 * _NEW * (shape @ shape))

    def remove(self, shapes: Array) -> Array:
        """Take all light with these shapes, given as (shapes, pixels), out of the residual.

        Returns the time courses (shapes, bins) of the images that this adds to ``known``. A shape that the
        known ones can make adds an image of zeros.
        """
        first = len(self.known)
        self.known = np.concatenate([self.known, shapes], dtype=np.float32)
        courses = np.zeros((len(shapes), self.residual.shape[1]), np.float32)
        _remove(self.residual, self.known, first, courses)
        return courses

    def put_back(self, courses: Array) -> None:
        """Undo the latest removals, which returned these ``courses``."""
        kept = len(self.known) - len(courses)
        _add(self.residual, self.known[kept:], courses, np.float32(1))
        self.known = self.known[:kept]

    def smoothed(self, course: Array) -> Array:
        """Return a time course averaged over neighbouring bins, in units of its white noise."""
        return np.convolve(course, self.taps, "same")

    def energies(self, pixels: Array, noise: Array) -> Array:
        """Return two measures (2, bins) of the residual, smoothed in space and time, over some ``pixels``.

        The first is its sum of squares. The second counts only how far it exceeds the ``noise`` of its bin.
        """
        found = np.zeros((2, self.residual.shape[1]), np.float32)
        movie = self.residual.reshape(self.height, self.width, -1)
        line = np.empty(movie.shape[2] + 2, np.float32)
        _energies(movie, pixels, self.taps, (1 / noise).astype(np.float32), line, found)
        return found


@kernel
def _measure_noise(movie: Array, drift: Array, noise: Array) -> None:
    """Take the drift out of each row, and write the size of its noise."""
    for pixel in range(len(movie)):
        without_drift(drift, movie[pixel])
        noise[pixel] = step_noise(movie[pixel])


@kernel
def _remove(movie: Array, known: Array, first: int, courses: Array) -> None:
    """Make the rows of ``known`` from ``first`` on orthonormal to those before, and project them out."""
    for k in range(first, len(known)):
        shape = known[k]
        whole = dot(shape, shape)
        for j in range(k):
            add_scaled(known[j], -dot(known[j], shape), shape)
        left = dot(shape, shape)
        scale = np.float32(1 / np.sqrt(left) if left > _NEW * whole else 0)
        for pixel in range(len(shape)):
            shape[pixel] *= scale
    for pixel in range(len(movie)):
        for k in range(len(courses)):
            if known[first + k, pixel]:
                add_scaled(movie[pixel], known[first + k, pixel], courses[k])
    _add(movie, known[first:], courses, np.float32(-1))


@kernel
def _add(movie: Array, shapes: Array, courses: Array, sign: np.float32) -> None:
    for pixel in range(len(movie)):
        for k in range(len(courses)):
            if shapes[k, pixel]:
                add_scaled(courses[k], sign * shapes[k, pixel], movie[pixel])


@kernel
def _energies(movie: Array, pixels: Array, taps: Array, inverse: Array, line: Array, out: Array) -> None:
    height, width, bins = movie.shape
    squares, excess = out[0], out[1]
    for pixel in pixels:
        y, x = pixel // width, pixel % width
        for t in range(bins + 2):
            line[t] = 0
        for j in range(max(y - 1, 0), min(y + 2, height)):
            for i in range(max(x - 1, 0), min(x + 2, width)):
                tap = (1.0 if j == y else SIDE_TAP) * (1.0 if i == x else SIDE_TAP) / (1 + 2 * SIDE_TAP**2)
                add_scaled(movie[j, i], np.float32(tap), line[1:-1])
        side, middle, now, after = taps[0], taps[1], line[1:], line[2:]
        for t in range(bins):
            value = side * (line[t] + after[t]) + middle * now[t]
            above = max(value * inverse[t] - np.float32(1), np.float32(0))
            squares[t] += value * value
            excess[t] += above * above
