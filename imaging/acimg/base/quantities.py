"""Numbers that people write with their unit, such as 4 kHz."""

import re
from collections.abc import Sequence

from acimg.base import numbers

_UNITS = {  # each with the plain unit of its kind, and its size in that
    **{"hz": ("hz", 1), "khz": ("hz", 1e3)},
    **{"s": ("s", 1), "sec": ("s", 1), "ms": ("s", 1e-3), "msec": ("s", 1e-3), "min": ("s", 60)},
    **{"um": ("um", 1), "µm": ("um", 1), "μm": ("um", 1), "mm": ("um", 1e3), "cm": ("um", 1e4)},
    **dict.fromkeys(("deg", "°", "degrees"), ("deg", 1)),
    **dict.fromkeys(("db", "db spl"), ("db", 1)),
    **{"%": ("%", 1), "cpd": ("cpd", 1)},
}
_QUANTITY = re.compile(r"(.*?[0-9.]) ?([^0-9 .,][^0-9]*)")


def split_unit(text: str) -> tuple[str, str]:
    """Split a quantity into the text of its number and a known unit, which may be empty.

    A capital M is never read as milli, so mM is no length and MS is no time.
    """
    if (match := _QUANTITY.fullmatch(text)) and match[2].lower() in _UNITS and "M" not in match[2]:
        return match[1], match[2].lower()
    return text, ""


def in_unit_of(column: str, values: Sequence[tuple[float | None, str]]) -> list[float | None]:
    """Return the values in the unit that ends the column's name, or else in their plain unit, such as Hz.

    None is for a value of another kind, and for a bare one beside others that need converting.
    """
    named = _UNITS.get(column.rpartition("_")[2]) if "_" in column else None
    stated = [_UNITS[unit] for _, unit in values if unit]
    kind, size = named or (stated[0][0] if stated else "", 1)
    bare = named or all(factor == 1 for _, factor in stated)

    def converted(value: float | None, unit: str) -> float | None:
        if value is None or not unit:
            return value if bare or value != value or value == 0 else None
        return float(f"{value * _UNITS[unit][1] / size:.15g}") if _UNITS[unit][0] == kind else None

    return [converted(*quantity) for quantity in values]


def typed_value(text: str, column: str) -> float | None:
    """Return a value that a user typed for comparison with a column, in that column's unit."""
    number, unit = split_unit(text)
    return in_unit_of(column, [(numbers.parse(number, "."), unit)])[0]
