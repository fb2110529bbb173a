"""Run independent tasks with Dask, reporting progress."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from acimg.progress import Progress, silent

_T = TypeVar("_T")


@dataclass(frozen=True)
class Runner:
    workers: int | None = None
    progress: Progress = silent
    label: str = ""  # added to the name of each step

    def note(self, step: str, done: int = 0, total: int = 1) -> None:
        self.progress(step + self.label, done, total)

    def run(
        self, step: str, tasks: Sequence[Callable[[], _T]], sizes: Sequence[int] | None = None
    ) -> list[_T]:
        """The results, in order. When this returns or raises, no task is still running."""
        units = list(sizes or [1] * len(tasks))
        graph: dict[Any, Any] = {("task", i): (task,) for i, task in enumerate(tasks)}
        done = 0

        def finished(key: tuple[str, int], *_: object) -> None:
            nonlocal done
            done += units[key[1]]
            self.note(step, done, sum(units))

        self.note(step, 0, sum(units))
        callbacks = [(None, None, None, finished, None)]
        with threadpool_limits(1):
            if self.workers == 1:
                return list(dask.local.get_sync(graph, list(graph), callbacks=callbacks))
            pool = ThreadPoolExecutor(self.workers or CPU_COUNT)
            try:
                return list(dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks))
            finally:
                pool.shutdown(cancel_futures=True)
