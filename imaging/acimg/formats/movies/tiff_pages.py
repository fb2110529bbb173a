"""Read the pages of one TIFF file."""

import errno
import logging
import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.formats.movies.tiff_index import DAMAGED, ENCODED, TiffIndex

_MOST_AT_ONCE, _WIDEST_GAP = 256, 16 * 2**10  # pages, and the bytes between two


@dataclass(frozen=True)
class TiffPages:
    index: TiffIndex
    run: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.index.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        stored, conversion = self.index.dtype, self.index.conversion
        if conversion == (1, -32768) and stored.str[1:] == "u2":
            return np.dtype(np.int16)
        return np.dtype(np.float32) if conversion else stored

    def read(self, numbers: Array, out: Array) -> Array:
        if self.index.conversion is None:
            return _read_pages(self.index, numbers, out)
        scale, offset = np.array(self.index.conversion, np.float32)
        damaged = _read_pages(self.index, numbers, stored := np.zeros(out.shape, self.index.dtype))
        for frame, target in zip(stored, out, strict=True):
            target[:] = frame * scale + offset
        return damaged


@np.errstate(over="ignore")  # a value beyond 32-bit floats becomes infinite, and is reported
def _read_pages(index: TiffIndex, pages: Array, out: Array) -> Array:
    offsets = index.pixels[pages]
    damaged: Array = offsets == DAMAGED
    stored = None if out.dtype == index.dtype else np.empty(index.shape, index.dtype)
    if damaged.all() or (stored is None and _read_at_once(index.path, offsets, out)):
        return damaged
    with index.path.open("rb") as file:  # unbuffered, a network drive may give less than is asked for
        for i in np.flatnonzero(offsets > 0):
            target = out[i] if stored is None else stored
            file.seek(offsets[i])
            if file.readinto(target.data) != target.nbytes:
                raise AcimgError(
                    f"{index.path} became shorter while it was read. Wait until it is fully copied."
                )
            if stored is not None:
                out[i] = stored
    if (encoded := np.flatnonzero(offsets == ENCODED)).size:
        damaged[encoded] = _decode(index, index.directories[pages[encoded]], [out[i] for i in encoded])
    return damaged


def _read_at_once(path: Path, offsets: Array, out: Array) -> bool:
    """Try to read all pages into ``out`` with one system call, and return whether that worked.

    With a call for each page, threads would wait for the interpreter each time.
    """
    starts, size = list[int](offsets.tolist()), int(out[0].nbytes)
    gaps = [after - before - size for before, after in pairwise(starts)]
    if not hasattr(os, "preadv") or starts[0] <= 0 or not 0 < len(gaps) < _MOST_AT_ONCE:
        return False
    if min(gaps) < 0 or max(gaps) > _WIDEST_GAP:
        return False
    skipped = memoryview(bytearray(max(gaps)))
    parts = [part for gap, page in zip([0, *gaps], out, strict=True) for part in (skipped[:gap], page.data)]
    file = os.open(path, os.O_RDONLY)
    try:
        return os.preadv(file, parts, starts[0]) == starts[-1] + size - starts[0]
    finally:
        os.close(file)


def _decode(index: TiffIndex, directories: Array, targets: list[Array]) -> Array:
    import tifffile

    logging.getLogger("tifffile").addHandler(QUIET)
    damaged = np.ones(len(directories), bool)
    try:
        tiff = tifffile.TiffFile(index.path, is_scanimage=False, is_ome=False)
    except Exception as error:  # acimg has just read this file, so the fault is in its first directory
        raise_unless_damaged(index.path, error)
        return damaged
    with tiff:
        for i, (offset, target) in enumerate(zip(directories, targets, strict=True)):
            try:
                tiff.filehandle.seek(int(offset))
                target[:] = tifffile.TiffPage(tiff, 0).asarray(maxworkers=1)
            except Exception as error:  # each codec has errors of its own
                if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                    raise
                continue
            damaged[i] = False
    return damaged


QUIET = logging.NullHandler()  # damage is reported by acimg, with the frames that it hit
