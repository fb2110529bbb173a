"""Read the files or DataFrames that a user gives as behaviour, and refuse times that cannot be right."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acimg.analysis.behaviour.kinds import wrap_with_period
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.paths import raise_unless_damaged, user_path
from acimg.base.text import listed
from acimg.formats.behaviour.columns import frame_columns, read_columns
from acimg.formats.behaviour.rigs import bpod_streams, sync_streams
from acimg.formats.behaviour.tables import Frames, column_called, has_frame_clock, table_streams
from acimg.formats.cells.nwb_behaviour import nwb_streams
from acimg.formats.streams import Streams
from acimg.formats.tables.prairie_voltage import series_header
from acimg.formats.tables.sync import is_sync_file
from acimg.formats.tables.trials import DATA_FRAME

_NO_TABLES = ".npy", ".npz", ".pkl", ".json", ".parquet", ".tif", ".tiff", ".avi", ".mp4"
_LARGE = 2**26  # bytes of a file with a frame clock, above which it is not first read whole to be sure
_FAR_TOO_LONG = 100  # times the recording's length


@dataclass(frozen=True)
class Options:
    time: str | None  # the name of the time column
    offset_s: float
    periods: Mapping[str, float]  # of the signals that wrap, with 0 for one that does not
    frame_clock: str | None


def read_sources(sources: Sequence[Any], options: Options, frames: Frames) -> Streams:
    """Return the signals and events of some paths and DataFrames, each with the file that it came from."""
    streams, has_time = Streams(), False
    for number, source in enumerate(sources, 1):
        if isinstance(source, str | os.PathLike):
            label, file = str(source), os.path.abspath(user_path(source))
        else:
            label = file = DATA_FRAME if len(sources) == 1 else f"DataFrame {number}"
        if file in streams.files:
            continue
        found, used_time = _read(source, label, options, frames)
        found, has_time = found.of_file(file, options.offset_s), has_time or used_time
        if not found:
            raise AcimgError(f"There is no signal and no event in {label}. Check that it is the right file.")
        _check_times(found, label, frames)
        if twice := {*found.signals} & {*streams.signals} | {*found.events} & {*streams.events}:
            raise AcimgError(
                f"{min(twice)} is in {label}, and in another of the files too. Rename it in one of them, or "
                "join them into one file."
            )
        streams = streams.joined(found)
    if options.time and not has_time:
        raise SettingsError(f"No table of behaviour has a column {options.time!r}. Check --time.")
    return _with_periods(streams, options.periods)


def _read(source: Any, label: str, options: Options, frames: Frames) -> tuple[Streams, bool]:
    """Return what one source holds, and whether it has the time column that the user named."""
    if not isinstance(source, str | os.PathLike):
        columns, stem = frame_columns(source, label), "event"
    elif (streams := _read_rig_file(path := user_path(source), options, frames)) is not None:
        return streams, False
    else:
        columns, stem = read_columns(path), plain_name(path.stem) or "event"
    streams = table_streams(columns, label, stem, options.time, frames)
    return streams, column_called(options.time, columns) is not None


def _read_rig_file(path: Path, options: Options, frames: Frames) -> Streams | None:
    """Return what a file holds, or None if it is a plain table that has no frame clock."""
    if not path.exists():
        raise AcimgError(f"The behaviour {path} does not exist. Check the name and the current folder.")
    if path.suffix.lower() == ".nwb":
        return _read_nwb(path)
    if path.suffix.lower() == ".mat":
        return bpod_streams(path)
    if path.suffix.lower() in _NO_TABLES:
        raise AcimgError(
            f"{path} is in a format that acimg does not read as behaviour. Save it as a CSV file."
        )
    read_sync = partial(sync_streams, path, options.frame_clock, options.periods, frames)
    if path.is_dir() or h5py.is_hdf5(path) or series_header(path):
        return read_sync()
    if not options.frame_clock and not is_sync_file(path):
        return None
    if not options.time and not options.frame_clock and path.stat().st_size > _LARGE:
        return read_sync()
    columns = read_columns(path)
    if column_called(options.frame_clock, columns):
        return read_sync()
    return (
        None if column_called(options.time, columns) or not has_frame_clock(columns, frames) else read_sync()
    )


def _read_nwb(path: Path) -> Streams:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return nwb_streams(file, path.name)
    except OSError as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off or damaged. Copy it again.") from None


def _with_periods(streams: Streams, periods: Mapping[str, float]) -> Streams:
    signals = dict(streams.signals)
    for name, period in periods.items():
        if name not in signals:
            raise SettingsError(
                f"--wrap names {name!r}, which is no signal of these files. They have: "
                f"{listed(list(signals), 12) or 'none'}."
            )
        if 0 < 1.01 * period < (extent := np.nanmax(signals[name].values) - np.nanmin(signals[name].values)):
            raise SettingsError(
                f"{name} cannot wrap after {period:g}, since its values span {extent:.6g}. Check --wrap."
            )
        signals[name] = replace(signals[name], wrap=wrap_with_period(signals[name].values, period))
    return replace(streams, signals=signals)


def _check_times(streams: Streams, label: str, frames: Frames) -> None:
    """Raise an error that names the likely cause if a file's times have little to do with the recording's."""
    every = [*streams.signals.values(), *streams.events.values()]
    times = np.concatenate([stamps.seconds(frames.times) for stamps in every])
    start, stop = frames.times[0], frames.times[-1] + frames.period
    first, last, length, total = times.min(), times.max(), stop - start, len(frames.times)
    in_frames = all(stamps.in_frames for stamps in every)
    given = np.concatenate([stamps.times for stamps in every])
    like_frames = not in_frames and (given % 1 == 0).all() and 0.5 * total < given.max() <= total
    covers = bool(streams.signals) and min(last, stop) - max(first, start) > length / 2
    if np.mean((times >= start) & (times < stop)) >= 0.5 or (
        covers and last - first < _FAR_TOO_LONG * length and not like_frames
    ):
        return
    if in_frames:
        cause = "If those are a camera's frames, give the table a column time_s."
    elif like_frames:
        cause = "They may be frames: if so, name the column frame. Or check --fs."
    elif 0.05 * length < (last - first) / 1000 < 5 * length:
        cause = "They are probably in milliseconds: if so, end the column's name in _ms."
    elif 0.05 * length < (last - first) / 1e6 < 5 * length:
        cause = "They are probably in microseconds: if so, end the column's name in _us."
    elif last - first < 5 * length and (first > stop or last < start):
        cause = (
            "They look like another clock, such as the time of day. Give minus its reading at the first "
            f"frame with --time-offset: {start - given.min():.15g} would put the file's first time there."
        )
    else:
        cause = "Time 0 is the start of the first frame. Check that, --time-offset and --fs."
    spans = (
        f"they run from frame {given.min():.10g} to {given.max():.10g}, but it has {total:,} frames"
        if in_frames
        else f"they run from {first:.10g} to {last:.10g} s, but its frames from {start:.6g} to {stop:.6g} s"
    )
    raise AcimgError(f"Most times in {label} lie outside the recording: {spans}. {cause}")
