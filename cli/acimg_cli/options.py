"""Command-line options made from the library's settings."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from acimg.base.settings import BaseSettings, Settings, describe, flag

Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT", readable=False, help="A file, several files, or their folder."),
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", readable=False, help="A result folder.")]
Folders = Annotated[list[Path], typer.Argument(metavar="DIR", readable=False, help="Result folders.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
SettingsFile = Annotated[
    Path | None,
    typer.Option(metavar="TOML", help="A file with a section named after this command. Flags override it."),
]
By = Annotated[str, typer.Option(metavar="COLUMN", help="A column of the trial table.")]

_F = TypeVar("_F", bound=Callable[..., None])
_METAVARS = {
    "Hz": "HZ",
    "µm": "UM",
    "s": "S",
    "px": "PX",
    "GB": "GB",
    "bad_frames": "LIST",
    **dict.fromkeys(("frames", "detect_frames"), "A-B"),
    "pixel_aspect": "HEIGHT_OVER_WIDTH",
    "indicator": "NAME",
    "axes": "ORDER",
    "dataset": "NAME",
    "reaction": "NAME",
    "go": "LIST",
    "degrees": "LOW,HIGH",
    **dict.fromkeys(
        ("rois", "mask", "trials", "sync", "vessels", "landmarks", "surface", "points", "values"), "FILE"
    ),
    **dict.fromkeys(("classes", "tracks", "animals", "groups", "contrasts", "test", "only"), "LIST"),
    **dict.fromkeys(("use", "nuisance", "places"), "LIST"),
    "dB SPL": "DB",
    "contrast": "SUM",
    "conditions": "COLUMN=A,B",
    **dict.fromkeys(("columns", "wrap"), "PAIRS"),
    **dict.fromkeys(("behaviour", "z_stack"), "FILE"),
    "time": "COLUMN",
    "first_frame": "0|1",
    **dict.fromkeys(("exclude", "where"), "CONDITION"),
    **dict.fromkeys(("blank", "trigger", "frame_clock"), "NAME"),
    "scheduler": "ADDRESS",
    "like": "RESULT",
    "frame_size": "HEIGHTxWIDTH",
    **dict.fromkeys(("box", "motion_box"), "X,Y,WIDTH,HEIGHT"),
    "camera": "NAME",
    "result": "DIR",
}


def with_settings(names: Iterable[str] = (), model: type[BaseSettings] = Settings) -> Callable[[_F], _F]:
    """Replace a command's ``**values`` with one option per setting. An option not given is None."""

    def decorate(command: _F) -> _F:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        options = [_parameter(name, model) for name in names or model.model_fields]
        command.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(name: str, model: type[BaseSettings]) -> inspect.Parameter:
    about = describe(name, model)
    kind, choices = about["kind"], about["choices"]
    default, spelling = about["default"], flag(name)
    text = about["help"]
    if kind is bool:
        spelling += f"/--no-{spelling[2:]}"
        text += f" Default: {'on' if default else 'off'}."
    elif default is not None:
        text += f" Default: {default if choices else format(default, 'g')}."
    metavar = (
        "|".join(choices)
        or _METAVARS.get(about["unit"])
        or _METAVARS.get(name)
        or ("DIR" if kind is str and name == "clusters" else "N")
    )
    if name in ("window", "reaction_window") and model is Settings:
        kind, metavar = tuple[float, float], "FROM TO"
    option = typer.Option(
        spelling,
        help=text,
        metavar=None if kind is bool else metavar,
        show_default=False,
        rich_help_panel=about["group"],
    )
    kind = list[str] if name == "behaviour" else kind  # its flag may be repeated
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
