"""The commands that work on several results."""

from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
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
) -> None:
    with show_progress() as progress:
        tracking = acimg.track(folders, out, fill=fill, skip_unfit=skip_unfit, progress=progress)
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
        str, typer.Option(metavar="COLUMN", help="A column of the trials, or a measure of the cells.")
    ],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress() as progress:
        found = acimg.map_cells(folders, out, by=by, settings=settings, progress=progress, **values)
    messages.mapped(found)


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
