"""Records as HDF5. A field is a dataset of its name, or a group if it holds a record, a list or a mapping.

A field that is None is not written, and one that a file lacks takes its default. So a record may gain
fields with defaults, and still be read from older files.
"""

import contextlib
import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache, partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints
from urllib.parse import quote, unquote

import h5py
import numpy as np

from acimg.base.records import values_of
from acimg.base.rows import Room, Rows
from acimg.store.open_files import HELD, OpenDatasets, open_file, stored_rows

_R = TypeVar("_R")
_CHUNK_BYTES = 2**17
_ESCAPED = "%:"  # starts a name that is percent-encoded, since HDF5 would take it for a path or refuse it
_PLAIN = re.compile(r"(?!%:|\.$)[^/\0\ud800-\udfff]+")


class _PatientFile(io.FileIO):
    """A file that keeps a failed write in ``failure`` instead of raising it.

    HDF5 crashes the process when it closes a file after a failed write, so it must not be told of one.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A file to write, for which a full disk is an ordinary OSError at the end."""
    with _PatientFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure from None


def write_hdf5(path: Path, record: object) -> None:
    with new_hdf5(path, track_order=True) as file:
        _write(file, record)


def hdf5_bytes(record: object) -> bytes:
    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
        _write(file, record)
    return buffer.getvalue()


def write_large(path: Path, compute: Callable[[Room], object]) -> None:
    """Write the record that ``compute`` returns.

    ``compute`` gets a function that creates a dataset by name, so that it can fill the record's largest
    fields directly in the file.
    """
    with new_hdf5(path, track_order=True, rdcc_nbytes=0) as file:
        _write(file, compute(partial(_room, file)))


@contextlib.contextmanager
def scratch_room(path: Path) -> Iterator[Room]:
    """Yield room for large matrices in a file that is deleted afterwards."""
    try:
        with new_hdf5(path, rdcc_nbytes=0) as file:
            yield partial(_room, file)
    finally:
        path.unlink(missing_ok=True)


def _room(file: h5py.File, name: str, shape: tuple[int, int], columns: int) -> h5py.Dataset:
    rows = -(-shape[0] // max(4 * shape[0] * columns // _CHUNK_BYTES, 1))
    chunks = (rows, columns) if shape[0] and columns < shape[1] else None
    return file.create_dataset(name, shape, np.float32, chunks=chunks, fill_time="never")


def read_hdf5(path: Path, kind: type[_R], keeper: OpenDatasets = HELD, /, **given: object) -> _R:
    """Return the record of this ``kind`` in the file, or raise OSError if it holds none.

    Fields that are ``given`` are not read.

    ``Rows`` are read as they are used. Their file stays open while the ``keeper`` has room for it.
    """
    file = open_file(path)
    try:
        return cast(_R, _read(file, kind, keeper, given))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        file.close()
        raise OSError(f"{path} does not hold a whole {kind.__name__}") from error


def _write(group: h5py.Group, record: Any) -> None:
    if isinstance(record, list):
        record = {str(number): item for number, item in enumerate(record)}
    for key, value in (record if isinstance(record, Mapping) else values_of(record)).items():
        name = key if _PLAIN.fullmatch(key) else _ESCAPED + quote(key, safe="", errors="surrogatepass")
        if isinstance(value, Rows) and name in group:
            continue
        if is_dataclass(value) or isinstance(value, list | Mapping):
            _write(group.create_group(name, track_order=True), value)
        elif (array := np.asarray(value)).dtype.kind == "U":
            group.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
        elif value is not None and not isinstance(value, Path):  # the store knows where things lie
            group[name] = array


def _read(item: Any, kind: Any, keeper: OpenDatasets, given: Mapping[str, object] = {}) -> Any:
    if get_origin(kind) in (Union, UnionType):
        kind = next(part for part in get_args(kind) if part is not NoneType)
    if kind is Rows:
        return stored_rows(item, keeper)
    if get_origin(kind) is list:
        return [_read(item[str(number)], get_args(kind)[0], keeper) for number in range(len(item))]
    if get_origin(kind) in (dict, Mapping):
        return {
            key: _read(member, get_args(kind)[1], keeper) for key, member in _members(item, get_args(kind)[1])
        }
    if isinstance(kind, type) and is_dataclass(kind):
        found = {
            name: _read(item[name], own, keeper) for name, own in _field_types(kind).items() if name in item
        }
        return kind(**found, **given)
    array = np.array(item.asstr()[()], str) if h5py.check_string_dtype(item.dtype) else np.asarray(item[()])
    return array.item() if kind in (bool, int, float, str) else array


def _members(group: h5py.Group, kind: Any) -> Iterator[tuple[str, Any]]:
    """Yield the keys and members of a stored mapping.

    Version 0.4 let a slash in a key make nested groups, whose names are joined again here.
    """
    nested = is_dataclass(kind) or get_origin(kind) in (list, dict, Mapping)
    for name, member in group.items():
        if isinstance(member, h5py.Group) and not nested:
            yield from ((f"{name}/{key}", inner) for key, inner in _members(member, kind))
        elif name.startswith(_ESCAPED):
            yield unquote(name.removeprefix(_ESCAPED), errors="surrogatepass"), member
        else:
            yield name, member


@cache
def _field_types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)
