"""Columns of numbers in a text file of any length, or in a workbook."""

import csv
import io
import re
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from acimg.base import numbers
from acimg.base.errors import AcimgError
from acimg.base.files import text_blocks, unwritable
from acimg.base.names import tidy
from acimg.base.numerics import Array
from acimg.formats.tables.lines import Line, by_name
from acimg.formats.tables.sheets import DELIMITERS, is_workbook, longest_sheet

_BLOCK, _HEAD = 2**22, 200_000  # characters
_HEAD_ROWS = 400
_IN_MEMORY = 2**24  # bytes of one column; the rest goes to a temporary file
_BASIC_UNIT = (
    r"[kmcuµμnp]?(v|a|s|sec|m|g|l|hz|n|pa)|(milli|micro)?(volts?|seconds?)|secs|min|deg(rees?)?|°c?|rad|%|db|"
    r"a\.? ?u\.?|arb\.?|px|pix(els?)?|counts?|ticks?|samples?|bits?|bool(ean)?|ttl|logic(al)?|digital|rpm|0/1"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|({_BASIC_UNIT})(\^?[23²³])?( ?/ ?({_BASIC_UNIT})(\^?[2²])?)?", re.IGNORECASE
)
_NO_SAMPLES = re.compile(r'\n(?:[ ,;\t|"]*|#(?!N/A|[A-Z/0]+[!?]).*)(?=\n)')  # an empty row, or a comment
_UNIT_IN_TITLE = re.compile(r".*\S\s*[(\[]([^()\[\]]+)[)\]]")


@dataclass(frozen=True)
class Head:
    """What the first rows of a file tell about all of them."""

    titles: list[str]
    units: list[str]
    rows: list[list[str]]  # the first of those with samples
    above: list[str]  # the lines of the file before those
    delimiter: str
    decimal: str


def read_head(path: Path, what: str) -> Head:
    return _head(next(_blocks(path, what, _HEAD), ""), path)


def read_columns(path: Path, what: str) -> dict[str, Line]:
    """Return a file's columns of numbers by name, with NaN for blank cells.

    Empty rows are left out, and so are columns that are empty or hold words. The header is the last row
    above the numbers, or the one above that if the last holds units.
    """
    blocks = _blocks(path, what, _BLOCK)
    head = _head(first := next(blocks, ""), path)
    columns = [_Column(title, head.decimal, path) for title in head.titles]
    for text in chain([first.split("\n", len(head.above))[-1]], blocks):
        for column, values in zip(columns, _parsed(text, head, path), strict=False):
            column.add(values)
    return by_name(
        Line(column.title, unit, column.size, column.read)
        for column, unit in zip(columns, head.units, strict=True)
        if column.holds_numbers()
    )


def _blocks(path: Path, what: str, size: int) -> Iterator[str]:
    if is_workbook(path):
        return iter(["".join("\t".join(map(tidy, cells)) + "\t\n" for cells in longest_sheet(path, what))])
    return text_blocks(path, what, size)


def _is_number(cell: str) -> bool:
    return any(numbers.parse(cell, mark) is not None for mark in ".,")


def _head(text: str, path: Path) -> Head:
    lines = text[:_HEAD].split("\n")[:_HEAD_ROWS]
    body = [line for line in lines if line.strip(" ,;\t|") and not line.startswith("#")]
    late = body[len(body) // 2 : -1] or body[-1:]
    delimiter = next((mark for mark in DELIMITERS[::-1] if all(mark in line for line in late)), ",")
    rows = [[tidy(cell) for cell in cells_of(line, delimiter)] for line in lines]
    numeric = [0 if are_units(row) else sum(map(_is_number, row)) for row in rows]
    most = max(*numeric, 1)
    full = (i for i, n in enumerate(numeric) if n >= most - 1 and 2 * n > sum(map(bool, rows[i])))
    first = next(full, numeric.index(most) if most in numeric else 0)
    filled = [i for i in range(first) if any(rows[i])]
    while filled and _are_samples(rows[filled[-1]]):
        first = filled.pop()  # a first row of samples in which some are missing
    if not filled:
        raise AcimgError(
            f"{path} has no header row above rows of numbers. Name each channel in its first line."
        )
    titles, stated = rows[filled[-1]], []
    if len(filled) > 1 and are_units(titles) and sum(map(bool, rows[filled[-2]])) >= sum(map(bool, titles)):
        titles, stated = rows[filled[-2]], titles
    titles = [titles[0].lstrip("# "), *titles[1:]]
    units = [_unit(title, unit) for title, unit in zip(titles, stated + [""] * len(titles), strict=False)]
    samples = [row for row in rows[first:] if any(row)]
    cells = [cell for row in samples for cell in row]
    marks = numbers.evident_marks(cells)
    comma = marks == {","} or (not marks and delimiter != "," and any("," in cell for cell in cells))
    return Head(titles, units, samples, lines[:first], delimiter, "," if comma else ".")


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line of text, without their quotes."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _are_samples(row: list[str]) -> bool:
    return not are_units(row) and all(_is_number(cell) or numbers.is_missing(cell) for cell in row)


def are_units(row: list[str]) -> bool:
    """Return whether at least half of a row's words are units. A dash or a 1 stands for no unit."""
    if set(row) - {""} == {"-"}:
        return True
    words = [cell for cell in row if not numbers.is_missing(cell) and cell != "1"]
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    return 2 * units >= len(words) > 0 and not any(map(_is_number, words))


def _unit(title: str, stated: str) -> str:
    unit = stated.strip("()[] ") or ((found := _UNIT_IN_TITLE.fullmatch(title)) and found[1]) or ""
    return "" if numbers.is_missing(unit) or unit == "1" else unit


def _parsed(text: str, head: Head, path: Path) -> list[Array]:
    """Return the columns of some rows, as numbers where pandas reads them and as text otherwise."""
    import pandas as pd

    text = _NO_SAMPLES.sub("", f"\n{text}\n".replace("−", "-"))
    for line in head.above[-2:]:  # the header comes again where files were joined
        text = text.replace(f"\n{line}\n", "\n") if line else text
    if not text.strip():
        return []
    width = max(len(head.titles), *map(len, head.rows), len(cells_of(text.split("\n", 2)[1], head.delimiter)))
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=head.delimiter,
            decimal=head.decimal if head.decimal != head.delimiter else ".",
            names=range(width),
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
        )
    except ValueError as error:
        reason = "a row has more values than the header has names" if "Expected" in str(error) else error
        raise AcimgError(
            f"{path} is not a table of samples: {str(reason).strip()}. Export it again."
        ) from None
    if table.iloc[:, len(head.titles) :].notna().to_numpy().any():
        raise AcimgError(
            f"Rows of {path} have more values than the header has names. If numbers have decimal commas, "
            "separate the columns with semicolons."
        )
    return [
        column.to_numpy(float) if column.dtype.kind in "biuf" else column.fillna("").to_numpy(object)
        for _, column in table.items()
    ]


class _Column:
    """The numbers of one column so far."""

    def __init__(self, title: str, decimal: str, path: Path) -> None:
        self.title, self.size, self._decimal, self._path = title, 0, decimal, path
        self._numbers = self._words = 0
        self._first_word = ""
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)

    def add(self, cells: Array) -> None:
        values = cells if cells.dtype.kind == "f" else self._from_text([str(cell).strip() for cell in cells])
        try:
            self._store.write(values.tobytes())
        except OSError as error:
            remedy = f"The samples of {self._path.name} are kept there while it is read."
            raise unwritable(Path(tempfile.gettempdir()), error, remedy) from None
        self.size += len(values)
        self._numbers += int(np.isfinite(values).sum())

    def _from_text(self, texts: list[str]) -> Array:
        marks = numbers.evident_marks(texts)
        known: dict[str, float | None] = {"True": 1, "TRUE": 1, "False": 0, "FALSE": 0}
        for text in set(texts) - known.keys():
            mark = next(iter(marks), self._decimal) if len(marks) < 2 else ".,"["," in text]
            known[text] = np.nan if numbers.is_missing(text) else numbers.parse(text, mark)
        words = [row for row, text in enumerate(texts) if known[text] is None]
        if words and not self._words:
            self._first_word = f"{texts[words[0]]!r} in sample {self.size + words[0] + 1}"
        self._words += len(words)
        return np.array([known[text] for text in texts], float)

    def holds_numbers(self) -> bool:
        """Return False for a column that is empty or mostly words. One with a few words is refused."""
        if 0 < self._words <= self._numbers:
            raise AcimgError(
                f"The channel {self.title} of {self._path} has {self._first_word}, which is not a number. "
                "Correct it, or leave it empty."
            )
        return self._numbers > 0 and not self._words

    def read(self, start: int, stop: int) -> Array:
        self._store.seek(8 * start)
        return np.frombuffer(bytearray(self._store.read(8 * (stop - start))))
