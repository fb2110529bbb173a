"""A movie that loses its electrical ripple as it is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie, Pages
from acimg.stages.registration.ripple import remove_ripple


@dataclass(frozen=True)
class _Filtered:
    base: Pages
    waves: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    @property
    def run(self) -> int:
        return self.base.run

    def read(self, numbers: Array, out: Array) -> Array:
        damaged = self.base.read(numbers, out)
        out[damaged] = 0
        remove_ripple(out, self.waves)
        return damaged


def without_ripple(movie: Movie, waves: Array) -> Movie:
    return Movie(_Filtered(movie.pages, waves), movie.numbers) if len(waves) else movie
