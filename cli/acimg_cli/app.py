"""The commands. Each calls the library function of the same name."""

import atexit
import gc
import io
import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
from acimg.errors import AcimgError, SettingsError
from acimg.pipeline.machine import keep_freed_memory
from acimg.settings import IMPORT_SETTINGS, TRIAL_SETTINGS
from acimg_cli import analyses, messages, widefield
from acimg_cli.options import Folder, Folders, Inputs, Out, with_settings
from acimg_cli.progress import show_progress

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"acimg {acimg.__version__}")
        raise typer.Exit


@app.callback()
def top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Two-photon calcium imaging: from a raw movie to cells, traces and a report."""


@app.command()
@with_settings()
def process(
    inputs: Inputs,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result folder. Default: NAME.acimg beside the input."),
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A file of settings. Flags override it.")
    ] = None,
    **values: Any,
) -> None:
    """Register a recording, find its cells, extract their traces and write a report."""
    start = time.monotonic()
    try:
        with show_progress() as progress:
            result = acimg.process(inputs, out, settings=settings, progress=progress, **values)
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished stages are kept: run the same command to continue.", err=True)
        raise
    messages.summary(result, time.monotonic() - start)


@app.command()
@with_settings()
def batch(
    root: Annotated[Path, typer.Argument(metavar="ROOT", readable=False, help="The folder to search.")],
    out: Out,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the plan, and do nothing.")] = False,
    settings: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A file of settings. Each acimg.toml overrides it.")
    ] = None,
    **values: Any,
) -> None:
    """Process every recording in a tree of folders. A rerun does only what is new, changed or failed."""
    if dry_run:
        messages.plan(acimg.batch(root, out, settings=settings, dry_run=True, **values))
        return
    with show_progress(keep=False) as progress:
        table = acimg.batch(
            root, out, settings=settings, progress=progress, finished=messages.outcome, **values
        )
    failed = int((table.status == "failed").sum())
    typer.secho(f"{len(table) - failed:,} done, {failed:,} failed. Open {out / 'index.html'}", bold=True)
    raise typer.Exit(1 if failed else 0)


@app.command()
@with_settings(["planes", "channels", "axes", "dataset"])
def info(
    inputs: Inputs,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    **values: Any,
) -> None:
    """Show what acimg understands of a recording, without reading its pixels."""
    found = acimg.info(inputs, **values)
    if as_json:
        typer.echo(json.dumps(found, indent=1))
    else:
        messages.recording_info(found)


@app.command()
@with_settings(TRIAL_SETTINGS[1:])
def trials(
    folder: Folder,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", readable=False, help="A CSV, TSV or .xlsx trial table.")
    ],
    **values: Any,
) -> None:
    """Attach trials to a result, without processing it again."""
    messages.attached(acimg.attach_trials(folder, table, **values))


@app.command()
def view(folder: Folder) -> None:
    """Review a result's ROIs in napari, or open the output of track, cluster or align."""
    import acimg_napari

    acimg_napari.view(folder)
    if (folder / "acimg.json").exists():
        with show_progress() as progress:
            acimg.curate(folder, progress=progress).close()


@app.command()
def learn(
    folders: Folders, out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")]
) -> None:
    """Learn a classifier of ROIs from the decisions made in these results."""
    from acimg.curation.classifier import describe_learning

    typer.echo(describe_learning(acimg.learn(folders, out)))
    typer.echo(f"Next: acimg classify OTHER.acimg --classifier {messages.quoted(out)}")


@app.command()
def classify(
    folders: Folders,
    classifier: Annotated[Path, typer.Option(metavar="FILE", help="A file that `acimg learn` wrote.")],
) -> None:
    """Let a classifier judge the ROIs on which no person has decided."""
    for folder in folders:
        messages.classified(acimg.classify(folder, classifier))


@app.command()
def export(
    folder: Folder,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", readable=False, help="The file to write. Its suffix chooses the format."
        ),
    ],
    plane: Annotated[
        int | None, typer.Option(metavar="N", help="The plane, from 0, if there are several.")
    ] = None,
    format_name: Annotated[
        str | None, typer.Option("--format", metavar="NAME", help="The format, whatever the suffix.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A file with the [nwb] facts.")
    ] = None,
) -> None:
    """Write .npz, .mat, .csv, .nwb, RoiSet.zip, a suite2p folder, or the movie as .tif or .zarr."""
    result = acimg.load(folder)
    messages.warn(result.warnings)
    typer.echo(f"Wrote {acimg.export(result, file, plane=plane, format=format_name, settings=settings)}")


@app.command("import")
@with_settings(IMPORT_SETTINGS)
def import_suite2p(
    folder: Annotated[
        Path, typer.Argument(metavar="SUITE2P_DIR", readable=False, help="The folder that suite2p wrote.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    **values: Any,
) -> None:
    """Turn a suite2p folder into an acimg result, with its curation."""
    start = time.monotonic()
    messages.summary(acimg.import_suite2p(folder, out, **values), time.monotonic() - start)


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed gives other cells.")] = 0,
    study: Annotated[
        bool, typer.Option("--study", help="Write two animals, with widefield movies, fields and days.")
    ] = False,
) -> None:
    """Write a small simulated recording, with its trial table and its known truth."""
    movie = acimg.simulate(folder, seed=seed, study=study)
    if study:
        typer.echo(f"Wrote the study to {folder}.\nNext: acimg batch {messages.quoted(movie)} --out results")
        return
    typer.echo(f"Wrote {movie}, with trials.csv and truth.npz.\nNext: acimg process {messages.quoted(movie)}")


for command in (analyses.track, analyses.cluster, analyses.decode, analyses.align):
    app.command(rich_help_panel="Across sessions")(command)
app.command("map", rich_help_panel="Across sessions")(analyses.map_cells)
app.add_typer(widefield.app, name="widefield", rich_help_panel="Across sessions")


def main() -> None:
    """Exit status: 0 done, 1 failed, 2 wrong usage, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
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
    except MemoryError:
        typer.secho(
            "Error: The computer ran out of memory. Close other programs, or give --memory.",
            fg="red",
            err=True,
        )
        sys.exit(1)
