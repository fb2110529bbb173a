"""Where a run's tasks go: to threads, to a scheduler, or to SLURM jobs."""

import contextlib
import gc
import os
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import TypeVar, cast

from acimg.base.extras import require
from acimg.base.progress import Progress
from acimg.base.settings import Settings
from acimg.base.settings_files import SLURM, read_section
from acimg.base.tasks import Runner
from acimg.pipeline.execution.work import Work

_T = TypeVar("_T")


@contextlib.contextmanager
def start_runner(
    given: Settings, file: str | os.PathLike[str] | None, progress: Progress
) -> Iterator[Runner]:
    """Yield a runner on threads, on the ``given`` scheduler, or on the SLURM jobs that ``file`` describes."""
    slurm = {} if given.scheduler else read_section(file, SLURM)
    if not given.scheduler and not slurm:
        yield Runner(given.workers, progress, memory=given.memory)
        return
    require("distributed", "A cluster", *() if slurm else ("distributed",))
    from acimg.pipeline.execution.dask_cluster import connect

    if given.scheduler:
        started = connect(given.scheduler)
    else:
        from acimg.pipeline.execution.slurm import submit_jobs

        started = submit_jobs(slurm, file, progress)
    with started as cluster:
        yield Runner(given.workers, progress, cluster=cluster, memory=given.memory)


def run_recordings(works: Sequence[Work[_T]], runner: Runner, out: Path) -> Generator[_T, None, None]:
    """Yield the results of recordings in order. They write into the folder ``out``.

    On a cluster they run side by side, and on this machine one after the other.
    """
    if runner.cluster is None:
        return _one_by_one(works, runner.progress)
    from acimg.pipeline.execution.dask_cluster import Cluster
    from acimg.pipeline.execution.dask_recordings import on_workers

    return on_workers(works, cast(Cluster, runner.cluster), out, runner.progress)


def _one_by_one(works: Sequence[Work[_T]], progress: Progress) -> Generator[_T, None, None]:
    for work in works:
        gc.collect()  # so that the arrays of the recording before do not add to this one's memory
        yield work.run(Runner(work.workers, progress, memory=work.memory))
