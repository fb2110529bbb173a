"""Measure the light in bands of scan lines, in every frame, against what the mean image predicts."""

from dataclasses import dataclass

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array, even_edges

BANDS = 16
_LINES = 160  # of a frame; larger frames are sampled
_DARKEST = 0.25  # of the usual light; a band with less is measured against this


@dataclass(frozen=True)
class FrameLight:
    means: Array  # (frames, bands), in pixel values
    highest: Array  # (frames,) the largest value in the sampled lines


def _sampled(live: Array) -> list[Array]:
    """Return the lines that stand for each band of the ``live`` window."""
    step = (live[1] - live[0]) // _LINES * 2 + 1  # odd, so that both directions of the scan count
    lines = np.arange(live[0], live[1], step)
    return np.split(lines, even_edges(len(lines), min(BANDS, len(lines)))[1:-1])


def frame_light(frames: Array, live: Array) -> FrameLight:
    """Return the light of raw (frames, y, x) within the ``live`` window: top, bottom, left and right."""
    bands = _sampled(live)
    sums, highest = np.empty((len(frames), sum(map(len, bands))), np.float32), np.empty(len(frames))
    _line_sums(np.ascontiguousarray(frames), np.concatenate(bands), live[2], live[3], sums, highest)
    sizes = np.array(list(map(len, bands)))
    totals = np.add.reduceat(sums, np.cumsum(sizes) - sizes, axis=1, dtype=float)
    return FrameLight((totals / (sizes * (live[3] - live[2]))).astype(np.float32), highest)


@kernel
def _line_sums(frames: Array, lines: Array, left: int, right: int, sums: Array, highest: Array) -> None:
    for t in range(len(frames)):
        most = frames[t, lines[0], left]
        for n in range(len(lines)):
            line, total = frames[t, lines[n]][left:right], np.float32(0)
            for x in range(len(line)):
                most, total = max(most, line[x]), total + np.float32(line[x])
            sums[t, n] = total
        highest[t] = most


def relative_light(means: Array, image: Array, shifts: Array, live: Array, dark: float) -> Array:
    """Return each band's light over that of the tissue which the frame shows there, as (frames, bands).

    ``image`` is the registered mean, and ``shifts`` (frames,) are those along y.
    """
    profile = image[:, live[2] : live[3]].mean(axis=1, dtype=float) - dark
    profile[: live[0]], profile[live[1] :] = profile[live[0]], profile[live[1] - 1]
    tried, usual = np.arange(np.floor(shifts.min()), np.ceil(shifts.max()) + 1), np.median(profile)
    if not usual > 0:
        return np.ones(means.shape, np.float16)
    expected = np.array(
        [
            np.interp(
                shifts,
                tried,
                np.interp(lines - tried[:, None], np.arange(len(profile)), profile).mean(axis=1),
            )
            for lines in _sampled(live)
        ]
    ).T
    relative = 1 + (means - dark - expected) / np.maximum(expected, _DARKEST * usual)
    return np.asarray(relative.clip(-1e3, 1e3), np.float16)
