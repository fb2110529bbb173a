"""Recognise what the user points at, and hand it to its reader."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from acimg.errors import AcimgError, SettingsError
from acimg.reading.layout import Hints
from acimg.reading.listing import TIFF_SUFFIXES, files_in, numeric_order
from acimg.reading.recording import Recording, block_starts, facts_of
from acimg.reading.tiff import open_tiffs
from acimg.settings import make_settings

PathLike = str | os.PathLike[str]
Source = PathLike | Sequence[PathLike]


def open_recording(
    path: Source, *, planes: int | None = None, channels: int | None = None, axes: str | None = None
) -> Recording:
    """Open a recording without reading its pixels.

    ``path`` is a file, a folder or a list of files. Files are joined in numeric order, so that
    2.tif comes before 10.tif. ``planes``, ``channels`` and ``axes`` are for files that do not state
    their own; ``axes`` lists T, Z, C, Y and X from the slowest to the fastest.
    """
    checked = make_settings({"planes": planes, "channels": channels, "axes": axes})
    hints = Hints(checked.planes, checked.channels, checked.axes)
    try:
        return _open_paths(as_paths(path), hints)
    except OSError as error:
        raise unreadable(error) from None


def info(
    path: Source, *, planes: int | None = None, channels: int | None = None, axes: str | None = None
) -> dict[str, Any]:
    """What acimg understands of a recording, and from where. None is for what the file does not state."""
    recording = open_recording(path, planes=planes, channels=channels, axes=axes)
    facts = facts_of(recording)
    names = "format", "frames", "planes", "channels", "height", "width", "fs", "pixel_size_um"
    return {name: getattr(recording, name) for name in names} | {
        "depths_um": facts.depths_um and list(facts.depths_um),
        "blocks": None if facts.times is None else len(block_starts(facts.times[:, 0])),
        "files": [str(file) for file in recording.files],
        "sources": {name: text for name, text in facts.sources.items() if getattr(facts, name) is not None},
        "warnings": list(recording.warnings),
    }


def as_paths(source: Source) -> list[Path]:
    items = [source] if isinstance(source, str | os.PathLike) else source
    if (
        not isinstance(items, Sequence)
        or not items
        or not all(isinstance(item, str | os.PathLike) for item in items)
    ):
        raise SettingsError("No recording was given. Pass a file, a folder or a list of files.")
    return [Path(item).expanduser() for item in items]


def unreadable(error: OSError) -> AcimgError:
    return AcimgError(
        f"{error.filename or 'The recording'} cannot be read: {error.strerror or error}. "
        "Check its permissions, and that its drive is connected."
    )


def _open_paths(paths: list[Path], hints: Hints) -> Recording:
    files = []
    for path in numeric_order(paths):
        if not path.exists():
            raise AcimgError(f"{path} does not exist. Check the name and the current folder.")
        inside = files_in(path, TIFF_SUFFIXES) if path.is_dir() else [path]
        if not inside:
            raise AcimgError(
                f"The folder {path} holds no recording. Pass the folder that has the TIFF files."
            )
        files += inside
    if len(set(files)) < len(files):
        raise SettingsError("A file is given twice. Pass each file of the recording once.")
    return open_tiffs(files, hints)
