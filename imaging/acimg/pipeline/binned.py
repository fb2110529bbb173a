"""The registered, time-binned movie. It lives in a scratch file, so memory does not grow with it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from acimg._numeric import Array, block_mean

_MOST_BINS = 1000
_MOST_BYTES = 2 * 2**30  # but never fewer than _ENOUGH_BINS
_ENOUGH_BINS = 300
_FEWEST_BINS = 40  # short recordings get shorter bins
_PERIODS = 8  # in which the look of the tissue is compared


def frames_per_bin(frames: int, shape: tuple[int, int], wanted: float) -> int:
    most = int(np.clip(_MOST_BYTES // (4 * shape[0] * shape[1]), _ENOUGH_BINS, _MOST_BINS))
    return max(min(round(wanted), frames // _FEWEST_BINS), -(-frames // most), 1)


@dataclass(frozen=True)
class BinnedMovie:
    path: Path
    shape: tuple[int, int]
    frames_per_bin: int
    counts: Array = field(default_factory=lambda: np.zeros(0, int))  # good frames in each bin

    @property
    def usable(self) -> Array:
        """The bins with enough good frames to be about as noisy as the others."""
        return np.flatnonzero(self.counts >= 0.5 * np.median(self.counts[self.counts > 0]))

    def write(self, index: int, image: Array) -> None:
        with self.path.open("r+b") as file:
            file.seek(index * image.nbytes)
            file.write(image.data)

    def read(self, index: int, out: Array, first_row: int = 0) -> Array:
        """Fill ``out`` with whole rows of one bin."""
        with self.path.open("rb", buffering=0) as file:
            file.seek(4 * self.shape[1] * (int(index) * self.shape[0] + first_row))
            file.readinto(out.data)
        return out

    def tile(self, box: tuple[slice, slice], factor: int) -> Array:
        """(y, x, bins): the usable bins of a box, reduced by ``factor``."""
        rows, columns = box
        band = np.empty((rows.stop - rows.start, self.shape[1]), np.float32)
        usable = self.usable
        out = np.empty(
            (len(band) // factor, (columns.stop - columns.start) // factor, len(usable)), np.float32
        )
        for start in range(0, len(usable), 32):
            parts = [
                block_mean(self.read(i, band, rows.start)[:, columns], factor).copy()
                for i in usable[start : start + 32]
            ]
            out[:, :, start : start + 32] = np.array(parts).transpose(1, 2, 0)
        return out

    def summarise(self) -> tuple[Array, Array, Array]:
        """The mean and maximum images, and (periods, 2, y, x): two independent means per period."""
        usable = self.usable
        periods = max(min(_PERIODS, len(usable) // 4), 1)
        place = {int(index): (n * periods // len(usable), n % 2) for n, index in enumerate(usable)}
        image, total = np.empty(self.shape, np.float32), np.zeros(self.shape)
        highest = np.full(self.shape, -np.inf, np.float32)
        halves, members = (
            np.zeros((periods, 2, *self.shape), np.float32),
            np.zeros((periods, 2, 1, 1), np.float32),
        )
        for index in np.flatnonzero(self.counts).tolist():
            total += self.read(index, image) * np.float32(self.counts[index])
            if index in place:
                np.maximum(highest, image, out=highest)
                halves[place[index]] += image
                members[place[index]] += 1
        return (total / self.counts.sum()).astype(np.float32), highest, halves / np.maximum(members, 1)
