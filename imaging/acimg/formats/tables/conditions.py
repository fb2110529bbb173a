"""Conditions on trial columns or on signals, such as ``eye_deg > 2``. Nothing in them is run as code."""

import operator
import re

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.names import column_named, plain_name, stimulus_key, tidy
from acimg.base.numerics import Array
from acimg.base.quantities import split_unit, typed_value

_SIGNS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_COMPARISON = re.compile(rf"(.+?)({'|'.join(_SIGNS)})(.+)")


def holds(condition: str, columns: dict[str, Array], units: dict[str, str] | None = None) -> Array:
    """Return a mask of the rows that meet a condition.

    Comparisons may be joined by ``and`` and ``or``. A missing number or a masked text meets no comparison. If
    the columns' ``units`` are given, a value may be written with its column's unit, and with no other.
    """
    alternatives = [
        np.all([_compare(part, columns, units) for part in re.split(r"(?i)\sand\s", either)], axis=0)
        for either in re.split(r"(?i)\sor\s", condition)
    ]
    return np.asarray(np.any(alternatives, axis=0))


def named_columns(condition: str) -> set[str]:
    parts = (_COMPARISON.fullmatch(part.strip()) for part in re.split(r"(?i)\s(?:and|or)\s", condition))
    return {plain_name(part[1]) for part in parts if part}


def _compare(text: str, columns: dict[str, Array], units: dict[str, str] | None) -> Array:
    if not (parts := _COMPARISON.fullmatch(text.strip())):
        raise SettingsError(
            f"{text!r} is not a condition. Write a column, a sign and a value, as in 'eye_deg > 2'."
        )
    column, sign, value = column_named(parts[1], columns), _SIGNS[parts[2]], tidy(parts[3]).strip("'\"")
    if units is not None:
        value = value.removesuffix(unit := units[plain_name(parts[1])]).strip()
        if split_unit(value)[1] or (value[:1].isdigit() and value[-1:].isalpha()):
            stated = f"in {unit}" if unit else "without a unit"
            raise SettingsError(
                f"{parts[1].strip()} is {stated}, and acimg does not convert {value!r}. Write the number "
                "alone."
            )
    if column.dtype.kind == "f":
        if (number := typed_value(value, plain_name(parts[1]))) is None or "," in value:
            raise SettingsError(
                f"{parts[1].strip()} holds numbers, but {value!r} is none. Write it with a decimal point."
            )
        return np.asarray(sign(column, number) & ~np.isnan(column))
    texts, known = np.asarray(column), ~np.ma.getmaskarray(column)
    if sign not in (operator.eq, operator.ne):
        raise SettingsError(
            f"{parts[1].strip()} holds text, such as {str(texts[0])!r}. Compare it with == or !=."
        )
    return np.asarray(sign(np.array([stimulus_key(item) for item in texts]), stimulus_key(value)) & known)
