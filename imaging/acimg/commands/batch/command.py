"""``batch``: process the recordings of a tree one after the other, whatever becomes of each."""

import gc
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acimg.base.errors import OUT_OF_MEMORY, AcimgError
from acimg.base.files import unwritable
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.commands.batch.plan import Job, Plan, make_plan
from acimg.commands.batch.receipts import (
    belongs_elsewhere,
    is_current,
    job_key,
    lost_parts,
    receipts,
    result_folder,
    withdraw_trials,
    write_receipt,
)
from acimg.figures.batch.page import PAGE, TABLE, publish_batch
from acimg.figures.batch.summary import DONE, FAILED, described
from acimg.figures.report.page import render_report
from acimg.formats.movies.sources import unreadable
from acimg.pipeline.reruns import earlier_run
from acimg.pipeline.sessions import opened
from acimg.pipeline.whole_run import foreseen, run_stages
from acimg.pipeline.workers import start_runner
from acimg.store.manifest import MANIFEST, report_stamp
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
    """Process every recording below ``root`` into the same tree below ``out``. See docs/batch.md.

    It takes the settings of ``process``, and returns the table of summary.csv. A recording that fails
    gets that ``status``, and raises nothing. ``finished(row)`` is called after each recording. With
    ``dry_run``, nothing is written, and the table is the plan.
    """
    given, top = make_settings(values, settings), Path(os.path.abspath(Path(root).expanduser()))
    folder, flags = Path(out).expanduser(), make_settings(values).model_dump(exclude_unset=True)
    plan = make_plan(top, folder, settings, flags)
    run = _Run(plan, folder, receipts(folder))
    if not plan.jobs and not run.earlier:
        raise AcimgError(f"No recording was found in or below {root}. Check the folder.")
    if dry_run:
        return run.preview()
    with (
        open_output(folder, "batch", (TABLE, PAGE)) as output,
        start_runner(given, settings, progress or silent) as runner,
    ):
        run, rows = replace(run, earlier=receipts(folder)), []
        for job in plan.jobs:
            rows.append(run.attempt(job, runner))
            gc.collect()
            if finished:
                finished({name: value for name, value in rows[-1].items() if name != "thumbnail"})
        skipped = [file.relative_to(top).as_posix() for file in plan.skipped]
        return publish_batch(output, str(top), rows + run.archived(), skipped)


@dataclass(frozen=True)
class _Run:
    plan: Plan
    out: Path
    earlier: dict[str, dict[str, Any]]

    def attempt(self, job: Job, runner: Runner) -> dict[str, Any]:
        try:
            return self._process(job, runner)
        except AcimgError as error:
            message = str(error)
        except MemoryError:
            message = OUT_OF_MEMORY
        except Exception as error:  # one odd file must not cost the night's other recordings
            message = f"acimg has a fault ({error!r}). `acimg process` on this recording shows where."
        return {"recording": job.name, "status": FAILED, "message": message}

    def _process(self, job: Job, runner: Runner) -> dict[str, Any]:
        job = self._as_before(job)
        folder, (key, files) = result_folder(self.out, job.name), self._checked(job)
        if is_current(folder, self.earlier.get(job.name, {}), key):
            try:
                return _row(job.name, folder, job.notes) | {"processed": False}
            except AcimgError:
                pass  # it is damaged, and processing mends that
        given = make_settings(job.values)
        runner = replace(
            runner, workers=given.workers, memory=given.memory, progress=_named(runner.progress, job.name)
        )
        if not given.trials and (receipt := self.earlier.get(job.name, {})).get("trials"):
            foreseen(job.paths, folder, given, job.layers.nwb)  # a run that is refused must cost nothing
            withdraw_trials(folder, receipt)
        run_stages(job.paths, folder, given, job.layers.nwb, runner, render_report)
        try:
            write_receipt(folder, key, files, self.plan.root, trials=bool(given.trials))
        except OSError as error:
            raise unwritable(folder, error, "Make room, and run the batch again.") from None
        return _row(job.name, folder, job.notes) | {"processed": True}

    def _as_before(self, job: Job) -> Job:
        """With ``again``, a recording that has a result starts from its settings."""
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
        """Results whose raw files have all been moved away stay in the summary."""
        rows, planned = [], {job.name for job in self.plan.jobs}
        for name, receipt in self.earlier.items():
            if name not in planned and not any((self.plan.root / file).exists() for file in receipt["files"]):
                note = "The recording is no longer there. This is its earlier result."
                try:
                    rows.append(_row(name, result_folder(self.out, name), (note,)) | {"processed": False})
                except AcimgError as error:
                    rows.append({"recording": name, "status": FAILED, "message": str(error)})
        return rows

    def preview(self) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for job in map(self._as_before, self.plan.jobs):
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


def _row(name: str, folder: Path, notes: tuple[str, ...]) -> dict[str, Any]:
    """With its curation as it now stands."""
    stored = opened(folder)
    if stored.review.stamp != report_stamp(folder):
        from acimg.figures.report.refresh import refresh_report

        notes = *notes, refresh_report(folder)
    return described(name, stored, notes)


def _named(progress: Progress, name: str) -> Progress:
    return lambda step, done, total: progress(f"{name}: {step}", done, total)
