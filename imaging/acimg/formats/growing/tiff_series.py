"""Numbered TIFF files that follow each other in time, and the volumes that their pages form."""

import re
from array import array
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.growing.files import TwoRecordingsError, UnfinishedError, cannot_follow, two_recordings
from acimg.formats.growing.tiff_file import GrowingTiff, read_page
from acimg.formats.movies.file_order import naming_doubts, numeric_order, split_channels
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.recording import MISSING, check_agreement
from acimg.formats.movies.scanimage import SCANIMAGE
from acimg.formats.movies.scanimage_stamps import read_stamps
from acimg.formats.movies.tiff import dialect_of
from acimg.formats.movies.tiff_dialects import Dialect
from acimg.formats.movies.tiff_index import TiffIndex
from acimg.formats.movies.tiff_pages import TiffPages

_LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9]*$)")
_FRAMES_TIMED = 8  # the last of a file, which give the period by which a pause before the next is judged


class FoundPages:
    """The pages of all files, numbered as they were found. Other threads may read while pages are added."""

    run = 1

    def __init__(self) -> None:
        self.firsts: list[TiffIndex] = []  # the first page of each file
        self._places = array("q")  # the file's number, the directory and the pixels of each page

    def add_file(self, first: TiffIndex) -> int:
        compared = [*self.firsts[:1], first]
        joined = JoinedPages([TiffPages(i) for i in compared], [], [i.path for i in compared])  # or refuses
        self.shape, self.dtype = joined.shape, joined.dtype
        self.firsts.append(first)
        return len(self.firsts) - 1

    def add(self, file: int, directory: int, pixels: int) -> int:
        self._places.extend((file, directory, pixels))
        return len(self._places) // 3 - 1

    def place(self, number: int) -> tuple[TiffIndex, int, int]:
        file, directory, pixels = self._places[3 * number : 3 * number + 3]
        return self.firsts[file], directory, pixels

    def read(self, numbers: Array, out: Array) -> Array:
        return np.array([read_page(*self.place(n), page) for n, page in zip(numbers, out, strict=True)], bool)


class TiffSeries:
    """The files of a whole recording, or of one channel if each channel has files of its own."""

    dialect: Dialect  # of the first file, once it has a page

    def __init__(self, first: Path, pages: FoundPages, hints: Hints, *, numbered: bool) -> None:
        self.files, self.volumes = [first], 0
        self._pages, self._hints, self._numbered = pages, hints, numbered
        self._file, self._number = GrowingTiff(first), MISSING  # the current file, and its number in pages
        self._announced: deque[Path] = deque()
        self.doubts: list[Finding] = []  # about the first number that the files skip
        self._expected = self._successor(first)
        self._volume: list[int] = []  # the pages of the volume that is being scanned, with its flyback
        self._recent = deque[int]()
        self._order = array("q")

    def announce(self, files: list[Path]) -> None:
        """Take note of later files that were seen in the folder."""
        self._announced = deque(numeric_order({*self._announced, *files}))
        if numeric_order([self.files[-1], self._announced[0]])[0] != self.files[-1]:
            raise two_recordings(self.files[-1], self._announced[0])

    def order(self, start: int, stop: int) -> Array:
        shape = self.layout.planes, self.layout.channels
        size = shape[0] * shape[1]
        return np.array(self._order[start * size : stop * size]).reshape(-1, *shape)

    def poll(self) -> None:
        while True:
            following = self._next_file()  # looked for first, so that the current file is complete by now
            self._take_pages()
            if following is None:
                return
            if self._file.unfinished or self._file.first is None:
                raise _left_unfinished(self._file.path, following.path)
            split_channels([self._file.path, following.path])  # refuses files that are named after planes
            if self._announced and self._announced[0] == following.path:
                self._announced.popleft()
            self.files.append(following.path)
            self.doubts = self.doubts or naming_doubts(self.files[-3:])
            self._file, self._number, self._expected = following, MISSING, self._successor(following.path)

    def _successor(self, file: Path) -> Path | None:
        """Return the name with the next number. Asking for it is much quicker than listing the folder."""
        stem = _LAST_NUMBER.sub(lambda number: str(int(number[0]) + 1).zfill(len(number[0])), file.stem)
        return file.with_stem(stem) if self._numbered and stem != file.stem else None

    def _next_file(self) -> GrowingTiff | None:
        """Return the next file once it has a whole page, since a writer may create it ahead of time."""
        known = {self._announced[0]} if self._announced else set()
        if self._expected and self._expected.exists():
            known.add(self._expected)
        if not known:
            return None
        following = GrowingTiff(numeric_order(known)[0])
        following.poll()
        if following.first is None and self._announced:
            (later := GrowingTiff(self._announced[-1])).poll()
            if later.first is not None and later.path != following.path:
                self._take_pages()
                raise _left_unfinished(following.path, later.path)
        return None if following.first is None else following

    def _take_pages(self) -> None:
        self._file.poll()
        if self._number == MISSING and self._file.first is not None:
            self._begin_file(self._file.first)
        for place in self._file.fresh:
            self._recent.append(number := self._pages.add(self._number, *place))
            self._place(number)
        self._file.fresh.clear()

    def _place(self, page: int) -> None:
        """Put a page into the volume. That counts before its flyback arrives, unless a page is missing."""
        self._volume.append(page)
        if len(self._volume) == len(self._slots) and MISSING not in self._volume:
            self._order.extend(self._volume[slot] for slot in self._slots)
            self.volumes += 1
        if len(self._volume) == self._volume_pages:
            self._volume.clear()

    def _begin_file(self, first: TiffIndex) -> None:
        dialect = dialect_of(first, self._hints, alone=False)
        if len(self.files) == 1:
            self._describe(dialect)
        elif dialect.layout != self.dialect.layout and not (self._hints.planes or self._hints.channels):
            raise two_recordings(self.files[0], first.path)
        missing = self._pages_missing_before(first)
        try:
            check_agreement([self.files[0], first.path], [self.dialect.facts, dialect.facts])
            self._number = self._pages.add_file(first)
        except AcimgError as error:
            raise TwoRecordingsError(str(error)) from None
        for _ in range(missing):
            self._place(MISSING)

    def _describe(self, dialect: Dialect) -> None:
        layout = dialect.layout.hinted(self._hints)
        sizes = {"Z": layout.planes, "C": layout.channels}
        if any(sizes[axis] > 1 for axis in layout.axes.partition("T")[0]):
            raise cannot_follow(self.files[0], "it stores one whole plane or channel after the other")
        if dialect.name == "OME-TIFF" and layout.planes * layout.channels > 1:
            raise cannot_follow(self.files[0], "OME-TIFF settles the order of its pages only at the end")
        self.dialect, self.layout = dialect, layout
        self._volume_pages = (layout.planes + layout.flyback) * layout.channels
        self._slots: list[int] = layout.arrange(np.arange(self._volume_pages))[0].ravel().tolist()
        self._recent = deque(maxlen=_FRAMES_TIMED * layout.channels)

    def _pages_missing_before(self, first: TiffIndex) -> int:
        """Return how many places to skip, where an acquisition stopped within a volume or a file is lost."""
        if self.dialect.name != SCANIMAGE or self.layout.planes == 1:
            return 0
        before = [
            replace(index, directories=np.array([directory]))
            for index, directory, _ in map(self._pages.place, self._recent)
        ]
        if (stamps := read_stamps([*before, first])) is None or (frame := stamps.firsts[-1]) is None:
            return 0
        steps = np.diff(stamps.times[: -1 : self.layout.channels])
        if (steps > 0).any():
            period = np.median(steps[steps > 0])
            if not abs(stamps.times[-1] - stamps.times[-2] - period / 2) > period:
                return 0
        wanted = (frame - 1) // self.dialect.packing.averaged * self.layout.channels % self._volume_pages
        if wanted == len(self._volume) and not (steps > 0).any():
            return 0
        return -len(self._volume) % self._volume_pages + wanted


def _left_unfinished(file: Path, later: Path) -> AcimgError:
    return UnfinishedError(
        f"{file} ends within an image, although {later.name} follows it, so frames are missing. If the "
        "microscope's program was started again, record into a new folder. `acimg process` reads what is "
        "there."
    )
