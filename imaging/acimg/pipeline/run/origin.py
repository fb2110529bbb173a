"""Where a run's recording lies, and how a later run or command recognises and opens it again."""

import os
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from acimg.base.errors import AcimgError
from acimg.base.records import digest
from acimg.base.settings import FILE_SETTINGS, Settings
from acimg.formats.frame_lists import frame_range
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
        },
        "nwb": nwb,
        "inputs": file_entries(list(recording.files)),
    }


def _named_files(given: Settings) -> dict[str, str]:
    named = {name: os.path.expanduser(getattr(given, name) or "") for name in FILE_SETTINGS}
    return {name: os.path.abspath(path) for name, path in named.items() if os.path.exists(path)}


def files_identity(paths: list[Path]) -> str:
    """Return a hash that changes when the files do, but not when they are moved."""
    found = []
    for path in paths:  # with one look at each file, since there may be a file per frame
        status = path.stat()
        found += (
            [(f, f.stat()) for f in sorted(path.rglob("*"))] if S_ISDIR(status.st_mode) else [(path, status)]
        )
    return digest([(file.name, status.st_size, status.st_mtime_ns) for file, status in found])


def check_unchanged(files: list[Path], identity: str) -> None:
    """What a reader took for damaged frames may have been a file that went away. That must not be kept."""
    if files and files_identity(files) != identity:
        raise AcimgError(
            f"{files[0]} changed while it was read. Wait until it is fully copied, and run again."
        )
