"""``process``: from a recording to cells, traces and a report."""

import os
from typing import Any

from acimg.base.progress import Progress, silent
from acimg.base.settings_files import NWB, make_settings, read_section
from acimg.figures.batch.page import follow_result
from acimg.figures.report.page import render_report
from acimg.formats.movies.sources import MovieLike
from acimg.pipeline.behaviour.attaching import without_tables
from acimg.pipeline.execution.workers import start_runner
from acimg.pipeline.responses.trials import without_frame
from acimg.pipeline.run.request import Request, as_before, names_imported_result
from acimg.pipeline.run.whole_run import run_stages
from acimg.result import Result


def process(
    path: MovieLike,
    out: str | os.PathLike[str] | None = None,
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Result:
    """Return the cells and traces of a recording, and write them to a folder with a report.

    The movie is registered, its cells are found, and their traces are extracted and deconvolved. If the
    folder holds an earlier run, only what has changed is computed again.

    Parameters
    ----------
    path : path, sequence of paths, or array
        A file, a folder, a list of files, or a NumPy, Dask or xarray array. Files are joined in numeric
        order, so that 2.tif comes before 10.tif. docs/formats.md lists the formats.
    out : path, optional
        The result folder. The default is the input's name with the suffix .acimg, beside the input. An array
        needs it.
    settings : path, optional
        A TOML file of settings.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        Any setting of docs/settings.md, such as ``fs=30.0``. These override the file. ``trials`` may be a
        file or a DataFrame, and ``behaviour`` one or several of those. With ``again=True`` the run starts
        from the settings in its folder, and ``path`` may be that folder, also if its result was imported and
        has no movie.

    Returns
    -------
    Result
        The ROIs, traces and images.

    Examples
    --------
    >>> acimg.process("session.tif", trials="trials.csv")
    <acimg.Result: 22 cells, 640 frames at 8 Hz, in session.acimg>
    """
    values, frame = without_frame(values)
    values, tables = without_tables(values)
    request = Request(path, out, make_settings(values, settings), read_section(settings, NWB), frame, tables)
    if request.given.again:
        request = as_before(request)
        if names_imported_result(request):
            from acimg.pipeline.run.imported import imported_again

            return Result(imported_again(request, render_report))
    with start_runner(request.given, settings, progress or silent) as runner:
        stored = run_stages(request, runner, render_report)
    follow_result(stored)
    return Result(stored)
