"""The registered movie, as TIFF or Zarr. It is made from the raw frames as it is written."""

import warnings
from pathlib import Path

import numpy as np
import tifffile

from acimg.pipeline.planes.raw_movie import raw_movie, registered_frames
from acimg.store.results import Stored

_MARK = "acimg registered movie"
_GUESSED = "assumed", "estimated"  # such values are left out, or they would pass for measured ones
_CHUNK_BYTES = 8 * 2**20


def write_tiff(stored: Stored, path: Path, plane: int | None) -> None:
    """Write the registered movie as an ImageJ stack.

    Beyond 4 GB it has a single TIFF directory, as the files that ImageJ writes have.
    """
    chosen, movie = stored.plane(plane), raw_movie(stored, plane or 0)
    metadata = {"axes": "TYX", "finterval": 1 / stored.settings.fs, "unit": "um"}
    known = {"finterval": stored.origin("fs"), "unit": stored.origin("pixel_size")}
    height, width = stored.settings.pixel_sides
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tifffile.imwrite(
            path,
            registered_frames(movie, chosen),
            shape=(len(movie), *movie.pages.shape),
            dtype=movie.dtype,
            imagej=True,
            ome=False,
            software=_MARK,
            resolution=(1 / width, 1 / height),
            metadata={key: value for key, value in metadata.items() if known.get(key) not in _GUESSED},
        )


def write_zarr(stored: Stored, path: Path, plane: int | None) -> None:
    import zarr

    chosen, movie = stored.plane(plane), raw_movie(stored, plane or 0)
    step, shape = int(np.clip(_CHUNK_BYTES // movie.frame_bytes, 1, len(movie))), movie.pages.shape
    facts = {
        key: getattr(stored.settings, name)
        for key, name in (("fs", "fs"), ("pixel_size_um", "pixel_size"))
        if stored.origin(name) not in _GUESSED
    }
    if "pixel_size_um" in facts and stored.settings.aspect != 1:
        facts["pixel_size_um"] = list(stored.settings.pixel_sides)
    array = zarr.create_array(
        path,
        shape=(len(movie), *shape),
        chunks=(step, *shape),
        dtype=movie.dtype,
        dimension_names=["t", "y", "x"],
        attributes=facts,
    )
    frames = registered_frames(movie, chosen)
    for start in range(0, len(movie), step):
        array[start : start + step] = np.array([next(frames) for _ in range(min(step, len(movie) - start))])


def is_our_tiff(path: Path) -> bool:
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.software == _MARK
