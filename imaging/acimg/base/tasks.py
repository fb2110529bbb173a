"""Run independent tasks with Dask, reporting progress."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Protocol, TypeVar

import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from acimg.base.machine import usable_memory
from acimg.base.progress import Progress, silent

_T = TypeVar("_T")

INTERPRETER = threading.RLock()
"""Held for long stretches of Python with small arrays. Two threads in those take longer than one after the
other, since they hand over the GIL at every call of NumPy."""


Run = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Runs independent tasks, perhaps at once."""


def in_turn(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    return [task() for task in tasks]


class Remote(Protocol):
    """Other machines that run tasks."""

    def run(
        self, tasks: Sequence[Callable[[], _T]], shared: Sequence[object], keep: Callable[[int, _T], None]
    ) -> None: ...


@dataclass(frozen=True)
class Runner:
    workers: int | None = None
    progress: Progress = silent
    label: str = ""  # added to the name of each step
    cluster: Remote | None = None
    memory: float | None = None  # GB

    @property
    def threads(self) -> int:
        return self.workers or int(CPU_COUNT)

    @property
    def room(self) -> float:
        """The bytes for tasks: two thirds of the memory setting, or half of what there is."""
        return self.memory * 1e9 * 2 / 3 if self.memory else usable_memory() / 2

    def needing(self, task_bytes: float) -> "Runner":
        """Return a runner with only as many threads as fit in memory, if each task needs ``task_bytes``."""
        return replace(self, workers=int(max(min(self.threads, self.room / max(task_bytes, 1)), 1)))

    def note(self, step: str, done: int = 0, total: int = 1) -> None:
        self.progress(step + self.label, done, total)

    def quietly(self, tasks: Sequence[Callable[[], _T]]) -> list[_T]:
        """Run tasks on this machine without reporting progress.

        They are part of a larger step, and hold pixels.
        """
        return Runner(self.workers).run("", tasks)

    @contextlib.contextmanager
    def meanwhile(self, chore: Callable[[], _T]) -> Iterator[Callable[[], _T]]:
        """Start a ``chore`` in the background, and yield a function that returns its result.

        With one thread, the chore is done only when that function is called.
        """
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(chore).result if self.threads > 1 else chore

    def run(
        self,
        step: str,
        tasks: Sequence[Callable[[], _T]],
        sizes: Sequence[int] | None = None,
        shared: Sequence[object] = (),
    ) -> list[_T]:
        """Run the tasks and return their results in order. None is still running on this machine afterwards.

        Large objects that all tasks hold should be named in ``shared``, so that a cluster gets them once.
        """
        results: dict[int, _T] = {}
        self.collect(step, tasks, results.__setitem__, sizes, shared)
        return [results[i] for i in range(len(tasks))]

    def collect(
        self,
        step: str,
        tasks: Sequence[Callable[[], _T]],
        keep: Callable[[int, _T], None],
        sizes: Sequence[int] | None = None,
        shared: Sequence[object] = (),
    ) -> None:
        """Run the tasks, and hand each one's number and result to ``keep`` as soon as it is there.

        ``keep`` may be called on any thread.
        """
        units, done = list(sizes or [1] * len(tasks)), 0
        graph: dict[Any, Any] = {
            ("task", f"{i:09d}"): (partial(_kept, keep, i, task),) for i, task in enumerate(tasks)
        }

        def finished(key: tuple[str, int | str], *_: object) -> None:
            nonlocal done
            done += units[int(key[1])]
            self.note(step, done, sum(units))

        def fetched(number: int, result: _T) -> None:
            keep(number, result)
            finished(("task", number))

        self.note(step, 0, sum(units))
        if self.cluster:
            self.cluster.run(tasks, shared, fetched)
            return
        callbacks = [(None, None, None, finished, None)]
        with _ONE_THREAD_EACH:
            if self.workers == 1:
                dask.local.get_sync(graph, list(graph), callbacks=callbacks)
                return
            pool = ThreadPoolExecutor(self.threads)
            try:
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks, chunksize=1)
            finally:
                pool.shutdown(cancel_futures=True)


def _kept(keep: Callable[[int, _T], None], number: int, task: Callable[[], _T]) -> None:
    keep(number, task())


class _OneThreadEach:
    """Libraries start no threads while any tasks run. Steps may overlap, and the last to end lifts that."""

    def __init__(self) -> None:
        self._lock, self._steps, self._limits = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._steps += 1
            if self._steps == 1:
                self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._steps -= 1
            if not self._steps:
                self._limits.close()


_ONE_THREAD_EACH = _OneThreadEach()


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Return the loaded libraries that start threads, such as BLAS.

    Looking for them is slow, so it is done again only when the number of ``modules`` has changed.
    """
    return ThreadpoolController()
