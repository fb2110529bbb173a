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
Window = tuple[int, int, int, int]  # top, bottom, left and right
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
def _held(vector: Any, x: int, window: Window, ends: tuple[Any, Any]) -> Any:
    """Return a vector that starts in the column ``x``, with the line's ``ends`` beyond the window's sides."""
    return spliced(spliced(ends[0], vector, window[2] - x), ends[1], window[3] - x)


@uncounted_kernel
def _moved(frame: Array, window: Window, row: int, x: int, line: tuple[int, Taps], at_edge: bool) -> Any:
    """Return the vector at ``x`` of one moved row. Only one that is ``at_edge`` may reach beyond the window.

    ``line`` has the first sample and the taps for that row.
    """
    pixels, (top, bottom, left, right), x, taps = flat(frame), window, x + line[0], line[1]
    start = min(max(row, top), bottom - 1) * frame.shape[1]
    at = start + x
    if at_edge and not 0 <= at <= len(pixels) - LANES - 3:  # whole vectors would leave the frame's memory
        a = b = c = d = filled(0.0)
        for lane in range(LANES + 3):
            pixel = filled(pixels[np.uint64(start + min(max(x + lane, left), right - 1))])
            a, b = spliced(a, pixel, lane), spliced(b, pixel, lane - 1)
            c, d = spliced(c, pixel, lane - 2), spliced(d, pixel, lane - 3)
    else:
        prefetch(pixels, at + 4 * LANES)  # for a later strip
        a, b, c, d = load(pixels, at), load(pixels, at + 1), load(pixels, at + 2), load(pixels, at + 3)
        if at_edge:
            ends = filled(pixels[np.uint64(start + left)]), filled(pixels[np.uint64(start + right - 1)])
            a, b = _held(a, x, window, ends), _held(b, x + 1, window, ends)
            c, d = _held(c, x + 2, window, ends), _held(d, x + 3, window, ends)
    return taps[0] * a + taps[1] * b + taps[2] * c + taps[3] * d


@uncounted_kernel
def _blend(
    lines: Any, down: Taps, add: bool, lanes: tuple[int, int], at_edge: bool, out: Array, place: int
) -> None:
    """Blend four moved ``lines`` into the vector at ``place``. At an edge, only some ``lanes`` change."""
    old = load(out, place)
    new = (old if add else filled(0.0)) + down[0] * lines[0] + down[1] * lines[1]
    new = new + down[2] * lines[2] + down[3] * lines[3]
    store(out, place, spliced(spliced(old, new, lanes[0]), old, lanes[1]) if at_edge else new)


@uncounted_kernel
def _move_strip(
    frame: Array, window: Window, rows: tuple[int, int], x: int, lines: Any, down: Taps, add: bool,
    lanes: tuple[int, int], at_edge: bool, out: Array, place: int,
) -> None:  # fmt: skip
    """Blend these ``rows`` of the frame into some ``lanes`` of the flat ``out``, from ``place`` downwards.

    ``lines`` has the first sample and the taps for the first of the rows, and for the second. The rows are
    taken in pairs, so that these need not change places.
    """
    (first, stop), (one, other), width = rows, lines, frame.shape[1]
    a, b = _moved(frame, window, first, x, one, at_edge), _moved(frame, window, first + 1, x, other, at_edge)
    c = _moved(frame, window, first + 2, x, one, at_edge)
    for row in range(first + 3, stop, 2):
        d = _moved(frame, window, row, x, other, at_edge)
        _blend((a, b, c, d), down, add, lanes, at_edge, out, place)
        if row + 1 < stop:
            e = _moved(frame, window, row + 1, x, one, at_edge)
            _blend((b, c, d, e), down, add, lanes, at_edge, out, place + width)
            a, b, c, place = c, d, e, place + 2 * width


@uncounted_kernel
def resample(frame: Array, plan: Plan, t: int, add: Any, first: Any, out: Array) -> None:
    """Write or add the plan's frame ``t`` to ``out``, which holds the rows from ``first`` on."""
    windows, covered, shifts, rows, columns, line_offset = plan
    values, width = flat(out), out.shape[1]
    window = windows[t, 0], windows[t, 1], windows[t, 2], windows[t, 3]
    for j in range(len(rows) - 1):
        y0, y1 = max(rows[j], covered[t, 0], first), min(rows[j + 1], covered[t, 1], first + len(out))
        for k in range(len(columns) - 1 if y0 < y1 else 0):
            x0, x1 = max(columns[k], covered[t, 2]), min(columns[k + 1], covered[t, 3])
            dy, down = _cubic(shifts[t, j, k, 0])
            even = _cubic(shifts[t, j, k, 1])
            odd = _cubic(shifts[t, j, k, 1] + line_offset) if line_offset else even
            read, lines = (y0 + dy, y1 + dy + 3), (odd, even) if (y0 + dy) & 1 else (even, odd)
            # The strips in this range are whole, and need no pixel from beyond the sides of the window.
            start = -(-max(x0, window[2] - min(even[0], odd[0])) // LANES) * LANES
            stop = max(min(x1, window[3] - max(even[0], odd[0]) - 3) // LANES * LANES, start)
            corner = (y0 - first) * width
            for x in range(start, stop, LANES):
                _move_strip(frame, window, read, x, lines, down, add, (0, LANES), False, values, corner + x)
            for block in range(x0 // LANES * LANES, x1 if x0 < x1 else 0, LANES):
                if not start <= block < stop:
                    x = min(block, width - LANES)  # the last one reaches back
                    lanes = max(block, x0) - x, x1 - x
                    _move_strip(frame, window, read, x, lines, down, add, lanes, True, values, corner + x)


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
