"""What all outcomes share."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.checks.finding import Finding, HasFindings
from acimg.figures.images import data_uri
from acimg.figures.pages import render
from acimg.formats.tables.spreadsheets import read_csv
from acimg.pipeline.pooling.changed_sessions import outdated
from acimg.store.outputs import read_record


class Outcome(HasFindings):
    _PICTURES: ClassVar[tuple[str, ...]] = ()  # a notebook shows the first of these figures that it has
    folder: Path
    warnings: list[str]

    def _repr_html_(self) -> str:
        files = (self.folder / f"{name}.svg" for name in self._PICTURES)
        picture = next((data_uri(file.read_bytes(), "svg+xml") for file in files if file.exists()), None)
        return render(
            "notebook.html", text=repr(self).strip("<>"), figures=[], findings=self._findings, picture=picture
        )


@contextlib.contextmanager
def opening(folder: Path, command: str) -> Iterator[dict[str, Any]]:
    """Yield the record of a command's folder, and turn a failure to read a file into an ``AcimgError``."""
    try:
        yield read_record(folder, command)
    except (OSError, ValueError, KeyError, TypeError) as error:
        if isinstance(error, AcimgError):
            raise
        raise_unless_damaged(folder, error)
        raise AcimgError(f"{folder} is damaged, or lacks a file. Run `acimg {command}` again.") from None


def changes(folder: Path, command: str) -> list[Finding]:
    """Return findings about sessions that have changed since. Each is also given as a Python warning."""
    for found in (findings := outdated(folder, command)):
        warnings.warn(found.text, stacklevel=4)
    return findings


def table(folder: Path, name: str) -> pd.DataFrame:
    texts = (
        "area",
        "animal",
        "group",
        "contrast",
        "name",
        "path",
        "message",
        "method",
        "window",
        "true",
        "decoded",
        "up",
        "down",
        "best_stimulus",
    )
    return read_csv(folder / f"{name}.csv", texts)
