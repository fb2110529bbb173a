"""Tables as CSV files that spreadsheets open as they are meant."""

import re
from pathlib import Path

import pandas as pd

_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """For spreadsheets: text that looks like a formula stays text, and other alphabets get their mark."""
    texts = {
        name: [_FORMULA.sub("'", value) if isinstance(value, str) else value for value in column]
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = pd.DataFrame({name: texts.get(name, column.to_numpy()) for name, column in table.items()})
    text = table.rename(columns=lambda name: _FORMULA.sub("'", name)).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def read_csv(path: Path, texts: tuple[str, ...]) -> pd.DataFrame:
    """A table that ``csv_bytes`` wrote. The columns ``texts`` are text, whatever they look like."""
    readers = dict.fromkeys(
        texts, lambda text: text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text
    )
    return pd.read_csv(path, encoding="utf-8-sig", converters=readers, float_precision="round_trip")
