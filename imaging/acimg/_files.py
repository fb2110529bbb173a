"""Writing files so that each is either whole or absent."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from acimg.errors import AcimgError

TEMPORARY = ".writing-"


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path beside ``path``, for a file or a folder. It takes ``path``'s place on success."""
    temporary = path.with_name(f"{TEMPORARY}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        if temporary.is_file():
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        else:
            with contextlib.suppress(OSError):
                temporary.unlink()


def remove_leftovers(*folders: Path) -> None:
    """Temporary files of a run that was killed. Call it only while holding the folders' lock."""
    with contextlib.suppress(OSError):
        for leftover in [path for folder in folders for path in folder.glob(f"{TEMPORARY}*")]:
            leftover.unlink()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, on systems that need to be asked."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def busy(folder: Path) -> AcimgError:
    return AcimgError(f"Another acimg run is writing to {folder}. Wait for it, or choose another --out.")


def unwritable(path: Path, error: OSError, remedy: str) -> AcimgError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return AcimgError(f"{path} cannot be written: {reason}. {remedy}")
