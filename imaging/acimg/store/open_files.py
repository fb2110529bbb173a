"""Read stored traces as they are used, with a bounded number of open files."""

import contextlib
import os
import threading
import weakref
from collections import OrderedDict
from pathlib import Path

import h5py

from acimg.base.errors import AcimgError
from acimg.base.machine import most_open_files
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.base.rows import Rows


class OpenDatasets:
    """The datasets that were used last. HDF5 closes a file when the last of its datasets is dropped."""

    def __init__(self, *, briefly: bool) -> None:
        self._briefly, self._lock = briefly, threading.RLock()
        self._kept: OrderedDict[object, h5py.Dataset] = OrderedDict()

    def get(self, token: object) -> h5py.Dataset | None:
        return self._kept.get(token)

    def keep(self, token: object, dataset: h5py.Dataset) -> None:
        most = _FEW if self._briefly else max(most_open_files() // 4, _FEW)
        with self._lock:
            self._kept[token] = dataset
            self._kept.move_to_end(token)
            dropped = [self._kept.popitem(last=False) for _ in range(len(self._kept) - most)]
        dropped.clear()  # outside the lock, since closing waits for h5py's own

    def drop(self, token: object) -> None:
        self._kept.pop(token, None)


_FEW = 12
HELD = OpenDatasets(briefly=False)
"""For what a user has loaded. An open file outlasts its name, so the traces survive a rerun."""
BRIEF = OpenDatasets(briefly=True)
"""For the sessions that a command goes through, of which there may be thousands."""


class Lease(OpenDatasets):
    """The part of ``HELD`` that one owner uses, and can close when it is done.

    On Windows, a folder cannot be moved or deleted while a file in it is open.
    """

    def __init__(self) -> None:
        self._tokens: set[object] = set()

    def get(self, token: object) -> h5py.Dataset | None:
        return HELD.get(token)

    def keep(self, token: object, dataset: h5py.Dataset) -> None:
        self._tokens.add(token)
        HELD.keep(token, dataset)

    def drop(self, token: object) -> None:
        HELD.drop(token)

    def release(self) -> None:
        """Close the files. They are opened again if their traces are used later."""
        for token in list(self._tokens):
            HELD.drop(token)


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        raise_unless_damaged(path, error)
        raise


def stored_rows(dataset: h5py.Dataset, keeper: OpenDatasets) -> Rows:
    """Return a dataset as ``Rows``. If its file was closed to save handles, it is opened again when needed.

    That is safe because a stage's file is named after its content. Reading raises an error if the file has
    gone, or was cut short, which HDF5 itself would read as zeros.
    """
    path, name, token = Path(dataset.file.filename).absolute(), dataset.name, object()
    opened, shape = path.stat(), dataset.shape

    def is_cut() -> bool:
        with contextlib.suppress(OSError):
            return os.path.samestat(now := path.stat(), opened) and now.st_size < opened.st_size
        return False

    def fetch(numbers: Array) -> Array:
        with contextlib.suppress(OSError, KeyError):
            if (current := keeper.get(token)) is None:
                current = open_file(path)[name]
            keeper.keep(token, current)
            found = Rows.of(current)[numbers]
            if not is_cut():
                return found
        raise AcimgError(f"{path} can no longer be read. Check its drive, and load the result again.")

    keeper.keep(token, dataset)
    weakref.finalize(fetch, keeper.drop, token)
    return Rows(shape, fetch)
