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

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lazy, (self.rows,)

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
        found = self.rows.map(lambda own: own[:, key[1]], np.atleast_1d(rows))
        return found if rows.ndim else np.asarray(found[0])


class _Given(BackendEntrypoint):
    """An xarray backend for variables that exist already.

    Opening them adds a cache, and lets them be written to.
    """

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset(*filename_or_obj)


def labelled_rows(rows: Rows, name: str, coords: dict[str, Any], attrs: dict[str, Any]) -> xr.DataArray:
    variable = xr.Variable(("roi", "time"), indexing.LazilyIndexedArray(_Lazy(rows)), attrs)
    parts: Any = {name: variable}, coords
    return xr.open_dataset(parts, engine=_Given)[name]
