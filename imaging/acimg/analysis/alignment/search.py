"""Try a small image at every place, angle and scale on a large one, by normalised cross-correlation."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from acimg.base.geometry import centre_of, corners, moved, similarity, warped
from acimg.base.numerics import Array

LEAST_INSIDE = 0.6  # share of the small image that must lie on the large one
_PEAKS = 3  # per pose


@dataclass(frozen=True)
class Candidate:
    matrix: Array
    score: float  # a correlation; negative where vessels are dark in one image and bright in the other


class Searcher:
    """Correlates a small image with a large one, at any angle and scale.

    Both images must have about the same pixel size, and a mean of zero. Threads may share one searcher.
    """

    def __init__(self, small: Array, large: Array, most_scale: float) -> None:
        self._small, self._shape = small, large.shape
        reach = int(most_scale * np.hypot(*small.shape)) + 2
        self._size = [fft.next_fast_len(n + reach // 2 + 1, real=True) for n in large.shape]
        self._large, self._power, self._extent = (
            fft.rfft2(image.astype(np.float32), self._size)
            for image in (large, large**2, np.ones(large.shape))
        )
        self._floor = 0.02 * float(np.mean(large**2))

    def at(self, degrees: float, scale: float, mirrors: tuple[bool, ...]) -> list[Candidate]:
        """Return the best placements at this angle and scale, and at half a turn from it.

        These poses and their mirror images cover the same outline, so they share one normalisation.
        """
        pose = similarity(degrees, scale)
        half = np.ceil(
            np.abs(moved(pose, corners(self._small.shape) - centre_of(self._small.shape))).max(axis=0)
        )
        shape, weights, found = tuple(2 * half.astype(int) + 1), None, []
        for mirrored in mirrors:
            for turn in (degrees, degrees + 180):
                matrix = similarity(turn, scale, 0, mirrored)
                matrix[:2, 2] = half - moved(matrix, centre_of(self._small.shape))
                template = warped(self._small, matrix, shape)
                weights = self._weights(np.isfinite(template)) if weights is None else weights
                template = np.nan_to_num(template - np.nanmean(template))
                scores = self._correlated(self._large, self._spectrum(template)) * weights
                found += _peaks(scores / max(float(np.linalg.norm(template)), 1e-20), matrix, half)
        return found

    def _weights(self, mask: Array) -> Array:
        spectrum, pixels = self._spectrum(mask), float(mask.sum())
        power, inside = (self._correlated(image, spectrum) for image in (self._power, self._extent))
        return np.asarray(
            (inside >= LEAST_INSIDE * pixels) / np.sqrt(np.maximum(power, self._floor * pixels))
        )

    def _spectrum(self, template: Array) -> Array:
        padded = np.zeros(self._size, np.float32)
        rows, columns = (
            (np.arange(n) - n // 2) % size for n, size in zip(template.shape, self._size, strict=True)
        )
        padded[np.ix_(rows, columns)] = template
        return np.asarray(np.conj(fft.rfft2(padded)))

    def _correlated(self, image: Array, template: Array) -> Array:
        """Return the cross-correlation of two spectra, as (y, x) of the template's centre on the image."""
        return np.asarray(fft.irfft2(image * template, self._size)[: self._shape[0], : self._shape[1]])


def _peaks(scores: Array, matrix: Array, half: Array) -> list[Candidate]:
    sizes, found = np.abs(scores), []
    for _ in range(_PEAKS):
        y, x = np.unravel_index(sizes.argmax(), sizes.shape)
        if sizes[y, x] > 0:
            found.append(Candidate(similarity(shift=(y, x) - half) @ matrix, float(scores[y, x])))
        sizes[max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5] = 0
    return found


def vessel_contrast(image: Array, fine: float, wide: float) -> Array:
    """Return the image's detail between two Gaussian widths, in pixels, divided by its local amplitude.

    The division makes strong and faint vessels more alike.
    """
    image = image.astype(np.float32)
    detail = ndimage.gaussian_filter(image, fine) - ndimage.gaussian_filter(image, wide, mode="nearest")
    power = ndimage.gaussian_filter(detail**2, wide)
    return np.asarray(detail / np.sqrt(power + 0.3 * np.median(power) + 1e-6 * power.max() + 1e-30))
