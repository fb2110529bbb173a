"""Run independent tasks with Dask, reporting progress."""

import contextlib
import importlib.util
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from acimg.errors import AcimgError
from acimg.progress import Progress, silent
from acimg.settings import SLURM, Settings, read_section

if TYPE_CHECKING:
    from acimg.pipeline.cluster import Cluster

_T = TypeVar("_T")


@dataclass(frozen=True)
class Runner:
    workers: int | None = None
    progress: Progress = silent
    label: str = ""  # added to the name of each step
    cluster: "Cluster | None" = None

    def note(self, step: str, done: int = 0, total: int = 1) -> None:
        self.progress(step + self.label, done, total)

    def run(
        self,
        step: str,
        tasks: Sequence[Callable[[], _T]],
        sizes: Sequence[int] | None = None,
        shared: Sequence[object] = (),
    ) -> list[_T]:
        """The results, in order. When this returns or raises, no task is still running on this machine.

        Large objects that all tasks hold should be named in ``shared``, so that a cluster gets them once.
        """
        units = list(sizes or [1] * len(tasks))
        graph: dict[Any, Any] = {("task", i): (task,) for i, task in enumerate(tasks)}
        done = 0

        def finished(key: tuple[str, int], *_: object) -> None:
            nonlocal done
            done += units[key[1]]
            self.note(step, done, sum(units))

        self.note(step, 0, sum(units))
        if self.cluster:
            return self.cluster.run(tasks, shared, lambda i: finished(("task", i)))
        callbacks = [(None, None, None, finished, None)]
        with threadpool_limits(1):
            if self.workers == 1:
                return list(dask.local.get_sync(graph, list(graph), callbacks=callbacks))
            pool = ThreadPoolExecutor(self.workers or CPU_COUNT)
            try:
                return list(dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks))
            finally:
                pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def start_runner(
    given: Settings, file: str | os.PathLike[str] | None, progress: Progress
) -> Iterator[Runner]:
    """On threads, on the scheduler that is ``given``, or on the SLURM jobs that ``file`` describes."""
    slurm = {} if given.scheduler else read_section(file, SLURM)
    if not given.scheduler and not slurm:
        yield Runner(given.workers, progress)
        return
    if not all(
        map(importlib.util.find_spec, ["distributed", *["dask_jobqueue", "cryptography"] * bool(slurm)])
    ):
        raise AcimgError("A cluster needs more packages. In acimg's clone, run: pip install '.[distributed]'")
    from acimg.pipeline.cluster import connect
    from acimg.pipeline.slurm import submit_jobs

    with connect(given.scheduler) if given.scheduler else submit_jobs(slurm, file, progress) as cluster:
        yield Runner(given.workers, progress, cluster=cluster)
