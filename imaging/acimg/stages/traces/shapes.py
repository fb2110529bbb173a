"""Compare the light around an ROI with its footprint, in each time bin."""

from dataclasses import dataclass

import numpy as np

from acimg.base.kernels import dot, kernel, value_of_rank
from acimg.base.numerics import Array, block_mean
from acimg.stages.traces.intruders import OwnLight, find_intruders
from acimg.stages.traces.patch import SIDE_TAP, BinTimes, Patch, add_light, measure_energies, project_out
from acimg.stages.traces.surround import RoiImages, Surround, images_of

DOUBTFUL_MATCH = 0.8  # light with a lower match may well be another's
_FEWEST_BINS = 16  # in fewer, a transient cannot be told from noise
_SMALLEST = 20  # pixels that an ROI needs for the shapes within it to be told apart
_SHAPE_ERROR = 0.25  # of a footprint's weights, relative to the largest
_CLEAR = 3.0  # standard deviations from which a bin counts towards the ROI's own shape
_MISFIT = 0.1  # the share of the ROI's own light that may show in the residual
_LEFT = 0.25  # the share of an intruder's light that may be left in the trace
_SMOOTHING_GAIN = 1 + 2 * SIDE_TAP  # about what smoothing multiplies the energy of a thin line by


@dataclass(frozen=True)
class Shapes:
    """What the shape of the light tells about one ROI."""

    match: Array  # by bin: how well the light that is left in the trace has the ROI's shape, from 0 to 1
    intruders: Array  # (intruders, y, x): weights over the window that give each one's light in the trace


def compare_shapes(movie: Array, surround: Surround, times: BinTimes, *, demix: bool) -> Shapes:
    """Return the match of an ROI's light in each bin and, with ``demix``, its intruders.

    ``movie`` is the ROI's window as (y, x, bins), averaged by its factor. It is overwritten.
    """
    factor, nothing = surround.window.factor, np.zeros((0, *surround.visible.shape), np.float32)
    visible, roi = block_mean(surround.visible.astype(np.float32), factor) == 1, images_of(surround)
    unknown = Shapes(np.full(movie.shape[2], np.nan, np.float32), nothing)
    if movie.shape[2] < _FEWEST_BINS or not visible.ravel() @ roi.outline > 0:
        return unknown
    patch = Patch(movie, visible, times)
    patch.remove(roi.others * patch.scale)
    if (own := _remove_own_light(patch, roi)) is None:
        return unknown
    images: Array = nothing
    course, squares, left = own.course, own.energies[0], np.zeros_like(own.course)
    if demix and surround.footprint.area >= _SMALLEST and (found := find_intruders(patch, roi, own)):
        images = found.weights.reshape(-1, *visible.shape).repeat(factor, 1).repeat(factor, 2) / factor**2
        course, squares = found.own_course, found.squares
        left += sum((_LEFT * patch.smoothed(amounts)) ** 2 for amounts in found.courses)
    _match(squares, course, left, patch.taps, match := np.empty_like(left), np.empty_like(left))
    return Shapes(match, images)


def _remove_own_light(patch: Patch, roi: RoiImages) -> OwnLight | None:
    """Take the ROI's own light out of the patch. Returns None if the other shapes leave nothing of it.

    A drawn footprint is flat, and one that was found may have taken in a part of a dendrite. So the shape
    starts halfway between the footprint and the outline, and is refined on the bins that match it.
    """
    shape = (roi.footprint / max(roi.footprint.max(), 1e-30) + roi.outline) * patch.scale
    patch.known = np.concatenate([patch.known, shape[None]])
    found = np.empty((4, patch.residual.shape[1]), np.float32)
    fitted = _fit_own_light(patch.residual, patch.width, patch.known, patch.taps, roi.near, shape, found)
    return OwnLight(shape, found[0], found[1], found[2:]) if fitted else None


@kernel
def _fit_own_light(
    movie: Array, width: int, known: Array, taps: Array, near: Array, shape: Array, found: Array
) -> bool:
    """Refine the ``shape``, project it out as the last of the ``known`` ones, and return whether any is left.

    The rows of ``found`` become the course, the noise and the two energies of ``OwnLight``.
    """
    bins, last = movie.shape[1], len(known) - 1
    work = np.empty((3, bins), np.float32)
    course, noise, match, height, nothing = found[0], found[1], work[0], work[1], work[2]
    for t in range(bins):
        noise[t], nothing[t] = 1, 0
    size, changed = np.float32(1), True
    for turn in range(2):
        if changed:
            length = max(np.sqrt(dot(shape, shape)), np.float32(1e-30))
            for pixel in range(len(shape)):
                known[last, pixel] = shape[pixel] = shape[pixel] / length
            for t in range(bins):
                course[t] = 0
            project_out(movie, known, last, found[:1])
            size = dot(known[last], shape)
            if not size > 0:
                return False
            for t in range(bins):
                course[t] /= size
        measure_energies(movie, width, near, taps, noise, found[2:])
        if turn == 0:
            usual = _match(found[2], course, nothing, taps, match, height)
            chance = max(np.sqrt(usual / len(near)), 1.0)  # exceeds 1 where the noise is not white
            for t in range(bins):
                noise[t] = np.sqrt(chance**2 + (_MISFIT * height[t]) ** 2)
                height[t] *= match[t] > DOUBTFUL_MATCH and height[t] > _CLEAR * chance
            changed = _refine_shape(movie, near, course, height, chance, shape)
            if changed:
                add_light(movie, known[last:], found[:1], size)
    return True


@kernel
def _refine_shape(movie: Array, near: Array, course: Array, bins: Array, chance: float, shape: Array) -> bool:
    """Add to the ``shape`` some of what the residual shows in the bins with a weight, if there are any.

    The clearer the ROI's light is in them, the more is added. The weights ``bins`` are overwritten.
    """
    mean, highest = np.float32(0), np.float32(0)
    for t in range(len(bins)):
        mean += bins[t] / len(bins)
    if not mean > 0:
        return False
    for t in range(len(bins)):
        bins[t] -= mean
    for pixel in range(len(shape)):
        highest = max(highest, shape[pixel])
    length = np.sqrt(dot(bins, bins))
    amount = dot(bins, course) / length
    share = amount / (amount**2 + (chance / (_SHAPE_ERROR * highest)) ** 2)
    for pixel in near:
        shape[pixel] += share * dot(movie[pixel], bins) / length
    return True


@kernel
def _match(squares: Array, course: Array, left: Array, taps: Array, match: Array, height: Array) -> float:
    """Write the cosine between the light above rest and the ROI's shape in each bin, corrected for noise.

    ``squares`` is the first of the patch's energies near the ROI, ``course`` is the amount of that shape, and
    ``left`` is the energy of other light that the residual lacks. The smoothed course's ``height`` above rest
    is written too. Returns the median of the squares.
    """
    bins = len(course)
    for t in range(bins):
        beside = (course[t - 1] if t else 0) + (course[t + 1] if t + 1 < bins else 0)
        match[t] = height[t] = taps[1] * course[t] + taps[0] * beside
    rest = value_of_rank(match, bins // 6)
    for t in range(bins):
        match[t] = squares[t]
    usual = value_of_rank(match, bins // 2)
    for t in range(bins):
        height[t] = max(height[t] - rest, 0)
        foreign = max(squares[t] - usual, 0) / _SMOOTHING_GAIN + left[t]
        match[t] = height[t] / np.sqrt(height[t] ** 2 + foreign + 1e-12)
    return float(usual)
