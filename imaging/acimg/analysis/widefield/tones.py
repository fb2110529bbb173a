"""From the responses to tones to a best-frequency map, centroids, landmarks and areas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats
from skimage import morphology, segmentation

from acimg.analysis.widefield.bars import lit_level
from acimg.analysis.widefield.cortex import SIDES
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.text import count

AREAS = "A1", "A2", "AAF"
LOWEST_TONE = 200  # Hz; values that all lie under it are taken for a wrong unit
SMALLEST = 50_000.0  # µm² that must respond
_CHANCE = 1e-4  # per pixel and frequency
_WEAKEST = 0.25  # share of the strongest response, from which a pixel is mapped
_PEAK = 0.9  # share of a spot's peak that counts for its centroid
_PROMINENCE = 0.12  # share of the strongest spot by which another must stand out
_NEAREST = 250.0  # µm between spots


@dataclass(frozen=True)
class ToneResponses:
    frequencies: Array
    change: Array  # (frequencies, y, x): the mean of dR/R
    error: Array  # its standard error
    trials: Array

    def clear(self, sign: int) -> Array:
        """Return a mask (frequencies, y, x) of the significant responses that have this sign."""
        limit = stats.t.isf(_CHANCE, np.maximum(self.trials.sum() - len(self.trials), 1))
        return np.asarray(sign * self.change > limit * self.error)

    def evident_sign(self) -> int:
        """Return -1 if the strongest significant responses darken the image, and otherwise 1."""
        peaks = [np.max(sign * self.change * self.clear(sign)) for sign in (-1, 1)]
        return -1 if peaks[0] >= peaks[1] else 1


def average_trials(
    means: Iterable[tuple[Array, Array] | None],
    frequencies: Array,
    shape: tuple[int, ...],
    sigma: float,
    window: float,
) -> tuple[ToneResponses, Array]:
    """Return the mean response to each frequency, and the resting image.

    ``means`` yields each trial's mean images over ``window`` seconds before and after its onset, or None for
    a trial that lacks them. The responses are blurred by ``sigma`` pixels.
    """
    values, codes = np.unique(frequencies, return_inverse=True)
    sums, counts, resting = np.zeros((2, len(values), *shape)), np.zeros(len(values), int), np.zeros(shape)
    for pair, code in zip(means, codes, strict=True):
        if pair is not None:
            before, after = pair
            change, level = ndimage.gaussian_filter([after - before, before], (0, sigma, sigma))
            change /= lit_level(level)
            sums[:, code] += change, change**2
            counts[code] += 1
            resting += before
    if counts.min() < 2:
        raise AcimgError(
            f"{values[counts.argmin()]:g} Hz has {count(counts.min(), 'trial')} with frames in the "
            f"{window:g} s before and after its onset, and needs two. Check the onsets and --fs, or shorten "
            "--window."
        )
    n = counts[:, None, None]
    variance = np.maximum(sums[1] - sums[0] ** 2 / n, 0).sum(axis=0) / (counts - 1).sum()
    responses = ToneResponses(values, (sums[0] / n).astype(np.float32), np.sqrt(variance / n), counts)
    return responses, (resting / counts.sum()).astype(np.float32)


def responsive_pixels(responses: ToneResponses, sign: int) -> Array:
    strength = (sign * responses.change * responses.clear(sign)).max(axis=0)
    return np.asarray(ndimage.binary_opening(strength > _WEAKEST * strength.max()))


def best_frequency(frequencies: Array, strength: Array) -> Array:
    """The mean of the frequencies on a log scale, weighted by how far each exceeds half the best response."""
    weights = np.maximum(strength - strength.max(axis=0) / 2, 0) + 1e-30
    return np.asarray(2 ** (np.tensordot(np.log2(frequencies), weights, 1) / weights.sum(axis=0)), np.float32)


def centroid(strength: Array, within: Array) -> Array:
    """Return the centre (y, x), in pixels, of the connected area around the peak that reaches 90% of it."""
    peak = np.unravel_index(np.where(within, strength, -np.inf).argmax(), strength.shape)
    islands = ndimage.label(within & (strength >= _PEAK * strength[peak]))[0]
    return np.asarray(np.argwhere(islands == islands[peak]).mean(axis=0))


def spots(strength: Array, clear: Array, pixel_size: float) -> Array:
    """The centroids of separate peaks, from the strongest on."""
    peaks = ndimage.label(
        morphology.h_maxima(strength, _PROMINENCE * strength[clear].max(initial=1e-30)) & clear
    )[0]
    basins, found = segmentation.watershed(-strength, peaks), np.zeros((0, 2))
    for label in 1 + np.argsort(ndimage.maximum(strength, peaks, 1 + np.arange(peaks.max())))[::-1]:
        place = centroid(strength, basins == label)
        if (np.linalg.norm(found - place, axis=1) * pixel_size >= _NEAREST).all():
            found = np.r_[found, [place]]
    return found


def name_spots(places: Array, anterior: str | None, dorsal: str | None) -> dict[str, Array]:
    """Name three spots A1, A2 and AAF: A2 is the most ventral, and A1 lies behind AAF.

    Without directions, A2 is taken to face the triangle's longest side, and A1 to be stronger than AAF.
    """
    if dorsal:
        a2 = int(np.argmin(places @ SIDES[dorsal]))
    else:
        a2 = int(np.argmax(np.linalg.norm(np.roll(places, 1, 0) - np.roll(places, -1, 0), axis=1)))
    others = np.delete(places, a2, 0)
    a1, aaf = others[np.argsort(others @ SIDES[anterior], kind="stable")] if anterior else others
    return dict(zip(AREAS, (a1, places[a2], aaf), strict=True))


def tonotopic_areas(best: Array, seeds: list[Array], pixel_size: float) -> Array:
    """Return a label image with an area for each of the ``seeds``, numbered from 1.

    Each area grows from its low-frequency spot up the gradient, until it meets another.
    """
    markers, mapped = np.zeros(best.shape, np.int32), np.isfinite(best)
    for label, seed in enumerate(seeds, 1):
        markers[tuple(np.clip(np.rint(seed).astype(int), 0, np.array(best.shape) - 1))] = label
    # The distance divides stretches of one frequency evenly.
    height = (
        np.log2(np.where(mapped, best, 1)) + ndimage.distance_transform_edt(markers == 0) * pixel_size / 2000
    )
    return np.asarray(segmentation.watershed(height, markers, mask=mapped), np.int16)
