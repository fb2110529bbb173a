"""Large arrays that pass from task to task, since the system must clear each page of a new one."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.base.tasks import Runner

_PAGE, _PIECE = 4096, 32 * 2**20  # bytes


@contextlib.contextmanager
def claiming(arrays: list[Array], runner: Runner) -> Iterator[None]:
    """Have an idle core touch the pages of new arrays meanwhile, so that later writes need not wait."""
    flat = [array.reshape(-1).view(np.uint8) for array in arrays]
    pieces = [array[first : first + _PIECE] for array in flat for first in range(0, len(array), _PIECE)]

    def claim() -> None:
        for piece in pieces:
            piece[::_PAGE] = 0

    with runner.meanwhile(claim):
        try:
            yield
        finally:
            pieces.clear()


class Buffers:
    """A pool of flat float32 arrays for reuse.

    Threads may share it, and in another process it starts empty.
    """

    def __init__(self) -> None:
        self._free: list[Array] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()

    def prepare(self, sizes: list[int]) -> list[Array]:
        self._free = [np.empty(max(sizes), np.float32) for _ in sizes]
        return self._free

    @contextlib.contextmanager
    def lent(self, size: int) -> Iterator[Array]:
        """Lend an array with at least ``size`` values for the length of the context."""
        array = np.empty(0, np.float32)
        with contextlib.suppress(IndexError):
            array = self._free.pop()
        if not size <= len(array) <= 4 * size:
            array = np.empty(size, np.float32)
        yield array
        self._free.append(array)
