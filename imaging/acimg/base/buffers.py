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
    """Within this, an idle core has the system provide the pages of new arrays, as far as it gets."""
    flat = [own.reshape(-1).view(np.uint8) for own in arrays]
    pieces = [own[first : first + _PIECE] for own in flat for first in range(0, len(own), _PIECE)]

    def claim() -> None:
        for piece in pieces:
            piece[::_PAGE] = 0

    with runner.meanwhile(claim):
        try:
            yield
        finally:
            pieces.clear()


class Buffers:
    """Flat float32 arrays. Threads may share them, and another process starts without any."""

    def __init__(self) -> None:
        self._free: list[Array] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()

    def prepare(self, sizes: list[int]) -> list[Array]:
        self._free = [np.empty(max(sizes), np.float32) for _ in sizes]
        return self._free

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
