"""The registered, time-binned movie. A large one lives in a scratch file, so that memory does not grow.

Bins are packed as their differences from a still image. What that rounds off is far below their noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from acimg.base.kernels import transpose
from acimg.base.numerics import Array, block_mean
from acimg.base.short_floats import add_packed, pack, summarise_packed, unpack
from acimg.base.simd import LANES
from acimg.base.tasks import Runner

MOST_BINS = 1000  # that are searched at a time
_MOST_BYTES = 2**30  # from which bins get longer, as they do from MOST_BINS on
_ENOUGH_BINS = 300  # but never from fewer than these
_LONGEST = 1.5  # times the wanted length; longer bins would average transients away
_SPARING = 4  # frames in a bin, so that a scratch file beyond _MOST_BYTES is much smaller than the movie
_FEWEST_BINS = 40  # short recordings get shorter bins
_HELD_BYTES = 400 * 2**20
_PERIODS = 8  # in which the look of the tissue is compared
_STRIP = 512  # columns that are stored together, so that a tile of a wide frame need not read whole rows
_SUMMARISED_ROWS = 64  # in one task
_GROUP_BYTES = 32 * 2**20  # of the bins that are read from the file at a time


def frames_per_bin(frames: int, shape: tuple[int, int], wanted: float) -> int:
    """Return the length of the bins, which is less than ``wanted`` in short movies and more in long ones."""
    fitting = max(_MOST_BYTES // (2 * shape[0] * shape[1]), _ENOUGH_BINS)
    longest = max(int(_LONGEST * wanted), min(-(-frames // fitting), _SPARING))
    lengthened = min(-(-frames // min(fitting, MOST_BINS)), longest)
    return max(min(round(wanted), frames // _FEWEST_BINS), lengthened, 1)


@dataclass(frozen=True)
class BinnedMovie:
    path: Path
    shape: tuple[int, int]
    frames_per_bin: int
    counts: Array = field(default_factory=lambda: np.zeros(0, int))  # good frames in each bin
    levels: Array = field(default_factory=lambda: np.zeros(0))  # each frame's mean; NaN if it is bad
    held: Array | None = None  # all bins, packed, if they are in memory
    reference: Array = field(default_factory=lambda: np.zeros((0, 0)))  # a float32 image that is like them
    mean: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of the good frames, before any packing
    unmoved: Array | None = None  # the mean of some frames as they were recorded

    def started(self, frames: int, runner: Runner) -> "BinnedMovie":
        """Return the movie with room for its bins, in memory or in its file.

        Any of the runner's workers can write to it once it has a ``reference``.
        """
        shape = -(-frames // self.frames_per_bin), *self.shape
        if not runner.cluster and 2 * np.prod(shape) <= min(_HELD_BYTES, runner.room / 3):
            return replace(self, held=np.empty(shape, np.uint16))
        self.path.write_bytes(b"")
        return self

    @property
    def usable(self) -> Array:
        """The bins with enough good frames to be about as noisy as the others."""
        return np.flatnonzero(self.counts >= 0.5 * np.median(self.counts[self.counts > 0]))

    def stretches(self) -> list["BinnedMovie"]:
        """Return the movie in equal parts of at most ``MOST_BINS`` usable bins, which share its storage."""
        usable, bins = self.usable, np.arange(len(self.counts))
        if len(usable) <= MOST_BINS:
            return [self]
        parts = np.array_split(usable, -(-len(usable) // MOST_BINS))
        return [replace(self, counts=self.counts * np.isin(bins, part)) for part in parts]

    def _strips(self, columns: slice) -> Iterator[tuple[int, int]]:
        """Yield the start and the stop of each strip of columns that these ``columns`` lie in."""
        for left in range(columns.start // _STRIP * _STRIP, columns.stop, _STRIP):
            yield left, min(left + _STRIP, self.shape[1])

    def _place(self, index: int, left: int) -> int:
        """Return where in the file the strip of one bin begins that starts at the column ``left``."""
        height, width = self.shape
        return 2 * height * (int(index) * width + left)

    def write(self, index: int, total: Array, frames: int = 1) -> None:
        """Store the bin ``index``, given the ``total`` of its ``frames``."""
        codes = np.empty(self.shape, np.uint16) if self.held is None else self.held[index]
        pack(total, np.float32(1 / frames), self.reference, codes)
        if self.held is None:
            with self.path.open("r+b") as file:
                for left, right in self._strips(slice(0, self.shape[1])):
                    file.seek(self._place(index, left))
                    file.write(np.ascontiguousarray(codes[:, left:right]).data)

    def _packed(self, indices: Array, box: tuple[slice, slice]) -> tuple[Array, Array, int, int]:
        """Return packed images that hold a box of some bins.

        With them come the indices of these bins among the images, and the box's top and left in them.
        """
        rows, columns = box
        if self.held is not None:
            return self.held, indices, rows.start, columns.start
        parts = []
        with self.path.open("rb") as file:  # unbuffered, a network drive may give less than is asked for
            for left, right in self._strips(columns):
                strip = np.empty((len(indices), rows.stop - rows.start, right - left), np.uint16)
                for image, index in zip(strip, indices.tolist(), strict=True):
                    file.seek(self._place(index, left) + rows.start * image.strides[0])
                    file.readinto(image.data)
                parts.append(strip[..., max(columns.start - left, 0) : columns.stop - left])
        if len(parts) == 1:
            return strip, np.arange(len(indices)), 0, columns.start - left
        return np.concatenate(parts, axis=2), np.arange(len(indices)), 0, 0

    def tile(self, box: tuple[slice, slice], factor: int, room: Array | None = None) -> Array:
        """Return the usable bins of a box, reduced by ``factor``, as (y, x, bins).

        They are written into the flat array ``room`` if that is given.
        """
        usable, reference = self.usable, self.reference[box].copy()
        sides = len(reference) // factor, reference.shape[1] // factor, len(usable)
        out = np.empty(sides, np.float32) if room is None else room[: np.prod(sides)].reshape(sides)
        read = 2 * len(reference) * sum(right - left for left, right in self._strips(box[1]))
        group = len(usable) if self.held is not None else max(_GROUP_BYTES // read, LANES)
        for first in range(0, len(usable), group):
            codes, chosen, top, left = self._packed(usable[first : first + group], box)
            lines = np.empty((len(chosen), factor, reference.shape[1]), np.float32)
            for y, row in zip(range(0, len(reference), factor), out, strict=False):  # each stays in the cache
                unpack(codes, chosen, top + y, left, reference[y : y + factor], lines)
                transpose(block_mean(lines, factor)[:, 0], first, row)
        return out

    def patches(self, windows: list[tuple[tuple[slice, slice], int]], groups: Array) -> Iterator[Array]:
        """Yield the bins less the reference in small boxes that lie close together, as (y, x, groups).

        Each box comes with a factor that it is reduced by. The bins in each row of ``groups`` are added up.
        """
        edges = np.array([[(span.start, span.stop) for span in box] for box, _ in windows])
        (above, before), (below, after) = (
            edges[..., 0].min(axis=0).tolist(),
            edges[..., 1].max(axis=0).tolist(),
        )
        codes, chosen, top, left = self._packed(groups.ravel(), (slice(above, below), slice(before, after)))
        for (rows, columns), factor in windows:
            images = np.zeros((len(groups), rows.stop - rows.start, columns.stop - columns.start), np.float32)
            corner = top + rows.start - above, left + columns.start - before
            add_packed(codes, chosen.reshape(groups.shape), *corner, images)
            images = block_mean(images, factor)
            patch = np.empty((*images.shape[1:], len(groups)), np.float32)
            transpose(images.reshape(len(groups), -1), 0, patch.reshape(-1, len(groups)))
            yield patch

    @property
    def period_starts(self) -> Array:
        """The first frame of each of the periods that ``summarise`` averages."""
        usable = self.usable
        periods = max(min(_PERIODS, len(usable) // 4), 1)
        firsts = usable[-(-np.arange(1, periods) * len(usable) // periods)]
        return np.append(0, firsts * self.frames_per_bin)

    def summarise(self, runner: Runner) -> tuple[Array, Array]:
        """The maximum image, and (periods, 2, y, x): two independent means per period."""
        (height, width), size = self.shape, _SUMMARISED_ROWS
        boxes = [np.s_[top : min(top + size, height), 0:width] for top in range(0, height, size)]
        parts = runner.quietly([partial(self._summarise, box) for box in boxes])
        highest, halves = (np.concatenate(images, axis=-2) for images in zip(*parts, strict=True))
        return highest, halves

    def _summarise(self, box: tuple[slice, slice]) -> tuple[Array, Array]:
        usable, reference = self.usable, self.reference[box].copy()
        periods, shape = len(self.period_starts), reference.shape
        highest, halves = np.full(shape, -np.inf, np.float32), np.zeros((periods, 2, *shape), np.float32)
        places = 2 * (np.arange(len(usable)) * periods // len(usable)) + np.arange(len(usable)) % 2
        group, sums = max(_GROUP_BYTES // 2 // reference.nbytes, 1), halves.reshape(-1, *shape)
        for some in (slice(first, first + group) for first in range(0, len(usable), group)):
            summarise_packed(*self._packed(usable[some], box), reference, places[some], highest, sums)
        members = np.bincount(places, minlength=len(sums)).reshape(periods, 2, 1, 1).astype(np.float32)
        return highest, halves / np.maximum(members, 1)
