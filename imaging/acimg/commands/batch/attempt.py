"""What a batch does with one recording, on whichever machine."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acimg.base.errors import OUT_OF_MEMORY, AcimgError
from acimg.base.files import unwritable
from acimg.base.progress import Progress
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.commands.batch.plan import Job
from acimg.commands.batch.receipts import is_current, job_key, withdraw_trials, write_receipt
from acimg.figures.batch.summary import FAILED, described
from acimg.figures.report.page import render_report
from acimg.formats.movies.sources import unreadable
from acimg.pipeline.run.request import Request
from acimg.pipeline.run.whole_run import foreseen, run_stages
from acimg.pipeline.sessions import opened
from acimg.store.manifest import report_stamp

Row = dict[str, Any]


@dataclass(frozen=True)
class Attempt:
    job: Job
    root: Path
    folder: Path  # of its result
    receipt: dict[str, Any]  # from an earlier batch, or empty
    files: list[Path]  # that it had when the batch began

    def __call__(self, runner: Runner) -> Row:
        try:
            return self._process(runner)
        except Exception as error:  # one odd file must not cost the night's other recordings
            return failure(self.job.name, error)

    def _process(self, runner: Runner) -> Row:
        job, folder = self.job, self.folder
        try:
            key, files = job_key(job)
        except OSError as error:
            raise unreadable(error) from None
        if gone := set(self.files) - set(files):
            raise AcimgError(f"{min(gone)} vanished during the batch. Put it back, and run the batch again.")
        if is_current(folder, self.receipt, key):
            try:
                return result_row(job.name, folder, job.notes) | {"processed": False}
            except AcimgError:
                pass  # it is damaged, and processing mends that
        given = make_settings(job.values)
        if not given.trials and self.receipt.get("trials"):
            foreseen(job.paths, folder, given, job.layers.nwb)  # a run that is refused must cost nothing
            withdraw_trials(folder, self.receipt)
        runner = replace(runner, progress=_named(runner.progress, job.name))
        run_stages(Request(job.paths, folder, given, job.layers.nwb), runner, render_report)
        try:
            write_receipt(folder, key, files, self.root, trials=bool(given.trials))
        except OSError as error:
            raise unwritable(folder, error, "Make room, and run the batch again.") from None
        return result_row(job.name, folder, job.notes) | {"processed": True}


def failure(name: str, cause: Exception | str) -> Row:
    if isinstance(cause, MemoryError):
        cause = OUT_OF_MEMORY
    elif not isinstance(cause, AcimgError | str):
        cause = f"acimg has a fault ({cause!r}). `acimg process` on this recording shows where."
    return {"recording": name, "status": FAILED, "message": str(cause)}


def result_row(name: str, folder: Path, notes: tuple[str, ...]) -> Row:
    """Return a result's row of the summary, with its present curation. A stale report is rewritten."""
    stored = opened(folder)
    if stored.review.stamp != report_stamp(folder):
        from acimg.figures.report.refresh import refresh_report

        notes = *notes, refresh_report(folder)
    return described(name, stored, notes)


def _named(progress: Progress, name: str) -> Progress:
    return lambda step, done, total: progress(f"{name}: {step}", done, total)
