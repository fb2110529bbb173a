"""A z-stack: which of a file's images belong to each slice, and how deep each slice lies."""

from dataclasses import dataclass

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array, runs
from acimg.base.paths import kept_path
from acimg.base.settings import Settings
from acimg.base.text import count
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.readers import open_paths
from acimg.formats.movies.recording import Movie, Recording, differ, facts_of, pages_of, select
from acimg.formats.movies.sources import unreadable

_FEWEST_SLICES = 5
_SAME_DEPTH = 0.05  # µm
_MOST_STEP = 50.0  # µm; a header that states more has the wrong unit


@dataclass(frozen=True)
class ZStack:
    """A z-stack whose pixels are read only when they are asked for."""

    channels: list[Movie]  # each with all its frames, slice after slice
    slice_of: Array  # the number of each frame's slice
    depths_um: Array  # of the slices: 0 for the first, and growing towards the last
    stated_step_um: float | None  # what the file says, if --z-step contradicts it


def read_z_stack(settings: Settings) -> ZStack:
    """Return the stack that ``z_stack`` names, having read only its headers."""
    path = kept_path(str(settings.z_stack))
    try:
        recording = open_paths([path], Hints(stack=True))
        return _arranged(recording, settings.z_step, settings.z_repeats)
    except OSError as error:
        raise unreadable(error) from None
    except AcimgError as error:
        raise type(error)(f"--z-stack {path.name}: {error}") from None


def _arranged(recording: Recording, step: float | None, repeats: int | None) -> ZStack:
    """A file with planes has a slice in each, and its volumes are repeats. Another is a plain series."""
    # Each channel's page numbers, as (images along z, volumes).
    numbers = [
        np.array([select(recording, plane, channel).numbers for plane in range(recording.planes)])
        for channel in range(recording.channels)
    ]
    images, stated = (recording.planes, facts_of(recording).depths_um)
    if recording.planes == 1:
        images, stated = recording.frames, None
    slice_of, depths = _slices(images, stated, repeats)
    if (slices := int(slice_of[-1]) + 1) < _FEWEST_SLICES:
        raise AcimgError(
            f"It has {count(slices, 'slice')}, and at least {_FEWEST_SLICES} are needed. Pass a z-stack that "
            "reaches well above and below the recording."
        )
    in_file = None if depths is None else float(depths[-1] / (slices - 1))
    if step is not None:
        depths = step * np.arange(slices, dtype=float)
    elif depths is None:
        raise SettingsError(
            f"The file does not state the distance between its {slices:,} slices. Give it in µm with "
            "--z-step. If each slice has several frames, give their number with --z-repeats too."
        )
    movies = [Movie(pages_of(recording), pages.ravel()) for pages in numbers]
    slice_of = np.repeat(slice_of, len(movies[0]) // images)
    return ZStack(movies, slice_of, depths, in_file if differ(step, in_file) else None)


def _slices(images: int, stated: tuple[float, ...] | None, repeats: int | None) -> tuple[Array, Array | None]:
    """Return each image's slice, and the slices' depths if the ``stated`` depths of the images tell them."""
    slice_of, depths = np.arange(images), None
    if stated is not None and len(stated) == images:
        moves = np.abs(np.diff(stated)) > _SAME_DEPTH
        if moves.any():
            slice_of = np.r_[0, np.cumsum(moves)]
            depths = np.array([stated[run.start] for run in runs(slice_of)]) - stated[0]
            depths = np.sign(depths[-1]) * depths + 0.0  # without a negative zero
            if not (np.diff(depths) > 0).all():
                raise AcimgError("Its slices go up and down. Pass a stack that was taken in one direction.")
            depths = depths if np.median(np.diff(depths)) <= _MOST_STEP else None
    if repeats is None or np.array_equal(slice_of, np.arange(images) // repeats):
        return slice_of, depths
    if slice_of[-1] < images - 1:
        raise SettingsError("The file states another number of frames per slice. Leave out --z-repeats.")
    if images % repeats:
        raise SettingsError(
            f"Its {images:,} images cannot be divided into slices of {repeats} frames. Check --z-repeats."
        )
    return slice_of // repeats, None  # a stated spacing could be that of the images or that of the slices
