"""The binned movie around one ROI, from which the light of known shapes is taken away one shape at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from acimg.base.kernels import add_scaled, dot, kernel, value_of_rank
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, load, load_until, store
from acimg.stages.segmentation.drift import Drift, room_for_amounts, subtract_drift
from acimg.stages.segmentation.time_courses import step_noise

SIDE_TAP = 0.6  # the weight of each neighbour in smoothing along y and x; that of the pixel itself is 1
_DECAY = 0.7  # s; a transient of about this length is seen best
_QUIETEST = 0.3  # of the median noise; no pixel counts as less noisy
_NEW = 0.01  # the share of a shape's energy that must lie outside the known shapes for it to be another


@dataclass(frozen=True)
class BinTimes:
    """What the patches of one movie share."""

    seconds: float  # the length of a bin
    drift: Drift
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
        self.width = visible.shape[1]
        self.residual, self.taps = movie.reshape(visible.size, -1), times.taps
        self.scale: Array = np.empty(visible.size, np.float32)  # one over each pixel's noise
        _standardise(self.residual, times.drift, visible.ravel(), np.float32(times.sign), self.scale)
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
        project_out(self.residual, self.known, first, courses)
        return courses

    def put_back(self, courses: Array) -> None:
        """Undo the latest removals, which returned these ``courses``."""
        kept = len(self.known) - len(courses)
        add_light(self.residual, self.known[kept:], courses, np.float32(1))
        self.known = self.known[:kept]

    def smoothed(self, course: Array) -> Array:
        """Return a time course averaged over neighbouring bins, in units of its white noise."""
        return np.convolve(course, self.taps, "same")

    def energies(self, pixels: Array, noise: Array) -> Array:
        """Return two measures (2, bins) of the residual, smoothed in space and time, over some ``pixels``.

        The first is its sum of squares. The second counts only how far it exceeds the ``noise`` of its bin.
        """
        found = np.empty((2, self.residual.shape[1]), np.float32)
        measure_energies(self.residual, self.width, pixels, self.taps, np.asarray(noise, np.float32), found)
        return found


@kernel
def _standardise(movie: Array, drift: Drift, visible: Array, sign: np.float32, scale: Array) -> None:
    """Take the drift out of each row, and multiply it by the ``sign`` and by its ``scale``.

    That is written too: one over the row's noise, or 0 if it is not visible or never changes.
    """
    amounts, noises, live = room_for_amounts(drift), np.empty(len(movie), np.float32), 0
    for pixel in range(len(movie)):
        trace = movie[pixel]
        subtract_drift(drift, trace, np.float32(1), trace, amounts)
        noises[live] = scale[pixel] = step_noise(trace) if visible[pixel] else np.float32(0)
        live += scale[pixel] > 0
    floor = np.float32(_QUIETEST * value_of_rank(noises[:live], live // 2) if live else 1)
    for pixel in range(len(movie)):
        scale[pixel] = 1 / max(scale[pixel], floor) if scale[pixel] > 0 else 0
        trace, factor = movie[pixel], sign * scale[pixel]
        for t in range(len(trace)):
            trace[t] *= factor


@kernel
def project_out(movie: Array, known: Array, first: int, courses: Array) -> None:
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
    add_light(movie, known[first:], courses, np.float32(-1))


@kernel
def add_light(movie: Array, shapes: Array, courses: Array, sign: np.float32) -> None:
    """Add each shape times its time course, and times the ``sign``."""
    for pixel in range(len(movie)):
        for k in range(len(courses)):
            if shapes[k, pixel]:
                add_scaled(courses[k], sign * shapes[k, pixel], movie[pixel])


@kernel
def measure_energies(movie: Array, width: int, pixels: Array, taps: Array, noise: Array, out: Array) -> None:
    """Write what ``Patch.energies`` returns into ``out``."""
    (count, bins), values = movie.shape, flat(movie)
    inverse, line = np.empty(bins, np.float32), np.empty(bins + 2 + LANES, np.float32)
    squares, excess, now, after = out[0], out[1], line[1:], line[2:]
    for t in range(bins):
        inverse[t], squares[t], excess[t] = 1 / noise[t], 0, 0
    for pixel in pixels:
        # The steps to the four neighbours, and their taps. One beyond the patch has no step and no tap.
        up, down = width * bins * (pixel >= width), width * bins * (pixel + width < count)
        left, right = bins * (pixel % width > 0), bins * (pixel % width < width - 1)
        across = filled(SIDE_TAP * (left > 0)), filled(SIDE_TAP * (right > 0))
        along = filled(SIDE_TAP * (up > 0)), filled(SIDE_TAP * (down > 0))
        for t in range(0, bins, LANES):
            at, stop = pixel * bins + t, (pixel + 1) * bins
            value = _with_sides(values, at, stop, left, right, across)
            value += along[0] * _with_sides(values, at - up, stop - up, left, right, across)
            value += along[1] * _with_sides(values, at + down, stop + down, left, right, across)
            store(now, t, value * filled(1 / (1 + 2 * SIDE_TAP**2)))
        line[0] = now[bins] = 0
        side, middle = taps[0], taps[1]
        for t in range(bins):
            smooth = side * (line[t] + after[t]) + middle * now[t]
            above = max(smooth * inverse[t] - np.float32(1), np.float32(0))
            squares[t] += smooth * smooth
            excess[t] += above * above


@kernel
def _with_sides(values: Array, at: int, stop: int, left: int, right: int, taps: tuple[Any, Any]) -> Any:
    """Return the vector ``at`` a place, plus the two ``left`` and ``right`` of it times their ``taps``."""
    if at + LANES <= stop:
        return load(values, at) + taps[0] * load(values, at - left) + taps[1] * load(values, at + right)
    before, after = load_until(values, at - left, stop - left), load_until(values, at + right, stop + right)
    return load_until(values, at, stop) + taps[0] * before + taps[1] * after
