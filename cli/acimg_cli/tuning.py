"""``acimg tuning``: its options, and what it prints."""

from typing import Annotated, Any

import typer

import acimg
from acimg.base.paths import shown_path
from acimg.commands.tuning.settings import TuningSettings
from acimg_cli import messages
from acimg_cli.options import Folders, Out, SettingsFile, with_settings
from acimg_cli.progress import show_progress


@with_settings(model=TuningSettings)
def tuning(
    folders: Folders,
    by: Annotated[
        str, typer.Option(metavar="NAME[,NAME]", help="One signal of the behaviour, or two such as x,y.")
    ],
    out: Out,
    settings: SettingsFile = None,
    **values: Any,
) -> None:
    with show_progress() as progress:
        found = acimg.tuning(folders, out, by=by, settings=settings, progress=progress, **values)
    messages.warn(found)
    typer.secho(f"{found._summary}.", bold=True)
    grid = found._drawing.grid
    what = " and ".join(axis.name for axis in (grid.axes if grid.is_plane else grid.axes[:1]))
    for name, row in zip(found._drawing.names, found.decoding.to_dict("records"), strict=True):
        error = f"{row['median_error']:.3g} {row['unit']}".strip()
        typer.echo(
            f"{name}: the median error in decoding {what} is {error}, against {row['chance_error']:.3g} by "
            f"chance (p = {row['p']:.2g})."
        )
    typer.echo(f"Open {shown_path(found.report)}")
