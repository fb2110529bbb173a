"""Read a result's raw movie again, and apply its shifts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acimg import __version__
from acimg.base.errors import AcimgError
from acimg.base.files import moved_along
from acimg.base.numerics import Array
from acimg.base.text import count, typed
from acimg.formats.movies.checksums import file_checksums
from acimg.formats.movies.recording import Movie, Recording, select
from acimg.formats.movies.sources import open_recording, unreadable
from acimg.pipeline.planes.cleaned_movie import cleaned
from acimg.pipeline.planes.mended_movie import mended
from acimg.pipeline.planes.registration import track_of
from acimg.stages.registration.resample import Resampler
from acimg.stages.registration.scan import fill_missing
from acimg.store.manifest import Manifest, SourceEntry
from acimg.store.results import Plane, Stored

_ALWAYS_CHECKED = 100  # files; of more, only those with a new modification time are read


def raw_paths(folder: Path, manifest: Manifest) -> list[Path]:
    """Return the paths of a result's raw movie.

    They are sought where they were, and then where they would be had they moved along with the result.
    """
    source = _source(folder, manifest)
    paths = [Path(path) for path in source["paths"]]
    if not all(path.exists() for path in paths):
        paths = [moved_along(path, source["folder"], folder) for path in source["paths"]]
    if not all(path.exists() for path in paths):
        raise AcimgError(
            f"The raw movie {source['paths'][0]} is not there any more. Put it back, or process it where it "
            f"now is with --again --out {typed(folder)}"
        )
    return paths


def _source(folder: Path, manifest: Manifest) -> SourceEntry:
    if not (source := manifest["source"]) or not source["paths"]:
        raise AcimgError(f"{folder} was not made from raw files, so it has no movie to read.")
    return source


def raw_movie(stored: Stored, plane: int, channel: int | None = None) -> Movie:
    """The frames that were processed, of the functional channel unless another is named."""
    paths, source = raw_paths(stored.folder, stored.manifest), _source(stored.folder, stored.manifest)
    recording, functional = open_recording(paths, **source["hints"]), stored.settings.channel
    differences = _differences(stored, recording)
    changed = None if differences else _changed_file(source, recording)
    if (
        differences
        or changed
        or select(recording, plane, functional).fingerprint() != source["fingerprints"][plane]
    ):
        version, sizes = stored.manifest["acimg_version"], stored.manifest["inputs"]
        same_files = sum(entry["bytes"] for entry in sizes) == sum(f.stat().st_size for f in recording.files)
        cause = "has changed since it was processed"
        if version != __version__ and same_files:
            cause = (
                f"{'' if differences else 'has changed, or '}is now read differently than by acimg {version}"
            )
        raise AcimgError(
            f"{changed or paths[0]} {cause}{differences}, so the result does not fit it. Process it "
            f"again with: acimg process {typed(stored.folder)} --again"
        )
    return select(recording, plane, functional if channel is None else channel)[stored.span]


def _changed_file(source: SourceEntry, recording: Recording) -> Path | None:
    """Return the first file whose content is not what was processed. Older results have no checksums."""
    files, checksums, times = recording.files, source.get("checksums"), source.get("modified_ns")
    if not checksums or not times:
        return None
    if len(files) != len(checksums):
        return Path(source["paths"][0])
    try:
        expected = {
            file: checksum
            for file, checksum, modified in zip(files, checksums, times, strict=True)
            if len(files) <= _ALWAYS_CHECKED or file.stat().st_mtime_ns != modified
        }
        found = file_checksums(recording, list(expected))
    except OSError as error:
        raise unreadable(error) from None
    return next((file for file, now in zip(expected, found, strict=True) if now != expected[file]), None)


def _differences(stored: Stored, recording: Recording) -> str:
    was, fs = stored.manifest["recording"], stored.settings.fs
    pairs = {
        "plane": (recording.planes, was["planes"]),
        "channel": (recording.channels, was["channels"]),
        "frame": (recording.frames, len(stored.recording_times)),
        "line": (recording.height, was["height"]),
        "column": (recording.width, was["width"]),
    }
    found = [f"{count(new, name)}, not {old:,}" for name, (new, old) in pairs.items() if new != old]
    if stored.origin("fs") == "file" and recording.fs and not np.isclose(recording.fs, fs, rtol=0.01):
        found.append(f"{recording.fs:.4g} Hz, not {fs:.4g}")
    return f" ({'; '.join(found)})" if found else ""


def registered_frames(movie: Movie, plane: Plane) -> Iterator[Array]:
    """Yield the registered frames, in the movie's data type."""
    for image in _registered(movie, plane, np.arange(len(movie))):
        if movie.dtype.kind != "f":
            image = np.clip(np.rint(image), np.iinfo(movie.dtype).min, np.iinfo(movie.dtype).max)
        yield image.astype(movie.dtype)


def average_frame(movie: Movie, plane: Plane, centre: int, width: int) -> Array:
    """The mean of ``width`` registered frames around one, without bad frames and never across a gap."""
    starts = np.r_[plane.traces.block_starts, len(movie)]
    block = np.searchsorted(starts, centre, "right")
    first = centre - (width - 1) // 2
    numbers = np.arange(max(first, starts[block - 1]), min(first + width, starts[block]))
    if (good := plane.registration.flags[numbers] == 0).any():
        numbers = numbers[good]
    return np.asarray(sum(_registered(movie, plane, numbers)) / np.float32(len(numbers)))


def _registered(movie: Movie, plane: Plane, numbers: Array) -> Iterator[Array]:
    """Yield some registered frames as float32. The mean image stands in for what is out of view."""
    motion = track_of(plane.registration).motion
    resampler = Resampler(movie.pages.shape, motion.grid)
    for start, frames, _ in cleaned(
        mended(movie, plane.registration.mending), plane.registration.ripple, None
    )[numbers].batches():
        fill_missing(frames)
        for number, frame in zip(numbers[start:], frames, strict=False):
            image = plane.registration.mean_image.astype(np.float32)
            resampler.move(frame, motion, number, image)
            yield image
