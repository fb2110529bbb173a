"""A movie that loses its electrical ripple, and all beyond its field, as it is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie, Pages
from acimg.pipeline.planes.mended_movie import mended
from acimg.stages.outputs import Registration
from acimg.stages.registration.aperture import cover_beyond, surround
from acimg.stages.registration.extreme_pixels import mark_extreme_pixels
from acimg.stages.registration.ripple import remove_ripple

_ROUNDS = 4  # in each, the fit of a ripple gains the field's share of what is left of it
_SAMPLE = 48  # frames


@dataclass(frozen=True)
class _Cleaned:
    base: Pages
    waves: Array
    cover: tuple[Array, Array] | None  # the field, and its surround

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
        mark_extreme_pixels(out)
        for _ in range(_ROUNDS if self.cover else 1) if len(self.waves) else ():
            if self.cover:
                cover_beyond(out, *self.cover)
            remove_ripple(out, self.waves)
        if self.cover:
            cover_beyond(out, *self.cover)
        return damaged


def cleaned(movie: Movie, waves: Array, field: Array | None) -> Movie:
    cover = None
    if field is not None:
        frames, damaged = movie[np.unique(np.linspace(0, len(movie) - 1, _SAMPLE).astype(int))].read_marked()
        cover = field, surround(frames if damaged.all() else frames[~damaged], field)
    return Movie(_Cleaned(movie.pages, waves, cover), movie.numbers) if len(waves) or cover else movie


def as_registered(movie: Movie, registration: Registration) -> Movie:
    """Return a plane's whole movie, mended and cleaned as it was for registration."""
    return cleaned(mended(movie, registration.mending), registration.ripple, registration.aperture)
