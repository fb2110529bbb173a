"""The commands under ``acimg widefield``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
from acimg.commands.widefield.settings import BARS, IMPORTED, TONES, WidefieldSettings
from acimg_cli import messages
from acimg_cli.help_text import Command, make_app
from acimg_cli.options import Inputs, Out, SettingsFile, with_settings
from acimg_cli.progress import show_progress

app = make_app()

Pair = Annotated[
    tuple[Path, Path] | None,
    typer.Option(
        metavar="RISING FALLING", help="The movie in which this angle rises, and that in which it falls."
    ),
]
Angles = Annotated[Path | None, typer.Option(metavar="FILE", help="A map in degrees.")]


@app.command(cls=Command)
@with_settings(TONES, WidefieldSettings)
def tones(
    inputs: Inputs,
    trials: Annotated[Path, typer.Option(metavar="FILE", help="A table with onset_s and frequency_hz.")],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    """Map the best frequency, and A1, A2 and AAF, from a movie of all trials or one of each."""
    with show_progress() as progress:
        found = acimg.widefield_tones(
            inputs, out, trials=trials, settings=settings, progress=progress, **values
        )
    messages.surveyed(found)


@app.command(cls=Command)
@with_settings(BARS, WidefieldSettings)
def bars(
    out: Out, azimuth: Pair = None, elevation: Pair = None, settings: SettingsFile = None, **values: Any
) -> None:
    """Map azimuth, elevation, the field sign and V1, from bars that drift both ways."""
    with show_progress() as progress:
        found = acimg.widefield_bars(
            out, azimuth=azimuth, elevation=elevation, settings=settings, progress=progress, **values
        )
    messages.surveyed(found)


@app.command("import", cls=Command)
@with_settings(IMPORTED, WidefieldSettings)
def import_maps(
    out: Out,
    azimuth: Angles = None,
    elevation: Angles = None,
    frequency: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A map of the best frequency in Hz.")
    ] = None,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    """Bring in a vessel image, with any maps that were computed elsewhere."""
    maps = {"azimuth": azimuth, "elevation": elevation, "frequency": frequency}
    messages.surveyed(acimg.widefield_import(out, settings=settings, **maps, **values))
