"""The cells of a CSV, TSV or .xlsx file as text, from its header row on."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acimg.base.errors import AcimgError
from acimg.base.files import read_text
from acimg.base.names import plain_name, tidy
from acimg.base.paths import raise_unless_damaged

DELIMITERS = ",", ";", "\t", "|"
MOST_ROWS, MOST_CELLS, MOST_BYTES = 200_000, 2_000_000, 256 * 2**20  # the last of a file once unpacked
_HEADER_WITHIN = 60  # rows

_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    names: list[str]
    titles: list[str]  # as the file spells them
    rows: _Rows  # each with its line in the file
    delimiter: str  # empty for a workbook


def read_sheet(path: Path, what: str, is_header: Callable[[list[str]], bool] | None) -> Sheet | None:
    """Return a table's header and the rows below it as text, or None if no row is a header.

    Rows above the header and empty rows are left out. Without ``is_header``, the header is the first of the
    widest rows that hold no number.
    """
    workbook = is_workbook(path)
    readings = _workbook(path, what) if workbook else _delimited(path, what)
    found = []
    for key, rows in readings.items():
        rows = [(line, [tidy(cell) for cell in cells]) for line, cells in rows]
        rows = [(line, cells) for line, cells in rows if any(cells)]
        headers = [
            i
            for i, (_, cells) in enumerate(rows[:_HEADER_WITHIN])
            if (is_header(list(map(plain_name, cells))) if is_header else _all_words(cells))
        ]
        if headers:
            first = max(headers, key=lambda i: sum(map(bool, rows[i][1])))
            names = [plain_name(cell) for cell in rows[first][1]]
            body = [
                (n, cells)
                for n, cells in rows[first + 1 :]
                if cells != rows[first][1] and not _is_comment(cells)
            ]
            check_size(len(body), len(names), path)
            found.append((key, Sheet(names, rows[first][1], body, "" if workbook else key)))
    if workbook and is_header and len(found) > 1:
        raise AcimgError(
            f"{path} has a {what} on each of the sheets {', '.join(key for key, _ in found)}. Save the one "
            "that belongs to this recording as a file of its own."
        )
    return max((sheet for _, sheet in found), key=lambda sheet: len(sheet.names), default=None)


def is_workbook(path: Path) -> bool:
    """Return whether a file is named like a workbook. The kinds that cannot be read are refused."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise AcimgError(f"{path} is in a format that acimg does not read. Save it as .xlsx or .csv.")
    return path.suffix.lower() in (".xlsx", ".xlsm")


def longest_sheet(path: Path, what: str) -> list[list[str]]:
    """Return the cells of the workbook's sheet that has the most rows, as text."""
    return [cells for _, cells in max(_workbook(path, what).values(), key=len, default=[])]


def check_size(rows: int, columns: int, name: object) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise AcimgError(
            f"{name} has at least {rows:,} rows of {columns:,} columns, and acimg reads tables of up to "
            f"{MOST_ROWS:,} rows and {MOST_CELLS:,} cells. Keep one row per trial, and the columns that "
            "matter."
        )


def _all_words(cells: list[str]) -> bool:
    return any(map(plain_name, cells)) and not any(
        re.fullmatch(r"[-+0-9.,; \t|e]*[0-9]", cell) for cell in cells
    )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _delimited(path: Path, what: str) -> dict[str, _Rows]:
    text, readings = read_text(path, what, legacy=True), {}
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            continue
        # A quote that is never closed swallows all the rows after it.
        if rows and text.count('"') % 2 and any("\n" in cell for cell in rows[-1][1]):
            line = rows[-2][0] + 1 if len(rows) > 1 else 1
            raise AcimgError(f"Line {line} of {path} opens a quote that is never closed. Remove it.")
        readings[delimiter] = rows
    return readings


def _workbook(path: Path, what: str) -> dict[str, _Rows]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MOST_BYTES:
                raise AcimgError(f"{path} is too large to be a {what}. Save its one sheet alone.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return {sheet.title: _filled_rows(sheet, path) for sheet in book.worksheets}
    except AcimgError:
        raise
    except OSError as error:
        raise AcimgError(f"The {what} {path} cannot be read: {error.strerror}. Check the path.") from None
    except Exception as error:  # zipfile and openpyxl fail in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is damaged, or is not a workbook. Save it again as .xlsx.") from None


def _filled_rows(sheet: Any, path: Path) -> _Rows:
    """Return the rows that hold a value, as text, each with its line number.

    Formatting alone can make a sheet claim a million rows, so empty rows and trailing cells are dropped.
    """
    sheet.reset_dimensions()
    rows, total = [], 0
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if left := len(cells) - cells.count(None):
            texts = []
            for cell in cells:
                texts.append("" if cell is None else str(cell))
                if not (left := left - (cell is not None)):
                    break
            rows.append((line, texts))
            check_size(len(rows), (total := total + len(texts)) // len(rows), path)
    return rows
