"""Move frames onto the template's grid by cubic interpolation."""

from dataclasses import dataclass

import numpy as np

from acimg._numeric import Array, even_edges, kernel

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
    """Registers frames of one size, with buffers that it reuses. Use one per thread."""

    def __init__(self, shape: tuple[int, int], blocks: tuple[int, int]) -> None:
        height, width = shape
        self._edges = even_edges(width, 1 if blocks[1] == 1 else max(width // _SEGMENT, 1))
        self._down = _linear_weights(np.arange(height), height, blocks[0])
        self._across = _linear_weights((self._edges[1:] + self._edges[:-1] - 1) / 2, width, blocks[1])
        self._lines = np.empty((2, width + 3), np.float32)

    def move(self, frame: Array, motion: Motion, index: int, out: Array, *, add: bool = False) -> Array:
        """Write or add the registered ``frame`` to ``out``, and return the window that it covers.

        Pixels of ``out`` beyond that window are left as they are.
        """
        field = motion.field[index]
        shifts = self._down @ (self._across @ field).reshape(len(field), -1)
        covered = np.empty(4, np.int64)
        _resample(
            frame, motion.windows[index], shifts.reshape(len(shifts), -1, 2), self._edges,
            motion.line_offset, add, self._lines, out, covered,
        )  # fmt: skip
        return covered


def count_windows(windows: Array, shape: tuple[int, ...]) -> Array:
    """How many of the windows (n, 4) hold each pixel."""
    top, bottom, left, right = windows.T
    corners = np.zeros((shape[0] + 1, shape[1] + 1), np.int64)
    for rows, columns, sign in ((top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)):
        np.add.at(corners, (rows, columns), sign)
    return corners.cumsum(0).cumsum(1)[:-1, :-1]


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
def _cubic(t: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Catmull-Rom weights of the samples at -1, 0, 1 and 2 for a position t in [0, 1)."""
    s = 1 - t
    return (
        np.float32(-0.5 * t * s * s),
        np.float32(1 + t * t * (1.5 * t - 2.5)),
        np.float32(1 + s * s * (1.5 * s - 2.5)),
        np.float32(-0.5 * s * t * t),
    )


@kernel
def _blend(
    a: Array, b: Array, wa: np.float32, wb: np.float32, first: int, left: int, right: int, out: Array
) -> None:
    """``out[i] = wa * a[first + i] + wb * b[first + i]``, with columns held within left:right."""
    start = min(max(left - first, 0), len(out))
    stop = max(min(right - first, len(out)), start)
    for i in range(start):
        out[i] = wa * np.float32(a[left]) + wb * np.float32(b[left])
    for i in range(stop, len(out)):
        out[i] = wa * np.float32(a[right - 1]) + wb * np.float32(b[right - 1])
    p, q, inner = a[first + start :], b[first + start :], out[start:stop]
    for i in range(len(inner)):
        inner[i] = wa * np.float32(p[i]) + wb * np.float32(q[i])


@kernel
def _resample(
    frame: Array, window: Array, shifts: Array, edges: Array, line_offset: float, add: bool,
    lines: Array, out: Array, covered: Array,
) -> None:  # fmt: skip
    """``shifts`` is (lines, segments, 2), and ``edges`` are the borders of the segments."""
    height, width = out.shape
    top, bottom, left, right = window[0], window[1], window[2], window[3]
    y0, y1, x0, x1 = 0, height, 0, width
    for k in range(shifts.shape[1]):
        y0 = max(y0, int(np.ceil(top - 0.5 - shifts[0, k, 0])))
        y1 = min(y1, int(np.ceil(bottom - 0.5 - shifts[-1, k, 0])))
    for y in range(y0, y1):
        x0 = max(x0, int(np.ceil(left - 0.5 - shifts[y, 0, 1])))
        x1 = min(x1, int(np.ceil(right - 0.5 - shifts[y, -1, 1])))
    if y1 <= y0 or x1 <= x0:
        y0 = y1 = x0 = x1 = 0
    covered[0], covered[1], covered[2], covered[3] = y0, y1, x0, x1

    for y in range(y0, y1):
        for k in range(shifts.shape[1]):
            start, stop = max(edges[k], x0), min(edges[k + 1], x1)
            if stop <= start:
                continue
            row = int(np.floor(y + shifts[y, k, 0]))
            w = _cubic(y + shifts[y, k, 0] - row)
            # Two of the four source lines are even and two are odd; each pair has its own x.
            xa = start + shifts[y, k, 1] + line_offset * ((row + 1) & 1)
            xb = start + shifts[y, k, 1] + line_offset * (row & 1)
            ia, ib = int(np.floor(xa)), int(np.floor(xb))
            a, b = lines[0, : stop - start + 3], lines[1, : stop - start + 3]
            r0, r1 = min(max(row - 1, top), bottom - 1), min(max(row, top), bottom - 1)
            r2, r3 = min(max(row + 1, top), bottom - 1), min(max(row + 2, top), bottom - 1)
            _blend(frame[r0], frame[r2], w[0], w[2], ia - 1, left, right, a)
            _blend(frame[r1], frame[r3], w[1], w[3], ib - 1, left, right, b)
            u, v = _cubic(xa - ia), _cubic(xb - ib)
            target = out[y, start:stop]
            for i in range(len(target)):
                value = u[0] * a[i] + u[1] * a[i + 1] + u[2] * a[i + 2] + u[3] * a[i + 3]
                value += v[0] * b[i] + v[1] * b[i + 1] + v[2] * b[i + 2] + v[3] * b[i + 3]
                target[i] = target[i] + value if add else value


@kernel
def add_beyond(window: Array, image: Array, level: float, out: Array) -> None:
    """Add ``image + level`` to the pixels of ``out`` that lie outside ``window``."""
    height, width = out.shape
    for y in range(height):
        inside = window[0] <= y < window[1]
        for x in range(window[2] if inside else width):
            out[y, x] += image[y, x] + level
        for x in range(window[3] if inside else width, width):
            out[y, x] += image[y, x] + level
