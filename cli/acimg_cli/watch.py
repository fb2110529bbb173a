"""The command ``watch``, and the line in which it shows how the recording goes."""

import contextlib
import math
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from acimg.base.paths import shown_path
from acimg.base.progress import Progress
from acimg.base.settings import Settings
from acimg.base.text import count, typed
from acimg.commands.watch.settings import WatchSettings
from acimg_cli import messages
from acimg_cli.behaviour import list_behaviour
from acimg_cli.options import Out, with_settings
from acimg_cli.progress import show_progress

if TYPE_CHECKING:
    from acimg.pipeline.watching.loop import Watch
    from acimg.pipeline.watching.state import WatchState
    from acimg.store.results import Stored

_REFRESH = 0.25  # s
_SECONDS_BETWEEN_LINES = 5.0  # if the output is no terminal


def status_line(state: "WatchState", width: float = math.inf) -> str:
    """Return what is known of the recording. In too narrow a terminal, the parts that matter least go."""
    parts = {"frames": count(state.frames, "frame"), "lag": f"lag {state.lag_s:.1f} s"}
    if state.phase == "template":
        parts["cells"] = "building the template"
    else:
        parts |= {"cells": count(state.cells, "cell"), **_measures(state)}
    for name in ("lag" * (state.lag_s < 1), "motion", "cells", "frames", "focus", "lag", "depth"):
        if len(" | ".join(parts.values())) > width:
            parts.pop(name, None)
    return " | ".join(parts.values())


def _measures(state: "WatchState") -> dict[str, str]:
    """Return the worst motion and focus of all planes, and the place of the first."""
    if not (planes := [plane for plane in state.planes if not math.isnan(plane.motion)]):
        return {"motion": "motion ?", "focus": "focus ?"}
    motion, sides, first = max(plane.motion for plane in planes), state.pixel_sides, planes[0]
    focus = [plane.focus for plane in planes if not math.isnan(plane.focus)]
    parts = {
        "motion": f"motion {motion * sides[1]:.1f} µm" if sides else f"motion {motion:.1f} px",
        "focus": f"focus {min(focus):.2f}" if focus else "focus ?",
    }
    if first.offset_um:
        offsets = zip("yxz", (*first.offset_um, first.offset_z_um), strict=True)
        known = " ".join(f"{axis} {value:+.1f}" for axis, value in offsets if not math.isnan(value))
        parts["offset"] = f"offset {known} µm"
    if not math.isnan(first.depth_um):
        parts["depth"] = f"depth {first.depth_um:.1f} µm"
    return parts


class Display:
    """Prints the line and the findings. It has its own thread, since writing to a terminal can block."""

    def __init__(self, watched: "Watch") -> None:
        self._watch, self._terminal = watched, sys.stderr.isatty()
        self._told, self._width, self._printed = 0, 0, -math.inf
        self._ended, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        with contextlib.suppress(OSError):  # the terminal has gone
            while not self._ended.wait(_REFRESH):
                self._show(last=False)
            self._show(last=True)

    def _show(self, *, last: bool) -> None:
        state, now = self._watch.state, time.monotonic()
        for found in state.findings[self._told :]:
            self._overwrite("")
            typer.secho(f"Warning: {found.text} [{found.code}]", fg="yellow", bold=True, err=True)
        self._told = len(state.findings)
        if not state.frames:
            return
        if last or (not self._terminal and now - self._printed >= _SECONDS_BETWEEN_LINES):
            self._overwrite("")
            print(status_line(state), file=sys.stderr, flush=True)
            self._printed = now
        else:
            self._overwrite(status_line(state, shutil.get_terminal_size().columns - 3))

    def _overwrite(self, text: str) -> None:
        if self._terminal:
            print(f"\r{'':{self._width}}\r{text}", end="", file=sys.stderr, flush=True)
            self._width = len(text) + 2  # with the ^C that a terminal echoes

    def close(self) -> None:
        self._ended.set()
        self._thread.join()


@with_settings(model=Settings, names=[name for name in Settings.model_fields if name != "again"])
@with_settings(model=WatchSettings)
def watch(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", readable=False, help="The file or the folder that the microscope writes."
        ),
    ],
    out: Out,
    view: Annotated[
        bool, typer.Option("--view", help="Show the movie, the cells and their traces in napari.")
    ] = False,
    settings: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A file of settings. Flags override it.")
    ] = None,
    **values: Any,
) -> None:
    from acimg.commands.watch.command import open_watch
    from acimg.result import Result

    if view:
        from acimg_napari.screen import require_screen

        require_screen()
    with contextlib.ExitStack() as stack:
        bars: list[tuple[Progress, float]] = []

        def progress(step: str, done: int, total: int) -> None:
            if not bars:  # the watch has ended, and its line makes way
                display.close()
                typer.echo("The watch has ended. Processing the recording.", err=True)
                bars.append((stack.enter_context(show_progress()), time.monotonic()))
            bars[0][0](step, done, total)

        watched = open_watch(path, out, settings=settings, progress=progress, **values)
        typer.echo(f"Watching {shown_path(path)}. Ctrl-C ends the watch and writes the result.", err=True)
        display = stack.enter_context(contextlib.closing(Display(watched)))
        try:
            stored = _with_window(watched) if view else watched.run()
        except BaseException:
            display.close()
            if watched.state.frames:
                typer.echo(
                    "The live traces are kept. For the result, run this with the same settings: "
                    f"acimg process {typed(path)} --out {typed(out)}",
                    err=True,
                )
            raise
    list_behaviour(result := Result(stored))
    messages.summary(result, time.monotonic() - bars[0][1])
    typer.echo(f"  read the live traces acimg.load_live({str(shown_path(result.folder))!r})")


def _with_window(watched: "Watch") -> "Stored":
    """Run the watch beside a window. It goes on if the window is closed, and a second Ctrl-C gives it up."""
    from acimg_napari.live import show_watch

    def stop(*_: object) -> None:
        watched.stop()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    future = watched.start()
    show_watch(watched)
    while not future.done():  # on Windows, Ctrl-C does not interrupt the wait for a future
        time.sleep(_REFRESH)
    return future.result()
