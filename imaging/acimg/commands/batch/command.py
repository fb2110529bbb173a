"""``batch``: process the recordings of a tree, whatever becomes of each."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.paths import user_path
from acimg.base.progress import Progress, silent
from acimg.base.settings import FILE_SETTINGS
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.commands.batch.attempt import Attempt, Row, failure, result_row
from acimg.commands.batch.plan import Job, Plan, make_plan
from acimg.commands.batch.receipts import (
    belongs_elsewhere,
    is_current,
    job_key,
    lost_parts,
    receipts,
    result_folder,
)
from acimg.figures.batch.page import PAGE, TABLE, publish_batch
from acimg.figures.batch.summary import DONE, FAILED
from acimg.formats.movies.sources import unreadable
from acimg.pipeline.behaviour.attaching import without_tables
from acimg.pipeline.execution.work import Work
from acimg.pipeline.execution.workers import run_recordings, start_runner
from acimg.pipeline.run.reruns import earlier_run
from acimg.pipeline.run.whole_run import foreseen
from acimg.store.manifest import MANIFEST
from acimg.store.outputs import open_output

if TYPE_CHECKING:
    import pandas as pd


def batch(
    root: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    settings: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
    finished: Callable[[dict[str, Any]], None] | None = None,
    **values: Any,
) -> "pd.DataFrame":
    """Process every recording below a folder, and return a table with one row for each.

    A recording that fails raises no error, and does not stop the others. A second run processes only what is
    new, changed or failed. docs/batch.md says which files count as one recording.

    Parameters
    ----------
    root : path
        The folder to search for recordings.
    out : path
        The folder for the results, which gets the same subfolders, a summary and a page.
    settings : path, optional
        A TOML file of settings. An acimg.toml in a recording's folder or above it overrides this file.
    dry_run : bool
        Whether to return the plan and write nothing.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    finished : callable, optional
        Called with each recording's row as a dict, in the order of the recordings.
    **values
        Any setting of docs/settings.md. These override all files.

    Returns
    -------
    pandas.DataFrame
        The table of summary.csv, with each ``recording``, its ``status`` ("done" or "failed"), its number of
        ``cells`` and any ``message``. A dry run lists the ``files``, ``trials`` and ``settings`` that would
        be used.

    Examples
    --------
    >>> import os, shutil
    >>> os.makedirs("data/mouse1", exist_ok=True)
    >>> movie = shutil.copy("session.tif", "data/mouse1")
    >>> acimg.batch("data", "results", dry_run=True)[["recording", "status"]]
            recording status
    0  mouse1/session    new
    """
    values, tables = without_tables(values)
    if tables:
        raise SettingsError(
            "A batch takes its behaviour from files. Save the DataFrame beside its recording."
        )
    given, top = make_settings(values, settings), Path(os.path.abspath(user_path(root)))
    folder, flags = user_path(out), make_settings(values).model_dump(exclude_unset=True)
    plan = make_plan(top, folder, settings, flags)
    run = _Run(plan, Path(os.path.abspath(folder)), receipts(folder))
    if not plan.jobs and not run.earlier:
        raise AcimgError(f"No recording was found in or below {root}. Check the folder.")
    if dry_run:
        return run.preview()
    with (
        open_output(folder, "batch", (TABLE, PAGE)) as output,
        start_runner(given, settings, progress or silent) as runner,
    ):
        run, rows = replace(run, earlier=receipts(folder)), []
        works = list(map(run.work, plan.jobs))
        with contextlib.closing(run_recordings(works, runner, run.out)) as results:
            for row in results:
                rows.append(row)
                if finished:
                    finished({name: value for name, value in row.items() if name != "thumbnail"})
        skipped = [file.relative_to(top).as_posix() for file in plan.skipped]
        return publish_batch(output, str(top), rows + run.archived(), skipped)


@dataclass(frozen=True)
class _Run:
    plan: Plan
    out: Path
    earlier: dict[str, dict[str, Any]]

    def work(self, job: Job) -> Work[Row]:
        failed = partial(failure, job.name)
        try:
            job, folder = _with_whole_paths(self._as_before(job)), result_folder(self.out, job.name)
            (key, files), receipt = self._checked(job), self.earlier.get(job.name, {})
            given, size = make_settings(job.values), 0 if is_current(folder, receipt, key) else _bytes(files)
        except Exception as error:  # as in Attempt
            return Work(partial(_refused, failed(error)), failed)
        attempt = Attempt(job, self.plan.root, folder, receipt, files)
        return Work(attempt, failed, given.workers, given.memory, size, (files[0],))

    def _as_before(self, job: Job) -> Job:
        """Return the job with the settings of its earlier result as defaults, if ``again`` is set."""
        if not job.values.get("again") or not (earlier := earlier_run(result_folder(self.out, job.name))):
            return job
        values = earlier.stated(with_trials=bool(job.values.get("trials"))) | job.values
        return replace(
            job, values=values, layers=replace(job.layers, nwb=earlier.manifest["nwb"] | job.layers.nwb)
        )

    def _checked(self, job: Job) -> tuple[str, list[Path]]:
        if job.problem:
            raise AcimgError(job.problem)
        try:
            key, files = job_key(job)
        except OSError as error:
            raise unreadable(error) from None
        if message := lost_parts(files, self.earlier, self.plan.root, self.out) or belongs_elsewhere(
            self.earlier.get(job.name, {}), key, self.plan.root
        ):
            raise AcimgError(message)
        return key, files

    def archived(self) -> list[dict[str, Any]]:
        """Return the summary rows of earlier results whose raw files have all been moved away."""
        rows, planned = [], {job.name for job in self.plan.jobs}
        for name, receipt in self.earlier.items():
            if name not in planned and not any((self.plan.root / file).exists() for file in receipt["files"]):
                note = "The recording is no longer there. This is its earlier result."
                try:
                    rows.append(
                        result_row(name, result_folder(self.out, name), (note,)) | {"processed": False}
                    )
                except AcimgError as error:
                    rows.append(failure(name, error))
        return rows

    def preview(self) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for job in map(_with_whole_paths, map(self._as_before, self.plan.jobs)):
            message, receipt = " ".join(job.notes), self.earlier.get(job.name, {})
            try:
                folder = result_folder(self.out, job.name)
                current = is_current(folder, receipt, self._checked(job)[0])
                status = DONE if current else "changed" if receipt else "new"
                if not current and (folder / MANIFEST).exists():
                    notes = foreseen(job.paths, folder, make_settings(job.values), job.layers.nwb)
                    message = " ".join((*job.notes, *notes))
            except AcimgError as error:
                status, message = FAILED, str(error)
            rows.append(
                (job.name, status, job.paths, job.values.get("trials"), list(job.layers.files), message)
            )
        for file in self.plan.skipped:
            rows.append(
                (
                    file.relative_to(self.plan.root).as_posix(),
                    "skipped",
                    [file],
                    None,
                    [],
                    "It holds no movie.",
                )
            )
        return pd.DataFrame(
            rows, columns=["recording", "status", "files", "trials", "settings", "message"], dtype=object
        )


def _refused(row: Row, _: Runner) -> Row:
    return row


def _with_whole_paths(job: Job) -> Job:
    """Return the job with absolute paths, since a cluster's workers have other current and home folders."""
    named = {name: os.path.expanduser(job.values.get(name) or "") for name in FILE_SETTINGS}
    whole: dict[str, Any] = {n: os.path.abspath(p) for n, p in named.items() if os.path.exists(p)}
    if job.paths and (files := job.values.get("behaviour")):
        whole["behaviour"] = tuple(_behaviour_file(file, job) for file in files)
    return replace(job, values=job.values | whole)


def _behaviour_file(name: str, job: Job) -> str:
    """Return the path of a recording's behaviour, which is sought beside the recording first."""
    name = os.path.expanduser(name.replace("{name}", job.name.rpartition("/")[2]))
    beside = job.paths[0].parent / name
    return os.path.abspath(name if os.path.exists(name) and not beside.exists() else beside)


def _bytes(paths: list[Path]) -> int:
    return sum(
        file.stat().st_size for path in paths for file in (path.rglob("*") if path.is_dir() else [path])
    )
