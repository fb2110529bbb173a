"""The commands that work on several results."""

from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
from acimg.base.errors import SettingsError
from acimg.base.settings import ONCE_PER_GROUP, TRACKS
from acimg.commands.align.settings import AlignSettings
from acimg.commands.cluster.settings import ClusterSettings
from acimg.commands.decode.settings import DecodeSettings
from acimg.commands.encode.settings import EncodeSettings
from acimg.commands.map.settings import MapSettings
from acimg_cli import messages
from acimg_cli.options import By, Folders, Out, SettingsFile, with_settings
from acimg_cli.progress import show_progress


def track(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR", readable=False, help="Result folders of one field, or .npz files of ROIs."
        ),
    ],
    out: Out,
    fill: Annotated[
        bool, typer.Option("--fill", help="Also extract traces where a cell was not detected.")
    ] = False,
    skip_unfit: Annotated[
        bool, typer.Option("--skip-unfit", help="Go on without sessions that do not show the same field.")
    ] = False,
    same_rows: Annotated[
        bool,
        typer.Option("--same-rows", help="Each row is the same cell in all sessions, as in imported runs."),
    ] = False,
) -> None:
    with show_progress() as progress:
        tracking = acimg.track(
            folders, out, fill=fill, skip_unfit=skip_unfit, same_rows=same_rows, progress=progress
        )
    messages.tracked(tracking)


@with_settings(model=ClusterSettings)
def cluster(folders: Folders, out: Out, settings: SettingsFile = None, **values: Any) -> None:
    with show_progress() as progress:
        clustering = acimg.cluster(folders, out, settings=settings, progress=progress, **values)
    messages.clustered(clustering)


@with_settings(model=MapSettings)
def map_cells(
    folders: Folders,
    by: Annotated[
        str,
        typer.Option(
            metavar="COLUMN",
            help="A column of the trials, or a measure of the cells. Two columns, as in "
            "frequency_hz,level_db, also give response areas.",
        ),
    ],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress() as progress:
        found = acimg.map_cells(folders, out, by=by, settings=settings, progress=progress, **values)
    messages.mapped(found)


def measures(
    folders: Folders,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv file to write, with a row per cell.")],
    contrasts: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Named sums of stimuli, as in 'chord=ab - a - b; loud=b - a'."),
    ] = None,
    conditions: Annotated[
        str | None,
        typer.Option(metavar="COLUMN=A,B", help="A trial column and two values, as in 'state=run,rest'."),
    ] = None,
    animals: Annotated[
        str | None, typer.Option(metavar="LIST", help="The animal of each result, separated by commas.")
    ] = None,
    tracks: Annotated[str | None, typer.Option(metavar="LIST", help=TRACKS)] = None,
    once_per_group: Annotated[bool, typer.Option("--once-per-group", help=ONCE_PER_GROUP)] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For all random draws.")] = 0,
) -> None:
    with show_progress() as progress:
        table = acimg.measures(
            folders,
            out,
            contrasts=_named_sums(contrasts or ""),
            conditions=conditions,
            animals=None if animals is None else [name.strip() for name in animals.split(",")],
            tracks=tracks,
            once_per_group=once_per_group,
            seed=seed,
            progress=progress,
        )
    messages.measured(table, out)


def _named_sums(text: str) -> dict[str, str]:
    """Return the sums in a text such as "chord=ab - a - b; b - a". One without a name is called by itself."""
    parts = [part.partition("=") for part in text.split(";") if part.strip()]
    sums = {name.strip(): (terms if named else name).strip() for name, named, terms in parts}
    if len(sums) < len(parts) or "" in sums:
        raise SettingsError(f"Each of the contrasts in {text!r} needs a name of its own, as in 'loud=b - a'.")
    return sums


@with_settings(model=DecodeSettings)
def decode(folders: Folders, by: By, out: Out, settings: SettingsFile = None, **values: Any) -> None:
    with show_progress() as progress:
        decoding = acimg.decode(folders, out, by=by, settings=settings, progress=progress, **values)
    messages.decoded(decoding)


@with_settings(model=EncodeSettings)
def encode(
    folders: Folders,
    stimuli: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            readable=False,
            help="A table of each stimulus's level over time, or a folder of WAV files.",
        ),
    ],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress() as progress:
        encoding = acimg.encode(folders, out, stimuli=stimuli, settings=settings, progress=progress, **values)
    messages.encoded(encoding)


@with_settings(model=AlignSettings)
def align(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR", readable=False, help="Results, images, or other animals' widefield folders."
        ),
    ],
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder that `acimg widefield` wrote.")],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress(keep=False) as progress:
        alignment = acimg.align(folders, out, to=to, settings=settings, progress=progress, **values)
    messages.aligned(alignment)
    raise typer.Exit(int((alignment.placements.status == "refused").any()))
