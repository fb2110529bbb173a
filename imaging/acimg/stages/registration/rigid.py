"""Rigid shifts: the peak of the reduced frames' correlation, refined at full resolution."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from acimg.base.kernels import dot, kernel, sum_runs
from acimg.base.numerics import Array, block_mean
from acimg.base.simd import LANES, aligned, filled, flat, load, store
from acimg.stages.registration.subpixel import Matcher, match, prepare_matcher

_REDUCED_SIZE = 128  # frames are binned to about this many pixels a side for the search
_MAX_STEPS = 12
_NEAR = 3  # reduced pixels, within which a peak is sought before all shifts are tried
_SURE = 0.75  # of the template's correlation with itself


@dataclass(frozen=True)
class Template:
    """The image that frames are registered to, with all that is derived from it."""

    image: Array  # (y, x) float32
    line_offset: float
    max_shift: Array  # (2,) pixels
    reach: Array  # (2,) reduced pixels, within which the search looks
    reduced: Array
    contrast: float  # its standard deviation
    band: Array  # the reduced image, band-passed and tapered
    spectrum: Array  # its conjugate FFT
    sure: float  # see _sure_height
    matcher: Matcher


@dataclass(frozen=True)
class RigidFit:
    shifts: Array  # (frames, 2)
    gain: Array  # (frames,) strength of the template's structure in the frame
    reduced: Array  # (frames, y, x) the binned frames, not registered


def reduction(shape: tuple[int, ...]) -> int:
    """The binning factor of the coarse search."""
    return max(1, min(round((shape[-2] * shape[-1]) ** 0.5 / _REDUCED_SIZE), min(shape[-2:]) // 24))


def reduce_frames(frames: Array, windows: Array) -> Array:
    """Bin frames. Beyond its window, a frame's edge values are repeated."""
    factor = reduction(frames.shape)
    out = np.empty((len(frames), frames.shape[1] // factor, frames.shape[2] // factor), np.float32)
    sums = aligned((frames.shape[2] + factor + 2 * LANES,))
    _reduce(np.ascontiguousarray(frames), windows, factor, sums, out)
    return out


def prepare_template(image: Array, *, line_offset: float, max_shift: float, smoothing: float) -> Template:
    """Return the template that frames are registered to, made from an image.

    ``max_shift`` is a fraction of the frame's size, and ``smoothing`` is in pixels.
    """
    reduced = block_mean(image, factor := reduction(image.shape))
    band = ndimage.gaussian_filter(reduced, 0.7) - ndimage.gaussian_filter(reduced, 3.0)
    band = np.tanh(band / max(3 * float(band.std()), 1e-30))
    band *= np.outer(*(_taper(n) for n in band.shape)).astype(np.float32)
    spectrum = np.conj(fft.rfft2(band, _fft_shape(band.shape)))
    limit = max_shift * np.array(image.shape)
    return Template(
        image,
        line_offset,
        limit,
        np.minimum(np.ceil(limit / factor).astype(int) + 1, np.array(_fft_shape(band.shape)) // 2 - 1),
        reduced,
        float(reduced.std()),
        band,
        spectrum,
        _sure_height(reduced, spectrum),
        prepare_matcher(image, smoothing),
    )


def estimate_shifts(frames: Array, windows: Array, template: Template) -> RigidFit:
    """The shift of each of (frames, y, x). A frame that lies too far off gets a gain near 0."""
    frames = np.ascontiguousarray(frames)
    reduced = reduce_frames(frames, windows)
    factor, shifts, gain = reduction(frames.shape), np.full((len(frames), 2), np.nan), np.empty(len(frames))
    if min(template.reach) > _NEAR:
        _climb(reduced, template.band, template.sure, np.empty((2 * _NEAR + 3,) * 2), shifts)
    if (lost := np.isnan(shifts[:, 0])).any():
        shifts[lost] = _search(reduced[lost], template.spectrum, template.reach)
    shifts *= factor
    shifts[:, 1] -= template.line_offset / 2
    matcher = template.matcher
    region = np.array([1, frames.shape[1] - 1, 1, frames.shape[2] - 1])
    _refine(frames, windows, template.line_offset, matcher.pattern, matcher.tables, region, shifts, gain)
    gain[(np.abs(shifts) > template.max_shift + factor + 1).any(axis=1)] = 0
    return RigidFit(shifts, gain, reduced)


def fit_at(frames: Array, windows: Array, template: Template, shifts: Array) -> RigidFit:
    """Return how (frames, y, x) fit the template at ``shifts`` that are known already."""
    frames, matcher = np.ascontiguousarray(frames), template.matcher
    region = np.array([1, frames.shape[1] - 1, 1, frames.shape[2] - 1])
    gain = [
        match(frame, window, template.line_offset, matcher.pattern, matcher.tables, region, dy, dx, 0.05)[2]
        for frame, window, (dy, dx) in zip(frames, windows, np.rint(shifts).astype(int), strict=True)
    ]
    return RigidFit(shifts, np.array(gain), reduce_frames(frames, windows))


def _search(reduced: Array, spectrum: Array, reach: Array) -> Array:
    shape, peaks = _fft_shape(reduced.shape), np.empty((len(reduced), 2))
    spectra = fft.rfft2(reduced - reduced.mean(axis=(1, 2), keepdims=True), shape)
    spectra *= spectrum
    near = np.r_[: reach[0] + 2, -reach[0] - 1 : 0] % shape[0]  # no other rows are transformed back
    _find_peaks(fft.irfft(fft.ifft(spectra, axis=1, overwrite_x=True)[:, near], shape[1]), reach, peaks)
    return peaks


def _sure_height(reduced: Array, spectrum: Array) -> float:
    """Return the correlation from which a peak must be the true one.

    It is infinite for a template that repeats itself.
    """
    shape = _fft_shape(reduced.shape)
    autocorrelation = fft.irfft2(fft.rfft2(reduced - reduced.mean(), shape) * spectrum, shape)
    peaks = np.where(
        autocorrelation
        == ndimage.maximum_filter(autocorrelation, footprint=[[0, 1, 0], [1, 1, 1], [0, 1, 0]], mode="wrap"),
        autocorrelation,
        0,
    )
    return (
        _SURE * float(autocorrelation[0, 0])
        if peaks.ravel()[1:].max() < _SURE / 2 * autocorrelation[0, 0]
        else np.inf
    )


def _taper(length: int) -> Array:
    """Return a window that is 1 in the middle, and falls smoothly to 0 at both ends."""
    return np.asarray(np.sin(np.pi / 2 * np.minimum((1 - np.abs(np.linspace(-1, 1, length))) / 0.15, 1)) ** 2)


def _fft_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return fft.next_fast_len(shape[-2], real=True), fft.next_fast_len(shape[-1], real=True)


@kernel
def _reduce(frames: Array, windows: Array, factor: int, sums: Array, out: Array) -> None:
    width, scale = frames.shape[2], np.float32(1 / factor**2)
    for t in range(len(frames)):
        top, bottom, left, right = windows[t, 0], windows[t, 1], windows[t, 2], windows[t, 3]
        for y in range(out.shape[1]):
            for row in range(factor):
                line = frames[t, min(max(y * factor + row, top), bottom - 1)]
                for x in range(0, width - LANES + 1, LANES):
                    store(sums, x, load(line, x) + (load(sums, x) if row else filled(0.0)))
                for x in range(width // LANES * LANES, width):
                    sums[x] = np.float32(line[x]) + (sums[x] if row else np.float32(0))
            for x in range(left):
                sums[x] = sums[left]
            for x in range(right, width):
                sums[x] = sums[right - 1]
            sum_runs(sums, factor, scale, out[t, y])


@kernel
def _vertex(before: float, peak: float, after: float) -> float:
    curvature = 2 * peak - before - after
    return min(max(0.5 * (after - before) / curvature, -0.5), 0.5) if curvature > 0 else 0.0


@kernel
def _find_peaks(correlations: Array, reach: Array, peaks: Array) -> None:
    """The highest point of each circular correlation within ``reach`` of zero, interpolated."""
    for t in range(len(correlations)):
        c = correlations[t]
        y = x = 0
        for j in range(-reach[0], reach[0] + 1):
            for i in range(-reach[1], reach[1] + 1):
                if c[j, i] > c[y, x]:
                    y, x = j, i
        peaks[t, 0] = y + _vertex(c[y - 1, x], c[y, x], c[y + 1, x])
        peaks[t, 1] = x + _vertex(c[y, x - 1], c[y, x], c[y, x + 1])


@kernel
def _climb(reduced: Array, band: Array, sure: float, heights: Array, peaks: Array) -> None:
    """Climb from no shift to the nearest peak of each frame's correlation, and write it into ``peaks``.

    A frame whose peak is lower than ``sure`` is left as it is.
    """
    width, margin = band.shape[1], (_NEAR + 1) * (band.shape[1] + 1)
    weights = flat(band)[margin:-margin]  # the taper leaves nothing there
    total = np.float32(0)
    for k in range(len(weights)):
        total += weights[k]
    for t in range(len(reduced)):
        frame, y, x = flat(reduced[t]), 0, 0
        for j in range(len(heights)):
            for i in range(len(heights)):
                heights[j, i] = np.nan
        while max(abs(y), abs(x)) <= _NEAR:
            best_y, best_x = y, x
            for j, i in ((y, x), (y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                if np.isnan(heights[j, i]):
                    heights[j, i] = dot(weights, frame[margin + j * width + i :])
                if heights[j, i] > heights[best_y, best_x]:
                    best_y, best_x = j, i
            if best_y == y and best_x == x:
                level = np.float32(0)
                for k in range(len(frame)):
                    level += frame[k]
                if heights[y, x] - total * level / len(frame) >= sure:
                    peaks[t, 0] = y + _vertex(heights[y - 1, x], heights[y, x], heights[y + 1, x])
                    peaks[t, 1] = x + _vertex(heights[y, x - 1], heights[y, x], heights[y, x + 1])
                break
            y, x = best_y, best_x


@kernel
def _refine(
    frames: Array, windows: Array, line_offset: float, pattern: Array, tables: Array, region: Array,
    shifts: Array, gain: Array,
) -> None:  # fmt: skip
    """Climb from each rough shift to the correlation's peak."""
    for t in range(len(frames)):
        dy, dx = int(np.rint(shifts[t, 0])), int(np.rint(shifts[t, 1]))
        for _ in range(_MAX_STEPS):
            step_y, step_x, gain[t] = match(
                frames[t], windows[t], line_offset, pattern, tables, region, dy, dx, 0.05
            )
            shifts[t, 0], shifts[t, 1] = dy + step_y, dx + step_x
            if max(abs(step_y), abs(step_x)) < 0.6:
                break
            dy, dx = dy + int(np.rint(step_y)), dx + int(np.rint(step_x))
