"""Measure the light in bands of scan lines, in every frame, against what the mean image predicts."""

from dataclasses import dataclass
from functools import lru_cache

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


@lru_cache(8)
def _sampled(top: int, bottom: int) -> tuple[Array, Array]:
    """Return the lines that are measured from ``top`` to ``bottom``, and the bands' borders among them."""
    step = (bottom - top) // _LINES * 2 + 1  # odd, so that both directions of the scan count
    lines = np.arange(top, bottom, step)
    return lines, even_edges(len(lines), min(BANDS, len(lines)))


def frame_light(frames: Array, live: Array) -> FrameLight:
    """Return the light of raw (frames, y, x) within the ``live`` window: top, bottom, left and right."""
    top, bottom, left, right = live.tolist()
    lines, edges = _sampled(top, bottom)
    light = FrameLight(np.empty((len(frames), len(edges) - 1), np.float32), np.empty(len(frames)))
    _band_means(np.ascontiguousarray(frames), lines, edges, left, right, light.means, light.highest)
    return light


@kernel
def _band_means(
    frames: Array, lines: Array, edges: Array, left: int, right: int, means: Array, highest: Array
) -> None:
    for t in range(len(frames)):
        most = frames[t, lines[0], left]
        for band in range(len(edges) - 1):
            whole = 0.0
            for n in range(edges[band], edges[band + 1]):
                line, total = frames[t, lines[n]][left:right], np.float32(0)
                for x in range(len(line)):
                    most, total = max(most, line[x]), total + np.float32(line[x])
                whole += float(total)
            means[t, band] = whole / ((edges[band + 1] - edges[band]) * (right - left))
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
    sampled, edges = _sampled(int(live[0]), int(live[1]))
    expected = np.array(
        [
            np.interp(
                shifts,
                tried,
                np.interp(lines - tried[:, None], np.arange(len(profile)), profile).mean(axis=1),
            )
            for lines in np.split(sampled, edges[1:-1])
        ]
    ).T
    relative = 1 + (means - dark - expected) / np.maximum(expected, _DARKEST * usual)
    return np.asarray(relative.clip(-1e3, 1e3), np.float16)
