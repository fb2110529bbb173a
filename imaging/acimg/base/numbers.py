"""Numbers as spreadsheets write them: with decimal commas, and with marks between thousands."""

import re
from collections.abc import Iterable

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019\u202f\u2009]\d{3})+([.,]\d+)?")


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def parse(text: str, decimal: str) -> float | None:
    """Return the number that a text spells with this decimal mark, or None.

    The other mark may stand between thousands.
    """
    text, other = text.replace("−", "-"), "," if decimal == "." else "."
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    elif other in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{decimal}]\d*)?", text):
            return None
        text = text.replace(other, "")
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) and abs(float(text)) < 1e300 else None


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in one way only."""
    marks = set()
    for text in set(texts):
        if len(fitting := [mark for mark in ".," if parse(text, mark) is not None]) == 1:
            marks.add(fitting[0])
    return marks


def is_ambiguous(text: str) -> bool:
    """Return whether a number's value depends on which mark is the decimal one, as in 1,250."""
    point, comma = parse(text, "."), parse(text, ",")
    return point is not None and comma is not None and point != comma
