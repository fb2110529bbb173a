"""ThorImage creates its raw file at full size, so what has not been written yet reads as zeros."""

import time
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.growing.files import UnfinishedError, Witness, bytes_at, cannot_follow, open_shared
from acimg.formats.growing.raw_pages import RawPages
from acimg.formats.movies.headers import read_xml, whole
from acimg.formats.movies.layout import Hints, Layout
from acimg.formats.movies.readers import open_paths
from acimg.formats.movies.recording import facts_of, select
from acimg.formats.movies.sources import MovieLike
from acimg.formats.movies.thorlabs import FRAME_FILE
from acimg.formats.movies.tiff_dialects import Dialect

_SAMPLE_BYTES = 4096
_SETTLING_S = 0.001


class ThorlabsFeed:
    """The ``Feed`` of a raw file.

    A volume is whole once a later one has begun. The newest is whole once its last pixel is not zero and its
    last image has stopped changing. So a frame whose last pixel is truly zero is seen one frame later.
    """

    def __init__(self, path: Path, hints: Hints) -> None:
        try:
            planned = open_paths([path], hints)
        except AcimgError as error:
            raise UnfinishedError(str(error)) from None
        if planned.frames < 2:
            raise UnfinishedError(f"{path} has room for one frame only, so it is not a movie.")
        scanner = read_xml(planned.files[0]).find("LSM[@averageMode='1']")
        if scanner is not None and whole(scanner.get("averageNum")) > 1 and planned.planes == 1:
            raise cannot_follow(path, "averaging is on, and ThorImage may average the file only at the end")
        first_two = np.array(
            [
                [select(planned, z, c).numbers[:2] for c in range(planned.channels)]
                for z in range(planned.planes)
            ]
        )
        self._slots, self._stride = first_two[..., 0], int(np.diff(first_two[0, 0])[0])
        self.files, self.volumes, self.doubts = list(planned.files), 0, list[Finding]()
        self.pages = RawPages(path, (planned.height, planned.width))
        layout = Layout("TZC", planned.planes, planned.channels)
        self.dialect = Dialect(planned.format, layout, facts_of(planned))
        self._path, self._witness, self._full_size = path, Witness(path), path.stat().st_size

    def _offset(self, volume: int, slot: int) -> int:
        return (volume * self._stride + slot) * self.pages.page_bytes

    def _last_image(self, volume: int) -> tuple[int, int]:
        start = self._offset(volume, int(self._slots.max()))
        return start, start + self.pages.page_bytes

    def _room(self, size: int) -> int:
        """Return the number of volumes that fit in a file of this size. The last needs no flyback."""
        return (size - self._last_image(0)[1]) // self._offset(1, 0) + 1

    def poll(self, last: bool) -> None:
        if not self._path.exists() and self._converted():
            return
        with open_shared(self._path) as file:
            room = self._room(size := self._witness.check(file))
            self._full_size = max(self._full_size, size)
            volumes = room if size < self._full_size else self._written(file, room, last)
            if volumes > self.volumes:
                self._witness.remember(file, *self._last_image(volumes - 1))
                self.volumes = volumes

    def _written(self, file: BinaryIO, room: int, last: bool) -> int:
        newest, step = self.volumes, 1
        while newest + step < room:  # in doubling steps, to see past frames that are truly blank
            newest, step = (newest + step, 1) if self._has_begun(file, newest + step) else (newest, 2 * step)
        if last:
            newest = next((n for n in range(room - 1, newest, -1) if self._has_begun(file, n)), newest)
        if newest >= room:
            return room
        start, end = self._last_image(newest)
        # No later volume will vouch for the one that fills the file, so any light in its last line has to.
        ending = 2 * self.pages.shape[1] if last and newest == room - 1 else 2
        if not any(bytes_at(file, end - ending, ending)):
            return newest
        image = bytes_at(file, start, end - start)
        time.sleep(_SETTLING_S)  # copying to memory need not go from the first byte to the last
        return newest + (bytes_at(file, start, end - start) == image)

    def _has_begun(self, file: BinaryIO, volume: int) -> bool:
        start, size = self._offset(volume, int(self._slots.min())), self.pages.page_bytes
        length = min(_SAMPLE_BYTES, size // 2)
        return any(bytes_at(file, start + at, length).strip(b"\0") for at in (0, size // 2))

    def _converted(self) -> bool:
        """Return whether ThorImage has turned the recording into TIFF files."""
        return any(FRAME_FILE.fullmatch(file.name) for file in self._path.parent.iterdir())

    def order(self, start: int, stop: int) -> Array:
        return np.asarray(self._stride * np.arange(start, stop)[:, None, None] + self._slots)

    def for_process(self) -> tuple[MovieLike, dict[str, Any]]:
        """Return the file, without the unwritten frames that remain if ThorImage did not shorten it."""
        if not self._path.exists():
            return self._path.parent, {}
        size = self._path.stat().st_size
        unwritten = size == self._full_size and self._room(size) > self.volumes
        return self._path, {"frames": f"0-{self.volumes - 1}"} if unwritten else {}
