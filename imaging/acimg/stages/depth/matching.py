"""The fine structure of binned images, and the sideways shift at which two of them match."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array

SURE = 8.0  # the strength from which a match is no accident; chance reaches about 6 over all shifts
_SURROUND = 11  # binned pixels, over which the mean light is subtracted


@dataclass(frozen=True)
class Match:
    index: int  # of the candidate that matches best
    shift: Array  # (y, x) by which that candidate must move to lie on the image
    strength: float  # their correlation there, in standard deviations of that at all shifts


def structure(image: Array) -> Array:
    """Return an image's fine structure, between -1 and 1 so that no bright or active cell dominates.

    It does not depend on the image's brightness or dark level.
    """
    detail = image - ndimage.uniform_filter(image, _SURROUND)
    detail *= 0.5 / max(float(np.abs(detail).mean()), 1e-30)
    return np.asarray(np.tanh(detail, out=detail))


def spectra(images: Array) -> Array:
    """Return the Fourier transforms of (..., y, x), without the stripes and margins that a scanner adds."""
    found = fft.rfft2(images)
    found[..., 0, :] = found[..., 0] = 0
    return np.asarray(found)


def best_match(image: Array, candidates: Array) -> Match:
    """Return which of the ``candidates``, given as ``spectra``, matches an image best, and at what shift."""
    maps = fft.irfft2(spectra(image) * candidates.conj(), image.shape)
    strengths = maps.max(axis=(1, 2)) / np.maximum(maps.std(axis=(1, 2)), 1e-30)
    best = maps[index := int(strengths.argmax())]
    y, x = np.unravel_index(best.argmax(), best.shape)
    shift = _peak_along(best[:, x], int(y)), _peak_along(best[y], int(x))
    return Match(index, np.array(shift), float(strengths[index]))


def _peak_along(line: Array, at: int) -> float:
    """Return the place of a circular correlation's peak between its samples, as a signed shift."""
    before, peak, after = line[at - 1], line[at], line[(at + 1) % len(line)]
    between = 0.5 * (after - before) / max(2 * peak - before - after, 1e-30)
    return float((at + len(line) // 2) % len(line) - len(line) // 2 + between)


def moved(image: Array, shift: Array) -> Array:
    """Return a ``structure`` moved by (y, x), with 0 where it has nothing to show."""
    return np.asarray(ndimage.shift(image, shift, mode="grid-constant"))
