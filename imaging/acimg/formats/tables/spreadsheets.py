"""Tables as CSV files that spreadsheets open as they are meant."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

# Older releases of pandas lose a number's last digit unless they are asked not to. Newer ones deprecate that.
_IS_OLDER = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLDER else {}

_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return the table as a CSV file that spreadsheets open correctly.

    Text that looks like a formula gets a leading apostrophe, so that it stays text. A file that is not ASCII
    gets a UTF-8 byte order mark.
    """
    texts = {
        name: [_FORMULA.sub("'", value) if isinstance(value, str) else value for value in column]
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = pd.DataFrame({name: texts.get(name, column.to_numpy()) for name, column in table.items()})
    text = table.rename(columns=lambda name: _FORMULA.sub("'", name)).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def read_csv(path: Path, texts: tuple[str, ...]) -> pd.DataFrame:
    """Read a table that ``csv_bytes`` wrote. The columns ``texts`` stay text, whatever they look like."""
    table: pd.DataFrame = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
    for name in set(texts) & set(table):
        table[name] = table[name].fillna("").str.replace(r"^'(\s*[=+\-@]|[\t\r])", r"\1", regex=True)
    return table
