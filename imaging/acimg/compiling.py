"""Notice when kernels have to be compiled, so that the wait can be explained."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._waiting = [tell]

    def on_start(self, _: Any) -> None:
        if self._waiting:  # numba compiles under a lock
            self._waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call ``tell`` once, if a kernel turns out not to be in the cache."""
    with event.install_listener("numba:compile", _Listener(tell)):
        yield
