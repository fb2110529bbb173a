"""Small tables with known columns, such as landmarks."""

from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.tables.columns import typed_columns
from acimg.formats.tables.sheets import read_sheet

_SUMMARIES = "total", "totals", "sum", "mean", "average"  # a spreadsheet's last row


def read_records(
    path: Path, what: str, numeric: tuple[str, ...], text: tuple[str, ...] = ()
) -> dict[str, Array]:
    """Return the ``numeric`` and ``text`` columns of a small table, by name.

    Every row must have a value in each. The file is read as tolerantly as a trial table.
    """
    wanted = *text, *numeric
    if (sheet := read_sheet(path, what, lambda names: set(wanted) <= set(names))) is None or not sheet.rows:
        raise AcimgError(
            f"{path} is not a {what}. It needs a header row with {', '.join(wanted)}, and rows below it."
        )
    columns = typed_columns(sheet, path, required=numeric, text=text).columns
    summed = any(str(columns[name][-1]).casefold().rstrip(":") in _SUMMARIES for name in text)
    return {name: np.asarray(columns[name])[: -1 if summed else None] for name in wanted}
