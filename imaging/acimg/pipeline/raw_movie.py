"""Read a result's raw movie again, and apply its shifts."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie, select
from acimg.formats.movies.sources import open_recording
from acimg.pipeline.cleaned_movie import cleaned
from acimg.pipeline.registration import track_of
from acimg.stages.registration.resample import Resampler
from acimg.stages.registration.scan import fill_missing
from acimg.store.manifest import SourceEntry
from acimg.store.results import Plane, Stored


def raw_paths(stored: Stored) -> list[Path]:
    """They are sought where they were, and then where they would be had they moved along with the result."""
    source = _source(stored)
    paths = [Path(path) for path in source["paths"]]
    if not all(path.exists() for path in paths):
        paths = [stored.folder / os.path.relpath(path, source["folder"]) for path in paths]
    if not all(path.exists() for path in paths):
        raise AcimgError(
            f"The raw movie {source['paths'][0]} is not there any more. Put it back, or process it where it "
            f"now is with --out {stored.folder}."
        )
    return paths


def _source(stored: Stored) -> SourceEntry:
    if not (source := stored.manifest["source"]) or not source["paths"]:
        raise AcimgError(f"{stored.folder} was not made from raw files, so it has no movie to read.")
    return source


def raw_movie(stored: Stored, plane: int, channel: int | None = None) -> Movie:
    """The frames that were processed, of the functional channel unless another is named."""
    paths, source = raw_paths(stored), _source(stored)
    movie = select(recording := open_recording(paths, **source["hints"]), plane, stored.settings.channel)
    if movie.fingerprint() != source["fingerprints"][plane]:
        raise AcimgError(f"{paths[0]} has changed since it was processed. Run `acimg process` again.")
    return (movie if channel is None else select(recording, plane, channel))[stored.span]


def registered_frames(movie: Movie, plane: Plane) -> Iterator[Array]:
    """Frames in the movie's type."""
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
    """The mean image stands in for what is out of view."""
    motion = track_of(plane.registration).motion
    resampler = Resampler(movie.pages.shape, motion.grid)
    for start, frames, _ in cleaned(movie, plane.registration.ripple, None)[numbers].batches():
        fill_missing(frames)
        for number, frame in zip(numbers[start:], frames, strict=False):
            image = plane.registration.mean_image.astype(np.float32)
            resampler.move(frame, motion, number, image)
            yield image
