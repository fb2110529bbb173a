"""From the responses to drifting bars to visual position, the field sign and areas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import morphology, segmentation

from acimg.base.numerics import Array

HARMONICS = 1, 2, 3
_BESIDE = -2, -1, 1, 2, 3  # cycles per movie from the stimulus's frequency, where noise is measured
_CLEAR = 3.0  # times the noise's amplitude
_SMALLEST_AREA = 40_000.0  # µm²
_THINNEST = 40.0  # µm from an area's middle to its edge
_NECK = 0.7  # a patch is cut where it narrows to this share of its width on both sides
_BORDER = 120.0  # µm by which areas grow until they meet


@dataclass(frozen=True)
class Cycle:
    """One movie's periodic change, relative to its mean image.

    ``waves`` is (harmonics, y, x), and holds the complex amplitude c of Re(c exp(-iwt)).
    """

    waves: Array
    noise: Array  # (y, x): the mean squared amplitude at neighbouring frequencies

    @property
    def clear(self) -> Array:
        return np.asarray(np.abs(self.waves[0]) ** 2 > _CLEAR**2 * self.noise)


def cycle_basis(phase: Array, cycles: int) -> Array:
    """Return regressors (terms, frames): the mean and drift, then cosines, then sines.

    ``phase`` is each frame's time in cycles of the stimulus.
    """
    beside = [1 + step / cycles for step in _BESIDE if cycles + step >= 2 and step < cycles]
    angles = 2 * np.pi * np.array([*HARMONICS, *beside])[:, None] * phase
    drift = np.polynomial.legendre.legvander(2 * phase / cycles - 1, 2).T
    return np.vstack([drift, np.cos(angles), np.sin(angles)])


def fit_basis(basis: Array, batches: Iterable[tuple[Array, Array]], fewest: float) -> Array | None:
    """Return each pixel's least-squares coefficients, as (terms, y, x).

    Each batch holds the frames' numbers and their pixels. With under ``fewest`` frames, the result is None.
    """
    gram, sums, first = np.zeros((len(basis),) * 2), np.zeros(()), None
    for frames, pixels in batches:
        if len(frames):
            first = pixels[0] if first is None else first  # a change of 0.01% needs the digits
            sums = sums if sums.ndim else np.zeros((len(basis), first.size))
            gram += basis[:, frames] @ basis[:, frames].T
            sums += basis[:, frames].astype(np.float32) @ (pixels - first).reshape(len(frames), -1)
    if first is None or gram[0, 0] < fewest:
        return None
    terms = (np.linalg.pinv(gram) @ sums).reshape(-1, *first.shape).astype(np.float32)
    terms[0] += first
    return np.asarray(terms)


def as_cycle(terms: Array, sigma: float) -> Cycle:
    """Return the ``Cycle`` from each pixel's coefficients of ``cycle_basis``, blurred by ``sigma`` pixels."""
    terms = ndimage.gaussian_filter(terms, (0, sigma, sigma))
    cosines, sines = np.split(terms[3:] / lit_level(terms[0]), 2)
    waves = cosines + 1j * sines
    noise = ndimage.gaussian_filter((np.abs(waves[len(HARMONICS) :]) ** 2).mean(axis=0), 3 * max(sigma, 1))
    return Cycle(waves[: len(HARMONICS)], noise)


def lit_level(mean: Array) -> Array:
    """The divisor for a relative change. It is infinite in the dark, such as outside the window."""
    return np.where(mean > 0.1 * np.percentile(mean, 95), mean, np.inf)


def skewness(cycles: list[Cycle]) -> float:
    """Return the skewness over time of the strongest pixels' mean cycle.

    A response fills under half of the cycle, so the skewness has the response's sign.
    """
    skews = []
    for cycle in cycles:
        size = np.abs(cycle.waves[0])
        one, two, three = cycle.waves[:, cycle.clear & (size >= 0.5 * size[cycle.clear].max())]
        third = 0.75 * (one**2 * two.conj()).real + 1.5 * (one * two * three.conj()).real
        skews.append(np.median(third / (0.5 * (np.abs([one, two, three]) ** 2).sum(axis=0)) ** 1.5))
    return float(np.mean(skews))


def position_and_delay(rising: Array, falling: Array, sweep: float, earliest: float) -> tuple[Array, Array]:
    """The position as a share of the bar's range, and the delay in cycles. ``sweep`` is in cycles too.

    The two phases add up to the sweep plus twice the delay, which fixes that to within half a cycle. The
    image's mean delay is taken to lie in the half cycle from ``earliest``, and each pixel's within a quarter
    cycle of that.
    """
    twice = rising * falling * np.exp(-2j * np.pi * sweep)
    usual = (np.angle(twice.sum()) / (4 * np.pi) - earliest) % 0.5 + earliest
    delay = usual + np.angle(twice * np.exp(-4j * np.pi * usual)) / (4 * np.pi)
    from_middle = np.angle(rising * np.exp(-2j * np.pi * (delay + sweep / 2))) / (2 * np.pi)
    return 0.5 + from_middle / sweep, delay


def is_torn(phase: Array) -> bool:
    """Whether a map, in cycles from the range's middle, often jumps between the ends.

    That is how an error of half a cycle shows.
    """
    pairs = np.hstack([[image[1:].ravel(), image[:-1].ravel()] for image in (phase, phase.T)])
    steps = np.abs(np.diff(pairs[:, pairs[0] * pairs[1] < 0], axis=0))
    return bool(
        (steps > 0.5).sum() > max(0.4 * (steps <= 0.5).sum(), 0.1 * np.sqrt(np.isfinite(phase).sum()))
    )


def smoothed(image: Array, sigma: float) -> Array:
    """Return the image blurred by a Gaussian of ``sigma`` pixels. NaN stays NaN, and does not spread."""
    known = np.isfinite(image)
    total, weight = (
        ndimage.gaussian_filter(v, sigma) for v in (np.nan_to_num(image), known.astype(np.float32))
    )
    return np.asarray(total / np.where(known, weight, np.nan), np.float32)


def field_sign(azimuth: Array, elevation: Array, sigma: float) -> Array:
    """The sine of the angle from elevation's gradient to azimuth's, clockwise as the image is shown."""
    (ay, ax), (ey, ex) = np.gradient(azimuth), np.gradient(elevation)
    return smoothed((ex * ay - ey * ax) / np.maximum(np.hypot(ay, ax) * np.hypot(ey, ex), 1e-12), sigma)


def visual_areas(sign: Array, threshold: float, pixel_size: float) -> Array:
    """Return a label image of the patches of one field sign, cut where they narrow.

    The broadest patch is number 1, for V1, and the others follow by size.

    Size alone would not do for V1: the areas around it share one sign, and may fuse into a larger ring.
    """
    patches, breadth = np.zeros(sign.shape, np.int32), np.zeros(sign.shape)
    smallest = _SMALLEST_AREA / pixel_size**2
    for side in (-1, 1):
        inside = side * sign > threshold
        holes = ndimage.label(~inside)[0]
        inside |= (np.bincount(holes.ravel()) < smallest)[holes] & (patches == 0)
        depth = ndimage.distance_transform_edt(np.pad(inside & (patches == 0), 1))[1:-1, 1:-1]
        height = np.log(np.maximum(depth, 0.5))
        domes = morphology.reconstruction(height + np.log(_NECK), height)
        cores = ndimage.label(
            morphology.local_maxima(domes) & (depth > _THINNEST / pixel_size), np.ones((3, 3))
        )[0]
        pieces = segmentation.watershed(-depth, cores, mask=depth > 0)
        patches, breadth = patches + np.where(pieces > 0, pieces + patches.max(), 0), breadth + depth
    sizes = np.bincount(patches.ravel())[1:].astype(float)
    large = sizes >= smallest
    if not large.any():
        return np.zeros(sign.shape, np.int16)
    sizes[patches.flat[np.argmax(breadth * np.r_[False, large][patches])] - 1] = np.inf
    seeds = np.r_[0, (1 + np.argsort(np.argsort(-sizes, kind="stable"))) * large][patches]
    near = np.isfinite(sign) & (ndimage.distance_transform_edt(seeds == 0) <= _BORDER / pixel_size)
    return np.asarray(segmentation.watershed(-np.abs(np.nan_to_num(sign)), seeds, mask=near), np.int16)
