"""Pages that are numbered across files, and pages that are made from other pages."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array, runs
from acimg.formats.movies.recording import MISSING, Movie, Pages


class JoinedPages:
    """The pages of several files, one after the other."""

    def __init__(self, parts: Sequence[Pages], lengths: Sequence[int], files: Sequence[Path]) -> None:
        self.parts, self.files, self._starts = tuple(parts), tuple(files), np.cumsum([0, *lengths])
        self.shape, self.dtype, self.run = parts[0].shape, parts[0].dtype, parts[0].run
        for part, file in zip(parts, files, strict=True):
            if part.shape != self.shape:
                this, that = (f"{height} x {width}" for height, width in (part.shape, self.shape))
            elif (part.dtype.kind, part.dtype.itemsize) != (self.dtype.kind, self.dtype.itemsize):
                this, that = part.dtype.name, self.dtype.name
            else:
                continue
            raise AcimgError(
                f"{file} has {this} frames, but {files[0].name} has {that}. "
                "They cannot be one recording. Pass them separately."
            )

    def parts_of(self, numbers: Array) -> Array:
        return np.asarray(np.searchsorted(self._starts, numbers, side="right") - 1)

    def read(self, numbers: Array, out: Array) -> Array:
        parts, damaged = self.parts_of(numbers), np.zeros(len(numbers), bool)
        for run in runs(parts):
            part = parts[run.start]
            damaged[run] = self.parts[part].read(numbers[run] - self._starts[part], out[run])
        return damaged


@dataclass(frozen=True)
class DerivedPages:
    """Page n is the mean of the pages ``sources[n]``, cut to the lines ``lines[n % len(lines)]``."""

    base: Pages
    sources: Array  # (pages, repeats)
    lines: Array  # (strips, height)
    run: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.lines.shape[1], self.base.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.base.dtype if self.sources.shape[1] == 1 else np.dtype(np.float32)

    def read(self, numbers: Array, out: Array) -> Array:
        damaged = np.zeros(len(numbers), bool)
        whole = np.empty((self.sources.shape[1], *self.base.shape), out.dtype)
        for i, number in enumerate(numbers):
            damaged[i] = self.base.read(self.sources[number], whole).any()
            cut = whole[:, self.lines[number % len(self.lines)]]
            out[i] = cut[0] if len(cut) == 1 else cut.mean(axis=0)
        return damaged


def file_starts(movie: Movie) -> Array:
    """The frames that come from another file than the frame before."""
    frames = np.flatnonzero(movie.numbers != MISSING)
    pages, numbers = movie.pages, movie.numbers[frames]
    while isinstance(pages, DerivedPages):
        numbers, pages = pages.sources[numbers, 0], pages.base
    if not isinstance(pages, JoinedPages):
        return frames[:0]
    return np.asarray(frames[1:][np.diff(pages.parts_of(numbers)) != 0])
