"""The command ``regress``."""

from typing import Any

import typer

import acimg
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.commands.regress.settings import RegressSettings
from acimg_cli import messages
from acimg_cli.options import Folders, Out, SettingsFile, with_settings
from acimg_cli.progress import show_progress


@with_settings(model=RegressSettings)
def regress(folders: Folders, out: Out, settings: SettingsFile = None, **values: Any) -> None:
    with show_progress() as progress:
        found = acimg.regress(folders, out, settings=settings, progress=progress, **values)
    messages.warn(found)
    for row in found.causes.to_dict("records"):
        cells = f"{row['followers']:,} of {count(row['cells'], 'cell')}"
        typer.secho(f"{row['kind'].capitalize()} {row['name']}: followed by {cells}.", bold=True)
    typer.echo(f"Open {shown_path(found.report)}")
