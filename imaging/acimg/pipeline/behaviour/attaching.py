"""From the settings about behaviour to the signals and events that a result stores."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from acimg.base import numbers
from acimg.base.errors import SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.settings import BEHAVIOUR_SETTINGS, SHARED_WITH_TRIALS, Settings, flag
from acimg.checks.behaviour import offset_unused
from acimg.formats.streams import Streams
from acimg.store.behaviour import read_behaviour, write_behaviour
from acimg.store.manifest import Origin


def without_tables(values: dict[str, Any]) -> tuple[dict[str, Any], tuple[Any, ...]]:
    """Return the settings without any DataFrames of behaviour, and those DataFrames."""
    if (given := values.get("behaviour")) is None:
        return values, ()
    is_one = (
        isinstance(given, str | os.PathLike) or hasattr(given, "items") or not isinstance(given, Iterable)
    )
    sources = [given] if is_one else list(given)
    tables = tuple(source for source in sources if hasattr(source, "iloc"))
    paths = [source for source in sources if not hasattr(source, "iloc")]
    if wrong := [source for source in paths if not isinstance(source, str | os.PathLike)]:
        raise SettingsError(
            f"Behaviour cannot be given as {type(wrong[0]).__name__}. Pass paths or pandas DataFrames."
        )
    return values | {"behaviour": paths}, tables


def for_trials(settings: Settings) -> Settings:
    """Return the settings without those that only the behaviour uses, because no trial table needs them."""
    if settings.behaviour is None:
        return settings
    unused = ("frame_clock",) * (not settings.sync) if settings.trials else SHARED_WITH_TRIALS
    return settings.model_copy(update=dict.fromkeys(unused))


def given_streams(
    settings: Settings, tables: Sequence[Any], times: Array, span: slice, planes: int
) -> Streams:
    """Return the behaviour that the settings name. ``times`` are those of all the first plane's frames."""
    if not (sources := [*(settings.behaviour or ()), *tables]):
        if stray := [name for name in BEHAVIOUR_SETTINGS[1:] if getattr(settings, name) is not None]:
            raise SettingsError(f"{flag(stray[0])} needs a file of behaviour. Give one with --behaviour.")
        return Streams()
    from acimg.formats.behaviour.files import Options, read_sources
    from acimg.formats.behaviour.tables import Frames

    options = Options(
        settings.time, settings.time_offset or 0.0, _periods(settings.wrap), settings.frame_clock
    )
    streams = read_sources(sources, options, Frames(times, span, planes))
    every = [*streams.signals.values(), *streams.events.values()]
    if options.offset_s and not settings.trials and all(stamps.in_frames for stamps in every):
        return streams.joined(Streams(findings={every[0].file: [offset_unused(every[0].file_name)]}))
    return streams


def attach(folder: Path, manifest: Origin, given: Streams, imported: Streams) -> None:
    """Add behaviour to a folder. What an ``imported`` file holds never replaces what the user attached."""
    if not given and not imported:
        return
    earlier = read_behaviour(folder, manifest).without(files=imported.files)
    write_behaviour(folder, imported.updated(earlier).updated(given), manifest)


def _periods(pairs: str | None) -> dict[str, float]:
    """Parse the text of --wrap into the period of each signal that it names."""
    periods = {}
    for name, _, value in (pair.partition("=") for pair in (pairs or "").split(",") if pair.strip()):
        if (period := numbers.parse(value.strip(), ".")) is None or period < 0:
            raise SettingsError(f'--wrap cannot be {pairs!r}. Write it like "position=200,heading=360".')
        periods[plain_name(name)] = period
    return periods
