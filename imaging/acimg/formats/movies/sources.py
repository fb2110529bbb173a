"""``open_recording``, which takes files, folders and arrays alike."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.paths import kept_path, unreachable
from acimg.base.settings_files import make_settings
from acimg.formats.movies.arrays import memory_array, open_arrays
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.readers import open_paths
from acimg.formats.movies.recording import Recording


class Sliceable(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


PathLike = str | os.PathLike[str]
MovieLike = PathLike | Sequence[PathLike] | Sliceable
HINTS = "planes", "channels", "axes", "dataset"


def open_recording(
    path: MovieLike,
    *,
    planes: int | None = None,
    channels: int | None = None,
    axes: str | None = None,
    dataset: str | None = None,
) -> Recording:
    """Return a recording with its size and metadata, without reading its pixels.

    Parameters
    ----------
    path : path, sequence of paths, or array
        A file, a folder, a list of files, or a NumPy, Dask or xarray array. Files are joined in numeric
        order, so that 2.tif comes before 10.tif. docs/formats.md lists the formats.
    planes, channels : int, optional
        The numbers of interleaved planes and channels, for files that do not state them.
    axes : str, optional
        The order of the axes from the slowest to the fastest, for files that do not state it. The letters are
        T, Z, C, Y and X, as in "TZYX".
    dataset : str, optional
        The name of the movie, in a file that holds several.

    Returns
    -------
    Recording
        The recording. Its method ``movie`` gives the frames.

    Examples
    --------
    >>> recording = acimg.open_recording("session.tif")
    >>> recording.frames, recording.fs
    (640, 8.0)
    """
    checked = make_settings({"planes": planes, "channels": channels, "axes": axes, "dataset": dataset})
    hints = Hints(*(getattr(checked, name) for name in HINTS))
    if not (paths := as_paths(path)):
        return open_arrays("Array", [], [memory_array(path)], hints)
    try:
        return open_paths(paths, hints)
    except OSError as error:
        raise unreadable(error) from None


def as_paths(source: MovieLike) -> list[Path]:
    """Return the paths of a recording's source, or an empty list if it is an array."""
    if hasattr(source, "shape") and getattr(getattr(source, "dtype", None), "kind", "O") not in "OU":
        return []
    items: Any = [source] if isinstance(source, str | os.PathLike) else source
    paths = list(items) if hasattr(items, "__iter__") else []
    if not paths or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in paths):
        raise SettingsError("No recording was given. Pass a file, a folder, a list of files or an array.")
    return [kept_path(item) for item in paths]


def unreadable(error: OSError) -> AcimgError:
    name = error.filename or "The recording"
    return unreachable(name, error) or AcimgError(
        f"{name} cannot be read: {error.strerror or error}. Check the path, and that its drive is connected."
    )
