"""Large arrays that pass from task to task, since the system must clear each page of a new one."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from acimg.base.numerics import Array


def claim(values: Array) -> Array:
    """Have the system provide the pages of a new array now, which an idle core can do ahead of their use."""
    values.reshape(-1)[:: 4096 // values.itemsize] = 0
    return values


class Buffers:
    """Flat float32 arrays. Threads may share them, and another process starts without any."""

    def __init__(self) -> None:
        self._free: list[Array] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()

    def prepare(self, sizes: list[int]) -> None:
        self._free += [claim(np.empty(max(sizes), np.float32)) for _ in sizes]

    @contextlib.contextmanager
    def lent(self, size: int) -> Iterator[Array]:
        """At least this long."""
        own = np.empty(0, np.float32)
        with contextlib.suppress(IndexError):
            own = self._free.pop()
        if not size <= len(own) <= 4 * size:
            own = np.empty(size, np.float32)
        yield own
        self._free.append(own)
