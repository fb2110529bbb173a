"""Electrical ripple: plane waves that the electronics add to each frame, with a phase that changes."""

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array, robust_sd

_FRAMES, _MEAN_FRAMES = 15, 64  # that are looked at, and the fewest in the mean, where their phases cancel
_MOST_WAVES = 8  # harmonics, and the mirror images that a scan in both directions gives
_FEWEST_CYCLES = 2.5  # in a frame; wider waves cannot be told from the neuropil, and go with it
_PEAK = 15.0  # times the power around it along either axis, which the spectrum of no tissue reaches
_MOVING = 2.0  # times its power in the mean image, which holds the tissue's own waves
_WEAKEST = 0.08, 0.4  # amplitude over a pixel's noise, and more per cycle a pixel: fine waves average out
_FURTHER = 0.35  # these limits' share for further waves, once there is a ripple
_AROUND = 15  # points of the spectrum


def find_ripple(sample: Array) -> Array:
    """Return the waves of periodic noise, the strongest first.

    They are (waves, 2), in cycles per pixel along y and x. ``sample`` holds frames from all over the
    recording.
    """
    mean, waves = np.zeros(sample.shape[1:], np.float32), np.zeros((0, 2))
    for frame in (many := sample[:: max(len(sample) // _MEAN_FRAMES, 1)]):
        mean += _without_gaps(frame)
    mean /= len(many)
    chosen = np.unique(np.linspace(0, len(sample) - 1, _FRAMES).astype(int))
    frames = np.array([_without_gaps(sample[t]) - mean for t in chosen], np.float32)
    if len(frames) < 5 or not (spread := float(robust_sd(frames[:, ::5, ::5]))):
        return waves
    frames /= (unit := np.float32(max(spread, 1e-6 * np.abs(frames).max(), 1e-6 * np.abs(mean).max())))
    still = _power(mean / unit)
    while (
        len(waves) < _MOST_WAVES
        and (wave := _strongest(frames, still, _FURTHER if len(waves) else 1)) is not None
    ):
        waves = np.r_[waves, [_refined(frames, wave)]]
        remove_ripple(frames, waves)
    return waves


def remove_ripple(frames: Array, waves: Array) -> None:
    """Subtract the waves from float32 (frames, y, x) in place.

    Amplitude and phase are fitted to each frame.
    """
    # With each wave's mirror image and a constant, the fit is real and blind to the frame's level.
    down, across = _phases(np.r_[waves, -waves, [[0, 0]]], frames.shape[1:])
    inverse = np.linalg.pinv((down.conj().T @ down) * (across.conj().T @ across), 1e-6, hermitian=True)
    along = np.c_[across.real, across.imag].astype(np.float32)
    for frame in frames:
        real, imaginary = np.split(_without_gaps(frame) @ along, 2, axis=1)
        fit = inverse @ (down.conj() * (real - 1j * imaginary)).sum(axis=0)
        fit[-1] = 0
        frame -= np.c_[(down * fit).real, -(down * fit).imag].astype(np.float32) @ along.T


def _without_gaps(frame: Array) -> Array:
    if frame.dtype.kind != "f" or (known := np.isfinite(frame)).all():
        return frame
    return np.where(known, frame, frame[known].mean() if known.any() else 0)


def _phases(waves: Array, shape: tuple[int, ...]) -> list[Array]:
    """Return two complex arrays, (y, waves) and (x, waves), whose products are the waves."""
    return [
        np.exp(2j * np.pi * np.outer(np.arange(n), frequencies))
        for n, frequencies in zip(shape, waves.T, strict=True)
    ]


def _power(images: Array) -> Array:
    """Return each image's spectrum, as the squared amplitude of each wave."""
    window = np.outer(*(np.hanning(n) for n in images.shape[-2:])).astype(np.float32)
    spectrum = fft.rfft2((images - images.mean(axis=(-2, -1), keepdims=True)) * (2 / window.sum() * window))
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _strongest(changes: Array, still: Array, share: float) -> Array | None:
    """Return the strongest wave that makes a peak in most frames' spectra, or None.

    Noise that is shared along lines makes a ridge instead.
    """
    power = np.partition(_power(changes), len(changes) // 2, axis=0)[len(changes) // 2]
    level = np.log(power + np.float32(1e-12))
    floor = np.maximum(
        ndimage.uniform_filter1d(level, _AROUND, 0, mode="wrap"),
        ndimage.uniform_filter1d(level, _AROUND, 1, mode="mirror"),
    )
    (height, width), peaks = changes.shape[1:], level - floor > np.log(share * _PEAK)
    y, x = np.meshgrid(fft.fftfreq(height), fft.rfftfreq(width), indexing="ij")
    weakest = share * (_WEAKEST[0] + _WEAKEST[1] * np.hypot(y, x))
    peaks &= (power > np.maximum(_MOVING * still, weakest**2)) & (
        np.hypot(y * height, x * width) >= _FEWEST_CYCLES
    )
    best = np.unravel_index(np.argmax(power * peaks), power.shape)
    return np.array([y[best], x[best]]) if peaks.any() else None


def _refined(changes: Array, wave: Array) -> Array:
    """Return a wave's frequency, refined to a five-hundredth of the spectrum's spacing."""
    for reach in (0.6, 0.1, 0.016):
        tried = wave + np.linspace(-reach, reach, 13)[:, None] / changes.shape[1:]
        down, across = (phases.astype(np.complex64) for phases in _phases(tried, changes.shape[1:]))
        fit = np.square(np.abs(down.T @ (changes @ across))).sum(axis=0)
        wave = tried[np.unravel_index(fit.argmax(), fit.shape), (0, 1)]
    return wave
