"""Where the pages of one TIFF file lie, found without reading their pixels.

tifffile decodes pages. The chain of directories is walked here, because a long recording has
too many for tifffile's objects, and because a damaged link must not end the recording in silence.
"""

import contextlib
import math
import mmap
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies.recording import MAX_HEADER_BYTES, MAX_PAGES, check_frame_size

ENCODED, DAMAGED = -1, -2  # in place of the offset of a page's pixels
DESCRIPTION, SOFTWARE, ARTIST = 270, 305, 315
SUBFILE, _WIDTH, _HEIGHT, _BITS, _COMPRESSION = 254, 256, 257, 258, 259
_STRIPS, _SAMPLES, _STRIP_BYTES = 273, 277, 279
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
_TILES, _TILE_BYTES, _SAMPLE_FORMAT = 324, 325, 339
_TELLING = SUBFILE, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _SAMPLES, _STRIP_BYTES, _SAMPLE_FORMAT
_CODES = {1: "B", 3: "H", 4: "I", 5: "II", 13: "I", 16: "Q"}
_MAX_TAGS = 512
_MAX_COMPRESSION = 2000  # no real image shrinks more

Tags = dict[int, tuple[int, int, bytes]]  # code: type, count, value or pointer


class DirectoryError(ValueError):
    """A directory or a tag's value is not what a TIFF file allows."""


class Directories:
    """Reads the directories of an open TIFF or BigTIFF file."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.file, self.size = file, file.seek(0, 2)
        file.seek(0)
        head = file.read(16)
        if self.size == 0:
            raise AcimgError(
                f"{path} is empty (0 bytes). Copy it again, or check that the microscope saved it."
            )
        if len(head) < 16 or head[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise AcimgError(
                f"{path} is not a TIFF file, or its header is damaged. Check the name, or copy it again."
            )
        self.order, big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
        self._count = struct.Struct(self.order + ("Q" if big else "H"))
        self._pointer = struct.Struct(self.order + ("Q" if big else "I"))
        self._entry = struct.Struct(self.order + ("HHQ8s" if big else "HHI4s"))
        self.first: int = self._pointer.unpack_from(head, 8 if big else 4)[0]

    def bytes_at(self, offset: int, length: int) -> bytes:
        if offset < 8 or offset + length > self.size or length > MAX_HEADER_BYTES:
            raise DirectoryError
        self.file.seek(offset)
        return self.file.read(length)

    def directory(self, offset: int) -> tuple[Tags, int]:
        """The tags at ``offset``, and the offset of the next directory."""
        (count,) = self._count.unpack(self.bytes_at(offset, self._count.size))
        if not 3 <= count <= _MAX_TAGS:
            raise DirectoryError
        data = self.bytes_at(offset + self._count.size, count * self._entry.size + self._pointer.size)
        entries, link = data[: -self._pointer.size], data[-self._pointer.size :]
        # Reversed, so that the first of two tags with one code counts.
        tags = {entry[0]: entry[1:] for entry in reversed(list(self._entry.iter_unpack(entries)))}
        if _WIDTH not in tags or _HEIGHT not in tags:
            raise DirectoryError
        return tags, self._pointer.unpack(link)[0]

    def _value(self, field: bytes, length: int) -> bytes:
        return (
            field[:length] if length <= len(field) else self.bytes_at(self._pointer.unpack(field)[0], length)
        )

    def numbers(self, tags: Tags, code: int, default: int | None = None) -> tuple[int, ...]:
        if code not in tags and default is not None:
            return (default,)
        kind, count, field = tags.get(code, (0, 0, b""))
        if kind not in _CODES or not 0 < count <= 2**20:
            raise DirectoryError
        layout = f"{self.order}{count * len(_CODES[kind])}{_CODES[kind][0]}"
        return struct.unpack(layout, self._value(field, struct.calcsize(layout)))

    def text(self, tags: Tags, code: int, limit: int | None = None) -> str:
        """A tag's text, or its start. It is empty if the tag is missing or damaged."""
        _, count, field = tags.get(code, (0, 0, b""))
        try:
            data = self._value(field, count if limit is None else min(count, limit))
        except DirectoryError:
            return ""
        try:
            return data.decode().strip("\0")
        except UnicodeDecodeError:
            return data.decode("latin-1").strip("\0")

    def require_header(self, tags: Tags) -> None:
        """Raise DirectoryError if the texts or the resolution of a page reach past the end of the file."""
        for code in tags.keys() & {DESCRIPTION, SOFTWARE, ARTIST, X_RESOLUTION, Y_RESOLUTION}:
            kind, count, field = tags[code]
            self._value(field, count * struct.calcsize(_CODES.get(kind, "B")))

    def followers(self, offset: int, link: int, page_bytes: int) -> Iterator[tuple[int, int, int]]:
        """Yield the directories from ``link`` on, while their pages are like the plain one at ``offset``.

        Each comes as its offset, the offset of its pixels, and its link to the next. Comparing their bytes is
        many times faster than parsing them.
        """
        (count,) = self._count.unpack(self.bytes_at(offset, self._count.size))
        size, head = self._entry.size, self._entry.size - self._pointer.size
        entries = list(self._entry.iter_unpack(self.bytes_at(offset + self._count.size, count * size)))
        strips = [entry for entry in entries if entry[0] == _STRIPS]
        if len(strips) != 1 or strips[0][1:3] != (16 if head == 12 else 4, 1):
            return
        same, place = (
            f"{self.order}{self._count.size}s",
            self._count.size + entries.index(strips[0]) * size + head,
        )
        for code, *_ in entries:
            length = size if code in _TELLING else head if code == _STRIPS else 2
            same += f"{length}s{size - length}x"
        layout, pointer = struct.Struct(same), self._pointer.unpack_from
        usual, length = (
            layout.unpack_from(self.bytes_at(offset, layout.size)),
            layout.size + self._pointer.size,
        )
        while offset < link <= self.size - length:
            data = self.bytes_at(offset := link, length)
            if len(data) < length or layout.unpack_from(data) != usual:
                return
            if not 8 <= (pixels := pointer(data, place)[0]) <= self.size - page_bytes:
                return
            yield offset, pixels, (link := pointer(data, layout.size)[0])

    def find_like(self, offset: int) -> int:
        """The next directory that starts like the one at ``offset``, or -1."""
        signature = self.bytes_at(offset, self._count.size + 2 * self._entry.size)
        with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            return view.find(signature, offset + 1)


@dataclass(frozen=True)
class TiffIndex:
    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    directories: Array  # offset of each page's directory; 0 if it has none
    pixels: Array  # offset of each page's pixels if they are stored plainly, or else ENCODED or DAMAGED
    cut_off: bool  # the file ends too early
    conversion: tuple[float, float] | None = None  # the value is stored * scale + offset

    def __len__(self) -> int:
        return len(self.pixels)


def index_tiff(path: Path) -> TiffIndex:
    with path.open("rb", buffering=0) as file:
        reader = Directories(file, path)
        try:
            tags, link = reader.directory(reader.first)
            shape, dtype = image_type(reader, tags, path)
            first = locate(reader, tags, shape[0] * shape[1] * dtype.itemsize)
        except DirectoryError:
            raise AcimgError(f"{path} is damaged or cut off before its first image. Copy it again.") from None
        page_bytes = shape[0] * shape[1] * dtype.itemsize
        if first == DAMAGED or page_bytes > _MAX_COMPRESSION * reader.size:
            raise AcimgError(
                f"{path} claims frames of {shape[0]:,} x {shape[1]:,} pixels, but its {reader.size:,} bytes "
                "do not hold one. It is cut off, or its header is damaged: copy it again."
            )
        directories, pixels, cut_off = _walk(reader, link, first, (shape, dtype), path)
        description = reader.text(tags, DESCRIPTION, 4096)
        conversion = imagej_conversion(description)
        if first > 0 and (run := _contiguous_pages(reader, description, link, first, page_bytes)) > len(
            pixels
        ):
            present = min(run, (reader.size - first) // page_bytes)
            offsets = first + page_bytes * np.arange(present)
            return TiffIndex(path, shape, dtype, np.zeros(present, int), offsets, present < run, conversion)
    return TiffIndex(path, shape, dtype, np.array(directories), np.array(pixels), cut_off, conversion)


def first_description(path: Path) -> str:
    """The start of the first page's description. It is empty if the file is damaged."""
    with path.open("rb", buffering=0) as file, contextlib.suppress(AcimgError, DirectoryError):
        reader = Directories(file, path)
        return reader.text(reader.directory(reader.first)[0], DESCRIPTION, 4096)
    return ""


def imagej_conversion(description: str) -> tuple[float, float] | None:
    """Return the (scale, offset) of ImageJ's linear calibration, or None if it changes nothing.

    ImageJ has no signed pixels. It stores them with 32768 added, and a calibration that takes it off.
    """
    line = (
        re.search(r"\ncf=0\nc0=(\S+)\nc1=(\S+)", description) if description.startswith("ImageJ=") else None
    )
    try:
        scale, offset = (float(line[2]), float(line[1])) if line else (1, 0)
    except ValueError:
        return None
    return (scale, offset) if scale and math.isfinite(scale + offset) and (scale, offset) != (1, 0) else None


def image_type(reader: Directories, tags: Tags, path: Path) -> tuple[tuple[int, int], np.dtype[Any]]:
    shape = reader.numbers(tags, _HEIGHT)[0], reader.numbers(tags, _WIDTH)[0]
    check_frame_size(shape, path)
    if (samples := reader.numbers(tags, _SAMPLES, 1)[0]) != 1:
        raise AcimgError(
            f"{path} is an RGB colour picture ({samples} samples per pixel), not a recording. "
            "Pass the greyscale movie that the microscope saved."
        )
    bits, kind = reader.numbers(tags, _BITS, 1)[0], reader.numbers(tags, _SAMPLE_FORMAT, 1)[0]
    size = next((n for n in (1, 2, 4, 8) if 8 * n >= bits), 0)
    if kind not in (1, 2, 3) or bits < 8 or not size or (kind == 3 and size == 1):
        raise AcimgError(
            f"{path} has {bits}-bit pixels of a kind that holds no recording. Pass the raw movie."
        )
    return shape, np.dtype(f"{reader.order}{'uif'[kind - 1]}{size}")


def locate(reader: Directories, tags: Tags, page_bytes: int) -> int:
    tiled = _TILES in tags
    starts = reader.numbers(tags, _TILES if tiled else _STRIPS)
    lengths = reader.numbers(tags, _TILE_BYTES if tiled else _STRIP_BYTES, page_bytes)
    if starts[-1] + lengths[-1] > reader.size or starts[0] < 8:
        return DAMAGED
    if tiled or reader.numbers(tags, _COMPRESSION, 1)[0] != 1 or reader.numbers(tags, _BITS)[0] % 8:
        return ENCODED
    if sum(lengths) < page_bytes:
        return DAMAGED
    in_one_run = starts[-1] - starts[0] == sum(lengths[:-1]) and starts[0] + page_bytes <= reader.size
    return starts[0] if in_one_run else ENCODED


def _walk(
    reader: Directories, link: int, first: int, kind: tuple[tuple[int, int], np.dtype[Any]], path: Path
) -> tuple[list[int], list[int], bool]:
    """Follow the links from the first page. Past a broken one, search for the next directory."""
    (height, width), dtype = kind
    directories, pixels, seen, last = [reader.first], [first], {reader.first}, reader.first
    usual, furthest = list[Any](), last
    while link and len(pixels) < MAX_PAGES:
        try:
            if link in seen:
                raise DirectoryError
            seen.add(link)
            tags, following = reader.directory(link)
        except DirectoryError:
            if (link := reader.find_like(last)) < 0 or link in seen:
                return directories, pixels, True
            lost = _pages_between(directories, link)
            directories += [0] * lost
            pixels += [DAMAGED] * lost
            continue
        try:
            looks = [tags.get(code) for code in (_WIDTH, _HEIGHT, _BITS, _SAMPLE_FORMAT, _SAMPLES, SUBFILE)]
            if looks != usual:
                if reader.numbers(tags, SUBFILE, 0)[0] & 1:  # a thumbnail
                    link = following
                    continue
                check_page(image_type(reader, tags, path), kind, len(pixels), path)
                usual = looks
            pixels.append(locate(reader, tags, height * width * dtype.itemsize))
        except DirectoryError:
            pixels.append(DAMAGED)
        directories.append(link)
        last, link = link, following
        # Only forwards of all that was seen, so that no loop is entered.
        if pixels[-1] > 0 and tags[_STRIPS][1] == 1 and last >= furthest:
            for own, place, following in reader.followers(last, link, height * width * dtype.itemsize):
                last, link = own, following
                directories.append(last)
                pixels.append(place)
                seen.add(last)
        furthest = max(furthest, last)
    return directories, pixels, pixels[-1] == DAMAGED


def check_page(
    found: tuple[tuple[int, int], Any], first: tuple[tuple[int, int], Any], page: int, path: Path
) -> None:
    if found != first:
        this, that = (f"{shape[0]} x {shape[1]} {dtype.name}" for shape, dtype in (found, first))
        raise AcimgError(
            f"{path} mixes frame sizes or types: page {page} is {this}, but page 0 is {that}. "
            "They cannot be one recording. Save each series as a file of its own."
        )


def _pages_between(directories: list[int], found: int) -> int:
    """How many pages fit between the last directory and the one that was found after damage."""
    known = np.array(directories[-50:])
    steps = np.diff(known)[(known[1:] > 0) & (known[:-1] > 0)]
    if not len(steps) or np.median(steps) <= 0:
        return 1
    return int(np.clip(round((found - known.max()) / np.median(steps)) - 1, 0, 100_000))


def _contiguous_pages(reader: Directories, description: str, link: int, first: int, page_bytes: int) -> int:
    """The number of pages that follow the first without directories between them, or 0.

    ImageJ writes no further directories beyond 4 GB. It and tifffile put them at the end of the
    file, where they are the first thing to be lost.
    """
    if (
        description.startswith("ImageJ=")
        and reader.first < first
        and not first < link < first + 2 * page_bytes
    ):
        stated = description.partition("\nimages=")[2].partition("\n")[0]
        return int(stated) if stated.isascii() and stated.isdigit() else 0
    if '"truncated": true' in description and (shape := re.search(r'"shape": \[([0-9, ]+)\]', description)):
        return math.prod(int(n) for n in re.findall("[0-9]+", shape[1])[:-2])
    pages, spare = divmod(link - first, page_bytes)
    return pages if link >= reader.size - 4096 and reader.first < first and spare < 32 else 0
