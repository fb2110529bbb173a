"""A sheet's cells as typed columns."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from acimg.base import numbers
from acimg.base.errors import AcimgError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.quantities import in_unit_of, split_unit
from acimg.checks.finding import Finding
from acimg.checks.trials import column_kept_as_text, spellings_merged
from acimg.formats.tables.sheets import Sheet

ONSETS = "onset_s", "onset_frame"
TIMES = tuple(f"{name}_{unit}" for name in ("onset", "offset", "duration") for unit in ("s", "ms", "frame"))
OTHER_NAMES = {
    **{
        f"{name}_{unit}": f"{name}_s"
        for name in ("onset", "offset", "duration")
        for unit in ("sec", "secs", "seconds")
    },
    **dict.fromkeys(("onset_time_s", "onsets_s"), "onset_s"),
    "onset_frames": "onset_frame",
    **dict.fromkeys(("stim", "stimuli"), "stimulus"),
}
_CLOCK = re.compile(r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")


@dataclass
class Table:
    columns: dict[str, Array]
    findings: list[Finding] = field(default_factory=list)


def typed_columns(
    sheet: Sheet,
    path: Path,
    *,
    required: tuple[str, ...] = (),
    text: tuple[str, ...] = (),
    numeric: tuple[str, ...] = (),
) -> Table:
    """Return a sheet's columns as numbers where they can be read as such, and as text otherwise.

    Onsets and the ``required`` columns need a number in every row, and those in ``text`` a name. The
    ``numeric`` ones may have blank cells, but no other text.
    """
    texts, lines, table = _texts(sheet, path), [line for line, _ in sheet.rows], Table({})
    bare = {name: [split_unit(cell)[0] for cell in texts[name]] for name in texts.keys() - set(text)}
    shared = numbers.evident_marks(cell for column in bare.values() for cell in column)
    for name, column in texts.items():
        reader = _Column(path, name, column, lines, name in required, name in numeric)
        if name in text:
            table.columns[name] = reader.names(table.findings)
        else:
            table.columns[name] = reader.values(
                reader.decimal_mark(bare[name], shared, sheet.delimiter), table.findings
            )
    return table


def _texts(sheet: Sheet, path: Path) -> dict[str, list[str]]:
    if not sheet.rows:
        raise AcimgError(f"{path} has a header, but no trials below it.")
    names = [
        name if OTHER_NAMES.get(name) in sheet.names else OTHER_NAMES.get(name, name) for name in sheet.names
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
    numeric: bool

    def _fault(self, row: int, what: str) -> str:
        return f"Line {self.lines[row]} of {self.path} has {self.texts[row]!r} as its {self.name}, {what}"

    def decimal_mark(self, bare: list[str], shared: set[str], delimiter: str) -> str:
        """Return the column's decimal mark: a point, a comma, or "either" if it uses both.

        The column's own numbers decide, or else the marks that are ``shared`` by the other columns.
        """
        in_column = numbers.evident_marks(bare)
        doubtful = [row for row, text in enumerate(bare) if numbers.is_ambiguous(text)]
        if len(marks := in_column or shared) == 1:
            return next(iter(marks))
        commas = any("," in self.texts[row] for row in doubtful)
        if not doubtful or (not marks and (not commas or delimiter == ";")):
            return "," if commas else "." if len(in_column) < 2 else "either"
        raise AcimgError(
            self._fault(doubtful[0], "which can be read in two ways. Save numbers with a decimal point, and ")
            + "without marks between thousands."
        )

    def _number(self, text: str, mark: str) -> tuple[float | None, str]:
        if numbers.is_missing(text):
            return np.nan, ""
        if self.name in ("onset_s", "offset_s") and (clock := _CLOCK.fullmatch(text)):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")), ""
        number, unit = split_unit(text)
        return numbers.parse(number, mark), unit

    def values(self, mark: str, findings: list[Finding]) -> Array:
        known = {
            text: self._number(text, mark if len(mark) == 1 else ".,"["," in text])
            for text in set(self.texts)
        }
        parsed = in_unit_of(self.name, [known[text] for text in self.texts])
        unread = [row for row, value in enumerate(parsed) if value is None]
        if must_be_whole := (self.name in TIMES and "offset" not in self.name) or self.required:
            unread += [
                row for row, value in enumerate(parsed) if value != value and "duration" not in self.name
            ]
        if unread and (must_be_whole or self.numeric):
            raise AcimgError(
                self._fault(min(unread), "which is not a number. Correct it, or remove the line.")
            )
        if not unread:
            return np.array(parsed, float)
        if 2 * len(unread) < sum(value == value for value in parsed):
            findings.append(column_kept_as_text(self._fault(unread[0], "").rstrip()))
        return np.array(self.texts, str)

    def names(self, findings: list[Finding]) -> Array:
        """One stimulus gets one name, whether as 4000 or 4000.0, or as Tone or tone."""
        if "" in self.texts:
            raise AcimgError(
                self._fault(self.texts.index(""), "but every row needs one. Name it, or remove the line.")
            )
        spellings: dict[str, list[str]] = {}
        for text, _ in Counter(self.texts).most_common():
            spellings.setdefault(stimulus_key(text), []).append(text)
        findings += [spellings_merged(texts) for texts in spellings.values() if len(texts) > 1]
        return np.array([spellings[stimulus_key(text)][0] for text in self.texts], str)
