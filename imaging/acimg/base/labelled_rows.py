"""Rows as a labelled array that reads only what is selected from it, like one that xarray has opened."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from acimg.base.numerics import Array
from acimg.base.rows import Rows


class _Lazy(BackendArray):
    """Lets xarray read the rows of stored traces only when they are indexed.

    A loop over times would read every row again and again. So once all were read twice, they are kept.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows, self.shape, self.dtype = rows, rows.shape, np.dtype(np.float32)
        self._whole: Array | None = None
        self._read = 0  # rows so far

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._select
        )

    def __deepcopy__(self, _: object) -> "_Lazy":
        """Return this object itself, since nothing writes to it."""
        return self

    def _select(self, key: tuple[Any, Any]) -> Array:
        if self._whole is None and self._read >= 2 * len(self.rows):
            self._whole = self.rows[:]
        if self._whole is not None:
            return np.array(self._whole[key])
        rows = np.arange(len(self.rows))[key[0]]
        self._read += rows.size
        found = self.rows.map(lambda values: values[:, key[1]], np.atleast_1d(rows))
        return found if rows.ndim else np.asarray(found[0])


def _pickled(selection: Any) -> tuple[Any, ...]:
    """Return how to pickle a selection as its values. xarray would pickle the whole matrix and the key."""
    return indexing.NumpyIndexingAdapter, (np.asarray(selection.get_duck_array()),)


class _PointSelection(indexing.LazilyVectorizedIndexedArray):
    """A selection that is transposed, or made of single points."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickled(self)


class _Selection(indexing.LazilyIndexedArray):
    """Some rows and columns that have not been read yet. xarray keeps the class when it selects further."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickled(self)

    def transpose(self, order: Any) -> Any:
        return _PointSelection(self.array, self.key).transpose(order)  # type: ignore[no-untyped-call]

    def _vindex_get(self, indexer: Any) -> Any:
        return _PointSelection(self.array, self.key).vindex[indexer]


class _Given(BackendEntrypoint):
    """An xarray backend for variables that exist already.

    Opening them adds a cache, and lets them be written to.
    """

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset(*filename_or_obj)


def labelled_rows(rows: Rows, name: str, coords: dict[str, Any], attrs: dict[str, Any]) -> xr.DataArray:
    variable = xr.Variable(("roi", "time"), _Selection(_Lazy(rows)), attrs)
    parts: Any = {name: variable}, coords
    return xr.open_dataset(parts, engine=_Given)[name]
