"""The output folder of a command that works on several recordings or results."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from filelock import FileLock, Timeout

from acimg import __version__
from acimg.base.errors import AcimgError
from acimg.base.files import atomic, busy, remove_leftovers, unwritable
from acimg.base.paths import kept_path, raise_unless_damaged
from acimg.store.manifest import MANIFEST, REPORT

if TYPE_CHECKING:
    import pandas as pd

Content: TypeAlias = "bytes | str | pd.DataFrame"
COMMANDS = "track", "cluster", "map", "widefield", "align", "decode", "encode", "regress", "tuning", "pupil"
_FORMAT = 1
_REMEDY = "Choose a folder with room that you may write to, with --out."


@dataclass(frozen=True)
class Output:
    """A locked folder that a command writes to."""

    folder: Path
    command: str
    names: tuple[str, ...]  # of all files that the command may write

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    def publish(self, files: Mapping[str, Content], sessions: Iterable[Path], about: dict[str, Any]) -> None:
        """Write the files, with tables as CSV, and remove what only an earlier run wrote.

        The folder's record names the ``sessions`` that it was made from, and holds ``about``.
        """
        places = {"sessions": list(map(os.path.abspath, sessions)), "folder": os.path.abspath(self.folder)}
        _write(self.folder, {record_name(self.command): _record(places | about), **files})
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
def open_output(out: str | os.PathLike[str], command: str, names: tuple[str, ...]) -> Iterator[Output]:
    """Lock ``out``. Files with these ``names`` may be replaced only if this command wrote them."""
    folder = kept_path(out)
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
    output, lock, unused = Output(folder, command, names), folder / ".lock", False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(lock, timeout=0):
            remove_leftovers(folder)
            if not record.exists():
                _write(folder, {record.name: _record({"finished": False})})
            try:
                yield output
            finally:
                if new and {path.name for path in folder.iterdir()} <= {record.name, lock.name}:
                    record.unlink()
                    unused = True
    except Timeout:
        raise busy(folder) from None
    except OSError as error:
        raise unwritable(folder, error, _REMEDY) from None
    finally:
        if unused:  # only now, since Windows cannot delete a lock that is held
            with contextlib.suppress(OSError):
                lock.unlink(missing_ok=True)
                folder.rmdir()


def read_record(folder: Path, command: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads((folder / record_name(command)).read_bytes())
        newer = record["format_version"] > _FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise_unless_damaged(folder / record_name(command), error)
        raise AcimgError(
            f"{folder} is not an output of `acimg {command}`. Pass the folder that it wrote."
        ) from None
    if newer:
        raise AcimgError(f"{folder} was written by a newer acimg. Upgrade to open it.")
    if not record.get("finished", True):
        raise AcimgError(f"`acimg {command}` did not finish writing {folder}. Run it again.")
    return record


def _write(folder: Path, files: Mapping[str, Content]) -> None:
    """Write all files under temporary names, and only then move them into place, the first one last."""
    with contextlib.ExitStack() as stack:
        for name, content in files.items():
            if isinstance(content, str):
                content = content.encode("utf-8", "replace")
            elif not isinstance(content, bytes):
                from acimg.formats.tables.spreadsheets import csv_bytes

                content = csv_bytes(content)
            stack.enter_context(atomic(folder / name)).write_bytes(content)
