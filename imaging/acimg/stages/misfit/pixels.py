"""Pixels that do not measure light: those that are stuck, or at either end of the digitiser's range."""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array

_FRAMES = 32
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
_MOST_STUCK = 0.01  # share of the pixels; if more seem stuck, the movie is of another kind
_LARGEST_PATCH = 3  # px
_HOT = 5.0  # times the range of the mean image, by which a pixel that does vary must stand out
_FEWEST_AT_TOP = 4  # frames
_ALWAYS = 0.95  # share of the frames
_PATCH = 3  # px


def stuck_pixels(sample: Array) -> Array:
    """Return the (y, x) of lone pixels that ignore the light, from raw frames of the whole recording.

    Such a pixel keeps one value that its neighbours' noise does not reach, or is far brighter than tissue.
    Larger patches do not count, since a saturated cell or a blanked margin gives those.
    """
    frames = sample[:: max(len(sample) // _FRAMES, 1)]
    lowest, highest = frames.min(axis=0).astype(float), frames.max(axis=0).astype(float)
    if len(frames) < 8 or not np.isfinite(some := frames[:, ::4, ::4].mean(axis=0, dtype=float)).any():
        return _AROUND[:0]
    dim, bright = np.percentile(some[np.isfinite(some)], [1, 99])
    suspect = np.isfinite(lowest) & ((lowest == highest) | (lowest > bright + _HOT * (bright - dim)))
    if not suspect.any():
        return _AROUND[:0]
    patches, _ = ndimage.label(suspect, np.ones((3, 3)))
    places = np.argwhere(suspect & (np.bincount(patches.ravel())[patches] <= _LARGEST_PATCH))
    if not 0 < len(places) <= _MOST_STUCK * suspect.size:
        return _AROUND[:0]
    y, x = _neighbours(places, suspect.shape)
    value, low, high = lowest[*places.T], np.median(lowest[y, x], axis=1), np.median(highest[y, x], axis=1)
    margin = (high - low) / 2
    return np.asarray(places[(margin > 0) & ((value > high + margin) | (value < low - margin))])


def _neighbours(places: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the y and the x of the eight pixels around each place, mirrored at the edges."""
    last = np.array(shape) - 1
    around = last - np.abs(last - np.abs(places[:, None] + _AROUND))
    return around[..., 0], around[..., 1]


def replace_stuck(frames: Array, places: Array) -> None:
    """Give these pixels of (frames, y, x) the median of their neighbours, in place."""
    if len(places):
        y, x = _neighbours(places, frames.shape[1:])
        frames[:, *places.T] = np.median(frames[:, y, x], axis=2)


def ceiling_of(highest: Array) -> float:
    """Return the top of the digitiser's range if the light reaches it, and otherwise NaN.

    ``highest`` is each frame's largest value. Noise makes the larger of two values the rarer, so a largest
    value that more frames share than the next one is a limit.
    """
    values, frames = np.unique(highest, return_counts=True)
    piled_up = frames[-1] >= max(_FEWEST_AT_TOP, 2 * frames[-2] if len(frames) > 1 else 0)
    return float(values[-1]) if piled_up else np.nan


def floor_of(sample: Array) -> tuple[float, float]:
    """Return the lowest value in some raw frames, and the share of the values that lie at it.

    Pixels that nearly always have it, as in a margin, do not count.
    """
    some = sample[:: max(len(sample) // _FRAMES, 1), ::3, ::3]
    shares = (some == (lowest := some.min())).mean(axis=0)
    return float(lowest), float(shares[lit].mean()) if (lit := shares < _ALWAYS).any() else 0.0


def clipped_share(frames: Array, shifts: Array, ceiling: float) -> Array:
    """Return an image of the largest share of the pixels around each place that one frame has at the ceiling.

    It is in the template's pixels. ``shifts`` (frames, 2) are those of the raw frames.
    """
    worst = np.zeros(frames.shape[1:], np.float32)
    for frame, shift in zip(frames, np.rint(shifts).astype(int), strict=True):
        at_top = np.roll(frame >= ceiling, -shift, (0, 1)).astype(np.float32)
        np.maximum(worst, ndimage.uniform_filter(at_top, _PATCH), out=worst)
    return worst
