"""``attach_behaviour``: give a finished result its signals and events."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from acimg.base.errors import SettingsError
from acimg.base.settings import BEHAVIOUR_SETTINGS, SHARED_WITH_TRIALS, Settings, flag
from acimg.base.settings_files import make_settings
from acimg.base.text import listed
from acimg.figures.batch.page import follow_result
from acimg.figures.report.page import render_report
from acimg.formats.streams import Streams, meant_by
from acimg.pipeline.behaviour.attaching import given_streams, without_tables
from acimg.result import Result, ResultLike, folder_of, stored_of
from acimg.store.behaviour import write_behaviour
from acimg.store.manifest import read_manifest
from acimg.store.results import with_behaviour
from acimg.store.stage_files import open_store

if TYPE_CHECKING:
    import pandas as pd

_Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
_OWN_SETTINGS = {*BEHAVIOUR_SETTINGS, *SHARED_WITH_TRIALS}


def attach_behaviour(
    result: ResultLike,
    files: "_Source | Iterable[_Source] | None" = None,
    *,
    remove: str | Iterable[str] = (),
    settings: str | os.PathLike[str] | None = None,
    **values: Any,
) -> Result:
    """Return a result with signals and events attached, without processing the movie again.

    They are copied into the result's folder, and added to those that it has. A signal or a kind of event
    replaces an earlier one of the same name. Attaching a file again replaces all that came from it.

    Parameters
    ----------
    result : Result or path
        A result, or its folder. It needs no trials.
    files : path, pandas.DataFrame, or a list of them, optional
        Tables of samples or of events, synchronisation recordings, Bpod sessions or NWB files.
        docs/behaviour.md describes each kind.
    remove : str or list of str
        The names of signals, events or files to take out of the result first.
    settings : path, optional
        A TOML file of settings.
    **values
        The settings of docs/settings.md for behaviour: ``time`` names the column of times, ``time_offset``
        is added to them in seconds, ``wrap`` gives periods as in ``{"position": 200}``, and ``frame_clock``
        names a line of a synchronisation recording.

    Returns
    -------
    Result
        The result with its ``signals`` and ``behaviour_events``.

    Examples
    --------
    >>> result = acimg.attach_behaviour("day2.acimg", ["wheel.csv", "licks.csv"])
    >>> result.signals.signal.values.tolist(), result.behaviour_events.event.unique().tolist()
    (['speed'], ['lick'])
    """
    values, tables = without_tables(values | ({} if files is None else {"behaviour": files}))
    in_all = make_settings(values, settings)
    if other := sorted(
        name for name, value in values.items() if value is not None and name not in _OWN_SETTINGS
    ):
        raise SettingsError(f"{flag(other[0])} is not about behaviour. Give it to `acimg process`.")
    given = Settings(**in_all.model_dump(include=_OWN_SETTINGS))
    names = [
        name.strip() for name in (remove.split(",") if isinstance(remove, str) else remove) if name.strip()
    ]
    if not (given.behaviour or tables or names):
        raise SettingsError("No behaviour was given. Name a file to attach, or use --remove.")
    read_manifest(folder := folder_of(result))
    with open_store(folder) as store:
        stored = stored_of(folder)
        new = given_streams(given, tables, stored.recording_times, stored.span, len(stored.planes))
        write_behaviour(folder, _without(stored.attached, names).updated(new), stored.manifest)
        stored = with_behaviour(stored)
        store.replace_report(stored, render_report(stored))
    follow_result(stored)
    return Result(stored)


def _without(attached: Streams, names: list[str]) -> Streams:
    """Return the streams without those that have one of these names, or come from a file that has."""
    every, gone = [*attached.signals.items(), *attached.events.items()], set()
    for name in names:
        named = set(meant_by(name, dict(every))) or {
            key for key, stamps in every if stamps.file_name == os.path.basename(name)
        }
        if not named:
            known = listed(list(dict.fromkeys(key for key, _ in every)), 20) or "nothing"
            raise SettingsError(f"There is no {name!r} to remove. What is attached is: {known}.")
        gone |= named
    return attached.without(gone)
