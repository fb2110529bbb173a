"""The pupil and the motion of the face through a whole video, which is seen one frame at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, runs
from acimg.behaviour.pupil_fit import (
    DOUBTS,
    FROZEN,
    MARKS,
    UNLIKE,
    UNREAD,
    PupilFit,
    Square,
    fit_pupil,
    marks_of,
)

SURE = -1  # in place of the number of a doubt
_STRETCHES = 8  # of the video, from each of which a few frames are kept to be shown
_NEIGHBOURS = 0.2  # s around a frame, and at least five frames, with which its diameter is compared
_MOST_JUMP = 0.15  # share of the diameter, which no pupil gains and loses again in that time
_SAME_LOOK = 10.0  # s around a frame, in which the pupil keeps its shape, and is either dark or bright
_MOST_FLATTER = 0.17  # in roundness, as when a glint beside a bright pupil is taken for a part of it
_LONGEST_REPEAT = 3  # frames; a picture that stays for longer is frozen, or is still and has no noise


@dataclass(frozen=True)
class PupilTrace:
    """One value for each frame. Lengths are in the frame's pixels, and NaN where there is a doubt."""

    x: Array
    y: Array
    diameter: Array  # the long axis, which an oblique view does not shorten
    roundness: Array  # the short axis over the long one, also where the neighbours raise a doubt
    is_bright: Array
    doubt: Array  # an index into DOUBTS, or SURE
    motion_energy: Array  # the mean absolute change of the pixels since the frame before, in grey levels


@dataclass(frozen=True)
class Example:
    """A frame that is kept to be shown."""

    frame: int
    close_up: Array
    fit: PupilFit
    is_hardest: bool  # whether it was chosen for coming nearest to a doubt


def trace_pupil(
    frames: Iterable[tuple[int, Array]],
    total: int,
    box: tuple[slice, slice],
    square: Square,
    face: tuple[slice, slice],
    aspect: float = 1.0,
) -> tuple[PupilTrace, list[Example]]:
    """Return the trace of ``total`` frames, each judged by itself, and some of the frames with their fits.

    ``frames`` yields each frame that could be read, after its number. The eye is in the ``square`` of the
    frames' part ``box``, and the motion is measured in their part ``face``. ``aspect`` is a pixel's height
    over its width, and diameters are in widths.
    """
    x, y, diameter, roundness, motion = np.full((5, total), np.nan)
    trace = PupilTrace(
        x,
        y,
        diameter,
        roundness,
        np.zeros(total, bool),
        np.full(total, DOUBTS.index(UNREAD), np.int8),
        motion,
    )
    kept: dict[tuple[int, str], Example] = {}
    before, corner = None, np.array([box[1].start, box[0].start])
    copies, is_noisy = 0, False  # of the last new picture, and whether most of its pixels had changed
    for number, frame in frames:
        if before is not None and before[0] == number - 1:
            motion[number] = _mean_change(before[1][face], frame[face])
            if motion[number] == 0 and np.array_equal(before[1], frame):
                copies += 1
            else:
                copies, is_noisy = 0, bool(np.mean(before[1][::8, ::8] != frame[::8, ::8]) > 0.5)
        before, close_up = (number, frame), square.cut(frame[box])
        if is_noisy and copies > _LONGEST_REPEAT:
            fit = PupilFit(None, FROZEN)
        else:
            fit = fit_pupil(close_up, marks_of(close_up), square.within(frame[box].shape, MARKS))
        trace.doubt[number], trace.is_bright[number] = (
            DOUBTS.index(fit.doubt) if fit.doubt else SURE,
            fit.is_bright,
        )
        if fit.ellipse and not fit.doubt:
            ellipse = square.in_frame(fit.ellipse)
            x[number], y[number] = ellipse.centre + corner
            long, short = ellipse.enlarged(np.array([1, aspect])).radii
            diameter[number], roundness[number] = 2 * long, short / long
        stretch = number * _STRETCHES // total
        kept.setdefault((stretch, fit.doubt), Example(number, close_up, fit, False))
        hardest = kept.get((stretch, "hardest"))
        if not fit.doubt and (hardest is None or fit.strain > hardest.fit.strain):
            kept[stretch, "hardest"] = Example(number, close_up, fit, True)
    return trace, list(kept.values())


def _mean_change(before: Array, now: Array) -> float:
    if now.dtype.kind != "u":
        return float(np.abs(np.subtract(now, before, dtype=np.float32)).mean())
    return float((np.maximum(now, before) - np.minimum(now, before)).mean(dtype=np.float32))


def without_strays(trace: PupilTrace, period: float) -> PupilTrace:
    """Return the trace without the fits that stand alone, or that their neighbours in time contradict.

    Those are often a glint or a shadow during a blink. ``period`` is the time between frames in seconds.
    """
    sure = trace.doubt == SURE
    near, far = (2 * max(round(seconds / period / 2), 2) + 1 for seconds in (_NEIGHBOURS, _SAME_LOOK))
    votes = ndimage.uniform_filter1d(sure * np.where(trace.is_bright, 1.0, -1.0), far, mode="constant")
    kept = sure & (trace.is_bright == (votes > 0))
    usual = ndimage.median_filter(trace.roundness[kept], min(far, kept.sum()) | 1, mode="mirror")
    kept[kept.copy()] = trace.roundness[kept] >= usual - _MOST_FLATTER
    usual = ndimage.median_filter(trace.diameter[kept], near, mode="mirror")
    kept[kept.copy()] = np.abs(trace.diameter[kept] - usual) <= _MOST_JUMP * usual + 0.5
    kept &= ndimage.uniform_filter1d(kept.astype(float), near, mode="mirror") > 0.45
    x, y, diameter = np.where(kept, [trace.x, trace.y, trace.diameter], np.nan)
    doubt = np.where(sure & ~kept, DOUBTS.index(UNLIKE), trace.doubt).astype(np.int8)
    return replace(trace, x=x, y=y, diameter=diameter, doubt=doubt)


def repeated_frames(motion_energy: Array, doubt: Array) -> Array:
    """Return a mask of the frames that copy the one before, as some recorders do to fill a loss."""
    repeated = motion_energy == 0
    for run in runs(repeated.copy()):
        repeated[run] &= run.stop - run.start <= _LONGEST_REPEAT or DOUBTS.index(FROZEN) in doubt[run]
    return np.asarray(repeated)
