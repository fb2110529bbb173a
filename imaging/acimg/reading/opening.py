"""``open_recording`` and ``info``."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from acimg.configuring import make_settings
from acimg.errors import AcimgError, SettingsError
from acimg.reading.arrays import memory_array, open_arrays
from acimg.reading.layout import Hints
from acimg.reading.recognition import open_paths
from acimg.reading.recording import Recording, block_starts, facts_of


class Sliceable(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


PathLike = str | os.PathLike[str]
Source = PathLike | Sequence[PathLike] | Sliceable
HINTS = "planes", "channels", "axes", "dataset"


def open_recording(
    path: Source,
    *,
    planes: int | None = None,
    channels: int | None = None,
    axes: str | None = None,
    dataset: str | None = None,
) -> Recording:
    """Open a recording without reading its pixels.

    ``path`` is a file, a folder, a list of files, or a NumPy, Dask or xarray array. Files are joined
    in numeric order, so that 2.tif comes before 10.tif. ``planes``, ``channels`` and ``axes`` are for
    files that do not state their own; ``axes`` lists T, Z, C, Y and X from the slowest to the
    fastest. ``dataset`` chooses among several movies in one file.
    """
    checked = make_settings({"planes": planes, "channels": channels, "axes": axes, "dataset": dataset})
    hints = Hints(*(getattr(checked, name) for name in HINTS))
    if not (paths := as_paths(path)):
        return open_arrays("Array", [], [memory_array(path)], hints)
    try:
        return open_paths(paths, hints)
    except OSError as error:
        raise unreadable(error) from None


def info(path: Source, **hints: Any) -> dict[str, Any]:
    """What acimg understands of a recording, and from where. None is for what the file does not state.

    It takes the arguments of ``open_recording``.
    """
    recording = open_recording(path, **hints)
    facts = facts_of(recording)
    names = "format", "frames", "planes", "channels", "height", "width", "fs", "pixel_size_um"
    return {name: getattr(recording, name) for name in names} | {
        "depths_um": facts.depths_um and list(facts.depths_um),
        "channel_names": facts.channel_names and list(facts.channel_names),
        "blocks": None if facts.times is None else len(block_starts(facts.times[:, 0])),
        "files": [str(file) for file in recording.files],
        "sources": {name: text for name, text in facts.sources.items() if getattr(facts, name) is not None},
        "warnings": list(recording.warnings),
    }


def as_paths(source: Source) -> list[Path]:
    """The paths that were given, or none for an array."""
    if hasattr(source, "shape") and getattr(getattr(source, "dtype", None), "kind", "O") not in "OU":
        return []
    items: Any = [source] if isinstance(source, str | os.PathLike) else source
    paths = list(items) if hasattr(items, "__iter__") else []
    if not paths or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in paths):
        raise SettingsError("No recording was given. Pass a file, a folder, a list of files or an array.")
    return [Path(item).expanduser() for item in paths]


def unreadable(error: OSError) -> AcimgError:
    return AcimgError(
        f"{error.filename or 'The recording'} cannot be read: {error.strerror or error}. "
        "Check its permissions, and that its drive is connected."
    )
