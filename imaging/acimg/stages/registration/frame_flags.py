"""Which frames cannot be used, and why."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array, robust_sd
from acimg.base.simd import flat
from acimg.stages.registration.rigid import RigidFit, Template, reduction
from acimg.stages.registration.stripes import broad_bands, sharp_edges

LEAST_GAIN = 0.3  # of the usual
_BLANK_CONTRAST = 0.3  # of the usual
_SATURATED_SHARE = 0.05  # of the pixels, beyond twice the usual share
_LINES = 24  # of a frame, that tell its level and saturation
_STRIPE = 4.0  # times the usual
_STRIPE_CONTRAST = 0.4  # and at least this share of the template's contrast
_GAIN_NOISES, _STRIPE_NOISES = 5.0, 2.5  # standard deviations


class FrameFlag(IntEnum):
    """Why a frame is left out. The numbers are stored in results."""

    GOOD = 0
    BLANK = 1
    SATURATED = 2
    STRIPED = 3
    UNREGISTRABLE = 4
    LISTED = 5
    DAMAGED = 6


@dataclass(frozen=True)
class FrameMeasures:
    """The measures by which frames are flagged: one value per frame, or the usual values of a recording."""

    gain: Array
    contrast: Array  # standard deviation of the binned frame
    level: Array  # its mean
    saturation: Array  # share of pixels at the frame's maximum
    band: Array  # see stripes.py
    edge: Array
    long_edge: Array

    def usual(self, among: Array) -> "FrameMeasures":
        return FrameMeasures(*(np.median(values[among]) for values in vars(self).values()))


@dataclass(frozen=True)
class Leeway:
    """How far the noise of very few photons can take the measures of a sound frame."""

    gain: float = 0.0  # below the usual one
    step: float = 0.0  # in pixel values: the height of a stripe, or the rise of the level

    @staticmethod
    def of(measures: FrameMeasures) -> "Leeway":
        """Return the leeway of dim frames, whose contrast is mostly noise."""
        lit = measures.contrast >= _BLANK_CONTRAST * np.percentile(measures.contrast, 85)
        gain, contrast = float(robust_sd(measures.gain[lit])), float(np.median(measures.contrast[lit]))
        return Leeway(_GAIN_NOISES * gain, _STRIPE_NOISES * contrast)


def measure_frames(frames: Array, windows: Array, fit: RigidFit, template: Template) -> FrameMeasures:
    _level_and_contrast(fit.reduced, moments := np.empty((2, len(frames))))
    edge, long_edge = sharp_edges(frames, windows, template.line_offset)
    return FrameMeasures(
        gain=fit.gain,
        contrast=moments[1],
        level=moments[0],
        saturation=sample_lines(frames)[1],
        band=broad_bands(fit.reduced, fit.shifts / reduction(frames.shape), template.reduced),
        edge=edge,
        long_edge=long_edge,
    )


@kernel
def _level_and_contrast(frames: Array, found: Array) -> None:
    for t in range(len(frames)):
        pixels, total, squares = flat(frames[t]), np.float32(0), np.float32(0)
        for i in range(len(pixels)):
            total += pixels[i] - pixels[0]  # so that a blank frame has no contrast at all
        level = pixels[0] + total / np.float32(len(pixels))
        for i in range(len(pixels)):
            squares += (pixels[i] - level) * (pixels[i] - level)
        found[0, t], found[1, t] = level, np.sqrt(squares / len(pixels))


def sampled_lines(height: int) -> slice:
    step = height // _LINES | 1
    return slice(step // 2, height, step)


def sample_lines(frames: Array) -> Array:
    """Return the mean of some lines of each frame, and the share of their pixels at their maximum.

    The result is (2, frames).
    """
    found = np.empty((2, len(frames)))
    _sample_lines(np.ascontiguousarray(frames), sampled_lines(frames.shape[1]).step, found)
    return found


@kernel
def _sample_lines(frames: Array, step: int, found: Array) -> None:
    for t in range(len(frames)):
        highest, total, reached, pixels = frames[t, step // 2, 0], 0.0, 0, 0
        for y in range(step // 2, frames.shape[1], step):
            line, part = frames[t, y], np.float32(0)
            for x in range(len(line)):
                highest, part = max(highest, line[x]), part + np.float32(line[x])
            total, pixels = total + float(part), pixels + len(line)
        for y in range(step // 2, frames.shape[1], step):
            line = frames[t, y]
            for x in range(len(line)):
                reached += line[x] == highest
        found[0, t], found[1, t] = total / pixels, reached / pixels


def flag_frames(measures: FrameMeasures, usual: FrameMeasures, template: Template, leeway: Leeway) -> Array:
    """A :class:`FrameFlag` for each frame."""
    weak = measures.gain < LEAST_GAIN * usual.gain
    unmatched = weak & (measures.gain < usual.gain - leeway.gain)
    flat = weak & (measures.contrast <= _BLANK_CONTRAST * usual.contrast)
    saturated = (measures.saturation > 2 * usual.saturation + _SATURATED_SHARE) & (
        measures.level > usual.level + leeway.step
    )
    least = max(_STRIPE_CONTRAST * template.contrast, leeway.step)
    striped = (measures.band > max(_STRIPE * float(usual.band), least)) | (
        measures.long_edge > max(_STRIPE * float(usual.edge), least)
    )
    flags = np.zeros(len(striped), np.uint8)
    flags[striped], flags[unmatched] = FrameFlag.STRIPED, FrameFlag.UNREGISTRABLE
    flags[flat], flags[saturated] = FrameFlag.BLANK, FrameFlag.SATURATED
    return flags
