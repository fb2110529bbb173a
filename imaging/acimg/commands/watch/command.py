"""``watch``, and ``load_live`` for the traces that it has kept."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from acimg.base.errors import SettingsError
from acimg.base.paths import kept_path
from acimg.base.progress import Progress, silent
from acimg.base.settings import Settings
from acimg.base.settings_files import NWB, command_settings, make_settings, read_section
from acimg.base.text import nearest
from acimg.commands.watch.settings import WatchSettings
from acimg.figures.batch.page import follow_result
from acimg.figures.report.page import render_report
from acimg.formats.movies.sources import PathLike
from acimg.formats.movies.z_stack import read_z_stack
from acimg.pipeline.behaviour.attaching import without_tables
from acimg.pipeline.execution.workers import start_runner
from acimg.pipeline.live.engine import Update
from acimg.pipeline.responses.trials import without_frame
from acimg.pipeline.run.request import Request
from acimg.pipeline.run.whole_run import run_stages
from acimg.pipeline.watching.links import live_dataset
from acimg.pipeline.watching.loop import Following, Watch
from acimg.result import Result, ResultLike
from acimg.store.results import Stored

if TYPE_CHECKING:
    import xarray as xr


def watch(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    on_frame: Callable[[Update], object] | None = None,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Result:
    """Return the result of a recording that is followed while the microscope writes it.

    Each frame is registered and measured as it arrives. The watch ends when no frame has come for ``idle``
    seconds, or on Ctrl-C. It then runs ``process``, whose result is returned. The live traces are kept in
    the same folder, and ``load_live`` reads them. docs/watch.md says more.

    Parameters
    ----------
    path : path
        The file or the folder that the microscope writes. If it is not there yet, the watch waits for it.
    out : path
        The result folder.
    on_frame : callable, optional
        Called with the ``Update`` of every frame, in order. The first ones have no cells, unless ``like`` is
        given. It may raise ``KeyboardInterrupt`` to end the watch.
    settings : path, optional
        A TOML file with the settings of ``process``, and those of ``watch`` under a line [watch].
    progress : callable, optional
        Called as ``progress(step, done, total)`` during the run at the end.
    **values
        ``like``, ``idle`` and ``frame_size``, and any setting of docs/settings.md. These override the file.

    Returns
    -------
    Result
        What ``process`` gives for the recording with these settings.

    Examples
    --------
    >>> updates, earlier = [], "session.acimg"
    >>> result = acimg.watch("session.tif", "today.acimg", like=earlier, idle=0.1, on_frame=updates.append)
    >>> len(updates), updates[-1].dff.shape
    (640, (22,))
    """
    return Result(
        open_watch(path, out, on_frame=on_frame, settings=settings, progress=progress, **values).run()
    )


def open_watch(
    path: PathLike,
    out: PathLike,
    *,
    on_frame: Callable[[Update], object] | None = None,
    settings: PathLike | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Watch:
    """Return a watch that has not begun, with its settings checked. The arguments are those of ``watch``."""
    if not isinstance(path, str | os.PathLike) or not isinstance(out, str | os.PathLike):
        raise SettingsError(
            "watch needs the path of one file or folder to follow, and that of a folder to write to."
        )
    if on_frame is not None and not callable(on_frame):
        raise SettingsError("on_frame must be a function that takes a frame's update.")
    if isinstance(values.get("like"), Result):
        values["like"] = values["like"].folder
    known = [*Settings.model_fields, *WatchSettings.model_fields]
    names = [name for name in values if nearest(name, known) in WatchSettings.model_fields]
    own = command_settings(WatchSettings, "watch", {name: values.pop(name) for name in names}, settings)
    values, frame = without_frame(values)
    values, tables = without_tables(values)
    request = Request(path, out, make_settings(values, settings), read_section(settings, NWB), frame, tables)
    folder, like = kept_path(out), kept_path(own.like) if own.like else None
    if request.given.again:
        raise SettingsError(
            "--again repeats a run of process. To follow the field of an earlier result, use --like."
        )
    if like and like.resolve() == folder.resolve():
        raise SettingsError(f"Today's result would replace {like}, which --like names. Choose another --out.")
    if request.given.z_stack:
        read_z_stack(request.given)

    def process(final: Request) -> Stored:
        with start_runner(final.given, settings, progress or silent) as runner:
            stored = run_stages(final, runner, render_report)
        follow_result(stored)
        return stored

    following = Following(kept_path(path), folder, own.idle, like, own.shape, on_frame)
    return Watch(following, replace(request, out=folder), process)


def load_live(result: ResultLike, number: int | None = None) -> "xr.Dataset":
    """Return the traces that ``watch`` measured while the microscope ran, as ``on_frame`` got them.

    They can also be read while the watch runs, and after it was killed.

    Parameters
    ----------
    result : Result or path
        The folder that the watch wrote to.
    number : int, optional
        Which watch, from 1, if several have written to the folder. The default is the latest.

    Returns
    -------
    xarray.Dataset
        ``f``, ``dff`` and ``rate`` as (cell, frame), with NaN before a cell was found. ``cell`` holds the
        live ids, and the coordinate ``roi`` each cell's id in the result, or -1. docs/watch.md lists the
        rest.

    Examples
    --------
    >>> result = acimg.watch("session.tif", "watched.acimg", like="session.acimg", idle=0.1)
    >>> live = acimg.load_live(result)
    >>> live.dff.shape, bool((live.roi >= 0).all())
    ((22, 640), True)
    """
    return live_dataset(result.folder if isinstance(result, Result) else kept_path(result), number)
