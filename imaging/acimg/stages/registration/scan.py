"""Traits of the scanner: blanking margins, missing borders, and the offset of odd lines."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array, row_medians
from acimg.base.smoothing import blurred

# Shares of the noise variance next to it: a margin's last line has less, and most of its lines far less.
_MARGIN_EDGE, _MARGIN_BODY = 0.45, 0.12
_SAME_LINE_OFFSET = 0.3  # px
_LEAST_LINE_OFFSET = 0.1  # px; anything smaller is within the error of the measurement
_MAX_LINE_OFFSET = 0.15  # of the width
_PARTS = 6
_MOST_MISSING = 0.5  # share of its pixels, beyond which a frame counts as blank


def live_window(variance: Array) -> Array:
    """The window that is left without blanking margins, from each pixel's noise variance.

    A margin gets no light, so it has almost no photon noise, whatever the dark level is.
    """
    height, width = variance.shape
    top, bottom, left, right = (
        _margin(lines) for lines in (variance, variance[::-1], variance.T, variance.T[::-1])
    )
    return np.array([top, height - bottom, left, width - right])


def _margin(lines: Array) -> int:
    """Return the number of lines at the start of an image that are a blanking margin.

    A single bright cell neither makes the lines beside it a margin, nor can it lie in one.
    """
    mean, median, width = lines.mean(axis=1), row_medians(lines), 0
    for k in range(1, len(lines) // 4):
        if mean[k - 1] >= _MARGIN_EDGE * median.max():
            break
        lit = min(np.median(median[k + 1 : k + 8]), np.median(median[k:]))
        if mean[:k].max() < _MARGIN_EDGE * lit and (k < 3 or np.median(mean[:k]) < _MARGIN_BODY * lit):
            width = k + 1  # the next line is lit in part
    return width


def fill_missing(frames: Array) -> Array:
    """Replace NaN in place by the nearest value, and return each frame's window without NaN borders.

    A frame that is mostly NaN is set to zero, so that it counts as blank.
    """
    return fill_holes(frames)[0]


def fill_holes(frames: Array) -> tuple[Array, Array | None]:
    """Do what ``fill_missing`` does. With the windows comes a mask of the holes within them.

    The mask is (frames, y, x), or None if there are no holes. It leaves out gaps that are under 3 pixels
    wide, since the pixels next to those see nearly the same light.
    """
    windows, replaced = np.full((len(frames), 4), [0, frames.shape[1], 0, frames.shape[2]]), None
    if frames.dtype.kind != "f":
        return windows, None
    with np.errstate(invalid="ignore", over="ignore"):
        incomplete = np.flatnonzero(~np.isfinite(frames.sum(axis=(1, 2))))
    for t in incomplete:
        frame, missing = frames[t], ~np.isfinite(frames[t])
        if missing.mean() > _MOST_MISSING:
            frame[:] = 0
            continue
        top, bottom, left, right = windows[t] = _within_borders(missing)
        inner, holes = frame[top:bottom, left:right], missing[top:bottom, left:right]
        if holes.any():
            nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
            inner[:] = inner[tuple(np.asarray(nearest))]
            if (cores := ndimage.minimum_filter(holes, 3)).any():
                replaced = np.zeros(frames.shape, bool) if replaced is None else replaced
                replaced[t, top:bottom, left:right] = ndimage.maximum_filter(cores, 3)
        frame[:] = np.pad(inner, ((top, len(frame) - bottom), (left, frame.shape[1] - right)), mode="edge")
    return windows, replaced


def frames_with_holes(frames: Array) -> int:
    """Return how many of the frames have NaN within their borders, but not so much that they are blank."""
    if frames.dtype.kind != "f":
        return 0
    count = 0
    for t in np.flatnonzero(np.isnan(frames.max(axis=(1, 2)))):
        if (missing := np.isnan(frames[t])).mean() <= _MOST_MISSING:
            top, bottom, left, right = _within_borders(missing)
            count += bool(missing[top:bottom, left:right].any())
    return count


def _within_borders(missing: Array) -> tuple[int, int, int, int]:
    """Return the smallest window that holds all pixels that are not ``missing``."""
    rows, columns = np.flatnonzero(~missing.all(axis=1)), np.flatnonzero(~missing.all(axis=0))
    return rows[0], rows[-1] + 1, columns[0], columns[-1] + 1


def common_windows(windows: Array, live: Array) -> Array:
    """The part of each window that lies within ``live``."""
    return np.where([True, False, True, False], np.maximum(windows, live), np.minimum(windows, live))


def measure_line_offset(frames: Iterable[Array], shifts: Array, live: Array) -> float:
    """How far odd lines lie to the right of even ones, in pixels.

    Frames are averaged after moving them by an even number of lines, which keeps odd lines odd.
    Each odd line is then correlated with the mean of the two lines beside it.
    """
    return _offset_in(sum(map(_keeping_lines, frames, shifts)), live)


def agreed_line_offset(moved: Iterable[tuple[Array, Array]], live: Array) -> float:
    """Return the line offset of dim frames, each given with its shift, or 0 unless parts of them agree."""
    totals: list[Any] = [np.float32(0)] * _PARTS
    for number, (frame, shift) in enumerate(moved):
        totals[number % _PARTS] += _keeping_lines(frame, shift)
    offsets = [_offset_in(total, live) for total in totals if np.ndim(total)]
    return _offset_in(sum(totals), live) if abs(np.mean(offsets)) > 2 * np.std(offsets) else 0.0


def _keeping_lines(frame: Array, shift: Array) -> Array:
    return np.roll(frame, (-2 * round(shift[0] / 2), -round(shift[1])), axis=(0, 1)).astype(np.float32)


def _offset_in(total: Any, live: Array) -> float:
    image = total[live[0] + live[0] % 2 : live[1], live[2] : live[3]]
    image = blurred(image, np.array([0, 1.0])) - blurred(image, np.array([0, 5.0]))
    width, fine = image.shape[1], 32
    lines = fft.rfft(image * np.hanning(width) ** 0.5, axis=1)
    cross = (lines[1:-1:2] * np.conj(lines[:-2:2] + lines[2::2])).sum(axis=0)
    reach = int(fine * max(_MAX_LINE_OFFSET * width, 4))
    lags = np.arange(-reach, reach + 1)
    correlation = fft.irfft(cross, fine * width)[lags]
    offset = float(lags[correlation.argmax()] / fine)
    return offset if _LEAST_LINE_OFFSET <= abs(offset) < reach / fine and correlation.max() > 0 else 0.0


def line_offset_drift(frames: Array, shifts: Array, good: Array, live: Array) -> float:
    """Return the pixels by which the line offset changes from the first quarter of some frames to the last.

    It is 0 unless two halves of each quarter agree, since noise alone gives any offset.
    """
    quarters, found = np.array_split(np.flatnonzero(good), 4), []
    for quarter in (quarters[0], quarters[-1]):
        if len(quarter) < 4:
            return 0.0
        one, other = (
            measure_line_offset((frames[n] for n in half), shifts[half], live)
            for half in (quarter[::2], quarter[1::2])
        )
        if abs(one - other) > _SAME_LINE_OFFSET:
            return 0.0
        found.append((one + other) / 2)
    return found[1] - found[0]
