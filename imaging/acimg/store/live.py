"""What a watch measured while the microscope ran. It lies in a result's folder, and no later run touches it.

Each watch has a numbered folder in ``live``. Its frames are rows of float32 that are appended as they come,
so a kill costs at most half a row. A new file begins whenever the number of cells grows.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.base.footprints import Pixels
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.base.text import listed
from acimg.checks.finding import Finding
from acimg.store.hdf5 import read_hdf5, write_hdf5

LIVE, _NOTES = "live", "watch.h5"
_PART = re.compile(r"from-frame-(\d+)-with-(\d+)-cells\.f32")
_VALUE = np.dtype("<f4")


@dataclass(frozen=True, kw_only=True)
class LiveNotes:
    """All that a watch keeps apart from its frames. The cells are in the order in which they were added."""

    fs: float
    planes: int
    ids: Array
    plane: Array
    pixels: Pixels  # the cells' footprints, on the watch's template
    findings: list[Finding] = field(default_factory=list)


def row_type(planes: int, cells: int) -> np.dtype[np.void]:
    """Return the layout of one frame's row."""
    return np.dtype(
        [
            ("lag_s", _VALUE),
            ("shift", _VALUE, (planes, 2)),
            *((name, _VALUE, (planes,)) for name in ("bad", "focus", "depth_um")),
            *((name, _VALUE, (cells,)) for name in ("f", "dff", "rate")),
        ]
    )


class LiveWriter:
    """Writes one watch's folder, which is made when the first thing is written."""

    def __init__(self, result_folder: Path) -> None:
        taken = _numbers(result_folder)
        numbers = itertools.count(max(taken, default=0) + 1)
        self.folder = next(path for n in numbers if not (path := result_folder / LIVE / str(n)).exists())
        self._file: FileIO | None = None
        self._cells = -1

    def note(self, notes: LiveNotes) -> None:
        """Replace the notes. A cell must be in them before it is in a row."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic(self.folder / _NOTES) as temporary:
            write_hdf5(temporary, notes)

    def append(self, frame: int, row: Array) -> None:
        """Hand a frame's row to the system, which keeps it even if this process is killed at once."""
        if self._file is None or (row["f"].shape[-1] != self._cells):
            self.close()
            self._cells = row["f"].shape[-1]
            self.folder.mkdir(parents=True, exist_ok=True)
            self._file = FileIO(self.folder / f"from-frame-{frame}-with-{self._cells}-cells.f32", "x")
        left = memoryview(row.tobytes())
        while left:
            left = left[self._file.write(left) :]

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def _numbers(result_folder: Path) -> list[int]:
    folders = (path.parent.name for path in result_folder.glob(f"{LIVE}/*/{_NOTES}"))
    return sorted(int(name) for name in folders if name.isdecimal())


def read_live(result_folder: Path, number: int | None) -> tuple[int, LiveNotes, dict[str, Array]]:
    """Return a watch's number, its notes, and each field of its rows with the frames along the first axis.

    The default is the latest watch. A cell's traces are NaN before it was found.
    """
    if not (numbers := _numbers(result_folder)):
        raise AcimgError(
            f"{result_folder} holds no live traces. Name the folder that `acimg watch` wrote to."
        )
    if (number := numbers[-1] if number is None else number) not in numbers:
        raise AcimgError(f"{result_folder} has no watch {number}. Choose one of {listed(numbers, 10)}.")
    folder = result_folder / LIVE / str(number)
    # The files are listed first, since a watch that is still running notes a cell before it writes its rows.
    names = [match for path in folder.iterdir() if (match := _PART.fullmatch(path.name))]
    with _reading(folder):
        notes = read_hdf5(folder / _NOTES, LiveNotes)
        parts = []
        for match in names:
            kind, path = row_type(notes.planes, int(match[2])), folder / match[0]
            if length := path.stat().st_size // kind.itemsize:
                parts.append((int(match[1]), np.memmap(path, kind, "r", shape=length)))
        frames, whole = max((first + len(rows) for first, rows in parts), default=0), {}
        for name in (kind := row_type(notes.planes, len(notes.ids))).names or ():
            whole[name] = np.full((frames, *kind[name].shape), np.nan, np.float32)
            for first, rows in parts:
                both = tuple(map(slice, np.minimum(rows[name].shape, whole[name].shape)))
                whole[name][first:][both] = rows[name][both]
    return number, notes, whole


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise_unless_damaged(folder, error)
        raise AcimgError(
            f"The live traces in {folder} are damaged. Restore them from a copy. The result does not need "
            "them."
        ) from None
