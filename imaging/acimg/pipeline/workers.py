"""Where a run's tasks go: to threads, to a scheduler, or to SLURM jobs."""

import contextlib
import os
from collections.abc import Iterator

from acimg.base.extras import require
from acimg.base.progress import Progress
from acimg.base.settings import Settings
from acimg.base.settings_files import SLURM, read_section
from acimg.base.tasks import Runner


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
    from acimg.pipeline.dask_cluster import connect

    if given.scheduler:
        started = connect(given.scheduler)
    else:
        from acimg.pipeline.slurm import submit_jobs

        started = submit_jobs(slurm, file, progress)
    with started as cluster:
        yield Runner(given.workers, progress, cluster=cluster, memory=given.memory)
