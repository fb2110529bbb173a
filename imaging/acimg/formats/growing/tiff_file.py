"""The pages of one TIFF file, as they become whole."""

import contextlib
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.growing.files import Witness, cannot_follow, changed, open_shared, read_into
from acimg.formats.movies import tiff_index
from acimg.formats.movies.tiff_index import DAMAGED, Directories, DirectoryError, Tags, TiffIndex
from acimg.formats.movies.tiff_pages import TiffPages

_HEAD_BYTES = 16
_MOST_UNLISTED_PAGES, _MOST_UNLISTED_S = 8, 2.0
_LARGEST_FIRST_PAGE = 64 * 2**20  # bytes, assumed until the first directory is whole


class GrowingTiff:
    """A page counts once its directory and all of its pixels lie within the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.first: TiffIndex | None = None  # of the first page alone
        self.fresh: list[tuple[int, int]] = []  # each new page's directory and pixels, for the caller to take
        self.unfinished = False  # whether the file ends within a page
        self._witness, self._directory, self._count = Witness(path), 0, 0
        self._size = self._listed_size = 0  # now, and when the newest page was found
        self._unlisted_since: float | None = None

    def poll(self) -> None:
        with open_shared(self.path) as file:
            if self._witness.check(file) < _HEAD_BYTES:
                return
            reader, before = Directories(file, self.path), self._count
            try:  # The newest link is read again each time, since writers fill it in or clear it later.
                link = reader.directory(self._directory)[1] if self._directory else reader.first
            except DirectoryError:
                raise changed(self.path, "was replaced or overwritten") from None
            with contextlib.suppress(DirectoryError):
                while link > self._directory:
                    tags, following = reader.directory(link)
                    self._add(reader, tags, link)
                    self._directory, link = link, following
            self.unfinished = 0 < link < reader.size
            if self._count > before:
                if (start := self.fresh[-1][1]) > 0:
                    self._witness.remember(file, start, start + self._page_bytes)
                self._listed_size, self._unlisted_since = reader.size, None
        if reader.size > self._size:
            self._size = reader.size
            self._check_that_pages_are_listed()

    @property
    def _page_bytes(self) -> int:
        return _LARGEST_FIRST_PAGE if self.first is None else _bytes_of(self.first)

    def _add(self, reader: Directories, tags: Tags, directory: int) -> None:
        """Count the page, or raise DirectoryError if it is not whole yet."""
        if self.first is not None and reader.numbers(tags, tiff_index.SUBFILE, 0)[0] & 1:  # a thumbnail
            return
        shape, dtype = tiff_index.image_type(reader, tags, self.path)
        pixels = tiff_index.locate(reader, tags, shape[0] * shape[1] * dtype.itemsize)
        if pixels == DAMAGED:
            raise DirectoryError
        if self.first is None:
            reader.require_header(tags)
            conversion = tiff_index.imagej_conversion(reader.text(tags, tiff_index.DESCRIPTION, 4096))
            places = np.array([directory]), np.array([pixels])
            self.first = TiffIndex(self.path, shape, dtype, *places, False, conversion)
        tiff_index.check_page((shape, dtype), (self.first.shape, self.first.dtype), self._count, self.path)
        self.fresh.append((directory, pixels))
        self._count += 1

    def _check_that_pages_are_listed(self) -> None:
        """Raise an error if the file keeps growing without a new page, which would look like a pause."""
        if self._size - self._listed_size > _MOST_UNLISTED_PAGES * self._page_bytes:
            self._unlisted_since = self._unlisted_since or time.monotonic()
            if time.monotonic() - self._unlisted_since > _MOST_UNLISTED_S:
                raise cannot_follow(
                    self.path,
                    f"it grows, but lists no image after the first {self._count:,}. It is damaged there, or "
                    "its program lists the images only when it closes the file",
                )


def _bytes_of(index: TiffIndex) -> int:
    return index.shape[0] * index.shape[1] * index.dtype.itemsize


def read_page(first: TiffIndex, directory: int, pixels: int, out: Array) -> bool:
    """Fill ``out`` with a page of the file whose first page is given, and return whether it is damaged."""
    if pixels < 0 or first.conversion:
        index = replace(first, directories=np.array([directory]), pixels=np.array([pixels]))
        return bool(TiffPages(index).read(np.zeros(1, int), out[None])[0])
    read_into(first.path, pixels, stored := np.empty(first.shape, first.dtype))
    with np.errstate(over="ignore"):
        out[:] = stored
    return False
