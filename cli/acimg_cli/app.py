"""The ``acimg`` command. Each subcommand is loaded only when it is run, so that ``--help`` is quick."""

import atexit
import gc
import io
import os
import pkgutil
import signal
import sys
from typing import Annotated, Any

import typer

import acimg
from acimg.base.errors import OUT_OF_MEMORY, AcimgError, SettingsError
from acimg.base.machine import keep_freed_memory
from acimg_cli.help_text import Command, Group, make_app

_COMMANDS = {
    "Recordings": {
        "process": ("commands:process", "Find a recording's cells, extract their traces and write a report."),
        "watch": ("watch:watch", "Follow a recording while it is written, with cells and traces as it goes."),
        "batch": ("commands:batch", "Process all that is new, changed or failed in a tree of folders."),
        "info": ("commands:info", "Show what acimg understands of a recording, without reading its pixels."),
        "import": (
            "commands:import_result",
            "Turn cells from suite2p, CaImAn, NWB or an .npz file into a result.",
        ),
        "pupil": ("pupil:pupil", "Measure the pupil and the motion of the face in a video."),
        "simulate": ("commands:simulate", "Write a small recording, with its trials and its known truth."),
    },
    "Results": {
        "trials": ("commands:trials", "Attach trials to a result, without processing it again."),
        "behaviour": ("commands:behaviour", "Attach signals and events, such as running speed and licks."),
        "view": ("commands:view", "Review ROIs in napari, or open the output of track, cluster, map, align."),
        "learn": ("commands:learn", "Learn a classifier of ROIs from the decisions made in these results."),
        "classify": ("commands:classify", "Let a classifier judge the ROIs on which no person has decided."),
        "export": ("commands:export", "Write .npz, .mat, .csv, .nwb, RoiSet.zip, suite2p, .tif or .zarr."),
    },
    "Across sessions": {
        "track": ("analyses:track", "Align sessions of one field, and match their cells."),
        "cluster": ("analyses:cluster", "Cluster cells by their responses, test the clusters, and map them."),
        "decode": ("analyses:decode", "Decode a column of the trials, and show how the cells represent it."),
        "encode": (
            "analyses:encode",
            "Fit models of the responses to sounds, and test them on other sounds.",
        ),
        "regress": ("regress:regress", "Tell which stimuli, events and signals each cell follows."),
        "map": ("analyses:map_cells", "Map the cells' preferred frequency or direction, or any measure."),
        "tuning": ("tuning:tuning", "Find place fields, or tuning to speed or any other signal."),
        "measures": (
            "analyses:measures",
            "Write a table of each cell's response, latency and other measures.",
        ),
        "widefield": ("widefield:app", "Map an animal's cortex from widefield movies, or import its maps."),
        "align": ("analyses:align", "Place fields on their animal's vessels, or animals on another's maps."),
    },
}


class _Loading(Group):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, rest = super().resolve_command(ctx, args)
        place, text = next(section[name] for section in _COMMANDS.values() if name in section)
        if not isinstance(subcommand := pkgutil.resolve_name(f"acimg_cli.{place}"), typer.Typer):
            function, subcommand = subcommand, make_app()
            subcommand.command(name, cls=Command)(function)
        command = typer.main.get_command(subcommand)
        command.help = text
        return name, command, rest


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"acimg {acimg.__version__}")
        raise typer.Exit


app = make_app(_Loading)
for _title, _section in _COMMANDS.items():
    for _name, (_, _text) in _section.items():
        app.command(_name, help=_text, rich_help_panel=_title)(lambda: None)


@app.callback()
def top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Two-photon calcium imaging: from a raw movie to cells, traces and a report."""


def _set_output_encoding() -> None:
    """Write UTF-8 on Windows, and elsewhere replace a character that the terminal lacks instead of failing.

    On Windows, Python writes to a pipe or a file in the system's code page. That has no Δ, and lacks most of
    the letters that a path may hold.
    """
    use_utf8 = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if use_utf8 else None, errors="replace")


def main() -> None:
    """Run the command line. The exit status is 0 for done, 1 failed, 2 wrong usage and 130 interrupted."""
    _set_output_encoding()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin while libraries load
    gc.set_threshold(1_000_000)  # imports make many objects, and little garbage
    atexit.register(gc.freeze)
    keep_freed_memory()
    try:
        app(prog_name="acimg")
    except AcimgError as error:
        typer.secho(f"Error: {error}", fg="red", err=True)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
    except OSError as error:  # the system can refuse anywhere, even the import of a module
        place = f"{error.filename}: " if error.filename else ""
        typer.secho(f"Error: {place}{error.strerror or error}.", fg="red", err=True)
        sys.exit(1)
    except MemoryError:
        typer.secho(f"Error: {OUT_OF_MEMORY}", fg="red", err=True)
        sys.exit(1)
