"""The registered, time-binned movie. A large one lives in a scratch file, so that memory does not grow."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from acimg.base.buffers import claim
from acimg.base.kernels import transpose
from acimg.base.numerics import Array, block_mean
from acimg.base.tasks import Runner

_MOST_BINS = 1000
_MOST_BYTES = 2 * 2**30  # but never fewer than _ENOUGH_BINS
_ENOUGH_BINS = 300
_FEWEST_BINS = 40  # short recordings get shorter bins
_HELD_BYTES = 400 * 2**20
_PERIODS = 8  # in which the look of the tissue is compared
_STRIP = 128  # columns that are stored together, so that a tile of a wide frame reads little else
_GROUP = 64  # bins that are transposed at a time


def frames_per_bin(frames: int, shape: tuple[int, int], wanted: float) -> int:
    most = int(np.clip(_MOST_BYTES // (4 * shape[0] * shape[1]), _ENOUGH_BINS, _MOST_BINS))
    return max(min(round(wanted), frames // _FEWEST_BINS), -(-frames // most), 1)


@dataclass(frozen=True)
class BinnedMovie:
    path: Path
    shape: tuple[int, int]
    frames_per_bin: int
    counts: Array = field(default_factory=lambda: np.zeros(0, int))  # good frames in each bin
    levels: Array = field(default_factory=lambda: np.zeros(0))  # each frame's mean; NaN if it is bad
    held: Array | None = None  # all bins, if they are in memory
    unmoved: Array | None = None  # the mean of some frames as they were recorded

    def started(self, frames: int, runner: Runner) -> "BinnedMovie":
        """Ready to be written, by any of the runner's workers."""
        shape = -(-frames // self.frames_per_bin), *self.shape
        if not runner.cluster and 4 * np.prod(shape) <= min(_HELD_BYTES, runner.room / 3):
            return replace(self, held=np.empty(shape, np.float32))
        self.path.write_bytes(b"")
        return self

    @property
    def usable(self) -> Array:
        """The bins with enough good frames to be about as noisy as the others."""
        return np.flatnonzero(self.counts >= 0.5 * np.median(self.counts[self.counts > 0]))

    def _strips(self, index: int, columns: slice) -> Iterator[tuple[int, int, int]]:
        """The first and last column of each strip that these lie in, and where it starts in the file."""
        height, width = self.shape
        for left in range(columns.start // _STRIP * _STRIP, columns.stop, _STRIP):
            yield left, min(left + _STRIP, width), 4 * height * (int(index) * width + left)

    def claim_memory(self) -> None:
        if self.held is not None:
            claim(self.held)

    def write(self, index: int, total: Array, frames: int = 1) -> None:
        """The sum of that many frames."""
        if self.held is not None:
            np.divide(total, frames, out=self.held[index])
            return
        with self.path.open("r+b") as file:
            for left, right, start in self._strips(index, slice(0, self.shape[1])):
                file.seek(start)
                file.write((total[:, left:right] / frames).data)

    def read(self, index: int, box: tuple[slice, slice] | None = None) -> Array:
        """One bin, or a box of it. Do not write to it."""
        rows, columns = box or (slice(0, self.shape[0]), slice(0, self.shape[1]))
        if self.held is not None:
            return self.held[index, rows, columns]
        parts = []
        with self.path.open("rb", buffering=0) as file:
            for left, right, start in self._strips(index, columns):
                strip = np.empty((rows.stop - rows.start, right - left), np.float32)
                file.seek(start + rows.start * strip.strides[0])
                file.readinto(strip.data)
                parts.append(strip[:, max(columns.start - left, 0) : columns.stop - left])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def tile(self, box: tuple[slice, slice], factor: int, room: Array | None = None) -> Array:
        """(y, x, bins): the usable bins of a box, reduced by ``factor``. They may go into a flat ``room``."""
        usable, shape = self.usable, [span.stop - span.start for span in box]
        sides = shape[0] // factor, shape[1] // factor, len(usable)
        out = np.empty(sides, np.float32) if room is None else room[: np.prod(sides)].reshape(sides)
        if self.held is not None:  # a row at a time, which stays in the cache
            for y, row in enumerate(out):
                top = box[0].start + y * factor
                transpose(block_mean(self.held[usable, top : top + factor, box[1]], factor)[:, 0], 0, row)
            return out
        group = np.empty((min(_GROUP, len(usable)), *out.shape[:2]), np.float32)
        for first in range(0, len(usable), _GROUP):
            some = usable[first : first + _GROUP]
            for image, index in zip(group, some, strict=False):
                image[:] = block_mean(self.read(index, box), factor)
            transpose(group[: len(some)].reshape(len(some), -1), first, out.reshape(-1, len(usable)))
        return out

    def summarise(self, runner: Runner) -> tuple[Array, Array, Array]:
        """The mean and maximum images, and (periods, 2, y, x): two independent means per period."""
        boxes = [
            (slice(0, self.shape[0]), slice(a, b)) for a, b, _ in self._strips(0, slice(0, self.shape[1]))
        ]
        parts = runner.quietly([partial(self._summarise, box) for box in boxes])
        mean, highest, halves = (np.concatenate(images, axis=-1) for images in zip(*parts, strict=True))
        return mean, highest, halves

    def _summarise(self, box: tuple[slice, slice]) -> tuple[Array, Array, Array]:
        usable, shape = self.usable, (self.shape[0], box[1].stop - box[1].start)
        periods = max(min(_PERIODS, len(usable) // 4), 1)
        place = {int(index): (n * periods // len(usable), n % 2) for n, index in enumerate(usable)}
        total, highest = np.zeros(shape), np.full(shape, -np.inf, np.float32)
        halves, members = np.zeros((periods, 2, *shape), np.float32), np.zeros((periods, 2, 1, 1), np.float32)
        for index in np.flatnonzero(self.counts).tolist():
            image = np.ascontiguousarray(self.read(index, box))
            total += image * np.float32(self.counts[index])
            if index in place:
                np.maximum(highest, image, out=highest)
                halves[place[index]] += image
                members[place[index]] += 1
        return (total / self.counts.sum()).astype(np.float32), highest, halves / np.maximum(members, 1)
