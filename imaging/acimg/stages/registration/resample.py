"""Move frames onto the template's grid by cubic interpolation.

Each scan line is moved along itself, and four such lines are blended. That goes down strips that are one
vector wide, so that the moved lines never leave the registers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.kernels import kernel, uncounted_kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, filled, flat, load, prefetch, spliced, store

Taps = tuple[Any, Any, Any, Any]  # each fills a vector
# Per frame: its window, the window that it covers, and its shifts (tile rows, tile columns, 2).
# Then the tiles' borders down and across, and the line offset.
Plan = tuple[Array, Array, Array, Array, Array, float]
_BAND = 32  # rows of a strip, whose ends stay in the cache for the next one
_TILE = (4, 32)  # pixels that share one shift when the frame is distorted


@dataclass(frozen=True)
class Motion:
    """Everything that is needed to register a run of frames.

    ``field`` is (frames, block rows, block columns, 2): the shift at the centre of each block of
    an even grid. A rigid registration has one block.
    """

    field: Array
    windows: Array  # (frames, 4)
    line_offset: float  # odd lines lie this far to the right of even ones, in pixels

    @property
    def shifts(self) -> Array:
        """The mean shift of each frame, (frames, 2)."""
        return np.asarray(self.field.mean(axis=(1, 2)))

    @property
    def grid(self) -> tuple[int, int]:
        return self.field.shape[1], self.field.shape[2]

    def __getitem__(self, frames: slice | Array) -> "Motion":
        return Motion(self.field[frames], self.windows[frames], self.line_offset)


class Resampler:
    """Registers frames of one size, at least 16 pixels wide."""

    def __init__(self, shape: tuple[int, int], blocks: tuple[int, int]) -> None:
        self._edges = [
            np.r_[0 : max(length - side + 1, 1) : side if count > 1 else length, length]
            for length, side, count in zip(shape, _TILE, blocks, strict=True)
        ]
        self._down, self._across = (
            _linear_weights((edges[1:] + edges[:-1] - 1) / 2, length, count)
            for edges, length, count in zip(self._edges, shape, blocks, strict=True)
        )

    def plan(self, motion: Motion) -> tuple[Plan, Array]:
        """Return what :func:`resample` needs for these frames, and the window that each will cover."""
        shifts = np.ascontiguousarray(motion.field, float)
        covered = np.empty((len(shifts), 4), np.int64)
        if motion.grid != (1, 1):
            across = (self._across @ shifts).reshape(*shifts.shape[:2], 2 * len(self._across))
            shifts = (self._down @ across).reshape(len(shifts), len(self._down), len(self._across), 2)
        windows = np.ascontiguousarray(motion.windows, np.int64)
        rows, columns = self._edges
        _cover(windows, shifts, rows, columns, covered)
        return (windows, covered, shifts, rows, columns, float(motion.line_offset)), covered

    def move(self, frame: Array, motion: Motion, index: int, out: Array) -> Array:
        """Write the registered ``frame`` to ``out``, and return the window that it covers.

        Pixels of ``out`` beyond that window are left as they are.
        """
        plan, covered = self.plan(motion[index : index + 1])
        _resample_all(np.ascontiguousarray(frame[None]), np.zeros(1, np.int64), plan, False, out)
        return np.asarray(covered[0])

    def add(self, frames: Array, motion: Motion, chosen: Array, out: Array) -> Array:
        """Add the ``chosen`` frames to ``out``, registered, and return their windows."""
        plan, covered = self.plan(motion[chosen])
        _resample_all(np.ascontiguousarray(frames), chosen, plan, True, out)
        return covered


def count_windows(windows: Array, shape: tuple[int, ...]) -> Array:
    """How many of the windows (n, 4) hold each pixel."""
    top, bottom, left, right = windows.T
    corners = np.zeros((shape[0] + 1, shape[1] + 1), np.int32)
    for rows, columns, sign in ((top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)):
        np.add.at(corners, (rows, columns), sign)
    return corners.cumsum(1, np.int32).cumsum(0, np.int32)[:-1, :-1]


def mean_images(sums: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Return the mean of registered frames and those of its two halves, from their sums and counts (2, y, x).

    A pixel that few frames cover takes the value of the nearest one that many do.
    """
    total = counts.sum(axis=0)
    image = sums.sum(axis=0) / np.maximum(total, 1)
    if (unseen := total < 0.25 * total.max()).any():
        nearest = ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True)
        image = image[tuple(np.asarray(nearest))]
    one, other = np.where(counts > 0, sums / np.maximum(counts, 1), image)
    return image, one, other


def _linear_weights(positions: Array, length: int, blocks: int) -> Array:
    """Return weights (positions, blocks) that interpolate between block centres and extrapolate beyond."""
    weights = np.zeros((len(positions), blocks))
    if blocks == 1:
        return weights + 1
    place = (positions + 0.5) * blocks / length - 0.5
    left = np.clip(np.floor(place).astype(int), 0, blocks - 2)
    rows = np.arange(len(positions))
    weights[rows, left + 1] = place - left
    weights[rows, left] = 1 - (place - left)
    return weights


@uncounted_kernel
def _cubic(position: float) -> tuple[int, Taps]:
    """The first of the four samples around a position, and their Catmull-Rom weights."""
    t = position - np.floor(position)
    s = 1 - t
    return int(np.floor(position)) - 1, (
        filled(-0.5 * t * s * s),
        filled(1 + t * t * (1.5 * t - 2.5)),
        filled(1 + s * s * (1.5 * s - 2.5)),
        filled(-0.5 * s * t * t),
    )


@uncounted_kernel
def _cover(windows: Array, shifts: Array, rows: Array, columns: Array, covered: Array) -> None:
    for t in range(len(shifts)):
        y0, y1, x0, x1 = 0, rows[-1], 0, columns[-1]
        for k in range(shifts.shape[2]):
            y0 = max(y0, int(np.ceil(windows[t, 0] - 0.5 - shifts[t, 0, k, 0])))
            y1 = min(y1, int(np.ceil(windows[t, 1] - 0.5 - shifts[t, -1, k, 0])))
        for j in range(shifts.shape[1]):
            if rows[j] < y1 and rows[j + 1] > y0:
                x0 = max(x0, int(np.ceil(windows[t, 2] - 0.5 - shifts[t, j, 0, 1])))
                x1 = min(x1, int(np.ceil(windows[t, 3] - 0.5 - shifts[t, j, -1, 1])))
        if y1 <= y0 or x1 <= x0:
            y0 = y1 = x0 = x1 = 0
        covered[t, 0], covered[t, 1], covered[t, 2], covered[t, 3] = y0, y1, x0, x1


@uncounted_kernel
def _held(pixels: Array, at: int, left: int, right: int) -> Any:
    """The vector from ``at`` on, in which the pixels at the ends of left:right stand for those beyond."""
    if 0 <= at <= len(pixels) - LANES:
        inner = spliced(filled(pixels[np.uint64(left)]), load(pixels, at), left - at)
        return spliced(inner, filled(pixels[np.uint64(right - 1)]), right - at)
    vector = filled(0.0)
    for lane in range(LANES):
        vector = spliced(vector, filled(pixels[min(max(at + lane, left), right - 1)]), lane)
    return vector


@uncounted_kernel
def _move_strip(
    frame: Array, window: Array, rows: tuple[int, int], x: int, even: Any, odd: Any, down: Taps, add: bool,
    lanes: tuple[int, int], out: Array, place: int,
) -> None:  # fmt: skip
    """Blend these ``rows`` of the frame into some ``lanes`` of the flat ``out``, from ``place`` downwards.

    ``even`` and ``odd`` are the first sample and the taps for such lines.
    """
    pixels, width = flat(frame), frame.shape[1]
    top, bottom, left, right = window[0], window[1], window[2], window[3]
    plain = left <= x + min(even[0], odd[0]) and x + max(even[0], odd[0]) + LANES + 3 <= right
    this, following = (odd, even) if rows[0] & 1 else (even, odd)
    a = b = c = filled(0.0)
    if plain and lanes[0] <= 0 and lanes[1] >= LANES:
        for row in range(rows[0], rows[1]):
            at, w = min(max(row, top), bottom - 1) * width + x + this[0], this[1]
            prefetch(pixels, at + 4 * LANES)  # for a later strip
            d = w[0] * load(pixels, at) + w[1] * load(pixels, at + 1)
            d = d + w[2] * load(pixels, at + 2) + w[3] * load(pixels, at + 3)
            if row >= rows[0] + 3:
                old = load(out, place) if add else filled(0.0)
                store(out, place, old + down[0] * a + down[1] * b + down[2] * c + down[3] * d)
                place += width
            a, b, c, this, following = b, c, d, following, this
        return
    for row in range(rows[0], rows[1]):
        line, w = min(max(row, top), bottom - 1) * width, this[1]
        at, first, stop = line + x + this[0], line + left, line + right
        d = w[0] * _held(pixels, at, first, stop) + w[1] * _held(pixels, at + 1, first, stop)
        d = d + w[2] * _held(pixels, at + 2, first, stop) + w[3] * _held(pixels, at + 3, first, stop)
        if row >= rows[0] + 3:
            old = load(out, place)
            new = (old if add else filled(0.0)) + down[0] * a + down[1] * b + down[2] * c + down[3] * d
            store(out, place, spliced(spliced(old, new, lanes[0]), old, lanes[1]))
            place += width
        a, b, c, this, following = b, c, d, following, this


@uncounted_kernel
def resample(frame: Array, plan: Plan, t: int, add: Any, first: Any, out: Array) -> None:
    """Write or add the plan's frame ``t`` to ``out``, which holds the rows from ``first`` on."""
    windows, covered, shifts, rows, columns, line_offset = plan
    values, width = flat(out), out.shape[1]
    for j in range(len(rows) - 1):
        y0, y1 = max(rows[j], covered[t, 0], first), min(rows[j + 1], covered[t, 1], first + len(out))
        for k in range(len(columns) - 1 if y0 < y1 else 0):
            x0, x1 = max(columns[k], covered[t, 2]), min(columns[k + 1], covered[t, 3])
            dy, down = _cubic(shifts[t, j, k, 0])
            even = _cubic(shifts[t, j, k, 1])
            odd = _cubic(shifts[t, j, k, 1] + line_offset) if line_offset else even
            for block in range(x0 // LANES * LANES, x1 if x0 < x1 else 0, LANES):
                x = min(block, width - LANES)  # the last one reaches back
                lanes, place = (max(block, x0) - x, x1 - x), (y0 - first) * width + x
                lines = y0 + dy, y1 + dy + 3
                _move_strip(frame, windows[t], lines, x, even, odd, down, add, lanes, values, place)


@uncounted_kernel
def _resample_all(frames: Array, chosen: Array, plan: Plan, add: bool, out: Array) -> None:
    for first in range(0, len(out), _BAND):
        for t in range(len(chosen)):
            resample(frames[chosen[t]], plan, t, add, first, out[first : first + _BAND])


@kernel
def add_beyond(windows: Array, image: Array, levels: Array, out: Array) -> None:
    """For each window, add ``image`` plus its level to the pixels of ``out`` that lie outside it."""
    height, width = out.shape
    for y in range(height):
        for i in range(len(windows)):
            inside = windows[i, 0] <= y < windows[i, 1]
            for x in range(windows[i, 2] if inside else width):
                out[y, x] += image[y, x] + levels[i]
            for x in range(windows[i, 3] if inside else width, width):
                out[y, x] += image[y, x] + levels[i]
