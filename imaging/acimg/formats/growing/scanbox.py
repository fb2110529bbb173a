"""Scanbox appends bare frames to its .sbx file, and writes the .mat file that describes them at the end."""

from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.growing.files import Witness, open_shared
from acimg.formats.growing.raw_pages import RawPages
from acimg.formats.movies.layout import Hints, Layout
from acimg.formats.movies.recording import Facts, Recording, check_frame_size, facts_of
from acimg.formats.movies.scanbox import open_scanbox
from acimg.formats.movies.sources import MovieLike
from acimg.formats.movies.tiff_dialects import Dialect

Shape = tuple[int, int, int, int]  # planes, channels, height, width


class ScanboxFeed:
    """The ``Feed`` of an .sbx file. Its shape is the header's if that exists already, and else ``shape``."""

    def __init__(self, path: Path, hints: Hints, shape: Shape | None) -> None:
        self.files, self.volumes, self.doubts = [path], 0, list[Finding]()
        self._path, self._hints, self._witness, facts = path, hints, Witness(path), Facts()
        if described := self._described():
            self._shape, facts = _shape_of(described), facts_of(described)
        elif shape:
            self._shape = (hints.planes or shape[0], hints.channels or shape[1], shape[2], shape[3])
        else:
            raise SettingsError(
                f"{path} does not say how large its frames are, since Scanbox writes {path.stem}.mat only at "
                "the end. Pass --like with a result that was recorded with the same settings, or pass "
                "--frame-size, with --channels and --planes if there are several."
            )
        planes, channels, height, width = self._shape
        check_frame_size((height, width), path)
        self.pages = RawPages(path, (height, width), channels, inverted=True)
        self.dialect = Dialect("Scanbox", Layout("TZC", planes, channels), facts)

    def _described(self) -> Recording | None:
        """Return the recording as its header describes it, or None if that is not whole yet."""
        try:
            return open_scanbox(self._path, self._hints)
        except AcimgError:
            return None

    def poll(self, last: bool) -> None:
        size = self._shape[0] * self._shape[1] * self.pages.page_bytes
        with open_shared(self._path) as file:
            if (volumes := self._witness.check(file) // size) > self.volumes:
                self._witness.remember(file, (volumes - 1) * size, volumes * size)
                self.volumes = volumes
        if last and (described := self._described()) and _shape_of(described) != self._shape:
            stated, assumed = (" x ".join(map(str, shape)) for shape in (_shape_of(described), self._shape))
            raise AcimgError(
                f"Scanbox's header says that {self._path} has {stated} planes, channels, lines and columns, "
                f"but it was followed as {assumed}. The live traces are therefore wrong. `acimg process` "
                "reads the recording correctly."
            )

    def order(self, start: int, stop: int) -> Array:
        planes, channels = self._shape[:2]
        return np.arange(start * planes * channels, stop * planes * channels).reshape(-1, planes, channels)

    def for_process(self) -> tuple[MovieLike, dict[str, Any]]:
        """Return the file, or its frames as a lazy array if Scanbox never wrote the header."""
        if self._described():
            return self._path, {}
        import dask.array

        whole = Recording("Scanbox", self.files, self.pages, self.order(0, self.volumes), self.dialect.facts)
        planes = [[whole.movie(z, c) for c in range(whole.channels)] for z in range(whole.planes)]
        return dask.array.stack([dask.array.stack(plane, 1) for plane in planes], 1), {"axes": "TZCYX"}


def _shape_of(recording: Recording) -> Shape:
    return recording.planes, recording.channels, recording.height, recording.width
