"""Start Dask workers as SLURM jobs, as the [slurm] section of a settings file describes them."""

import contextlib
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.progress import Progress
from acimg.base.text import nearest
from acimg.pipeline.dask_cluster import Cluster, quiet

_WAITING = "Waiting for SLURM to start a job"
_ASK_SECONDS = 15


class Jobs(BaseModel):
    """All but ``jobs`` and ``interface`` go to dask-jobqueue under the same names."""

    model_config = ConfigDict(extra="forbid")

    interface: str
    cores: int = Field(ge=1)
    memory: str
    jobs: int = Field(1, ge=1)
    walltime: str = "02:00:00"
    queue: str | None = None
    account: str | None = None
    job_extra_directives: list[str] = []
    job_script_prologue: list[str] = []
    log_directory: str | None = None
    shared_temp_directory: str | None = None


@contextlib.contextmanager
def submit_jobs(section: dict[str, Any], file: object, progress: Progress) -> Iterator[Cluster]:
    """The scheduler runs in this process. It listens on the named interface alone, and only with TLS."""
    import distributed
    from dask_jobqueue.slurm import SLURMCluster

    jobs = _checked(section, file)
    if not shutil.which("sbatch"):
        raise AcimgError(
            f"{file} has a [slurm] section, but sbatch is not here. Run this on the cluster's login node."
        )
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet())
        try:
            cluster = stack.enter_context(
                SLURMCluster(
                    **jobs.model_dump(
                        exclude={"jobs", "interface", "shared_temp_directory"}, exclude_none=True
                    ),
                    n_workers=jobs.jobs,
                    processes=1,
                    job_name="acimg",
                    security=True,
                    shared_temp_directory=jobs.shared_temp_directory or str(Path.home()),
                    interface=jobs.interface,
                    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=None,
                )
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise AcimgError(
                f"The SLURM jobs could not be started: {error.__cause__ or error}\nCheck [slurm] in {file}."
            ) from None
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        ids = [str(job.job_id) for job in cluster.workers.values()]
        _wait(client, ids, progress)
        yield Cluster(client, lambda: _queued(ids))


def _wait(client: Any, ids: list[str], progress: Progress) -> None:
    progress(_WAITING, 0, 1)
    asked = time.monotonic()
    while not client.nthreads():
        time.sleep(0.5)
        if time.monotonic() - asked > _ASK_SECONDS:
            asked = time.monotonic()
            if not _queued(ids):
                raise AcimgError(
                    f"The SLURM jobs ({', '.join(ids)}) ended before a worker connected. Read their logs, "
                    "and check that the nodes can reach this machine through the interface in [slurm]."
                )
    progress(_WAITING, 1, 1)


def _queued(ids: list[str]) -> bool:
    """Whether any job waits or runs. If SLURM does not say, they are taken to."""
    try:
        asked = subprocess.run(
            ["squeue", "-h", "-j", ",".join(ids)], capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return True
    return bool(asked.stdout.strip()) or (asked.returncode != 0 and "Invalid job id" not in asked.stderr)


def _checked(section: dict[str, Any], file: object) -> Jobs:
    try:
        return Jobs(**section)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            name = str(problem["loc"][0])
            if problem["type"] == "extra_forbidden":
                meant = nearest(name, Jobs.model_fields)
                lines.append(f"The key {name!r} is unknown. The nearest known one is {meant!r}.")
            elif name == "interface" and name not in section:
                lines.append(
                    "Name the interface on which the nodes reach this machine, as in interface = 'ib0'."
                )
            else:
                lines.append(f"{name}: {problem['msg']}.")
        raise SettingsError(
            "\n".join([f"The [slurm] section of {file} is not complete and right.", *lines])
        ) from None
