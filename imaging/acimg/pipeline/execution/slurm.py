"""Start Dask workers as SLURM jobs, as the [slurm] section of a settings file describes them."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import dask.config
import distributed
from dask.utils import parse_bytes
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed.deploy.spec import ProcessInterface
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.progress import Progress
from acimg.base.text import nearest
from acimg.pipeline.execution.dask_cluster import Cluster, quiet

_WAITING = "Waiting for SLURM to start a job"
_ASK_SECONDS = 15
_PROCESS_BYTES = 2 * 10**9
_OURS = {"jobs", "interface", "worker_interface", "shared_temp_directory"}


def _matching(pattern: str, advice: str) -> AfterValidator:
    """Return a validator that refuses text unless it is one printable line and matches the pattern."""

    def check(text: str) -> str:
        if not (text.replace("\t", " ").isprintable() and re.fullmatch(pattern, text)):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


def _check_memory(text: str) -> str:
    with contextlib.suppress(ValueError, OverflowError):
        if parse_bytes(text) >= 10**6:
            return text
    raise ValueError('Give an amount with its unit, such as "16GB".')


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(os.path.expandvars(path)))


# These texts are written into the job script. After a line break, the shell would run the rest as a command,
# and after a space, sbatch would read it as another option.
_Name = Annotated[
    str, _matching(r"""(?!-)[^\s"'\\#]+""", "Give a name without spaces, quotes or line breaks.")
]
_Duration = Annotated[
    str,
    _matching(
        r"(?i)(\d+-)?\d+(:\d+){0,2}|unlimited|infinite|-1",
        'Give "hours:minutes:seconds" or "days-hours", such as "04:00:00" or "1-12".',
    ),
]
_Directive = Annotated[str, _matching(".*", "Give each directive as an entry of its own, on one line.")]
_LogFolder = Annotated[
    str,
    AfterValidator(lambda path: path and _absolute(path)),
    _matching(r"[^\\]*", "Choose a folder whose whole path has no line break and no backslash."),
]


class Jobs(BaseModel):
    """The SLURM section of a settings file.

    All but ``jobs`` and the interfaces go to dask-jobqueue under the same names. Only the lines of
    ``job_script_prologue`` are run as shell commands.
    """

    model_config = ConfigDict(extra="forbid")

    interface: _Name
    worker_interface: _Name | None = None
    cores: int = Field(ge=1)
    memory: Annotated[str, AfterValidator(_check_memory)]
    jobs: int = Field(1, ge=1)
    walltime: _Duration = "02:00:00"
    queue: _Name | None = None
    account: _Name | None = None
    job_extra_directives: list[_Directive] = []
    job_script_prologue: list[str] = []
    log_directory: _LogFolder | None = None
    shared_temp_directory: str | None = None


class _QuotedJob(SLURMJob):
    """A SLURM job whose paths are quoted, since dask-jobqueue joins them into the job script as they are."""

    refusal = ""

    def __init__(
        self, *arguments: Any, security: Any = None, log_directory: str | None = None, **options: Any
    ) -> None:
        keys = list(dask.config.get("jobqueue.slurm.worker-extra-args", None) or ())
        directives = list(options.pop("job_extra_directives", None) or ())
        for name, path in security.get_tls_config_for_role("worker").items() if security else ():
            if name != "ciphers":
                keys += [f"--tls-{name.replace('_', '-')}", shlex.quote(_absolute(path))]
        if log_directory:
            os.makedirs(log_directory, exist_ok=True)
            pattern = log_directory.replace("%", "%%").replace('"', '\\"')  # read by sbatch, not by a shell
            directives[:0] = f'-e "{pattern}/acimg-%J.err"', f'-o "{pattern}/acimg-%J.out"'
        if interface := options.pop("interface", None):
            keys += ["--interface", shlex.quote(interface)]
        super().__init__(  # type: ignore[no-untyped-call]
            *arguments,
            python=dask.config.get("jobqueue.slurm.python", None) or shlex.quote(sys.executable),
            worker_extra_args=keys,
            job_extra_directives=directives,
            **options,
        )

    async def start(self) -> None:
        """dask-jobqueue would only log a refusal, and then wait for the job."""
        try:
            await super().start()  # type: ignore[no-untyped-call]
        except (RuntimeError, ValueError) as error:
            self.refusal = str(error).rpartition("stderr:")[2].strip() or "sbatch failed."
            await ProcessInterface.start(self)


@contextlib.contextmanager
def submit_jobs(section: dict[str, Any], file: object, progress: Progress) -> Iterator[Cluster]:
    """Submit SLURM jobs, and yield the cluster that they form.

    The scheduler runs in this process. It listens on the named interface alone, and only with TLS.
    """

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
                    **jobs.model_dump(exclude=_OURS, exclude_none=True),
                    job_cls=_QuotedJob,  # type: ignore[arg-type]
                    n_workers=jobs.jobs * _processes(jobs),
                    processes=_processes(jobs),
                    job_name="acimg",
                    security=True,
                    shared_temp_directory=jobs.shared_temp_directory or str(Path.home()),
                    interface=jobs.worker_interface or jobs.interface,
                    scheduler_options={
                        "interface": jobs.interface,
                        "dashboard": False,
                        "dashboard_address": "127.0.0.1:0",
                    },
                    silence_logs=None,
                )
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise AcimgError(
                f"The SLURM jobs could not be started: {error.__cause__ or error}\nCheck [slurm] in {file}."
            ) from None
        cluster.sync(_submitted, cluster)
        if refused := [job.refusal for job in cluster.workers.values() if job.refusal]:
            raise AcimgError(f"The SLURM jobs could not be started: {refused[0]}\nCheck [slurm] in {file}.")
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        ids = [str(job.job_id) for job in cluster.workers.values()]
        _wait(client, ids, progress)
        yield Cluster(client, lambda: _queued(ids))


def _processes(jobs: Jobs) -> int:
    """Return the number of worker processes in a job.

    It is as many as the memory allows, since the threads of one process wait for each other's Python.
    """
    most = max(parse_bytes(jobs.memory) // _PROCESS_BYTES, 1)
    return max(n for n in range(1, jobs.cores + 1) if jobs.cores % n == 0 and n <= most)


async def _submitted(cluster: SLURMCluster) -> None:
    await cluster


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
    """Return whether any of the jobs waits or runs. If SLURM does not answer, that is assumed."""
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
            elif problem["type"] == "value_error":
                lines.append(f"{name} cannot be {problem['input']!r}. {problem['ctx']['error']}")
            else:
                lines.append(f"{name}: {problem['msg']}.")
        raise SettingsError("\n".join([f"The [slurm] section of {file} cannot be used.", *lines])) from None
