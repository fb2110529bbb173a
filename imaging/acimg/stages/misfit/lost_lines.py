"""Scan lines that a pulse of light has flooded, or for which the detector was shut, and their replacement."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, even_edges, runs

_PIECES = 8  # of a line, of which all but one must be too bright or too dark
_IN_BAD_FRAME, _IN_GOOD_FRAME = 1.5, 3.0  # the factor by which a lost line differs from the frame's others
# Standard deviations by which a lost line's mean must differ too. Few photons reach further up than down.
_NOISES_DOWN, _NOISES_UP = 3.5, 6.0
_ODD_BAND = 0.4  # share of its usual light by which a band must differ for its frame to be examined
_LONG_GAP = 3  # frames; across fewer, interpolating the traces loses nothing
_REACH = 3  # frames on either side, from which a line is replaced


def suspect_frames(light: Array, spoilt: Array) -> Array:
    """Return the numbers of the frames whose lines are worth examining.

    ``light`` is each band's relative light (frames, bands), and ``spoilt`` marks the frames that the tests of
    whole frames have left out. A short run of those stays out, since mending would gain nothing.
    """
    change = light.astype(np.float32) - np.median(light, axis=0)
    change -= np.median(change, axis=1, keepdims=True)
    # Activity outlasts a frame. A band that is lost in one frame is usually sound in the one before or after.
    sudden = np.abs(change - ndimage.median_filter(change, (5, 1), mode="mirror")).max(axis=1) > _ODD_BAND
    suspect = spoilt | sudden
    for run in runs(suspect):
        if run.stop - run.start < _LONG_GAP and spoilt[run].all():
            suspect[run] = False
    return np.flatnonzero(suspect)


def lost_lines(frames: Array, spoilt: Array, sample: Array, live: Array, dark: float) -> Array:
    """Return which lines of raw (frames, y, x) are lost, as (frames, y).

    ``sample`` holds raw frames from the whole recording. A frame that is ``spoilt`` needs less evidence.
    """
    left, right = live[2:]  # lost lines can make the sound ones look like a margin, so all lines are used
    edges = even_edges(right - left, min(_PIECES, right - left))

    def pieces(images: Array) -> Array:
        part = images[..., left:right]
        return np.asarray(np.add.reduceat(part, edges[:-1], axis=-1, dtype=float) / np.diff(edges) - dark)

    usual, light = pieces(sample), pieces(frames)
    expected = ndimage.uniform_filter1d(np.median(usual, axis=0), 9, axis=0)
    least = max(0.5 * float(np.median(expected)), 1e-30)  # dark pieces are mostly noise
    ratios = np.sort(1 + (light - expected) / np.maximum(expected, least), axis=2)
    level = np.median(ratios, axis=(1, 2))[:, None]
    factor = np.where(spoilt, _IN_BAD_FRAME, _IN_GOOD_FRAME)[:, None]
    odd = (ratios[..., 1] > factor * level) | (ratios[..., -2] < level / factor)
    # With few photons, chance alone makes a line several times brighter or darker than the others.
    lines = light.mean(axis=2) - expected.mean(axis=1)
    noise = np.median(np.abs(np.diff(usual.mean(axis=2))).mean(axis=1)) * np.sqrt(np.pi) / 2
    lines -= np.median(lines, axis=1, keepdims=True)
    odd &= (lines < -_NOISES_DOWN * noise) | (lines > _NOISES_UP * noise)
    # Noise makes single odd lines. A pulse starts and ends within a line, so one more goes on either side.
    return np.asarray(ndimage.binary_dilation(ndimage.binary_opening(odd, [[1, 1]]), [[1, 1, 1]]))


def only_mendable(lines: Array, every_line: Array) -> Array:
    """Return the lost ``lines``, with all of them set in frames that cannot be mended.

    ``lines`` is (frames, bytes), with a bit for each line, and ``every_line`` is a row with all bits set. A
    frame can be mended if each of its lost lines is sound in a frame shortly before and in one shortly after.
    """
    while True:
        padded = np.pad(lines, ((_REACH, _REACH), (0, 0)), constant_values=255)
        lost_before, lost_after = (
            np.bitwise_and.reduce([padded[_REACH + side * n :][: len(lines)] for n in range(1, _REACH + 1)])
            for side in (-1, 1)
        )
        hopeless = (lines & (lost_before | lost_after)).any(axis=1) & (lines != every_line).any(axis=1)
        if not hopeless.any():
            return lines
        lines = np.where(hopeless[:, None], every_line, lines)


def replace_lines(
    frame: Array, number: int, lost_in: Callable[[int], Array], read: Callable[[int], Array]
) -> None:
    """Interpolate a frame's lost lines, in place, between the nearest frames in which each is sound.

    ``lost_in`` and ``read`` give the lost lines and the pixels of the frame with a number.
    """
    lines = np.flatnonzero(lost_in(number))
    total, weight = np.zeros((len(lines), frame.shape[1]), np.float32), np.zeros((len(lines), 1), np.float32)
    for side in (-1, 1):
        wanted = np.ones(len(lines), bool)
        for distance in range(1, _REACH + 1):
            if (given := wanted & ~lost_in(other := number + side * distance)[lines]).any():
                total[given] += read(other)[lines[given]] / np.float32(distance)
                weight[given] += 1 / distance
                wanted &= ~given
    frame[lines] = total / weight if frame.dtype.kind == "f" else np.rint(total / weight)
