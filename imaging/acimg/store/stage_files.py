"""Write a result folder. Each stage is a file named after what it was computed from."""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from filelock import FileLock, Timeout

from acimg import __version__
from acimg.base.errors import AcimgError
from acimg.base.files import TEMPORARY, atomic, busy, remove_leftovers, unwritable
from acimg.base.paths import UnreachableError
from acimg.base.records import digest
from acimg.base.rows import Room
from acimg.checks.finding import Finding
from acimg.store.hdf5 import read_hdf5, write_large
from acimg.store.manifest import (
    BEHAVIOUR,
    EDITS,
    FIGURES,
    FORMAT_VERSION,
    MANIFEST,
    REPORT,
    STAGES,
    TRIALS,
    Manifest,
    read_manifest,
    report_stamp,
)
from acimg.store.results import Stored
from acimg.store.session_state import STYLE_SHEET, style_sheet

_R = TypeVar("_R")
_LOCK, _STAGE_FILES = ".lock", "plane*-????????????????.h5"
_FIGURE = re.compile(r"plane\d+-[a-z]+|trial_averages|mean_response")
_PAGE_START = b"<!doctype html>"
_REMEDY = "Choose a folder with room that you may write to, with --out."


@dataclass(frozen=True)
class Stage(Generic[_R]):
    file: str
    data: _R


@dataclass(frozen=True)
class Page:
    html: str
    figures: dict[str, str]  # as SVG, by name
    findings: tuple[Finding, ...] = ()  # why it lacks its figures, if it does


class Store:
    def __init__(self, folder: Path, check: Callable[[], None]) -> None:
        self.folder, self._check = folder, check
        self._used: set[str] = set()

    def scratch(self) -> Path:
        """Return a new path for scratch data each time, since a cluster's workers may outlive their run."""
        return self.folder / STAGES / f"{TEMPORARY}bins-{uuid.uuid4().hex[:8]}"

    def stage(self, name: str, kind: type[_R], key: object, compute: Callable[[Room], _R]) -> Stage[_R]:
        """Return the stage with this key, which is computed only if the folder does not have it.

        ``compute`` is handed room in the stage's file for its traces, so that they need not fit in memory.
        """
        path = self.folder / STAGES / f"{name}-{digest(__version__, key)}.h5"
        self._used.add(path.name)
        with contextlib.suppress(OSError, UnreachableError):
            return Stage(path.name, read_hdf5(path, kind))
        with atomic(path) as temporary:
            write_large(temporary, compute)
            self._check()
        return Stage(path.name, read_hdf5(path, kind))

    def publish(self, manifest: Manifest, shown: Stored, report: Page) -> None:
        """Make the stages of this run the folder's result, and remove those that it replaces."""
        text = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=1, allow_nan=False)
        with self._views(shown, report), atomic(self.folder / MANIFEST) as temporary:
            temporary.write_text(text, "utf-8")
        stages = self.folder / STAGES
        for path in (*stages.glob(_STAGE_FILES), *stages.glob(f"{EDITS}/*.h5")):
            if path.name.split(".")[0] + ".h5" not in self._used:
                with contextlib.suppress(OSError):
                    path.unlink()

    def replace_report(self, shown: Stored, report: Page) -> None:
        with self._views(shown, report):
            pass

    @contextlib.contextmanager
    def _views(self, shown: Stored, report: Page) -> Iterator[None]:
        """Write the report and the style sheet on entry, and move them into place when the context ends.

        The report's figures are then written too.
        """
        with atomic(self.folder / REPORT) as page, atomic(self.folder / STYLE_SHEET) as sheet:
            page.write_text(report.html, "utf-8", errors="replace")
            sheet.write_text(style_sheet(shown), "utf-8")
            yield
        (figures := self.folder / FIGURES).mkdir(exist_ok=True)
        for path in figures.glob("*.svg"):
            if _FIGURE.fullmatch(path.stem) and path.stem not in report.figures:
                path.unlink()
        for name, text in report.figures.items():
            with atomic(figures / f"{name}.svg", durable=False) as temporary:
                temporary.write_text(text, "utf-8", errors="replace")


@contextlib.contextmanager
def open_store(folder: Path, check: Callable[[], None] = lambda: None) -> Iterator[Store]:
    """Lock ``folder`` for one run. However that ends, only whole files are left.

    ``check`` is called before a stage is kept, and raises if its input cannot be trusted.
    """
    _check_ours(folder)
    stages, new = folder / STAGES, not folder.exists()
    lock = FileLock(stages / _LOCK, timeout=0)
    try:
        stages.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise busy(folder) from None
    except OSError as error:
        raise unwritable(folder, error, _REMEDY) from None
    try:
        remove_leftovers(folder, stages, folder / FIGURES)
        yield Store(folder, check)
    except OSError as error:
        if error.filename is None or Path(error.filename).is_relative_to(folder):
            raise unwritable(folder, error, _REMEDY) from None
        raise
    finally:
        remove_leftovers(folder, stages)
        lock.release()
        if not any(stages.glob("*.h5")):
            with contextlib.suppress(OSError):
                (stages / _LOCK).unlink(missing_ok=True)
                stages.rmdir()
                if new:
                    folder.rmdir()


def _check_ours(folder: Path) -> None:
    """Refuse a folder in which someone else's files, or a newer acimg's, would be replaced."""
    if folder.exists() and not folder.is_dir():
        raise AcimgError(f"{folder} is a file. Give --out the name of a folder.")
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / MANIFEST).read_bytes())["format_version"] > FORMAT_VERSION:
            read_manifest(folder)
    if name := _foreign_file(folder):
        raise AcimgError(
            f"{folder} has a file {name} that acimg did not write. Move it away, or choose another folder "
            "with --out."
        )


def _foreign_file(folder: Path) -> str | None:
    """Return the name of a file that a run would replace although acimg did not write it, or None.

    Beside stage files, a file that was cut short counts as acimg's own, so that a rerun mends it.
    """
    begun = any((folder / STAGES).glob(_STAGE_FILES))
    if (folder / MANIFEST).exists():
        try:
            content = json.loads((folder / MANIFEST).read_bytes())
            begun = isinstance(content, dict) and {"format_version", "acimg_version"} <= content.keys()
        except (OSError, ValueError):
            pass
        if not begun:
            return MANIFEST
    if (report := folder / REPORT).exists() and report_stamp(folder) is None:
        start = report.read_bytes().strip(b"\0") if begun and os.access(report, os.R_OK) else None
        if start is None or not _PAGE_START.startswith(start[: len(_PAGE_START)]) or b"</html>" in start:
            return REPORT
    return next((name for name in (TRIALS, BEHAVIOUR) if not begun and (folder / name).exists()), None)
