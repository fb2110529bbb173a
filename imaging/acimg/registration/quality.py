"""Which frames cannot be used, and why."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from acimg._numeric import Array, even_edges
from acimg.registration.rigid import RigidFit, Template, reduction

_LEAST_GAIN = 0.3  # of the usual
_BLANK_CONTRAST = 0.3  # of the usual
_SATURATED_SHARE = 0.05  # of the pixels, beyond twice the usual share
_STRIPE = 3.0  # times the usual
_STRIPE_CONTRAST = 0.4  # and at least this share of the template's contrast
_SEGMENTS = 7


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
    """One value per frame, or the usual values of a recording."""

    gain: Array
    contrast: Array  # standard deviation of the binned frame
    saturation: Array  # share of pixels at the frame's maximum
    stripe: Array  # the largest step in brightness that runs across the whole frame

    def usual(self, among: Array) -> "FrameMeasures":
        return FrameMeasures(*(np.median(values[among]) for values in vars(self).values()))


def measure_frames(frames: Array, fit: RigidFit, template: Template) -> FrameMeasures:
    some = frames[:, 3::7, 2::5].reshape(len(frames), -1)
    saturation = (some == some.max(axis=1, keepdims=True)).mean(axis=1)
    return FrameMeasures(fit.gain, fit.reduced.std(axis=(1, 2)), saturation, _stripes(fit, template))


def flag_frames(measures: FrameMeasures, usual: FrameMeasures, template: Template) -> Array:
    """A :class:`FrameFlag` for each frame."""
    unmatched = measures.gain < _LEAST_GAIN * usual.gain
    flat = unmatched & (measures.contrast <= _BLANK_CONTRAST * usual.contrast)
    saturated = measures.saturation > 2 * usual.saturation + _SATURATED_SHARE
    stripe_limit = max(_STRIPE * float(usual.stripe), _STRIPE_CONTRAST * float(template.reduced.std()))
    striped = measures.stripe > stripe_limit
    flags = np.select(
        [flat, saturated, striped & ~unmatched, unmatched],
        [FrameFlag.BLANK, FrameFlag.SATURATED, FrameFlag.STRIPED, FrameFlag.UNREGISTRABLE],
    )
    return flags.astype(np.uint8)


def _stripes(fit: RigidFit, template: Template) -> Array:
    """Stray light changes whole lines at once. A cell changes only a short part of them."""
    height, width = template.reduced.shape
    edges = even_edges(width, min(_SEGMENTS, width))
    segments = np.repeat(np.eye(len(edges) - 1, dtype=np.float32) / np.diff(edges), np.diff(edges), 0)
    offsets = fit.shifts / reduction(template.image.shape)
    rows = np.clip(np.arange(height) - offsets[:, :1], 0, height - 1)
    low = np.minimum(rows.astype(int), height - 2)
    columns = np.clip(np.arange(width) + np.rint(offsets[:, 1:]).astype(int), 0, width - 1)
    moved = segments[columns].astype(np.float32)
    profile = template.reduced @ (moved / np.maximum(moved.sum(axis=1, keepdims=True), 1e-6))
    frame = np.arange(len(rows))[:, None]
    part = (rows - low)[..., None]
    expected = (1 - part) * profile[frame, low] + part * profile[frame, low + 1]
    excess = fit.reduced @ segments.astype(np.float32) - expected
    steps = np.sort(excess[:, 2:] - excess[:, :-2], axis=2)[..., excess.shape[2] // 2]
    in_view = (rows[:, :-2] > 0) & (rows[:, 2:] < height - 1)
    return np.asarray(np.abs(steps * in_view).max(axis=1))
