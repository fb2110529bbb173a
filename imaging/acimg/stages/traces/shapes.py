"""Compare the light around an ROI with its footprint, in each time bin."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array, block_mean
from acimg.stages.traces.intruders import OwnLight, find_intruders
from acimg.stages.traces.patch import SIDE_TAP, BinTimes, Patch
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
    if not demix or surround.footprint.area < _SMALLEST:
        return Shapes(_match(patch, roi, own.energies[0], own.course)[0], nothing)
    found = find_intruders(patch, roi, own)
    images = found.weights.reshape(-1, *visible.shape).repeat(factor, 1).repeat(factor, 2) / factor**2
    left = sum((_LEFT * patch.smoothed(course)) ** 2 for course in found.courses)
    return Shapes(_match(patch, roi, found.squares, found.own_course, left)[0], images)


def _remove_own_light(patch: Patch, roi: RoiImages) -> OwnLight | None:
    """Take the ROI's own light out of the patch. Returns None if the other shapes leave nothing of it.

    A drawn footprint is flat, and one that was found may have taken in a part of a dendrite. So the shape
    starts halfway between the footprint and the outline, and is refined on the bins that match it.
    """
    shape = (roi.footprint / max(roi.footprint.max(), 1e-30) + roi.outline) * patch.scale
    shape /= max(np.linalg.norm(shape), np.float32(1e-30))
    courses = patch.remove(shape[None])
    if not (size := patch.known[-1] @ shape) > 0:
        return None
    squares = patch.energies(roi.near, np.ones_like(courses[0]))[0]
    match, height, chance = _match(patch, roi, squares, courses[0] / size)
    if (bins := height * ((match > DOUBTFUL_MATCH) & (height > _CLEAR * chance))).any():
        bins -= bins.mean()
        bins /= np.linalg.norm(bins)
        amount, misfit = bins @ courses[0] / size, (patch.residual @ bins)[roi.near]
        shape[roi.near] += misfit * amount / (amount**2 + (chance / (_SHAPE_ERROR * shape.max())) ** 2)
        shape /= np.linalg.norm(shape)
        patch.put_back(courses)
        courses = patch.remove(shape[None])
        if not (size := patch.known[-1] @ shape) > 0:
            return None
    noise = np.hypot(np.float32(chance), _MISFIT * height)
    return OwnLight(shape, courses[0] / size, noise, patch.energies(roi.near, noise))


def _match(
    patch: Patch, roi: RoiImages, squares: Array, course: Array, left: Array | float = 0
) -> tuple[Array, Array, float]:
    """Return the cosine between the light above rest and the ROI's shape in each bin, corrected for noise.

    ``squares`` is the first of the patch's energies near the ROI, ``course`` is the amount of that shape, and
    ``left`` is the energy of other light that the residual lacks.
    The smoothed course's height above rest is returned too, and the usual size of the smoothed residual,
    which exceeds 1 where the noise is not white.
    """
    usual, height = float(np.sort(squares)[len(squares) // 2]), patch.smoothed(course)
    height = np.maximum(height - np.sort(height)[len(height) // 6], 0)
    foreign = np.maximum(squares - usual, 0) / _SMOOTHING_GAIN + left
    return height / np.sqrt(height**2 + foreign + 1e-12), height, max((usual / len(roi.near)) ** 0.5, 1.0)
