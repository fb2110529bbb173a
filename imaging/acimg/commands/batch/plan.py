"""Find the recordings in a tree, with the settings and the trial table of each."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from acimg.base.errors import AcimgError, NoMovieError, SettingsError
from acimg.base.paths import kept_path, user_path
from acimg.base.settings import flag
from acimg.base.settings_files import NWB, SLURM, read_section, read_settings
from acimg.checks.files import CUT_OFF
from acimg.checks.finding import findings_in
from acimg.commands.batch.series import recordings_among
from acimg.commands.batch.tables import Tables
from acimg.formats.movies.file_order import (
    TIFF_SUFFIXES,
    files_in,
    numeric_order,
    without_channel,
)
from acimg.formats.movies.other_makers import MICROSCOPE_SUFFIXES
from acimg.formats.movies.readers import HDF5_SUFFIXES, ZARR_MARKS, header_files, matlab_movies
from acimg.formats.movies.sources import HINTS, open_recording, unreadable
from acimg.store.manifest import MANIFEST
from acimg.store.outputs import COMMANDS, record_name

FOLDER_SETTINGS = "acimg.toml"
_SERIES = TIFF_SUFFIXES, (".h5", ".hdf5", ".hdf"), (".npy",), (".zarr",), (".lsm",), (".nd2",)
_ALONE = (".sbx", *(suffix for suffix in HDF5_SUFFIXES if suffix not in _SERIES[1]))
_NOT_RAW = {"suite2p", "references", "__macosx", "$recycle.bin", "system volume information", "lost+found"}
_SMALL = 64 * 2**20  # bytes; a TIFF up to this size may be a snapshot


@dataclass(frozen=True)
class Layers:
    """The combined values of the settings files in and above a folder."""

    values: dict[str, Any] = field(default_factory=dict)
    nwb: dict[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    problem: str = ""

    def below(self, folder: Path) -> "Layers":
        if not os.path.lexists(file := folder / FOLDER_SETTINGS):
            return self
        try:
            values, nwb = read_settings(file), read_section(file, NWB)
            if "scheduler" in values or read_section(file, SLURM):
                raise SettingsError(
                    f"{file} names a cluster, which holds for a whole batch. Use --settings for that."
                )
        except AcimgError as error:
            return replace(self, problem=self.problem or str(error))
        return Layers(self.values | values, self.nwb | nwb, (*self.files, file), self.problem)


@dataclass(frozen=True)
class Job:
    name: str  # its place below the root, and of its result below the output
    paths: list[Path]
    layers: Layers = field(default_factory=Layers)
    values: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    problem: str = ""


@dataclass
class Plan:
    root: Path
    jobs: list[Job] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)  # sound files that hold no movie


def make_plan(root: Path, out: Path, file: str | os.PathLike[str] | None, flags: dict[str, Any]) -> Plan:
    """Return a job for each recording below ``root``, with its settings and trial table.

    Flags override each acimg.toml, a deeper one overrides a higher one, and all override ``file``.
    """
    if not root.is_dir():
        raise AcimgError(f"{root} is not a folder. Pass the one that holds the recordings.")
    layers = Layers(read_settings(user_path(file)), read_section(file, NWB)) if file else Layers()
    passed = kept_path(file) if file else None
    for parent in reversed(root.parents):
        layers = layers if parent / FOLDER_SETTINGS == passed else layers.below(parent)
    plan = Plan(root)
    for folder, own, listing in _walk(
        root, layers, {os.path.realpath(out)} - {os.path.realpath(root)}, passed
    ):
        try:
            if isinstance(listing, OSError):
                raise listing
            _add_folder(plan, folder, listing, own, flags)
        except OSError as error:
            plan.jobs.append(Job(folder.relative_to(root).as_posix(), [], problem=str(unreadable(error))))
    return plan


def _walk(
    folder: Path, layers: Layers, seen: set[str], passed: Path | None
) -> Iterator[tuple[Path, Layers, list[Path] | OSError]]:
    """Yield each folder once, with its settings and the subfolders that hold its channels.

    A folder that cannot be listed has the error in place of its subfolders.
    """
    seen.add(os.path.realpath(folder))
    layers = layers if folder / FOLDER_SETTINGS == passed else layers.below(folder)
    try:
        below = numeric_order(path for path in folder.iterdir() if _may_hold_recordings(path))
    except OSError as error:
        yield folder, layers, error
        return
    channels = [path for path in below if path.exists() and not without_channel(path.name).strip(" _-")]
    channels = (
        channels if len(channels) > 1 and all(files_in(path, TIFF_SUFFIXES) for path in channels) else []
    )
    yield folder, layers, channels
    for path in below:
        if path not in channels and os.path.realpath(path) not in seen:
            yield from _walk(path, layers, seen, passed)


def _may_hold_recordings(path: Path) -> bool:
    if path.name.startswith(".") or path.name.casefold() in _NOT_RAW or path.suffix in (".acimg", ".zarr"):
        return False
    if path.is_symlink() and not path.exists():  # perhaps a folder on a drive that is not there
        return not path.suffix
    marks = *ZARR_MARKS, "stat.npy", *map(record_name, COMMANDS)
    ours = os.path.exists(path / MANIFEST) and not files_in(path, TIFF_SUFFIXES)
    return path.is_dir() and not ours and not any(os.path.exists(path / mark) for mark in marks)


def _add_folder(
    plan: Plan, folder: Path, channels: list[Path], layers: Layers, flags: dict[str, Any]
) -> None:
    values, found = layers.values | flags, []
    tables = Tables(folder, values.get("columns"), timed=not values.get("sync"))
    hints = {name: values.get(name) for name in HINTS}
    for paths in _candidates(folder, channels, hints, values.get("rois")):
        if _holds_no_movie(paths, hints):
            plan.skipped += paths
        else:
            found += _apart(tables, paths)
    overridden = tuple(
        f"{flag(name)} overrides the value {layers.values[name]} from a settings file."
        for name in flags
        if layers.files
        and name not in ("workers", "memory")
        and layers.values.get(name, flags[name]) != flags[name]
    )
    if "indicator" in flags and "tau" in layers.values and "tau" not in flags:
        overridden += (
            f"The tau of a settings file, {values['tau']} s, is used in place of the indicator's.",
        )
    names: set[str] = set()
    for paths in found:
        stem = paths[0].stem.removesuffix(".ome")
        name = paths[0].name if stem.casefold() in names else stem
        names.add(name.casefold())
        table, notes = (None, ()) if "trials" in values else tables.choose(paths[0], alone=len(found) == 1)
        own = values | ({"trials": str(table)} if table else {})
        place = (folder / name).relative_to(plan.root).as_posix()
        plan.jobs.append(Job(place, paths, layers, own, overridden + notes, layers.problem))


def _candidates(
    folder: Path, channels: list[Path], hints: dict[str, Any], rois: str | None
) -> list[list[Path]]:
    headers, found = header_files(folder), list[list[Path]]()
    for kind in _SERIES[1:] if headers else _SERIES:
        files = [file for file in files_in(folder, kind) if not rois or file != Path(rois).absolute()]
        found += recordings_among(files, hints)
    if channels:
        found += recordings_among(
            [file for path in channels for file in files_in(path, TIFF_SUFFIXES)], hints
        )
    found = [[file] for file in (*headers, *files_in(folder, _ALONE))] + found
    # Another maker's file fails with its own message, unless it has been converted already.
    return (
        found
        or recordings_among(matlab_movies(folder), hints)
        or [[file] for file in files_in(folder, MICROSCOPE_SUFFIXES)]
    )


def _holds_no_movie(paths: list[Path], hints: dict[str, Any]) -> bool:
    """Return whether these files can be read but are no recording, such as snapshots.

    A damaged file gives False, so that it fails later and is reported.
    """
    try:
        tiff = paths[0].suffix.lower() in TIFF_SUFFIXES
        if tiff and (len(paths) > 2 or paths[0].stat().st_size > _SMALL):
            return False
        recording = open_recording(paths, **({} if tiff else hints))
    except NoMovieError:
        return True
    except (AcimgError, OSError):
        return False
    cut_off = any(found.code in CUT_OFF for found in findings_in(recording))
    return recording.frames <= len(paths) and tiff and not cut_off


def _apart(tables: Tables, paths: list[Path]) -> list[list[Path]]:
    """Return the files as one recording, or as several if they have separate trial tables."""
    if not any(map(tables.sets_apart, paths[1:3])):
        return [paths]
    return [
        list(files)
        for _, files in groupby(
            sorted(paths, key=lambda file: without_channel(file.stem)),
            lambda file: without_channel(file.stem),
        )
    ]
