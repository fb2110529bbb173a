"""One stage's output as an HDF5 file: nested dictionaries of arrays and plain values."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np


def write_stage(path: Path, stage: dict[str, Any]) -> None:
    # Through a Python file, so that a full disk is an ordinary OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w", track_order=True) as file:
        _write(file, stage)


def stage_bytes(stage: dict[str, Any]) -> bytes:
    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
        _write(file, stage)
    return buffer.getvalue()


def read_stage(path: Path, mapped: tuple[str, ...] = ()) -> dict[str, Any]:
    """Arrays named in ``mapped`` are read from the disk only as they are used."""
    with h5py.File(path, "r", locking=False) as file:
        return _read(file, mapped)


def _write(group: h5py.Group, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if isinstance(value, dict):
            _write(group.create_group(name, track_order=True), value)
        elif (array := np.asarray(value)).dtype.kind == "U":
            group.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
        else:
            group[name] = array


def _read(group: h5py.Group, mapped: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            values[name] = _read(item, ())
        elif name in mapped and (offset := item.id.get_offset()) is not None:
            values[name] = np.asarray(np.memmap(item.file.filename, item.dtype, "r", offset, item.shape))
        else:
            array = np.array(item.asstr()[()], str) if h5py.check_string_dtype(item.dtype) else item[()]
            values[name] = array.item() if array.ndim == 0 else array
    return values
