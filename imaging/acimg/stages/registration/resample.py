"""Move frames onto the template's grid by cubic interpolation.

Each scan line is first moved along itself, once, into a ring of four lines. These are then blended.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, aligned, filled, load, store

Taps = tuple[np.float32, np.float32, np.float32, np.float32]
# Per frame: its window, the window that it covers, and its shifts (tile rows, tile columns, 2).
# Then the tiles' borders down and across, the line offset, and the ring.
Plan = tuple[Array, Array, Array, Array, Array, float, Array]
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
    """Registers frames of one size, at least 16 pixels wide. Threads cannot share it."""

    def __init__(self, shape: tuple[int, int], blocks: tuple[int, int]) -> None:
        self._edges = [
            np.r_[0 : max(length - side + 1, 1) : side if count > 1 else length, length]
            for length, side, count in zip(shape, _TILE, blocks, strict=True)
        ]
        self._down, self._across = (
            _linear_weights((edges[1:] + edges[:-1] - 1) / 2, length, count)
            for edges, length, count in zip(self._edges, shape, blocks, strict=True)
        )
        self._ring = aligned((4, (shape[1] // LANES + 2) * LANES))

    def plan(self, motion: Motion) -> tuple[Plan, Array]:
        """What :func:`resample` needs for these frames, and the window that each will cover."""
        shifts = np.ascontiguousarray(motion.field, float)
        covered = np.empty((len(shifts), 4), np.int64)
        if motion.grid != (1, 1):
            across = (self._across @ shifts).reshape(*shifts.shape[:2], 2 * len(self._across))
            shifts = (self._down @ across).reshape(len(shifts), len(self._down), len(self._across), 2)
        windows = np.ascontiguousarray(motion.windows, np.int64)
        rows, columns = self._edges
        _cover(windows, shifts, rows, columns, covered)
        return (windows, covered, shifts, rows, columns, float(motion.line_offset), self._ring), covered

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


def _linear_weights(positions: Array, length: int, blocks: int) -> Array:
    """(positions, blocks): interpolates between block centres, and extrapolates beyond them."""
    weights = np.zeros((len(positions), blocks))
    if blocks == 1:
        return weights + 1
    place = (positions + 0.5) * blocks / length - 0.5
    left = np.clip(np.floor(place).astype(int), 0, blocks - 2)
    rows = np.arange(len(positions))
    weights[rows, left + 1] = place - left
    weights[rows, left] = 1 - (place - left)
    return weights


@kernel
def _cubic(position: float) -> tuple[int, Taps]:
    """The first of the four samples around a position, and their Catmull-Rom weights."""
    t = position - np.floor(position)
    s = 1 - t
    return int(np.floor(position)) - 1, (
        np.float32(-0.5 * t * s * s),
        np.float32(1 + t * t * (1.5 * t - 2.5)),
        np.float32(1 + s * s * (1.5 * s - 2.5)),
        np.float32(-0.5 * s * t * t),
    )


@kernel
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


@kernel
def _moved(pixels: Array, at: int, w: Taps) -> Any:
    return (
        filled(w[0]) * load(pixels, at)
        + filled(w[1]) * load(pixels, at + 1)
        + filled(w[2]) * load(pixels, at + 2)
        + filled(w[3]) * load(pixels, at + 3)
    )


@kernel
def _blend(
    moved: Any, lines: tuple[Array, Array, Array, Array], x: int, w: Taps, old: Any, out: Array
) -> None:
    new = old + filled(w[0]) * load(lines[0], x) + filled(w[1]) * load(lines[1], x)
    store(out, x, new + filled(w[2]) * load(lines[2], x) + filled(w[3]) * moved)
    store(lines[3], x, moved)


@kernel
def _move_line(
    pixels: Array, first: int, left: int, right: int, across: Taps, ring: Array, row: int, w: Taps,
    blend: bool, add: bool, out: Array,
) -> None:  # fmt: skip
    """Filter the pixels from ``first`` on, held within left:right, into the ring's line for this ``row``.

    With ``blend``, that and the three lines before it then go into ``out``.
    """
    a, b, c, d = ring[(row + 1) & 3], ring[(row + 2) & 3], ring[(row + 3) & 3], ring[row & 3]
    early, late = max(left - first, 0), min(right - first - 3, len(out))  # between them, nothing is held
    if late - early < LANES:
        early = late = len(out)
    last = late - LANES  # this block reaches back over the one before, so what it adds to is read first
    ending = load(out, last) if add and blend and early < late else filled(0.0)
    if not blend:
        for x in range(early, late, LANES):
            store(d, min(x, last), _moved(pixels, first + min(x, last), across))
    elif early < late:
        if add:
            for x in range(early, last, LANES):
                _blend(_moved(pixels, first + x, across), (a, b, c, d), x, w, load(out, x), out)
        else:
            for x in range(early, last, LANES):
                _blend(_moved(pixels, first + x, across), (a, b, c, d), x, w, filled(0.0), out)
        _blend(_moved(pixels, first + last, across), (a, b, c, d), last, w, ending, out)
    x = 0 if early else late  # only the few samples at either end are left
    while x < len(out):
        value, i = np.float32(0), np.uint64(x)
        for k in range(4):
            value += across[k] * np.float32(pixels[np.uint64(min(max(first + x + k, left), right - 1))])
        if blend:
            out[i] = (
                (out[i] if add else np.float32(0)) + w[0] * a[i] + w[1] * b[i] + w[2] * c[i] + w[3] * value
            )
        d[i], x = value, x + 1 if x + 1 < early else max(x + 1, late)


@kernel
def resample(frame: Array, plan: Plan, t: int, add: Any, first: Any, out: Array) -> None:
    """Write or add the plan's frame ``t`` to ``out``, which holds the rows from ``first`` on."""
    windows, covered, shifts, rows, columns, line_offset, ring = plan
    top, bottom, left, right = windows[t, 0], windows[t, 1], windows[t, 2], windows[t, 3]
    pixels = frame.reshape(frame.size)
    for j in range(len(rows) - 1):
        y0, y1 = max(rows[j], covered[t, 0], first), min(rows[j + 1], covered[t, 1], first + len(out))
        for k in range(len(columns) - 1 if y0 < y1 else 0):
            x0, x1 = max(columns[k], covered[t, 2]), min(columns[k + 1], covered[t, 3])
            dy, down = _cubic(shifts[t, j, k, 0])
            even = _cubic(shifts[t, j, k, 1])
            odd = _cubic(shifts[t, j, k, 1] + line_offset) if line_offset else even
            for row in range(y0 + dy, y1 + dy + 3 if x0 < x1 else y0 + dy):
                dx, across = odd if row & 1 else even
                line = min(max(row, top), bottom - 1) * frame.shape[1]
                blend, target = row - dy - 3 >= y0, out[max(row - dy - 3, y0) - first, x0:x1]
                _move_line(
                    pixels,
                    line + x0 + dx,
                    line + left,
                    line + right,
                    across,
                    ring,
                    row,
                    down,
                    blend,
                    add,
                    target,
                )


@kernel
def _resample_all(frames: Array, chosen: Array, plan: Plan, add: bool, out: Array) -> None:
    for t in range(len(chosen)):
        resample(frames[chosen[t]], plan, t, add, np.int64(0), out)  # a plain 0 would compile it again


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
