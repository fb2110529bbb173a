"""Where a run's recording lies, and how a later run or command recognises and opens it again."""

import os
import uuid
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from acimg.base.errors import AcimgError
from acimg.base.records import digest
from acimg.base.settings import FILE_SETTINGS, Settings
from acimg.formats.frame_lists import frame_range
from acimg.formats.movies.checksums import file_checksums
from acimg.formats.movies.file_order import name_pattern
from acimg.formats.movies.recording import Recording, select
from acimg.formats.movies.sources import HINTS
from acimg.pipeline.run.publishing import file_entries
from acimg.store.manifest import Origin


def hints_of(given: Settings) -> dict[str, Any]:
    return {name: getattr(given, name) for name in HINTS}


def origin_of(
    recording: Recording, paths: list[Path], folder: Path, given: Settings, nwb: dict[str, Any]
) -> Origin:
    span, planes = frame_range(given.frames, recording.frames, "--frames"), range(recording.planes)
    return {
        "recording": {
            "format": recording.format,
            "frames": span.stop - span.start,
            "planes": recording.planes,
            "channels": recording.channels,
            "height": recording.height,
            "width": recording.width,
        },
        "source": {
            "paths": [os.path.abspath(item) for item in paths],
            "folder": os.path.abspath(folder),
            "hints": hints_of(given),
            "fingerprints": [select(recording, n, given.channel).fingerprint() for n in planes],
            "files": _named_files(given),
            "modified_ns": [file.stat().st_mtime_ns for file in recording.files],
            "checksums": file_checksums(recording, list(recording.files)),
        },
        "nwb": nwb,
        "inputs": file_entries(list(recording.files)),
    }


def _named_files(given: Settings) -> dict[str, str]:
    named = {name: os.path.expanduser(getattr(given, name) or "") for name in FILE_SETTINGS}
    return {name: os.path.abspath(path) for name, path in named.items() if os.path.exists(path)}


def files_identity(paths: list[Path]) -> str:
    """Return a hash that changes when the files do, but not when they are moved."""
    return _identity(_sizes_and_times(paths))


def _identity(states: dict[Path, tuple[int, int]]) -> str:
    return digest([(file.name, *state) for file, state in states.items()])


def _sizes_and_times(paths: list[Path]) -> dict[Path, tuple[int, int]]:
    """Return the size and modification time of each file, and of everything in each folder."""
    found = []
    for path in paths:  # with one look at each file, since there may be a file per frame
        status = path.stat()
        found += (
            [(f, f.stat()) for f in sorted(path.rglob("*"))] if S_ISDIR(status.st_mode) else [(path, status)]
        )
    return {file: (status.st_size, status.st_mtime_ns) for file, status in found}


class WatchedFiles:
    """A recording's files as they were when a run began. ``paths`` are those that the user gave.

    Files that are ``growing`` may change and be joined by others, but none may go away.
    """

    def __init__(self, files: list[Path], paths: list[Path], *, growing: bool = False) -> None:
        self._files, self._states, self._growing = files, _sizes_and_times(files), growing
        self._listings = {path: set(os.listdir(path)) for path in paths if path.is_dir()}

    def identity(self, origin: Origin) -> str:
        """Return a hash that changes when the files do, even if their modification times were kept."""
        if (
            self._growing
        ):  # their sizes do not tell how many frames were read, so no other run may reuse this one
            return uuid.uuid4().hex
        return digest(_identity(self._states), origin["source"] and origin["source"].get("checksums"))

    def check(self) -> None:
        """Raise an error that names a file which has changed, appeared or gone since the run began.

        What a reader took for damaged frames may have been a file that went away. That must not be kept.
        """
        try:
            change = self._change()
        except FileNotFoundError as error:
            change = f"{error.filename} went away"
        if change:
            raise AcimgError(
                f"{change} while the recording was read. Wait until it is fully written or copied, and run "
                "again."
            )

    def _change(self) -> str:
        before, now = self._states, _sizes_and_times(self._files)
        if self._growing:
            return ""
        differing = [file for file in before | now if before.get(file) != now.get(file)]
        if differing:
            file = min(differing, key=Path.is_dir)  # a folder changes along with the files in it
            return f"{file} {'appeared' if file not in before else 'changed' if file in now else 'went away'}"
        for folder, names in self._listings.items():
            if new := sorted(set(os.listdir(folder)) - names):
                patterns = {name_pattern(file.name) for file in self._files}
                for name in new:
                    if name_pattern(name) in patterns:
                        return f"{folder / name} appeared"
        return ""
