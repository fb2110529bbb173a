"""Movies in MATLAB files up to version 7. Those of version 7.3 are HDF5."""

import contextlib
import math
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.formats.movies.array_pages import ArrayPages
from acimg.formats.movies.arrays import FACT_NAMES, StoredArray, attribute_facts, choose_dataset
from acimg.formats.movies.layout import Hints

_TYPES = {"double": "f8", "single": "f4"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MOST_PIXELS_PER_BYTE = 2000  # no real movie compresses further
_LOADING = threading.Lock()


@dataclass(frozen=True)
class _Variable:
    """Opens a MATLAB variable. It is loaded whole and cached, since no part of it can be read alone."""

    path: Path
    name: str

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Any]:
        with _LOADING:
            own = self.path.stat()
            array = _loaded(self.path.absolute(), self.name, (own.st_size, own.st_mtime_ns))
        yield array


@lru_cache(2)
def _loaded(path: Path, name: str, version: object) -> Any:
    with _reading(path):
        array = loadmat(path, variable_names=[name])[name]
    if array.dtype.kind == "c":
        raise AcimgError(
            f"The variable {name} in {path} is complex, and no movie. Choose another with --dataset."
        )
    return array


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    path.open("rb").close()  # so that a lack of permission is named as such
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # SciPy's reader fails in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off, damaged or not a MATLAB file. Copy it again.") from None


def variables(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    """Return the shape and the MATLAB class of each variable in the file, by name."""
    with _reading(path):
        return {name: (tuple(shape), kind) for name, shape, kind in whosmat(path)}


def matlab_array(path: Path, hints: Hints) -> StoredArray:
    found = variables(path)
    movies = [name for name, (shape, kind) in found.items() if len(shape) >= 3 and kind in _TYPES]
    name = choose_dataset(movies, hints.dataset, path, "array of three or more dimensions outside a struct")
    shape, kind = found[name]
    if math.prod(shape) > _MOST_PIXELS_PER_BYTE * path.stat().st_size:
        raise AcimgError(
            f"{path} claims a movie of shape {shape}, but holds almost none of it. Copy it again."
        )
    stated = [own for own in FACT_NAMES if own in found and math.prod(found[own][0]) <= 3]
    with _reading(path):
        facts = attribute_facts(loadmat(path, variable_names=stated) if stated else {}, "MATLAB")
    return StoredArray(
        ArrayPages(_Variable(path, name), "", shape, np.dtype(_TYPES[kind])), facts, usual="YXT"
    )
