"""The command ``acimg pupil``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import acimg
from acimg.base.paths import shown_path
from acimg.base.text import count, typed
from acimg.commands.pupil.settings import PupilSettings
from acimg_cli import messages
from acimg_cli.options import Out, SettingsFile, with_settings
from acimg_cli.progress import show_progress


@with_settings(model=PupilSettings)
def pupil(
    video: Annotated[
        Path, typer.Argument(metavar="VIDEO", readable=False, help="A video of an eye or a face.")
    ],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress() as progress:
        found = acimg.pupil(video, out, settings=settings, progress=progress, **values)
    messages.warn(found)
    frames, seen = found.frames, found.frames.diameter.dropna()
    sizes = f", {seen.min():.1f} to {seen.max():.1f} pixels wide" if len(seen) else ""
    typer.secho(f"The pupil was seen in {len(seen):,} of {count(len(frames), 'frame')}{sizes}.", bold=True)
    typer.echo(f"The frames' times run from {frames.time_s.min():.2f} to {frames.time_s.max():.2f} s.")
    typer.echo(f"Check the fits in {shown_path(found.report)}")
    result = typed(values["result"]) if values["result"] else "SESSION.acimg"
    typer.echo(f"Next: acimg behaviour {result} {typed(shown_path(found.table))}")
