"""Move frames onto the template's grid by cubic interpolation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg._numeric import Array, even_edges, kernel
from acimg._simd import LANES, filled, held, load, spliced, store, successors

Rows = tuple[int, int, int, int]  # where four rows start among a frame's pixels
Taps = tuple[np.float32, np.float32, np.float32, np.float32]
_FIRST = np.zeros(1, np.int64)
_SEGMENT = 32  # pixels along a line that share one shift when the frame is distorted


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
        height, width = shape
        self._edges = even_edges(width, 1 if blocks[1] == 1 else max(width // _SEGMENT, 1))
        self._down = _linear_weights(np.arange(height), height, blocks[0])
        self._across = _linear_weights((self._edges[1:] + self._edges[:-1] - 1) / 2, width, blocks[1])

    def move(self, frame: Array, motion: Motion, index: int, out: Array) -> Array:
        """Write the registered ``frame`` to ``out``, and return the window that it covers.

        Pixels of ``out`` beyond that window are left as they are.
        """
        own = slice(index, index + 1)
        return np.asarray(
            self._run(
                frame[None], motion.field[own], motion.windows[own], motion.line_offset, _FIRST, False, out
            )[0]
        )

    def add(self, frames: Array, motion: Motion, chosen: Array, out: Array) -> Array:
        """Add the ``chosen`` frames to ``out``, registered, and return their windows."""
        return self._run(
            frames, motion.field[chosen], motion.windows[chosen], motion.line_offset, chosen, True, out
        )

    def _run(
        self,
        frames: Array,
        fields: Array,
        windows: Array,
        offset: float,
        chosen: Array,
        add: bool,
        out: Array,
    ) -> Array:
        if fields.shape[1:3] != (1, 1):
            across = (self._across @ fields).reshape(*fields.shape[:2], 2 * len(self._across))
            fields = (self._down @ across).reshape(len(fields), len(self._down), len(self._across), 2)
        covered = np.empty((len(chosen), 4), np.int64)
        _resample_all(
            np.ascontiguousarray(frames),
            chosen,
            windows,
            fields.astype(float, copy=False),
            self._edges,
            offset,
            add,
            out,
            covered,
        )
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
def _cubic(t: float) -> Taps:
    """Catmull-Rom weights of the samples at -1, 0, 1 and 2 for a position t in [0, 1)."""
    s = 1 - t
    return (
        np.float32(-0.5 * t * s * s),
        np.float32(1 + t * t * (1.5 * t - 2.5)),
        np.float32(1 + s * s * (1.5 * s - 2.5)),
        np.float32(-0.5 * s * t * t),
    )


@kernel
def _blend(pixels: Array, rows: Rows, weights: Taps, x: int) -> Any:
    """The weighted sum of four rows, in the columns from ``x`` on."""
    block = filled(weights[0]) * load(pixels, rows[0] + x) + filled(weights[1]) * load(pixels, rows[1] + x)
    return (
        block
        + filled(weights[2]) * load(pixels, rows[2] + x)
        + filled(weights[3]) * load(pixels, rows[3] + x)
    )


@kernel
def _blend_within(pixels: Array, rows: Rows, weights: Taps, x: int, left: int, right: int, width: int) -> Any:
    """The same with the columns held within left:right."""
    first = min(max(x, left), right - 1, width - LANES)
    return held(_blend(pixels, rows, weights, first), x - first, left - first, right - 1 - first)


@kernel
def _slide(now: Any, following: Any, weights: Taps) -> Any:
    one, two, three = successors(now, following)
    return (
        filled(weights[0]) * now
        + filled(weights[1]) * one
        + filled(weights[2]) * two
        + filled(weights[3]) * three
    )


@kernel
def _move_line(
    pixels: Array,
    rows: Rows,
    down: Taps,
    x: float,
    left: int,
    right: int,
    add: bool,
    start: int,
    stop: int,
    out: Array,
) -> None:
    """Fill ``out[start:stop]`` with the blended rows from the position ``x`` on."""
    column, width, block = int(np.floor(x)), len(out), start
    across, offset = _cubic(x - column), column - 1 - start
    if start + offset + LANES >= left:  # most blocks are whole, and need no care at either edge
        now = _blend_within(pixels, rows, down, start + offset, left, right, width)
        while block <= min(stop, right - offset - LANES) - LANES:
            following = _blend(pixels, rows, down, block + offset + LANES)
            new = _slide(now, following, across)
            store(out, block, load(out, block) + new if add else new)
            now, block = following, block + LANES
    for rest in range(block, stop, LANES):
        first = min(rest, width - LANES)  # the last block may have to overlap the one before
        now = _blend_within(pixels, rows, down, first + offset, left, right, width)
        following = _blend_within(pixels, rows, down, first + offset + LANES, left, right, width)
        new, old = _slide(now, following, across), load(out, first)
        store(out, first, spliced(spliced(old, old + new if add else new, rest - first), old, stop - first))


@kernel
def _resample(
    frame: Array, window: Array, shifts: Array, edges: Array, line_offset: float, add: bool,
    out: Array, covered: Array,
) -> None:  # fmt: skip
    """``shifts`` is (lines, segments, 2), or has one line for all. ``edges`` are the segments' borders."""
    (height, width), pixels = out.shape, frame.reshape(frame.size)
    top, bottom, left, right = window[0], window[1], window[2], window[3]
    y0, y1, x0, x1, varies = 0, height, 0, width, min(len(shifts) - 1, 1)
    for k in range(shifts.shape[1]):
        y0 = max(y0, int(np.ceil(top - 0.5 - shifts[0, k, 0])))
        y1 = min(y1, int(np.ceil(bottom - 0.5 - shifts[-1, k, 0])))
    for y in range(y0, y1):
        x0 = max(x0, int(np.ceil(left - 0.5 - shifts[y * varies, 0, 1])))
        x1 = min(x1, int(np.ceil(right - 0.5 - shifts[y * varies, -1, 1])))
    if y1 <= y0 or x1 <= x0:
        y0 = y1 = x0 = x1 = 0
    covered[0], covered[1], covered[2], covered[3] = y0, y1, x0, x1

    for y in range(y0, y1):
        for k in range(shifts.shape[1]):
            start, stop = max(edges[k], x0), min(edges[k + 1], x1)
            if stop <= start:
                continue
            row = int(np.floor(y + shifts[y * varies, k, 0]))
            w = _cubic(y + shifts[y * varies, k, 0] - row)
            rows = (
                min(max(row - 1, top), bottom - 1) * width, min(max(row, top), bottom - 1) * width,
                min(max(row + 1, top), bottom - 1) * width, min(max(row + 2, top), bottom - 1) * width,
            )  # fmt: skip
            # With a line offset, the even and the odd source lines each have their own x.
            for turn in range(2 if line_offset else 1):
                x, none = (
                    start + shifts[y * varies, k, 1] + line_offset * ((row + 1 + turn) & 1),
                    np.float32(0),
                )
                own = w if not line_offset else (none, w[1], none, w[3]) if turn else (w[0], none, w[2], none)
                _move_line(pixels, rows, own, x, left, right, add or turn > 0, start, stop, out[y])


@kernel
def _resample_all(
    frames: Array, chosen: Array, windows: Array, shifts: Array, edges: Array, line_offset: float, add: bool,
    out: Array, covered: Array,
) -> None:  # fmt: skip
    for i in range(len(chosen)):
        _resample(frames[chosen[i]], windows[i], shifts[i], edges, line_offset, add, out, covered[i])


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
