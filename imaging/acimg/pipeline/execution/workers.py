"""Where a run's tasks go: to threads, to a scheduler, or to SLURM jobs."""

import contextlib
import os
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import TypeVar, cast

from acimg.base.extras import require
from acimg.base.progress import Progress
from acimg.base.settings import Settings
from acimg.base.settings_files import SLURM, read_section
from acimg.base.tasks import Runner
from acimg.pipeline.execution.side_by_side import Work, overlapped

_T = TypeVar("_T")


@contextlib.contextmanager
def start_runner(
    given: Settings, file: str | os.PathLike[str] | None, progress: Progress
) -> Iterator[Runner]:
    """On threads, on the scheduler that is ``given``, or on the SLURM jobs that ``file`` describes."""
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
    """Their results in order, however many run at once. They write into the folder ``out``."""
    if runner.cluster is None:
        return overlapped(works, runner.progress)
    from acimg.pipeline.execution.dask_cluster import Cluster
    from acimg.pipeline.execution.dask_recordings import on_workers

    return on_workers(works, cast(Cluster, runner.cluster), out, runner.progress)
