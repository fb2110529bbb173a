"""The pages of a series of TIFF files, numbered across files."""

import logging
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.errors import AcimgError
from acimg.reading.tiff_index import DAMAGED, ENCODED, TiffIndex


@dataclass(frozen=True)
class TiffPages:
    indexes: tuple[TiffIndex, ...]

    def __post_init__(self) -> None:
        first = self.indexes[0]
        for other in self.indexes:
            if other.shape != first.shape:
                this, that = (f"{height} x {width}" for height, width in (other.shape, first.shape))
            elif other.dtype.name != first.dtype.name:
                this, that = other.dtype.name, first.dtype.name
            else:
                continue
            raise AcimgError(
                f"{other.path} has {this} frames, but {first.path.name} has {that}. "
                "They cannot be one recording. Pass them separately."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return self.indexes[0].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.indexes[0].dtype

    @cached_property
    def starts(self) -> Array:
        """The number of each file's first page, and then the number of pages."""
        return np.cumsum([0, *map(len, self.indexes)])

    def read(self, numbers: Array, out: Array) -> Array:
        files = np.searchsorted(self.starts, numbers, side="right") - 1
        damaged = np.zeros(len(numbers), bool)
        edges = np.flatnonzero(np.diff(files, prepend=-1, append=-1))
        for start, stop in pairwise(edges):
            pages = numbers[start:stop] - self.starts[files[start]]
            damaged[start:stop] = _read_pages(self.indexes[files[start]], pages, out[start:stop])
        return damaged


def _read_pages(index: TiffIndex, pages: Array, out: Array) -> Array:
    offsets = index.pixels[pages]
    damaged: Array = offsets == DAMAGED
    stored = None if out.dtype == index.dtype else np.empty(index.shape, index.dtype)
    if damaged.all():
        return damaged
    with index.path.open("rb", buffering=0) as file:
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


def _decode(index: TiffIndex, directories: Array, targets: list[Array]) -> Array:
    import tifffile

    logging.getLogger("tifffile").addHandler(_QUIET)
    damaged = np.ones(len(directories), bool)
    try:
        tiff = tifffile.TiffFile(index.path, is_scanimage=False, is_ome=False)
    except (tifffile.TiffFileError, ValueError, TypeError, IndexError):
        return damaged
    with tiff:
        for i, (offset, target) in enumerate(zip(directories, targets, strict=True)):
            tiff.filehandle.seek(int(offset))
            try:
                target[:] = tifffile.TiffPage(tiff, 0).asarray(maxworkers=1)
            except OSError:
                raise
            except Exception:  # each codec has errors of its own
                continue
            damaged[i] = False
    return damaged


_QUIET = logging.NullHandler()  # damage is reported by acimg, with the frames that it hit
