"""Checked settings from arguments and TOML files."""

import json
import os
import re
import tomllib
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from acimg.base.errors import SettingsError
from acimg.base.files import read_text
from acimg.base.paths import user_path
from acimg.base.settings import FILE_SETTINGS, BaseSettings, Settings, describe, flag
from acimg.base.text import nearest

NWB = "nwb"  # the section of a settings file with facts about the session
SLURM = "slurm"  # and the one that describes jobs on a cluster
COMMAND_SECTIONS = (
    "cluster",
    "map",
    "widefield",
    "align",
    "decode",
    "encode",
    "regress",
    "tuning",
    "watch",
    "pupil",
)  # and those of other commands

_S = TypeVar("_S", bound=BaseSettings)


def make_settings(values: Mapping[str, Any], file: str | os.PathLike[str] | None = None) -> Settings:
    """Settings from a TOML ``file``, overridden by ``values``. None counts as not given."""
    given = read_settings(user_path(file)) if file is not None else {}
    _check_names(values, "")
    given |= {name: value for name, value in values.items() if value is not None}
    return _validated(Settings, given, "")


def command_settings(
    model: type[_S], title: str, values: Mapping[str, Any], file: str | os.PathLike[str] | None
) -> _S:
    """Return the settings of a command other than ``process``. A file has them in the section ``title``."""
    given = read_section(file, title, model.model_fields)
    alone = model.model_fields.keys() - Settings.model_fields.keys() - {title}
    above = {} if file is None else _read_table(user_path(file))
    if isinstance(above.get("window"), int | float) and "window" in model.model_fields:
        alone.add("window")  # that of the trials is a pair
    if stray := [name for name in above if name in alone]:
        raise SettingsError(f"In {file}, {stray[0]!r} belongs under a line [{title}]. Move it there.")
    _check_names(given, f" in {file}", model)
    _validated(model, given, f" in {file}")
    _check_names(values, "", model)
    return _validated(model, given | {name: value for name, value in values.items() if value is not None}, "")


def read_section(file: str | os.PathLike[str] | None, title: str, own: Container[str] = ()) -> dict[str, Any]:
    """A section of a settings file, with dates as text. Whoever uses it checks its values.

    It may hold a setting of ``process`` only if that name is its ``own`` too.
    """
    section = {} if file is None else _read_table(user_path(file)).get(title, {})
    if not isinstance(section, dict):
        raise SettingsError(
            f"In {file}, {title} must be a section: a line [{title}], and its values below it."
        )
    section = _plain_keys(section, file)
    own = {NWB: ("indicator",), SLURM: ("memory",)}.get(title, own)
    if misplaced := [name for name in section if name in Settings.model_fields and name not in own]:
        raise SettingsError(
            f"In {file}, the setting {misplaced[0]!r} stands under [{title}]. Move it above that line."
        )
    values: dict[str, Any] = json.loads(json.dumps(section, default=str), parse_constant=str)
    return values


def _plain_keys(table: dict[str, Any], path: object) -> dict[str, Any]:
    values = {re.sub(r"[-\s]", "_", name.strip().lower()): value for name, value in table.items()}
    if len(values) < len(table):
        raise SettingsError(
            f"The settings file {path} gives one setting twice, in two spellings. Remove one."
        )
    return values


def _read_table(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path, "settings file"))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"The settings file {path} is not valid TOML: {error}. Write one setting a line, with a decimal "
            "point in numbers and straight quotes around text, as in: tau = 1.5 or indicator = 'GCaMP6f'."
        ) from None
    return _plain_keys(table, path)


def read_settings(path: Path) -> dict[str, Any]:
    """Return the values of ``process`` in a settings file. Files that it names are sought beside it first."""
    values = {
        name: value
        for name, value in _read_table(path).items()
        if name not in (NWB, SLURM, *COMMAND_SECTIONS)
    }
    _check_names(values, f" in {path}")
    for name in FILE_SETTINGS:
        if isinstance(other := values.get(name), str) and other and os.path.exists(path.parent / other):
            values[name] = str(path.parent / other)
    if files := _validated(Settings, values, f" in {path}").behaviour:
        values["behaviour"] = tuple(
            str(path.parent / file) if os.path.exists(path.parent / file) else file for file in files
        )
    return values


def _check_names(values: Mapping[str, Any], where: str, model: type[BaseSettings] = Settings) -> None:
    for name, value in values.items():
        if name in model.model_fields:
            continue
        if isinstance(value, dict):
            raise SettingsError(
                f"The section [{name}]{where} is unknown. Write the settings without a heading."
            )
        meant = nearest(name, model.model_fields)
        raise SettingsError(f"The setting {name!r}{where} is unknown. The nearest known one is {meant!r}.")


def _validated(model: type[_S], values: Mapping[str, Any], where: str) -> _S:
    try:
        return model(**values)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            name = str(problem["loc"][0])
            if isinstance(cause := problem.get("ctx", {}).get("error"), SettingsError):
                lines.append(str(cause))
                continue
            reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            unit = describe(name, model)["unit"]
            subject = f"{name}{where}" if where else flag(name)
            lines.append(f"{subject} cannot be {values[name]!r}: {reason}{f' (in {unit})' if unit else ''}.")
        raise SettingsError("\n".join(lines)) from None
