"""The strongest source of light that the known shapes leave unexplained in a patch."""

from dataclasses import dataclass

import numpy as np

from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array
from acimg.stages.traces.patch import SIDE_TAP, Patch

_SEED = 6.5  # root of the energy by which one bin must exceed the noise for a source to be sought in it
_EDGE = 2.0  # standard deviations of the smoothed image at which a source ends
_LIT = 2.5  # standard deviations from which a bin counts towards a source's shape
_SURE = 8.0  # standard deviations by which the whole of a source must stand out
_TURNS = 3  # in which the shape and the time course are estimated from each other
_ROUNDS = 5  # in which a shape grows back the part of it that looks like the known shapes


@dataclass(frozen=True)
class Source:
    shape: Array  # never negative, in units of the noise
    bins: Array  # the weights by which the bins were summed into that


def strongest_source(patch: Patch, near: Array, noise: Array, excess: Array) -> Source | None:
    """Return the source that starts from the bin with most unexplained light, or None if it is not clear.

    It touches the pixels ``near`` the ROI. ``noise`` is the size of the smoothed residual in each bin, and
    ``excess`` is the second of the patch's ``energies`` with these two.
    """
    if excess[start := excess.argmax()] < _SEED**2:
        return None
    bins, shape = np.zeros_like(excess), np.zeros_like(patch.scale)
    bins[max(start - 1, 0) : start + 2], bins[start] = patch.taps[:2]
    clarity = _fit_source(patch.residual, patch.width, patch.known, near, patch.taps, noise, bins, shape)
    return Source(shape, bins) if clarity > _SURE and patch.is_new(shape) else None


@kernel
def _fit_source(
    movie: Array, width: int, known: Array, near: Array, taps: Array, noise: Array, bins: Array, shape: Array
) -> float:
    """Refine the weights of the ``bins`` and the ``shape`` in turn.

    Returns the number of standard deviations by which the source stands out, which is 0 if it has faded.
    """
    image, course, chance = np.empty_like(shape), np.empty_like(bins), 1.0
    work, stack = np.empty((3, len(shape)), np.float32), np.empty(len(shape), np.int64)
    size = 0.0
    for turn in range(_TURNS):
        if turn:
            for t in range(len(course)):
                course[t] = 0
            for pixel in range(len(shape)):
                if shape[pixel]:
                    add_scaled(movie[pixel], np.float32(shape[pixel] / size), course)
            _weigh_lit_bins(course, taps, noise, bins)
        length = np.sqrt(dot(bins, bins))
        if not length > 0:
            return 0.0
        chance = 0.0
        for t in range(len(bins)):
            bins[t] /= length
            chance += (bins[t] * noise[t]) ** 2
        for pixel in range(len(shape)):
            image[pixel], shape[pixel] = dot(movie[pixel], bins), 0
        _fit_shape(image, width, known, near, _EDGE * np.sqrt(chance), work, stack, shape)
        energy = dot(shape, shape)
        for k in range(len(known)):
            energy -= dot(known[k], shape) ** 2
        if not energy > 0:
            return 0.0
        size = np.sqrt(energy)
    overfit = 0  # each pixel of the shape has taken in its own noise
    for pixel in range(len(shape)):
        overfit += shape[pixel] > 0
    return float(np.sqrt(max(size**2 - overfit, 0) / chance))


@kernel
def _weigh_lit_bins(course: Array, taps: Array, noise: Array, bins: Array) -> None:
    """Write weights that sum to 0: the height of a time course where it is clearly lit, less their mean."""
    count, rest = len(course), 0.0
    for _ in range(3):  # the mean of the bins that are not lit
        total = quiet = 0.0
        for t in range(count):
            if course[t] < rest + _LIT * noise[t]:
                total, quiet = total + course[t], quiet + 1
        rest = total / max(quiet, 1)
    mean = 0.0
    for t in range(count):
        beside = course[max(t - 1, 0)] + course[min(t + 1, count - 1)] - 2 * rest
        lit = taps[1] * (course[t] - rest) + taps[0] * beside > _LIT * noise[t]
        bins[t] = max(course[t] - rest, 0) * lit
        mean += bins[t] / count
    for t in range(count):
        bins[t] -= mean


@kernel
def _fit_shape(
    image: Array, width: int, known: Array, near: Array, level: float, work: Array, stack: Array, shape: Array
) -> None:
    """Write the connected patch of light that would leave this residual ``image`` into ``shape``.

    The image lacks whatever part of that light the ``known`` shapes can make, so each round adds this part
    back. The patch holds the pixels above ``level`` that connect to the brightest of those ``near`` the ROI.
    """
    height, whole, across, smooth = len(image) // width, work[0], work[1], work[2]
    side, norm = np.float32(SIDE_TAP), np.float32(1 + 2 * SIDE_TAP**2)
    for _ in range(_ROUNDS):
        for pixel in range(len(image)):
            whole[pixel] = image[pixel]
        for k in range(len(known)):
            add_scaled(known[k], dot(known[k], shape), whole)
        for pixel in range(len(image)):
            across[pixel], shape[pixel] = whole[pixel], 0
        for first in range(0, len(image), width):
            for pixel in range(first, first + width - 1):
                across[pixel] += side * whole[pixel + 1]
                across[pixel + 1] += side * whole[pixel]
        for pixel in range(len(image)):
            smooth[pixel] = across[pixel]
        add_scaled(across[width:], side, smooth[:-width])
        add_scaled(across[:-width], side, smooth[width:])
        start, limit = near[0], level * norm
        for pixel in near:
            start = pixel if smooth[pixel] > smooth[start] else start
        if not smooth[start] > limit:
            return
        stack[0], smooth[start], depth = start, 0, 1
        while depth:
            depth -= 1
            y, x = stack[depth] // width, stack[depth] % width
            shape[stack[depth]] = max(whole[stack[depth]], np.float32(0))
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for pixel in range(j * width + max(x - 1, 0), j * width + min(x + 2, width)):
                    if smooth[pixel] > limit:
                        stack[depth], smooth[pixel] = pixel, 0
                        depth += 1
