"""How likely a dim frame is at each shift, given the template and the noise of photons.

If the light is counted in photons, the log-likelihood is the frame's correlation with the logarithm of the
template. A photon on a dim cell then tells as much as one on a bright cell, however active either is.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array, pearson
from acimg.stages.registration.aperture import cover_beyond, surround
from acimg.stages.registration.resample import count_windows
from acimg.stages.registration.subpixel import band_pass

_SPILL = 4  # px along a line, which may share the noise of one photon
_NOISE_GAIN = 2 * 70  # of one difference in time and four between lines
_KEPT = np.geomspace(0.5, 0.002, 14)  # the shares of the pixels above the thresholds that are tried
_HIGHEST = (np.inf, 4, 2, 1, 0.5)  # photons, at which values are tried to be cut off
_SAMPLE_PIXELS = 4_000_000
_FLOODED = 4.0  # times the usual variance of a frame's pixels
_BANDED = 0.25  # share of that variance that lies between lines
_SCALES = (0.6, 1.2, 2.4, 4.8)  # px; the template is denoised in the bands between these
_BACKGROUND = 5.0  # px; wider structure changes with activity, and pulls at cells that the edge cuts
_CLEAR = 2.0  # times the power of its noise, from which a band shows structure in one place
_LEAST_VARIANCE = 0.3  # of that in the darker half of the field


@dataclass(frozen=True)
class StrayLight:
    """Tells the frames that stray light has flooded, whose pixels vary far more than photons make them."""

    largest: float  # variance of a sound frame's pixels
    largest_banded: float  # the same if much of it lies between lines. Pulses may flood most frames so.

    @staticmethod
    def of(sample: Array) -> "StrayLight":
        variances = sample.var(axis=(1, 2), dtype=np.float32)
        return StrayLight(*(_FLOODED * np.percentile(variances, [80, 20])).tolist())

    def spares(self, frames: Array) -> Array:
        """Return whether each of (frames, y, x) is free of stray light."""
        variances = frames.var(axis=(1, 2), dtype=np.float32)
        banded = frames.mean(axis=2, dtype=np.float32).var(axis=1) > _BANDED * variances
        return np.asarray(variances <= np.where(banded, self.largest_banded, self.largest))


def noise_image(frames: Array, line_offset: float) -> Array:
    """Return each pixel's noise variance, enlarged by what it shares with its neighbours along the line.

    The noise is what alternates from line to line in the difference of two frames, since tissue does not.
    """
    total = np.zeros((frames.shape[1] - 4, frames.shape[2]), np.float32)
    for before, after in pairwise(frames):
        step = np.subtract(after, before, dtype=np.float32)
        step[1::2] = np.roll(step[1::2], -round(line_offset), axis=1)
        total += np.square(ndimage.uniform_filter1d(np.diff(step, 4, axis=0), _SPILL))
    total *= _SPILL / _NOISE_GAIN / (len(frames) - 1)
    return np.pad(total, ((2, 2), (0, 0)), mode="edge")


def shift_noise(pattern: Array, image: Array, noise: Array) -> tuple[float, float]:
    """Return the curvature of a frame's correlation with ``pattern`` at its peak, and its slope's variance.

    ``image`` is what the frame shows on average, with a noise that the pattern does not share. ``noise`` is
    the variance of the frame's pixels. Both results are means over y and x.
    """
    slopes = np.array(np.gradient(pattern))
    return float((slopes * np.gradient(image)).sum() / 2), float((slopes**2 * noise).sum() / 2)


def single_error(curvature: float, variance: float) -> float:
    """Return the root mean square error in pixels that noise gives the shift of one frame."""
    return float(np.sqrt(2 * variance) / curvature) if curvature > 0 else np.inf


@dataclass(frozen=True)
class Threshold:
    """Makes pixel values more like counts of photons, where most pixels get none.

    It takes out the noise of the electronics, and that of the heights of the photons' pulses.
    """

    lowest: float = -np.inf  # the least value that counts as light
    dark: float = 0.0  # the value that lower ones are given
    highest: float = np.inf  # and the one that higher ones are given

    def apply(self, pixels: Array) -> Array:
        light = np.minimum(pixels, np.float32(self.highest), dtype=np.float32)
        return np.where(light < self.lowest, np.float32(self.dark), light)


@dataclass(frozen=True)
class Detector:
    """How pixel values stand for light. Its levels and variances hold once the threshold is applied."""

    threshold: Threshold
    level: float  # the mean value in the darker half of the field
    variance: float  # of a pixel at that level
    gain: float  # by which the variance grows with the value
    stray_light: StrayLight
    cover: tuple[Array, Array] | None  # the pixels that show tissue, and what stands in for the others

    def light(self, frames: Array) -> Array:
        """Return frames as float32, with the threshold applied and all beyond the field covered."""
        light = self.threshold.apply(frames)
        if self.cover:
            cover_beyond(light, *self.cover)
        return np.asarray(light)

    def noise(self, image: Array) -> Array:
        """Return the variance of pixels that have the mean values of ``image``."""
        rise = self.gain * (image - self.level)
        return np.asarray(np.maximum(self.variance + rise, _LEAST_VARIANCE * self.variance))


def fit_detector(sample: Array, live: Array, aperture: Array | None, line_offset: float) -> Detector | None:
    """Return the detector that gave a ``sample`` of frames (n, y, x), or None if they have no noise."""
    sample = sample[:: max(min(sample.size // _SAMPLE_PIXELS, len(sample) // 24), 1)]
    inside = count_windows(live[None], sample.shape[1:]).astype(bool) & (aperture is None or aperture)
    sample = sample[(stray_light := StrayLight.of(sample)).spares(sample)]
    if len(sample) < 4 or not (plain := _noise_line(sample, inside, line_offset)):
        return None
    threshold = _best_threshold(sample, inside, plain[2])
    if not (line := _noise_line(light := threshold.apply(sample), inside, line_offset)):
        return None
    cover = None if aperture is None else (aperture, surround(light, aperture))
    return Detector(threshold, *line, stray_light, cover)


def _noise_line(frames: Array, inside: Array, line_offset: float) -> tuple[float, float, float] | None:
    """Return the level, the variance and the gain as in ``Detector``, or None without noise."""
    images = frames.mean(axis=0, dtype=np.float32), noise_image(frames, line_offset)
    mean, noise = (ndimage.gaussian_filter(image, 2)[inside] for image in images)
    darker = mean <= np.median(mean)
    if not (variance := float(noise[darker].mean())) * mean.std() > 0:
        return None
    # A small gain stands for none: the logarithm of the variance is then as good as linear in the value.
    gain = max(pearson(mean, noise) * noise.std(), 0.02 * variance) / mean.std()
    return float(mean[darker].mean()), variance, float(gain)


def _best_threshold(frames: Array, inside: Array, photon: float) -> Threshold:
    """Return the threshold with which frames resemble the mean of other frames most. It may be none.

    It lies at most half a ``photon``, which is the mean height of one's pulse, above the median.
    """
    pattern = band_pass(frames[::2].mean(axis=0, dtype=np.float32), _SCALES[2])[inside]
    values = frames[1::2, inside].astype(np.float32)
    pattern -= pattern.mean()

    def likeness(threshold: Threshold) -> float:
        light = threshold.apply(values)
        return float(light.mean(axis=0) @ pattern / spread) if (spread := light.std()) else -np.inf

    dark, *tried = np.unique(np.quantile(values, 1 - _KEPT)).tolist()
    thresholds = [Threshold(lowest, dark) for lowest in tried if lowest <= dark + photon / 2]
    best = max([Threshold(), *thresholds], key=likeness)
    return max((replace(best, highest=dark + photon * height) for height in _HIGHEST), key=likeness)


@dataclass(frozen=True)
class Likelihood:
    """A template in the form that gives the log-likelihood of frames."""

    spectra: Array  # (2, ...): conjugate FFTs of the weights, with a margin, for even and for odd frames
    padded: tuple[int, int]  # the shape of those transforms
    reach: Array  # (2,) px
    error: float  # px; that of the shift of one frame on its own

    def of(self, light: Array, windows: Array, numbers: Array, skew: int) -> Array:
        """Return the log-likelihood of frames (n, y, x) at each whole-pixel shift within reach.

        ``numbers`` are their places in the recording. Odd lines lie ``skew`` pixels to the right.
        """
        centred = np.zeros((len(light), *self.padded), np.float32)
        for frame, out, (top, bottom, left, right) in zip(light, centred, windows, strict=True):
            inner = frame[top:bottom, left:right]
            out[top:bottom, left:right] = inner - inner.mean()
        if skew:
            centred[:, 1::2] = np.roll(centred[:, 1::2], -skew, axis=2)
        spectra = fft.rfft2(centred) * self.spectra[numbers % 2]
        rows, columns = (np.arange(-2 * reach, 1) for reach in self.reach)
        return np.asarray(fft.irfft(fft.ifft(spectra, axis=1)[:, rows], self.padded[1])[:, :, columns])


def prepare_likelihood(halves: Array, detector: Detector, max_shift: float) -> Likelihood | None:
    """Return the likelihood of frames, or None if the two ``halves`` of the template share no structure.

    ``halves`` (2, y, x) are the means of the even and of the odd frames. A frame is matched to the half that
    it is no part of, or else it would find its own noise there.
    """
    weights, noise = _weights(halves, detector), detector.noise(halves.mean(axis=0))
    curvature, variance = np.mean([shift_noise(weights[i], halves[1 - i], noise) for i in (0, 1)], axis=0)
    if not curvature > 0:
        return None
    # In a true log-likelihood the two are equal, so this scale makes up for what the model of noise lacks.
    weights *= curvature / variance
    # Each half gets its place from the other, so nothing else would bring the two together.
    slopes = np.array(np.gradient(weights.sum(axis=0)))
    apart = ((slopes * (halves[0] - halves[1])).sum(axis=(1, 2)) / (2 * curvature**2 / variance)).clip(-1, 1)
    weights = np.array([ndimage.shift(weights[i], (0.5 - i) * apart, mode="nearest") for i in (0, 1)])
    reach = np.ceil(max_shift * np.array(noise.shape)).astype(int) + 1
    height, width = (fft.next_fast_len(int(n), real=True) for n in noise.shape + 2 * reach)
    # A cell that the edge cuts goes on beyond it. Ending the weights there would push such a cell aside.
    weights = np.pad(weights[::-1].astype(np.float32), [(0, 0), *np.c_[reach, reach]], mode="edge")
    spectra = np.conj(fft.rfft2(weights, (height, width)))
    return Likelihood(spectra, (height, width), reach, single_error(curvature, variance))


def shared_structure(halves: Array) -> float:
    """Return by how many standard errors two images (2, y, x) share more fine structure than chance gives.

    An uneven light does not count, since it stays put when the tissue moves.
    """
    found = []
    for sigma in _SCALES[1:3]:
        detail = _blurred(halves.astype(float), sigma)
        for _ in range(2):
            detail -= _blurred(detail, 3 * sigma)
        margin = min(round(4 * sigma), min(halves.shape[1:]) // 8)
        one, other = detail[:, margin:-margin, margin:-margin]
        by_chance = fft.irfft2(fft.rfft2(one - other) ** 2) / 2  # their noise against its own mirror image
        found.append((one * other).sum() / max(by_chance.std(), 1e-300))
    return float(max(found))


def _blurred(images: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(images, (0,) * (images.ndim - 2) + (sigma, sigma), truncate=3))


def _weights(halves: Array, detector: Detector) -> Array:
    """Return the fine structure of the logarithm of both halves, without most of their noise.

    Each band of detail is kept only where it stands out from the noise, as a Wiener filter does. The empty
    parts of a sparse field would otherwise outweigh its cells.
    """
    roots = np.sqrt(detector.noise(_blurred(halves.astype(float), _SCALES[0])))  # their noise is even
    levels = [roots, *(_blurred(roots, sigma) for sigma in _SCALES[1:])]
    denoised = levels[-1].copy()
    for (finer, wider), sigma in zip(pairwise(levels), _SCALES[1:], strict=True):
        band = finer - wider
        noise = np.mean((band[0] - band[1]) ** 2) / 2
        # Where the halves agree must not decide, or they would come to share the noise that agrees by chance.
        everywhere = max(float(np.median(_blurred(band[0] * band[1], _BACKGROUND))), 0)
        signal = np.maximum(_blurred(band**2, 1.5 * sigma) - _CLEAR * noise, everywhere)
        denoised += band * signal / np.maximum(signal + noise, 1e-300)
    logarithm = np.log(np.maximum(denoised, np.sqrt(_LEAST_VARIANCE * detector.variance)))
    return np.asarray(logarithm - _blurred(logarithm, _BACKGROUND))
