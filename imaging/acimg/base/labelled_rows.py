"""Rows as a labelled array that reads only what is selected from it, like one that xarray has opened."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from acimg.base.numerics import Array
from acimg.base.rows import Rows


class _Lazy(BackendArray):
    def __init__(self, rows: Rows) -> None:
        self.rows, self.shape, self.dtype = rows, rows.shape, np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, Any]) -> Array:
        rows = np.arange(len(self.rows))[key[0]]
        found = self.rows.map(lambda own: own[:, key[1]], np.atleast_1d(rows))
        return found if rows.ndim else np.asarray(found[0])


class _Given(BackendEntrypoint):
    """Opening a dataset adds a cache, and lets it be written to."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset(*filename_or_obj)


def labelled_rows(rows: Rows, name: str, coords: dict[str, Any], attrs: dict[str, Any]) -> xr.DataArray:
    variable = xr.Variable(("roi", "time"), indexing.LazilyIndexedArray(_Lazy(rows)), attrs)
    parts: Any = {name: variable}, coords
    return xr.open_dataset(parts, engine=_Given)[name]
