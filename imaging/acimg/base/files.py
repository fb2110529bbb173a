"""Reading text that people wrote, and writing files so that each is either whole or absent."""

import codecs
import contextlib
import errno
import ntpath
import os
import posixpath
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from acimg.base.errors import AcimgError

TEMPORARY = ".writing-"
_PATIENCE = 0.05, 0.2, 0.75  # s between tries to replace a file


@contextlib.contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A temporary path beside ``path``, for a file or a folder. It takes ``path``'s place on success.

    A ``durable`` file also survives a power cut.
    """
    temporary = path.with_name(f"{TEMPORARY}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        if durable and temporary.is_file():
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        move(temporary, path)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        else:
            with contextlib.suppress(OSError):
                temporary.unlink()


def move(path: Path, target: Path) -> None:
    """Move ``path`` over ``target``, and try again for a while if that is refused.

    Windows refuses while either is open, which a virus scanner or a sync client does for a moment.
    """
    for pause in _PATIENCE:
        with contextlib.suppress(PermissionError):
            return os.replace(path, target)
        time.sleep(pause)
    return os.replace(path, target)


def relative_path(path: str | Path, folder: str | Path) -> str:
    """The way from ``folder`` to ``path`` with forward slashes, or ``path`` if it is on another drive.

    Both may have been stored on another operating system.
    """
    windows = "\\" in str(folder) and bool(PureWindowsPath(folder).drive)
    try:
        return ntpath.relpath(path, folder).replace("\\", "/") if windows else posixpath.relpath(path, folder)
    except ValueError:
        return str(path)


def moved_along(path: str, was: str, now: Path) -> Path:
    """Return where ``path`` would be if it had moved along with a folder, from ``was`` to ``now``."""
    way = relative_path(path, was)
    return Path(path if way == path else os.path.normpath(os.path.join(os.path.realpath(now), way)))


def remove_leftovers(*folders: Path) -> None:
    """Delete the temporary files of a run that was killed. Call it only while holding the folders' lock."""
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
    if "requested and" in reason:  # NumPy's words for a write that was cut short
        reason = os.strerror(errno.ENOSPC)
    if isinstance(error, PermissionError) and (getattr(error, "winerror", None) or error.filename2):
        remedy = f"If another program, such as Excel, has it or a file in it open, close that. {remedy}"
    return AcimgError(f"{path} cannot be written: {reason}. {remedy}")


_MAX_BYTES = 16 * 2**20
_SAMPLE_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, *, legacy: bool = False) -> str:
    """A text file in UTF-8 or UTF-16, with its line ends and odd spaces made plain.

    With ``legacy``, any other is read as Windows-1252, in which spreadsheets in the West save.
    """
    if len(data := _first_bytes(path, what, _MAX_BYTES + 1)) > _MAX_BYTES:
        raise AcimgError(f"{path} is too large to be a {what}. Check the path.")
    return _plain(data.decode(_encoding(data, path, what, legacy), "replace"))


def text_blocks(path: Path, what: str, size: int) -> Iterator[str]:
    """Yield a text file of any length as ``read_text`` gives it, in whole lines of about ``size`` characters.

    The encoding is told from the start of the file, and may be Windows-1252.
    """
    data = _first_bytes(path, what, _SAMPLE_BYTES)
    encoding = _encoding(data, path, what, legacy=True, whole=len(data) < _SAMPLE_BYTES)
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        while text := file.read(size) + file.readline(size):
            yield _plain(text + file.readline(size) if text.endswith("\r") else text)  # it may be CR CR LF


def _first_bytes(path: Path, what: str, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise AcimgError(f"The {what} {path} cannot be read: {error.strerror}. Check the path.") from None


def _encoding(data: bytes, path: Path, what: str, legacy: bool, *, whole: bool = True) -> str:
    """Return the encoding of a file's bytes. Unless they are the ``whole`` file, they may end in a letter."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        # Other alphabets, and UTF-8 mixed with it, come out as runs of odd letters.
        odd = re.search("[^\0-\x7f]{3}|[\xc2\xc3][^\0-\x7f]|\ufffd", data.decode("cp1252", "replace"))
        if not legacy or encoding != "utf-8-sig" or odd:
            raise AcimgError(
                f"Line {line} of the {what} {path} is not valid UTF-8 text. Save it as UTF-8."
            ) from None
        return "cp1252"
    return encoding


def _plain(text: str) -> str:
    # On Windows, Python's csv module ends each line with CR CR LF unless the script prevents that.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
    return text.rstrip("\x1a\0")
