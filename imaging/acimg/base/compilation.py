"""Notice when kernels have to be compiled, so that the wait can be explained and shortened."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._waiting = [tell]

    def on_start(self, started: Any) -> None:
        if self._waiting:  # numba compiles under a lock
            self._waiting.pop()(started.data["dispatcher"].stats.cache_path is not None)

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def on_compiling(tell: Callable[[bool], None]) -> Iterator[None]:
    """Call ``tell`` once, if a kernel turns out not to be in the cache.

    Its argument says whether the compiled kernel will be kept, which needs a writable folder for the cache.
    """
    with event.install_listener("numba:compile", _Listener(tell)):
        yield


@contextlib.contextmanager
def compiling_ahead(rehearsal: Callable[[], None]) -> Iterator[None]:
    """If anything is compiled within this, run ``rehearsal`` meanwhile, to put its kernels in the cache.

    numba compiles on one core, so that takes a second process. Should it fail, they are compiled on use.
    """
    children: list[subprocess.Popen[bytes]] = []

    def start(kept: bool) -> None:
        if not kept:  # the second process could not hand its kernels over
            return
        code = f"from {rehearsal.__module__} import {rehearsal.__name__} as run; run()"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        quiet = subprocess.DEVNULL
        if Path(sys.executable or "").name.lower().startswith("python"):  # and not a program that embeds it
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-c", code]
                children.append(subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet))

    try:
        with on_compiling(start):
            yield
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()
            child.wait()
