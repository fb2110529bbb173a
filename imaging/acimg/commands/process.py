"""``process``: from a recording to cells, traces and a report."""

import os
from typing import Any

from acimg.base.progress import Progress, silent
from acimg.base.settings_files import NWB, make_settings, read_section
from acimg.figures.batch.page import follow_result
from acimg.figures.report.page import render_report
from acimg.formats.movies.sources import MovieLike
from acimg.pipeline.execution.workers import start_runner
from acimg.pipeline.responses.trials import without_frame
from acimg.pipeline.run.whole_run import as_before, run_stages
from acimg.result import Result


def process(
    path: MovieLike,
    out: str | os.PathLike[str] | None = None,
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Result:
    """Turn a recording into cells, traces and a report.

    ``path`` is anything that ``open_recording`` takes. The result is written to ``out``, by default
    ``<input stem>.acimg`` beside the input. If that folder holds an earlier run, only what changed
    is computed. Any setting of docs/settings.md may be given by name, such as ``fs=30.0``; these
    override the TOML file ``settings``. ``progress(step, done, total)`` is called as work goes on.

    With ``again=True`` the run starts from the settings in its folder, and ``path`` may be that folder.
    """
    values, frame = without_frame(values)
    given, nwb = make_settings(values, settings), read_section(settings, NWB)
    if given.again:
        path, out, given, nwb = as_before(path, out, given, nwb)
    with start_runner(given, settings, progress or silent) as runner:
        stored = run_stages(path, out, given, nwb, runner, render_report, frame)
    follow_result(stored)
    return Result(stored)
