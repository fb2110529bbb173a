"""Records whose fields are columns: arrays with one row for each of the same things.

A field may also be None, another such record, or a mapping from names to columns.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, cast

import numpy as np

from acimg.base.numerics import Array

_R = TypeVar("_R")


def values_of(record: Any) -> dict[str, Any]:
    """Return a record's fields by name, as keywords for another record.

    Unlike ``asdict``, this copies nothing.
    """
    return {field.name: getattr(record, field.name) for field in fields(record)}


def columns(*records: object) -> dict[str, Array]:
    """Return the columns of some records by name and in order. Columns that are None are left out."""
    found: dict[str, Any] = {}
    for record in records:
        for name, value in (record if isinstance(record, Mapping) else values_of(record)).items():
            if is_dataclass(value) or isinstance(value, Mapping):
                found |= columns(value)
            elif value is not None:
                found[name] = value
    return found


def each_column(function: Callable[..., Array], first: _R, *others: _R) -> _R:
    """A record like the first, in which each column is ``function`` of that column in all of them."""
    if first is None:
        return first
    if not is_dataclass(first) and not isinstance(first, Mapping):
        return cast(_R, function(first, *others))
    own, *rest = (r if isinstance(r, Mapping) else values_of(r) for r in (first, *others))
    made = {name: each_column(function, value, *(r[name] for r in rest)) for name, value in own.items()}
    return cast(_R, made if isinstance(first, Mapping) else cast(Any, type(first))(**made))


def take(record: _R, rows: Array | slice | int) -> _R:
    return each_column(lambda column: np.asarray(column[rows]), record)


def concatenate(records: Sequence[_R]) -> _R:
    return each_column(lambda *parts: np.concatenate(parts), *records)


def stack(rows: Sequence[_R]) -> _R:
    """Join records of one row each, such as ``take`` gives for a single number, into one table."""
    return each_column(lambda *values: np.array(values), *rows)


def digest(*parts: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]
