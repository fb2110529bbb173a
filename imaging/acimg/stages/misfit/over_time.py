"""Separate the changes in the bands' light that activity can explain from those that it cannot.

Activity adds light to that of the tissue at rest, and that light then fades no faster than the indicator
lets it. It also keeps no time with the scan. Whatever breaks one of these rules comes from the rig.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array, robust_sd

_USUAL_SECONDS = 60.0  # over which the usual light is a running median
_LEAST_RANGE, _SPREADS = 0.15, 4  # rest lies this share, or this many lower quartiles, below the median
_NOISES = 3.0  # standard deviations of one band, which are allowed for on either side of a change
_NEIGHBOURS = 3  # bands that must agree, so that one bright cell does not count
_ANY_FADING = 100  # time constants that are added between blocks
_SEGMENT = 256  # frames in one spectrum; the mains do not keep their frequency for much longer
_FEWEST_CYCLES = 0.75  # in a frame; a wave of activity that crosses the field has fewer
_PROMINENCE, _ONE_WAY = 20.0, 8.0  # times the power beside a wave, and that of its mirror image


@dataclass(frozen=True)
class Hum:
    """A wave of brightness along the scan, whose bands roll through the picture."""

    amplitude: float  # as a share of the light
    cycles: float  # in a frame
    beat_hz: float  # as it shows in a trace


@dataclass(frozen=True)
class LineMisfit:
    """Arrays are (frames, bands), as shares of the usual light. They are 0 wherever all is explained."""

    missing: Array  # light that lacks, even for tissue at rest
    fleeting: Array  # light that is gone sooner than that of activity can be
    waves: Array  # those of the hum
    hum: Hum | None

    @property
    def total(self) -> Array:
        return np.asarray(self.fleeting - self.missing + self.waves)


def line_misfit(light: Array, good: Array, time: Array, starts: Array, decay: float | None) -> LineMisfit:
    """Return what activity cannot explain in the relative ``light`` (frames, bands).

    ``starts`` are the first frames of blocks, across which anything may change. ``decay`` is the shortest
    time constant in seconds that the indicator may have. It is None for one that dims, with which
    activity may change the light either way, so that only hum can be told from it.
    """
    frames = np.flatnonzero(good)
    blocks = np.searchsorted(starts, frames, "right")
    missing, fleeting, change = np.zeros((3, *light.shape), np.float32)
    change[frames] = _over_usual(light[frames].astype(float), time[frames], blocks) - 1
    if decay is not None:
        missing[frames], fleeting[frames] = _unlike_activity(
            change[frames], time[frames] / decay + _ANY_FADING * blocks
        )
    hum, waves = _hum(change, float(np.median(np.diff(time))))
    return LineMisfit(missing, fleeting, waves * good[:, None], hum)


def _unlike_activity(change: Array, fading: Array) -> tuple[Array, Array]:
    """Return the missing and the fleeting light. ``fading`` is each frame's time, in time constants."""
    noise = _NOISES * _band_noise(change) * np.sqrt(np.maximum(1 + change, 1))
    broad = ndimage.median_filter(change, (1, _NEIGHBOURS), mode="mirror")
    above_rest = broad + np.maximum(-_SPREADS * np.percentile(broad, 25, axis=0), _LEAST_RANGE)
    # The most light that each frame can hold, if it is to fade to what all later frames hold.
    later = np.log(np.maximum(above_rest, 1e-3) + noise) + fading[:, None]
    most = np.exp(np.minimum.accumulate(later[::-1])[::-1] - fading[:, None])
    return np.maximum(-above_rest - noise, 0), np.maximum(above_rest - noise - most, 0)


def _over_usual(light: Array, time: Array, blocks: Array) -> Array:
    """Return the light divided by its running median within each block, which takes out bleaching."""
    size = max(round(_USUAL_SECONDS / np.median(np.diff(time))), 61)
    step, usual = size // 61, np.empty_like(light)
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(blocks)) + 1, len(light)]):
        if stop - first <= size:
            usual[first:stop] = np.median(light[first:stop], axis=0)
        else:
            medians = ndimage.median_filter(light[first:stop:step], (61, 1), mode="reflect")
            usual[first:stop] = medians.repeat(step, axis=0)[: stop - first]
    return np.asarray(1 + (light - usual) / np.maximum(usual, 0.1))


def _band_noise(change: Array) -> Array:
    """Return each band's noise, from what it shares neither with its neighbours nor over time."""
    alone = ndimage.convolve1d(np.diff(change, axis=0), [-0.5, 1, -0.5], axis=1, mode="mirror")
    return np.asarray(robust_sd(alone, axis=0) / np.sqrt(3))


def _hum(change: Array, period: float) -> tuple[Hum | None, Array]:
    """Return the strongest wave that travels one way through the bands at one frequency, and its values."""
    (frames, bands), none = change.shape, np.zeros_like(change)
    if (size := min(_SEGMENT, frames)) < 32:
        return None, none
    window, change = np.hanning(size)[:, None], change - change.mean(axis=1, keepdims=True)
    firsts = np.linspace(0, frames - size, min(2 * frames // size - 1, 64)).astype(int)
    spectra = fft.fft(fft.rfft([change[n : n + size] * window for n in firsts], axis=1), 4 * bands, axis=2)
    power = (np.abs(spectra) ** 2).mean(axis=0) * (2 / window.sum() / bands) ** 2
    cycles = fft.fftfreq(4 * bands) * bands
    clear = (
        (power > _PROMINENCE * ndimage.median_filter(power, (21, 1), mode="mirror"))
        & (power > _ONE_WAY * np.roll(power[:, ::-1], 1, axis=1))
        & (np.abs(cycles) >= _FEWEST_CYCLES)
        & (power == power.max(axis=1, keepdims=True))
    )
    if not clear.any():
        return None, none
    row, column = np.unravel_index(np.argmax(power * clear), power.shape)
    turns = row / size * np.arange(frames)[:, None] + cycles[column] / bands * np.arange(bands)
    carrier = np.exp(2j * np.pi * turns).astype(np.complex64)
    envelope = ndimage.gaussian_filter1d(2 * (change * carrier.conj()).mean(axis=1), size / 16)
    hum = Hum(float(np.abs(envelope).mean()), abs(float(cycles[column])), float(row / size / period))
    return hum, (envelope[:, None] * carrier).real
