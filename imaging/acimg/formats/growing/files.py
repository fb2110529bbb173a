"""Reading a file that another program is writing, without getting in that program's way."""

import os
import sys
from pathlib import Path
from typing import BinaryIO

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array


class UnfinishedError(AcimgError):
    """Something is wrong that the microscope's next write may mend. It is shown only if it lasts."""


class TwoRecordingsError(AcimgError):
    """The folder holds a file that does not belong to the recording that is followed."""


def open_shared(path: Path) -> BinaryIO:
    """Open a file for reading, so that other programs may still write, shorten, rename and delete it.

    On Windows, Python's own ``open`` forbids the last two for as long as the file is open.
    """
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        share_read_write_delete = 7
        try:
            handle = _winapi.CreateFile(
                str(path), _winapi.GENERIC_READ, share_read_write_delete, 0, _winapi.OPEN_EXISTING, 0, 0
            )
        except OSError as error:
            error.filename = str(path)
            raise
        return open(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb", buffering=0)
    return path.open("rb", buffering=0)


def read_into(path: Path, offset: int, out: Array) -> None:
    """Fill a contiguous array with the file's bytes. No file is mapped, since that forbids shortening it."""
    rest = out.data.cast("B")
    with open_shared(path) as file:
        file.seek(offset)
        while rest:  # a network drive may give less than is asked for
            if not (got := file.readinto(rest)):  # type: ignore[attr-defined]
                raise changed(path, "became shorter")
            rest = rest[got:]


def bytes_at(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length)


class Witness:
    """Notices when the frames that were found in a file are no longer in it."""

    def __init__(self, path: Path) -> None:
        self._path, self._end, self._sample = path, 0, (0, b"")

    def remember(self, file: BinaryIO, start: int, end: int) -> None:
        """Keep a few bytes from the middle of the newest image, which lies between the two offsets."""
        middle = (start + end) // 2
        self._end, self._sample = end, (middle, bytes_at(file, middle, min(end - middle, 1024)))

    def check(self, file: BinaryIO) -> int:
        """Return the size of the file, after checking that it still holds the newest image."""
        size, (offset, sample) = file.seek(0, os.SEEK_END), self._sample
        if size < self._end:
            raise changed(self._path, "became shorter")
        if bytes_at(file, offset, len(sample)) != sample:
            raise changed(self._path, "was replaced or overwritten")
        return size


def changed(path: Path, how: str) -> AcimgError:
    return AcimgError(
        f"{path} {how} while acimg was following it, so the frames that were read may no longer be in it. "
        "If the microscope started again under the same name, start `acimg watch` again too."
    )


def two_recordings(one: Path, other: Path) -> AcimgError:
    return TwoRecordingsError(
        f"{one.parent} holds two recordings: {one.name} and {other.name} do not belong to one series. "
        "Give each recording a folder of its own, or pass the one file to follow."
    )


def cannot_follow(path: Path, reason: str) -> AcimgError:
    return AcimgError(
        f"{path} cannot be followed while it is written: {reason}. Use `acimg process` when the recording "
        "has ended, or hand the frames to `acimg.Live` from the microscope's own program."
    )
