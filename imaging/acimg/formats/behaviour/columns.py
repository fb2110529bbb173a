"""The columns of a long table, as numbers or text, with the unit that the header gives each.

A table of samples can have millions of rows, so pandas reads its body. Only a column that pandas cannot read
as numbers is looked at cell by cell.
"""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base import numbers
from acimg.base.errors import AcimgError
from acimg.base.files import text_blocks
from acimg.base.names import plain_name, tidy
from acimg.base.numerics import Array
from acimg.formats.tables.samples import are_units, cells_of
from acimg.formats.tables.sheets import DELIMITERS, read_sheet

EVENT_NAMES = re.compile(
    r"events?(_?(name|type|code|id|label))?|code|name|label|type|kind|trial_type|stim(ulus)?"
)
_WHAT = "table of behaviour"
_HEAD = 200  # lines, in which the header and the decimal mark are sought
_COMMENT = re.compile(r"^#(?![A-Z/0]+[!?]|N/A).*\n?", re.MULTILINE)  # but no spreadsheet's error
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(r"_(cm|mm|um|m|deg|rad|px|v|mv|hz|s|ms)(?:_(?:per_)?(s))?$")
_TIME_OF_DAY = re.compile(r"(\d{4}-\d\d-\d\d[ T])?\d{1,2}:\d\d:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?")
_SUMMARY = re.compile(r"(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    title: str  # as the file spells it
    name: str  # in lower case with underscores, and without a unit in brackets
    unit: str
    values: Array  # numbers with NaN for blanks, or text with "" for them

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    @property
    def filled(self) -> Array:
        return np.asarray(self.values != "" if self.is_text else np.isfinite(self.values))


def read_columns(path: Path) -> list[Column]:
    """Return the columns of a CSV, TSV or .xlsx file."""
    if path.suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"):
        return _delimited(path)
    if (sheet := read_sheet(path, _WHAT, None)) is None:
        raise _no_header(path)
    rows = [[*cells, *[""] * len(sheet.titles)][: len(sheet.titles)] for _, cells in sheet.rows]
    units = rows.pop(0) if rows and _is_units(rows[0]) else []
    return _typed(pd.DataFrame(rows, dtype=object), sheet.titles, units, ".", path)


def frame_columns(table: pd.DataFrame | pd.Series, label: str) -> list[Column]:
    """Return the columns of a DataFrame. An index that has a name, or holds times, is one of them."""
    table = pd.DataFrame(table)
    if any(table.index.names) or table.index.dtype.kind in "fmM":
        names = [name or "time" for name in table.index.names]
        table = table if set(names) & set(table.columns) else table.rename_axis(names).reset_index()
    titles = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    return _typed(table, titles, [], ".", label)


def _delimited(path: Path) -> list[Column]:
    text = "".join(text_blocks(path, _WHAT, 2**24))
    if "\0" in text[:10_000]:
        raise AcimgError(f"{path} is not a table. Save the behaviour as a CSV file with a header row.")
    head = text[:2_000_000].split("\n")[:_HEAD]
    body = [line for line in head if line.strip(" ,;\t|") and not line.startswith("#")]
    delimiter, header = _delimiter_and_header(head, body[len(body) // 2 :], path)
    titles, *below = (_cells(line, delimiter) for line in head[header:])
    units = next(filter(any, below), [])
    skipped = below.index(units) + 1 if _is_units(units) else 0
    marks = numbers.evident_marks(cell for row in below for cell in row)
    mark = (
        next(iter(marks)) if len(marks) == 1 else "," if delimiter == ";" and not marks else "." * bool(marks)
    )
    rest = "".join(text.split("\n", header + skipped + 1)[header + skipped + 1 :])
    rest = rest.replace(f"\n{head[header]}\n", "\n")
    rest = _COMMENT.sub("", rest) if "#" in rest else rest
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                io.StringIO(rest.rstrip() + "\n"),
                sep=delimiter,
                names=range(len(titles) + 1),
                decimal="," if mark == "," != delimiter else ".",
                skipinitialspace=True,
                skip_blank_lines=len(titles) > 1,  # in a single column, an empty line is a missing value
                index_col=False,
                low_memory=False,
                keep_default_na=False,  # which would take an event that is called None for a missing one
                na_values=["", "NaN", "nan", "-nan", "NA", "<NA>", "1.#QNAN", "-1.#IND"],
            )
        fits = bool(table.iloc[:, -1].isna().all())
    except (ValueError, pd.errors.ParserWarning):
        fits = False
    if not fits:
        raise AcimgError(
            f"A line of {path} has more values than the header has names, or a quote that is never closed. "
            "If numbers have decimal commas, separate the columns with semicolons."
        )
    return _typed(table.iloc[:, :-1], titles, units if skipped else [], mark, path)


def _delimiter_and_header(head: list[str], body: list[str], path: Path) -> tuple[str, int]:
    """Return the delimiter, and the index of the header.

    The header is a row of words. A title above it is narrower, names no time, or has no numbers below it.
    """
    found = []
    for rank, delimiter in enumerate(DELIMITERS):
        used = sum(delimiter in line for line in body) > len(body) / 2
        widest = max((len(_cells(line, delimiter)) for line in body[:5]), default=1)
        rows = [(index, _cells(line, delimiter)) for index, line in enumerate(head[:60])]
        rows = [(index, [cell for cell in cells if not numbers.is_missing(cell)]) for index, cells in rows]
        rows = [(index, cells) for index, cells in rows if cells]
        rows = [
            row for n, row in enumerate(rows) if not n or not _is_units(row[1]) or _has_number(rows[n - 1][1])
        ]
        for (index, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            if not _has_number(cells):
                timed = any(re.search("time|frame|onset", cell.lower()) for cell in cells)
                merit = (
                    used and len(cells) > 1,
                    len(cells) > 1,
                    min(len(cells), widest),
                    timed,
                    _has_number(below),
                    -index,
                    rank,
                )
                found.append((merit, delimiter if len(cells) > 1 else ";", index))
    if not found:
        raise _no_header(path)
    return max(found)[1:]


def _has_number(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[-+−]?[.,]?\d[-+\d.,:; \tTeE]*", cell) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    return [tidy(cell) for cell in cells_of(line, delimiter)]


def _is_units(cells: list[str]) -> bool:
    """Return whether a row holds units, or only dashes in their place."""
    return "1" not in cells and (are_units(cells) or set(cells) - {""} == {"-"})


def _no_header(path: Path) -> AcimgError:
    return AcimgError(f"{path} has no header row. Name each column in its first line, as in time_s,speed.")


def _typed(
    table: pd.DataFrame, titles: list[str], units: list[str], mark: str, label: object
) -> list[Column]:
    if len(table) and any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in table.iloc[-1, :1]):
        table = table.iloc[:-1]  # a spreadsheet's last row
    if not table.notna().to_numpy().any():
        raise AcimgError(f"There are no rows below the header of {label}. Check that it was saved in full.")
    columns = []
    for place, title in enumerate(titles):
        name, unit = _name_and_unit(title, "".join(units[place : place + 1]).strip("()[]-"))
        if name and not name.startswith("unnamed_"):
            values, is_time = _values(table.iloc[:, place], mark, f"The column {title} of {label}", name)
            columns.append(Column(title, name, "s" if is_time else unit, values))
    names = [column.name for column in columns]
    columns = [
        Column(one.title, plain_name(one.title), one.unit, one.values) if names.count(one.name) > 1 else one
        for one in columns
    ]
    names = [column.name for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise AcimgError(f"There are two columns named {twice[0]} in {label}. Rename or remove one.")
    return columns


def _name_and_unit(title: str, stated: str) -> tuple[str, str]:
    if (parts := _BRACKETED.fullmatch(tidy(title))) and plain_name(parts[1]):
        return plain_name(parts[1]), parts[2].strip()
    suffix = _SUFFIX.search(name := plain_name(title))
    implied = "/".join(filter(None, suffix.groups())) if suffix else ""
    return name, stated or {"v": "V", "mv": "mV", "hz": "Hz"}.get(implied, implied)


def _values(column: pd.Series, mark: str, subject: str, name: str) -> tuple[Array, bool]:
    """Return a column's values, and whether they were clock times, which have become seconds."""
    if column.dtype.kind in "mM":
        return _clock_seconds(column), True
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan), False
    codes, found = pd.factorize(column.astype(object).where(column.notna(), "").astype(str))
    names = {"none", "null"} if EVENT_NAMES.fullmatch(name) else set()  # as a catch trial may be called
    texts = [
        "" if numbers.is_missing(text) and text.lower() not in names else text for text in map(tidy, found)
    ]
    if any(texts) and all(_TIME_OF_DAY.fullmatch(text) for text in texts if text):
        times = pd.Series([text.replace(",", ".") or None for text in texts])
        dated = "-" in next(filter(None, texts))[:5]
        try:
            read = pd.to_datetime(times, format="ISO8601") if dated else pd.to_timedelta(times)
        except ValueError:
            raise AcimgError(f"{subject} has a date or a time that cannot be read. Correct it.") from None
        return _clock_seconds(read)[codes], True
    parsed = _numbers(texts, mark, subject)
    unread = np.array([value is None for value in parsed])[codes]
    values = np.array(parsed, float)[codes]
    if 0 < unread.sum() <= np.isfinite(values).sum() and not EVENT_NAMES.fullmatch(name):
        raise AcimgError(
            f"{subject} has {texts[codes[np.argmax(unread)]]!r} in row {np.argmax(unread) + 1:,} below its "
            "header, which is not a number. Correct it, or leave it empty."
        )
    return (np.array(texts, str)[codes] if unread.any() else values), False


def _numbers(texts: list[str], mark: str, subject: str) -> list[float | None]:
    """Return the number that each text spells, with NaN for an empty one and None for a word.

    The column's own numbers say which decimal mark it has. If they do not, the table's ``mark`` is used.
    """
    marks = numbers.evident_marks(texts) or set(mark)
    if len(marks) != 1 and (
        doubtful := [text for text in texts if "," in text and numbers.is_ambiguous(text)]
    ):
        raise AcimgError(
            f"{subject} has {doubtful[0]!r}, which can be read in two ways. Save numbers with a decimal "
            "point, and without marks between thousands."
        )
    words = {"": np.nan, "true": 1.0, "false": 0.0, "inf": np.nan, "-inf": np.nan}
    only = next(iter(marks)) if len(marks) == 1 else ""
    return [words.get(text.lower(), numbers.parse(text, only or ".,"["," in text])) for text in texts]


def _clock_seconds(times: pd.Series) -> Array:
    """Return durations in seconds, and dates as the seconds since midnight of the first day."""
    if times.dtype.kind == "M":
        times = times - times.min().normalize()
    return np.asarray(times.dt.total_seconds(), float)
