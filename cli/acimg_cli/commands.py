"""The commands on recordings and single results. Each calls the library function of the same name."""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
from acimg.base.machine import claiming_memory
from acimg.base.paths import shown_path
from acimg.base.settings import BEHAVIOUR_SETTINGS, IMPORT_SETTINGS, SHARED_WITH_TRIALS, TRIAL_SETTINGS
from acimg.base.text import typed
from acimg_cli import messages
from acimg_cli.behaviour import list_behaviour
from acimg_cli.options import Folder, Folders, Inputs, Out, with_settings
from acimg_cli.progress import show_progress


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
    start = time.monotonic()
    spare = values["workers"] != 1 and not any(values[name] for name in ("memory", "scheduler", "again"))
    with claiming_memory(inputs if spare else []):
        run = acimg.process  # which loads the libraries
    try:
        with show_progress() as progress:
            result = run(inputs, out, settings=settings, progress=progress, **values)
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished stages are kept: run the same command to continue.", err=True)
        raise
    _summary(result, start)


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


@with_settings(["planes", "channels", "axes", "dataset"])
def info(
    inputs: Inputs,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    **values: Any,
) -> None:
    found = acimg.info(inputs, **values)
    if as_json:
        typer.echo(json.dumps(found, indent=1))
    else:
        messages.recording_info(found)


@with_settings(TRIAL_SETTINGS[1:])
def trials(
    folder: Folder,
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", readable=False, help="A CSV, TSV, .xlsx, .mat or .nwb trial table."),
    ],
    **values: Any,
) -> None:
    messages.attached(acimg.attach_trials(folder, table, **values))


@with_settings((*BEHAVIOUR_SETTINGS[1:], *SHARED_WITH_TRIALS))
def behaviour(
    folder: Folder,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            readable=False,
            help="Tables of samples or events, sync files, Bpod sessions or NWB files. Without any, the "
            "command lists what is attached.",
        ),
    ] = None,
    remove: Annotated[
        str, typer.Option(metavar="NAME,...", help="Signals, events or files to take out of the result.")
    ] = "",
    **values: Any,
) -> None:
    from acimg.result import Result, stored_of

    changes = files or remove or any(value is not None for value in values.values())
    result = (
        acimg.attach_behaviour(folder, files, remove=remove, **values)
        if changes
        else Result(stored_of(folder))
    )
    messages.warn(result)
    if list_behaviour(result):
        typer.echo(f"They are under the raster in {shown_path(result.report)}")
    else:
        typer.echo("The result has no signals and no events.")


def view(folder: Folder) -> None:
    import acimg_napari

    acimg_napari.view(folder)
    if (folder / "acimg.json").exists():
        with show_progress() as progress:
            acimg.curate(folder, progress=progress).close()


def learn(
    folders: Folders, out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")]
) -> None:
    from acimg.commands.learn import describe_learning

    typer.echo(describe_learning(acimg.learn(folders, out)))
    typer.echo(f"Next: acimg classify OTHER.acimg --classifier {typed(out)}")


def classify(
    folders: Folders,
    classifier: Annotated[Path, typer.Option(metavar="FILE", help="A file that `acimg learn` wrote.")],
) -> None:
    for folder in folders:
        messages.classified(acimg.classify(folder, classifier))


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
    result = acimg.load(folder)
    messages.warn(result)
    with messages.plain_warnings():
        path = acimg.export(result, file, plane=plane, format=format_name, settings=settings)
    typer.echo(f"Wrote {path}")


@with_settings((*IMPORT_SETTINGS, *TRIAL_SETTINGS, *BEHAVIOUR_SETTINGS))
def import_result(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            readable=False,
            help="A suite2p folder, an NWB file, CaImAn's HDF5 or an .npz file. With --again, a result.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder. Needed unless SOURCE is one.")
    ] = None,
    **values: Any,
) -> None:
    start = time.monotonic()
    _summary(acimg.import_result(folder, out, **values), start)


def _summary(result: "acimg.Result", start: float) -> None:
    seconds = time.monotonic() - start
    list_behaviour(result)
    messages.summary(result, seconds)


def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed gives other cells.")] = 0,
    study: Annotated[
        bool, typer.Option("--study", help="Write two animals, with widefield movies, fields and days.")
    ] = False,
    ramps: Annotated[
        bool, typer.Option("--ramps", help="Write a session with noise bursts and ramps, for `acimg encode`.")
    ] = False,
    behaviour: Annotated[
        bool, typer.Option("--behaviour", help="Write a mouse that runs, hears cues and licks.")
    ] = False,
    live: Annotated[
        bool,
        typer.Option("--live", help="Play a microscope: write the frames in real time, for `acimg watch`."),
    ] = False,
) -> None:
    if live:
        typer.echo(
            "The microscope plays for 80 s. Follow it from another terminal:\n"
            f"acimg watch {typed(folder / 'session')} --out {typed(folder / 'session.acimg')} "
            f"--trials {typed(folder / 'trials.csv')}"
        )
    movie = acimg.simulate(folder, seed=seed, study=study, ramps=ramps, behaviour=behaviour, live=live)
    if live:
        typer.echo(f"The recording in {movie} has ended.")
        return
    if behaviour:
        typer.echo(
            f"Wrote {movie}, with treadmill.csv, log.csv and truth.npz.\nNext: acimg process {typed(movie)}"
        )
        return
    if ramps:
        table = typed(movie.with_name("trials.csv"))
        typer.echo(
            f"Wrote {movie}, with its trials, stimuli and truth.\nNext: acimg process {typed(movie)} "
            f"--trials {table}"
        )
        return
    if study:
        typer.echo(f"Wrote the study to {folder}.\nNext: acimg batch {typed(movie)} --out results")
        return
    typer.echo(f"Wrote {movie}, with trials.csv and truth.npz.\nNext: acimg process {typed(movie)}")
