"""Paths that users give, and the reasons outside a file for which it cannot be read."""

import contextlib
import errno
import os
from pathlib import Path

from acimg.base.errors import OUT_OF_MEMORY, AcimgError, SettingsError

_LONGEST_NAME = 255  # of one file or folder: bytes on Linux and macOS, and characters on Windows
_TOO_MANY_FILES = "Close some results or programs, or raise the limit with `ulimit -n`."
_DRIVE = "Check that its drive is connected and sound."
_REMEDIES = {
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), _TOO_MANY_FILES),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM), "Check its permissions, and that no other program has locked it."
    ),
    **dict.fromkeys((errno.EIO, errno.ESTALE, errno.ENODEV, errno.ENOTCONN, errno.ETIMEDOUT), _DRIVE),
    errno.ENOMEM: "Close other programs.",
}


class UnreachableError(AcimgError):
    """A file cannot be read now, though it may be sound."""


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path with its ``~`` expanded. One that the system cannot even look up is refused."""
    expanded = Path(os.path.expanduser(path))
    shown = text if len(text := str(expanded)) < 100 else f"{text[:60]}...{text[-20:]}"
    if any(len(name if os.name == "nt" else os.fsencode(name)) > _LONGEST_NAME for name in expanded.parts):
        raise SettingsError(f"A name in {shown} is too long for a file or folder. Choose a shorter one.")
    try:
        expanded.exists()
    except OSError as error:
        raise AcimgError(f"{shown} cannot be used: {error.strerror}. Check the path.") from None
    return expanded


def kept_path(path: str | os.PathLike[str]) -> Path:
    """Return a user's path for an object that keeps it. It names the same file from any current folder."""
    return user_path(path).absolute()


def shown_path(path: Path) -> Path:
    """Return a path as it is printed: from the current folder, if it lies within that."""
    with contextlib.suppress(OSError, ValueError):  # the current folder may have been deleted
        return path.relative_to(Path.cwd())
    return path


def unreachable(path: str | os.PathLike[str], error: BaseException) -> UnreachableError | None:
    """Return the error to show if reading a file failed for a reason that says nothing about its content."""
    if isinstance(error, MemoryError):
        return UnreachableError(OUT_OF_MEMORY)
    if isinstance(error, OSError) and error.errno in _REMEDIES:
        return UnreachableError(
            f"{path} cannot be read: {os.strerror(error.errno)}. {_REMEDIES[error.errno]}"
        )
    return error if isinstance(error, UnreachableError) else None


def raise_unless_damaged(path: str | os.PathLike[str], error: BaseException) -> None:
    """Raise the ``unreachable`` error for a failed read, if there is one.

    Call this before a file is called damaged. People delete or overwrite what is called that.
    """
    if true_reason := unreachable(path, error):
        raise true_reason from None
