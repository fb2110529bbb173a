"""A checksum for each file of a recording, from samples that are spread evenly over the file.

Results store these checksums, so a change to how they are computed makes every raw movie look changed.
"""

import zlib
from pathlib import Path

import numpy as np

from acimg.formats.movies.array_pages import ArrayPages
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.recording import Movie, Recording, pages_of

_HEADER_SUFFIXES = ".xml", ".mat", ".npy"  # of files beside the pixels, which other programs add notes to
_BLOCK_BYTES, _BLOCKS = 16 * 2**10, 512  # the size of a sample of bytes, and their number in a recording
_DECODED_BYTES = 16 * 2**20  # of the frames that are sampled in a recording


def file_checksums(recording: Recording, files: list[Path]) -> list[int]:
    """Return a checksum for each of ``files``, which are all or some of the recording's files.

    Files that hold arrays, such as NWB and Zarr, are sampled by their pixels, since other programs add their
    results to them. Other files are sampled by their bytes, which needs no decoding.
    """
    pages, arrays = pages_of(recording), dict[Path, list[ArrayPages]]()
    if isinstance(pages, JoinedPages):
        for file, part in zip(pages.files, pages.parts, strict=True):
            if isinstance(part, ArrayPages):
                arrays.setdefault(file, []).append(part)
    share = 1 / max(len(recording.files), 1)
    return [
        _of_pixels(arrays[file], share * _DECODED_BYTES)
        if file in arrays
        else _of_bytes(file, max(int(share * _BLOCKS), 1))
        for file in files
    ]


def _of_pixels(arrays: list[ArrayPages], most_bytes: float) -> int:
    """Return the checksum of at least one frame of each plane and channel."""
    checksum = 0
    for array in arrays:
        length, per_volume = array.size("T"), array.size("Z") * array.size("C")
        for first in range(per_volume):
            movie = Movie(array, first + per_volume * np.arange(length))
            samples = int(most_bytes / len(arrays) / per_volume / movie.frame_bytes / array.run)
            step = -(-length // max(samples, 1))
            checksum = zlib.crc32(movie[step // 2 :: step].read()[0].data, checksum)
    return checksum


def _of_bytes(path: Path, blocks: int) -> int:
    if path.suffix.lower() in _HEADER_SUFFIXES:
        return 0
    checksum = 0
    with path.open("rb") as file:
        size = file.seek(0, 2)
        blocks = min(blocks, -(-size // _BLOCK_BYTES))
        for block in range(blocks):
            file.seek(max((2 * block + 1) * size // (2 * blocks) - _BLOCK_BYTES // 2, 0))
            checksum = zlib.crc32(file.read(_BLOCK_BYTES), checksum)
    return checksum
