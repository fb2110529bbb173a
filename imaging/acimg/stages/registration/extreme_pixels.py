"""Pixel values that cannot be light, such as the 1e30 that another program wrote for a missing value.

They are marked as +infinity when a frame is read. Later steps treat them as they treat NaN, and can still
count them apart from it. Each frame is judged alone, so every pass over a movie marks the same pixels.
"""

import numpy as np

from acimg.base.numerics import Array

_SMALLEST, _LARGEST = 1e-14, 1e15  # beyond these, sums of squares leave the range of 32-bit floats
_BRIGHT_PIXELS = 16  # a frame's brightness is the value that this many of its pixels reach
_TIMES_BRIGHTER = 1000  # than that, from which a pixel is extreme
_ROW_STEP = 16  # a first look at some rows settles most frames


def mark_extreme_pixels(frames: Array) -> None:
    """Set the extreme pixels of float (frames, y, x) to +infinity, in place."""
    if frames.dtype.kind != "f":
        return
    peaks = np.fmax(np.fmax.reduce(frames, axis=(1, 2)), -np.fmin.reduce(frames, axis=(1, 2)))
    bright = np.abs(frames[:, ::_ROW_STEP]) >= (peaks / _TIMES_BRIGHTER)[:, None, None]
    for t in np.flatnonzero((peaks > _LARGEST) | (np.count_nonzero(bright, axis=(1, 2)) < _BRIGHT_PIXELS)):
        sizes = np.abs(frames[t])
        limit = min(_TIMES_BRIGHTER * _brightness(sizes) or _LARGEST, _LARGEST)
        frames[t][sizes > limit] = np.inf


def has_extreme_pixels(frames: Array) -> Array:
    """Return for each frame whether ``mark_extreme_pixels`` has marked any of its pixels."""
    if frames.dtype.kind != "f":
        return np.zeros(len(frames), bool)
    return np.asarray(np.fmax.reduce(frames, axis=(1, 2)) == np.inf)


def unusable_scale(frames: Array) -> float | None:
    """Return the largest value of unmarked frames that are too large or too small as a whole, or else None.

    In such a movie the extreme values are the light itself, and must not be replaced.
    """
    if frames.dtype.kind != "f":
        return None
    largest = max(float(np.abs(frame).max(initial=0, where=np.isfinite(frame))) for frame in frames)
    if largest <= _LARGEST:
        return largest if 0 < largest <= _SMALLEST else None
    usual = np.percentile([_brightness(np.abs(frame)) for frame in frames], 75)
    return None if _SMALLEST < usual < _LARGEST / _TIMES_BRIGHTER else largest


def _brightness(sizes: Array) -> float:
    """Return the absolute value that a frame's brightest few pixels reach, without those beyond all range."""
    usable = sizes[sizes <= _LARGEST]
    if len(usable) < _BRIGHT_PIXELS:
        return 0.0
    return float(np.partition(usable, -_BRIGHT_PIXELS)[-_BRIGHT_PIXELS])
