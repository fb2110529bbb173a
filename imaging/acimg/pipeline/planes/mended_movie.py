"""A movie whose stuck pixels and lost lines are replaced as it is read, and the search for those lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie
from acimg.stages.misfit.lost_lines import lost_lines, only_mendable, replace_lines, suspect_frames
from acimg.stages.misfit.pixels import replace_stuck
from acimg.stages.outputs import Mending, Registration
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.scan import fill_missing

_SPOILT = FrameFlag.SATURATED, FrameFlag.STRIPED, FrameFlag.UNREGISTRABLE
_SAMPLE = 31  # frames
_MOST_LOST = 0.5  # share of a frame's lines


@dataclass(frozen=True)
class _Mended:
    """The frames of a whole movie, as pages that are numbered by frame."""

    movie: Movie
    mending: Mending

    @property
    def shape(self) -> tuple[int, int]:
        return self.movie.pages.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.movie.dtype

    @property
    def run(self) -> int:
        return self.movie.pages.run

    def read(self, numbers: Array, out: Array) -> Array:
        out[:], damaged = self.movie[numbers].read_marked()
        for row in np.flatnonzero(np.isin(numbers, self.mending.frames)):
            if not self._lost_in(int(numbers[row])).all():
                replace_lines(out[row], int(numbers[row]), self._lost_in, self._frame)
        replace_stuck(out, self.mending.stuck)
        return damaged

    def _frame(self, number: int) -> Array:
        return np.asarray(self.movie[number : number + 1].read_marked()[0][0])

    def _lost_in(self, number: int) -> Array:
        frames, height = self.mending.frames, self.shape[0]
        if (row := np.searchsorted(frames, number)) < len(frames) and frames[row] == number:
            return np.unpackbits(self.mending.lines[row], count=height).astype(bool)
        return np.full(height, not 0 <= number < len(self.movie))


def mended(movie: Movie, mending: Mending) -> Movie:
    """Return the movie with its repairs. It must hold all the frames that ``mending`` counts."""
    if not len(mending.stuck) and not len(mending.frames):
        return movie
    return Movie(_Mended(movie, mending), np.arange(len(movie)))


def with_lost_lines(movie: Movie, registration: Registration, dark: float) -> Mending | None:
    """Return the registration's repairs plus the lines that its frames have lost, or None if none has."""
    if registration.misfit is None:
        return None
    movie = mended(movie, registration.mending)
    spoilt, usable = np.isin(registration.flags, _SPOILT), registration.flags == FrameFlag.GOOD
    suspects = suspect_frames(registration.misfit.light, spoilt)
    if not len(suspects := suspects[(spoilt | usable)[suspects]]):
        return None
    # Pulses are often periodic, so frames at even steps could all have lost the same lines.
    some = np.random.default_rng(0).permutation(np.flatnonzero(spoilt | usable))[:_SAMPLE]
    fill_missing(sample := movie[np.sort(some)].read_marked()[0])
    height = movie.pages.shape[0]
    every_line = np.packbits(np.ones(height, bool))
    lines = np.where(usable[:, None], np.uint8(0), every_line)
    for first, frames, _ in movie[suspects].batches():
        fill_missing(frames)
        numbers = suspects[first : first + len(frames)]
        lost = lost_lines(frames, spoilt[numbers], sample, registration.live, dark)
        mendable = lost.any(axis=1) & (lost.mean(axis=1) <= _MOST_LOST)
        lines[numbers[mendable]] = np.packbits(lost[mendable], axis=1)
    lines = only_mendable(lines, every_line)
    if (lines[listed := np.flatnonzero(lines.any(axis=1))] == every_line).all():
        return None
    return Mending(stuck=registration.mending.stuck, frames=listed, lines=lines[listed])
