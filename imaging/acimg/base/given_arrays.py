"""Arrays as users hold them: plain, masked, or with the labelled axes of xarray and pandas.

``np.asarray`` would drop a mask and ignore the names of the axes, so the public functions use this instead.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.rows import Rows

_BLOCK_VALUES = 2**22  # that are converted at a time. A Dask array or a compressed file is slow to slice.
_TIME = re.compile(r"(t|times?|timestamps?|timepoints?|frames?|samples?|seconds?)([^a-z].*)?", re.IGNORECASE)
_CELL = re.compile(r"(rois?|cells?|neurons?|units?|components?)([^a-z].*)?", re.IGNORECASE)
_NO_TRACE = re.compile(rf"(?!.*\d)({_TIME.pattern}|{_CELL.pattern}|bad_frame)|Unnamed: 0", re.IGNORECASE)


def as_numbers(name: str, values: Any, dims: Sequence[str] = ()) -> Array:
    """Return the values as float64, with NaN for those that are masked or missing.

    ``dims`` names the axes that are expected. Those of an xarray array that have one of these names are moved
    to that place, counted from the end. Its other axes fill the places that remain, in their order.
    """
    if dims and _is_xarray(values) and values.ndim >= len(dims):
        others = [dim for dim in values.dims if dim not in dims]
        places = [*[None] * (values.ndim - len(dims)), *dims]
        values = values.transpose(*(dim if dim in values.dims else others.pop(0) for dim in places))
    try:
        if hasattr(values, "iloc"):
            return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
        array: Any = np.ma.asarray(values.compute() if hasattr(values, "compute") else values)
        if array.dtype.kind not in "cmM":
            return np.asarray(array.astype(np.float64).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise _not_numbers(name)


def _is_xarray(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "indexes")  # an HDF5 dataset has dims too


def _not_numbers(name: str) -> SettingsError:
    return SettingsError(f"{name} is not an array of numbers. Give rows of one length, with NaN for gaps.")


@dataclass(frozen=True)
class GivenTraces:
    """A user's traces, which are converted a few at a time and never copied as a whole."""

    rows: Rows  # (cells, frames) as float64, with NaN where a value is masked
    shape: tuple[int, ...]  # as it was given
    time_axis: int | None  # 0 or 1 if the labels of a matrix tell it
    cells: Any  # the cells' labels as a pandas Index, or None
    fs: float | None  # the rate that the labels of time give, if they look like seconds


def given_traces(name: str, values: Any) -> GivenTraces:
    """Return one trace, or a matrix that is (cells, frames) unless its labels say otherwise."""
    if isinstance(values, list | tuple) and len(values) and as_numbers(name, values[0]).ndim == 1:
        if len({as_numbers(name, row).shape for row in values}) > 1:
            raise _not_numbers(name)
        shape: tuple[int, ...] = len(values), len(values[0])
    elif len(shape := tuple(getattr(values, "shape", ()))) != 2 or not np.isfinite(shape).all():
        shape = (values := as_numbers(name, values)).shape
        values = np.atleast_2d(values)
    if len(shape) not in (1, 2) or not shape[-1]:
        raise SettingsError(f"{name} has the shape {shape}. Give the traces as (cells, frames).")
    time_axis = _time_axis(name, values)
    turned = time_axis == 0
    cells, frames = shape[::-1] if turned else (1, *shape)[-2:]
    size = max(_BLOCK_VALUES // max(frames, 1), 1)

    @lru_cache(1)
    def block(number: int) -> Array:
        source, span = getattr(values, "iloc", values), slice(number * size, (number + 1) * size)
        return as_numbers(name, source[:, span]).T if turned else as_numbers(name, source[span])

    rows = Rows((cells, frames), lambda wanted: np.array([block(n // size)[n % size] for n in wanted]))
    return GivenTraces(
        rows, shape, time_axis, axis_labels(values, int(turned)), _rate(axis_labels(values, int(not turned)))
    )


def _rate(times: Any) -> float | None:
    if times is None or times.dtype.kind != "f" or _meaning_of_labels(times) != 1 or len(times) < 2:
        return None
    return float(1 / step) if (step := np.median(np.diff(times))) > 0 else None


def axis_labels(values: Any, axis: int) -> Any:
    """Return the pandas Index that labels an axis of an xarray or pandas object, or None."""
    if _is_xarray(values):
        return values.indexes.get(values.dims[axis]) if values.dims else None
    return values.axes[axis] if hasattr(values, "iloc") else None


def _time_axis(name: str, values: Any) -> int | None:
    """Return the axis of a matrix that its names, or else its labels, mark as time."""
    if _is_xarray(values):
        names = list(values.dims)
    elif hasattr(values, "iloc"):
        names = [labels.name for labels in values.axes]
        texts = [column for column in values.columns if isinstance(column, str)]
        stray = [column for column in texts if _NO_TRACE.fullmatch(column)]
        if stray and not all(_CELL.fullmatch(str(column)) for column in values.columns):
            raise SettingsError(
                f"{name} has a column {stray[0]!r}, which is not a trace. Drop it, or make it the index with "
                "set_index."
            )
    else:
        return None
    by_name = [_meaning([axis_name]) for axis_name in names]
    by_labels = [_meaning_of_labels(axis_labels(values, axis)) for axis in (0, 1)]
    for first, second in (by_name, by_labels):
        if first != second:
            return 0 if first > second else 1
    return None


def _meaning(words: Sequence[object]) -> int:
    """Return 1 if all the words stand for time, -1 if they all stand for cells, and 0 otherwise."""
    return all(_TIME.fullmatch(str(word)) for word in words) - all(
        _CELL.fullmatch(str(word)) for word in words
    )


def _meaning_of_labels(labels: Any) -> int:
    """As ``_meaning``. Dates, durations and rising fractional numbers are times too."""
    if labels is None:
        return 0
    fractional = labels.dtype.kind == "f" and labels.is_monotonic_increasing and (labels % 1 > 0).any()
    return 1 if fractional or labels.dtype.kind in "mM" else _meaning(labels[:100])
