"""TIFF pages that a header lists by file name. Each file is first looked at when it is read."""

import os
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array, runs
from acimg.checks.files import listed_but_absent
from acimg.checks.finding import Finding
from acimg.formats.movies.recording import MISSING
from acimg.formats.movies.tiff_index import TiffIndex, index_tiff
from acimg.formats.movies.tiff_pages import TiffPages

Entry = tuple[str, int]  # a file's name, and a page of it from 0
_FILES_TO_TRY = 5


def _plain(name: str) -> str:
    """Return a file name for comparing, since Windows ignores case and macOS decomposes accents."""
    return unicodedata.normalize("NFC", name).casefold()


class ListedTiffs:
    """Page n is ``entries[n]``. Only files in ``folder`` itself are read, whatever a header says."""

    run = 1

    def __init__(self, folder: Path, entries: list[Entry], stated_shape: tuple[int, int]) -> None:
        present = {_plain(name): name for name in os.listdir(folder)}
        names = {name: n for n, name in enumerate(dict.fromkeys(name for name, _ in entries))}
        self._paths = [folder / present.get(_plain(name), "missing") for name in names]
        self._files = np.array([names[name] for name, _ in entries], int)
        self._pages = np.array([page for _, page in entries], int)
        exists = np.array([_plain(name) in present for name in names], bool)
        self.exists: Array = exists[self._files]
        self.files = [path for path, here in zip(self._paths, exists, strict=True) if here]
        self.absent = [name for name, here in zip(names, exists, strict=True) if not here]
        self._indexes: dict[Path, TiffIndex] = {}
        first = next(filter(None, map(self._index, self.files[:_FILES_TO_TRY])), None)
        self.shape = first.shape if first else stated_shape
        self.dtype: np.dtype[Any] = first.dtype if first else np.dtype(np.uint16)

    def present_part(self, order: Array) -> tuple[Array, tuple[Finding, ...]]:
        """Return ``order`` without any last frames whose files are missing, and a finding if any file is."""
        order = np.where((order != MISSING) & self.exists[order], order, MISSING)
        if not self.absent:
            return order, ()
        complete = np.flatnonzero((order != MISSING).all(axis=(1, 2)))
        return order[: complete[-1] + 1] if len(complete) else order, (listed_but_absent(self.absent),)

    def read(self, numbers: Array, out: Array) -> Array:
        damaged = np.ones(len(numbers), bool)
        for run in runs(self._files[numbers]):
            index, pages = (
                self._index(self._paths[self._files[numbers[run.start]]]),
                self._pages[numbers[run]],
            )
            if index is None:
                continue
            if index.shape != self.shape:
                raise AcimgError(
                    f"{index.path} has another frame size than the rest of its series. Copy the series again."
                )
            held = (pages >= 0) & (pages < len(index))
            damaged[run] = TiffPages(index).read(np.where(held, pages, 0), out[run]) | ~held
        return damaged

    def _index(self, path: Path) -> TiffIndex | None:
        if path in self._indexes:
            return self._indexes[path]
        try:
            index = index_tiff(path)
        except AcimgError:
            return None
        if len(index) > 1:
            self._indexes[path] = index
        return index
