"""A trial table as typed columns."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from acimg.base import numbers
from acimg.base.errors import AcimgError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.formats.tables.sheets import Sheet, read_sheet

ONSETS = "onset_s", "onset_frame"
_WHAT = "trial table"
_OTHER_NAMES = {
    **{
        f"{name}_{unit}": f"{name}_s" for name in ("onset", "duration") for unit in ("sec", "secs", "seconds")
    },
    **dict.fromkeys(("onset_time_s", "onsets_s"), "onset_s"),
    "onset_frames": "onset_frame",
    **dict.fromkeys(("stim", "stimuli"), "stimulus"),
}
_TIMES = *ONSETS, "duration_s", "onset_ms", "duration_ms"


@dataclass
class Table:
    columns: dict[str, Array]
    notes: list[str] = field(default_factory=list)


def is_trial_table(path: Path) -> bool:
    with contextlib.suppress(AcimgError):
        return read_sheet(path, _WHAT, _is_header) is not None
    return False


def read_table(path: Path) -> Table:
    """A column is numbers, with NaN for blanks, or else text. ``stimulus`` is always text."""
    sheet = read_sheet(path, _WHAT, _is_header)
    if sheet is None:
        raise AcimgError(
            f"{path} has no column named stimulus. A trial table needs a header row with onset_s (or "
            "onset_frame) and stimulus, separated by commas, semicolons or tabs."
        )
    return in_seconds(typed_columns(sheet, path, text=("stimulus",)), path)


def typed_columns(
    sheet: Sheet, path: Path, *, required: tuple[str, ...] = (), text: tuple[str, ...] = ()
) -> Table:
    """Onsets and the ``required`` columns need a number in every row, and those in ``text`` a name."""
    texts, lines, table = _texts(sheet, path), [line for line, _ in sheet.rows], Table({})
    shared = numbers.evident_marks(cell for name in texts.keys() - set(text) for cell in texts[name])
    for name, column in texts.items():
        reader = _Column(path, name, column, lines, name in required)
        if name in text:
            table.columns[name] = reader.names(table.notes)
        else:
            table.columns[name] = reader.values(reader.decimal_mark(shared, sheet.delimiter), table.notes)
    return table


def in_seconds(table: Table, path: Path) -> Table:
    for name in ("onset", "duration"):
        if f"{name}_ms" in table.columns and f"{name}_s" not in table.columns:
            table.columns[f"{name}_s"] = table.columns.pop(f"{name}_ms") / 1000
        elif name in table.columns and not {f"{name}_s", f"{name}_frame"} & table.columns.keys():
            raise AcimgError(
                f"The column {name} of {path} states no unit. If it is in seconds, name it {name}_s."
            )
    return table


def _is_header(names: list[str]) -> bool:
    return any(_OTHER_NAMES.get(name, name) == "stimulus" for name in names)


def _texts(sheet: Sheet, path: Path) -> dict[str, list[str]]:
    if not sheet.rows:
        raise AcimgError(f"{path} has a header, but no trials below it.")
    names = [
        name if _OTHER_NAMES.get(name) in sheet.names else _OTHER_NAMES.get(name, name)
        for name in sheet.names
    ]
    if twice := [name for name, n in Counter(names).items() if n > 1 and name]:
        raise AcimgError(f"{path} has two columns named {twice[0]}. Rename or remove one.")
    width = max(i for i, name in enumerate(names) if name) + 1
    for line, cells in sheet.rows:
        if sheet.delimiter and any(cells[len(names) :]):
            raise AcimgError(
                f"Line {line} of {path} has more values than the header has names. If numbers have decimal "
                "commas, separate the columns with semicolons."
            )
    rows = [[*cells, *[""] * width] for _, cells in sheet.rows]
    return {name: [row[i] for row in rows] for i, name in enumerate(names) if name}


@dataclass(frozen=True)
class _Column:
    path: Path
    name: str
    texts: list[str]
    lines: list[int]
    required: bool

    def _fault(self, row: int, what: str) -> str:
        return f"Line {self.lines[row]} of {self.path} has {self.texts[row]!r} as its {self.name}, {what}"

    def decimal_mark(self, shared: set[str], delimiter: str) -> str:
        """The column's own numbers decide, or else those of the other columns."""
        own = numbers.evident_marks(self.texts)
        doubtful = [row for row, text in enumerate(self.texts) if numbers.is_ambiguous(text)]
        if len(marks := own or shared) == 1:
            return next(iter(marks))
        commas = any("," in self.texts[row] for row in doubtful)
        if not doubtful or (not marks and (not commas or delimiter == ";")):
            return "," if commas else "." if len(own) < 2 else "either"
        raise AcimgError(
            self._fault(doubtful[0], "which can be read in two ways. Save numbers with a decimal point, and ")
            + "without marks between thousands."
        )

    def values(self, mark: str, notes: list[str]) -> Array:
        parsed = [
            np.nan
            if numbers.is_missing(text)
            else numbers.parse(text, mark if len(mark) == 1 else ".,"["," in text])
            for text in self.texts
        ]
        unread = [row for row, value in enumerate(parsed) if value is None]
        if self.name in _TIMES or self.required:
            unread += [
                row for row, value in enumerate(parsed) if value != value and "duration" not in self.name
            ]
            if unread:
                raise AcimgError(
                    self._fault(min(unread), "which is not a number. Correct it, or remove the line.")
                )
        if not unread:
            return np.array(parsed, float)
        if 2 * len(unread) < sum(value == value for value in parsed):
            notes.append(self._fault(unread[0], "so that whole column is kept as text."))
        return np.array(self.texts, str)

    def names(self, notes: list[str]) -> Array:
        """One stimulus gets one name, whether as 4000 or 4000.0, or as Tone or tone."""
        if "" in self.texts:
            raise AcimgError(
                self._fault(self.texts.index(""), "but every row needs one. Name it, or remove the line.")
            )
        spellings: dict[str, list[str]] = {}
        for text, _ in Counter(self.texts).most_common():
            spellings.setdefault(stimulus_key(text), []).append(text)
        notes += [
            f"The stimuli {' and '.join(map(repr, texts))} are taken to be one."
            for texts in spellings.values()
            if len(texts) > 1
        ]
        return np.array([spellings[stimulus_key(text)][0] for text in self.texts], str)
