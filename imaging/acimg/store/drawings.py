"""What the figures of an output show, kept so that they can be drawn again."""

from pathlib import Path
from typing import TypeVar

from acimg.store.hdf5 import read_hdf5

_R = TypeVar("_R")
DRAWING = "figures.h5"


def read_drawing(folder: Path, kind: type[_R]) -> _R | None:
    """Return the record that an output's figures were drawn from, or None if that cannot be read.

    The outputs of version 0.4 have none.
    """
    try:
        return read_hdf5(folder / DRAWING, kind)
    except OSError:
        return None
