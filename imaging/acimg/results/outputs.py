"""The output folder of a command that works on several recordings or results."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from acimg import __version__
from acimg._files import atomic, busy, remove_leftovers, unwritable
from acimg.errors import AcimgError
from acimg.results.stored import MANIFEST

COMMANDS = "track", "cluster", "map", "widefield", "align", "decode"
_FORMAT = 1
_REMEDY = "Choose a folder with room that you may write to, with --out."


@dataclass(frozen=True)
class Output:
    folder: Path
    command: str
    names: tuple[str, ...]

    def publish(self, files: dict[str, bytes | str], about: dict[str, Any]) -> None:
        """All files are written before any takes its place, and the record, ``about``, comes last."""
        with contextlib.ExitStack() as stack:
            for name, content in {record_name(self.command): _record(about), **files}.items():
                data = content.encode("utf-8", "replace") if isinstance(content, str) else content
                stack.enter_context(atomic(self.folder / name)).write_bytes(data)

    def replace(self, files: dict[str, bytes | str], sessions: Iterable[Path], about: dict[str, Any]) -> None:
        """Publish, with a record of the ``sessions``, and remove what only an earlier run wrote."""
        places = {"sessions": list(map(os.path.abspath, sessions)), "folder": os.path.abspath(self.folder)}
        self.publish(files, places | about)
        for name in set(self.names) - files.keys():
            (self.folder / name).unlink(missing_ok=True)


def record_name(command: str) -> str:
    return f"acimg-{command}.json"


def output_kind(folder: Path) -> str | None:
    """The command, other than ``process`` and ``batch``, that wrote the folder."""
    return next((command for command in COMMANDS if os.path.exists(folder / record_name(command))), None)


def _record(about: dict[str, Any]) -> str:
    return json.dumps(
        {"format_version": _FORMAT, "acimg_version": __version__} | about, indent=1, allow_nan=False
    )


@contextlib.contextmanager
def open_output(folder: Path, command: str, names: tuple[str, ...]) -> Iterator[Output]:
    """Lock ``folder``. Files with these ``names`` may be replaced only if this command wrote them."""
    record, new = folder / record_name(command), not folder.exists()
    if folder.exists() and not folder.is_dir():
        raise AcimgError(f"{folder} is a file. Give --out the name of a folder.")
    if (folder / MANIFEST).exists():
        raise AcimgError(f"{folder} is the result of one recording. Give --out a folder of its own.")
    if not record.exists() and (other := output_kind(folder)):
        raise AcimgError(f"{folder} holds the output of `acimg {other}`. Give --out a folder of its own.")
    if not record.exists() and (taken := [name for name in names if (folder / name).exists()]):
        raise AcimgError(
            f"{folder} has a {taken[0]} that `acimg {command}` did not write. Choose another --out."
        )
    output, lock = Output(folder, command, names), folder / ".lock"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(lock, timeout=0):
            remove_leftovers(folder)
            if not record.exists():
                output.publish({}, {"finished": False})
            try:
                yield output
            finally:
                if new and {path.name for path in folder.iterdir()} <= {record.name, lock.name}:
                    record.unlink()
                    with contextlib.suppress(OSError):
                        lock.unlink()
                        folder.rmdir()
    except Timeout:
        raise busy(folder) from None
    except OSError as error:
        raise unwritable(folder, error, _REMEDY) from None


def session_path(folder: Path, record: dict[str, Any], session: int) -> Path:
    """Where a session would be had it moved along with the output, or else where it was."""
    old = Path(record["sessions"][session])
    moved = folder / os.path.relpath(old, record["folder"])
    return moved if moved.exists() else old


def read_record(folder: Path, command: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads((folder / record_name(command)).read_bytes())
        newer = record["format_version"] > _FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise AcimgError(
            f"{folder} is not an output of `acimg {command}`. Pass the folder that it wrote."
        ) from None
    if newer:
        raise AcimgError(f"{folder} was written by a newer acimg. Upgrade to open it.")
    if not record.get("finished", True):
        raise AcimgError(f"`acimg {command}` did not finish writing {folder}. Run it again.")
    return record
