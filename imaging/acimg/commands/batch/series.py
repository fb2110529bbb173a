"""Which of a folder's movie files make one recording."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, NoMovieError
from acimg.base.numerics import Array
from acimg.formats.movies.file_order import name_pattern, numeric_order, split_channels, without_channel
from acimg.formats.movies.recording import Recording, differ, select
from acimg.formats.movies.sources import open_recording
from acimg.stages.registration.same_tissue import compare_fields

_COUNTER = re.compile(r"(.*?)([0-9]+)([^0-9]*)$")
_A_THING = re.compile(
    r"(?<![a-z])(animal|mouse|m|rat|fish|fly|subject|sub|day|d|week|roi|date|session|sess?|field|fov|site|area|region|"
    r"loc|location|pos|position|slice|plane|z|depth|cell|exp|experiment|rec|recording)[ _.-]*$"
)
_A_DATE = re.compile(
    r"(19|20)\d\d[_.-]?[01]\d[_.-]?[0-3]\d([_.T-]?\d\d[_.-]?\d\d([_.-]?\d\d)?)?$|(?<!\d)[1-3]\d[01]\d[0-3]\d$"
)
_A_UNIT = re.compile(r"[a-zµμ]|[ _-](um|µm|μm|nm|mm|mw|hz|khz|db|min|x)(?![a-z])")
_A_PART = re.compile(
    r"(^|[ _-]|run|part|file|chunk|frame|im|img|image|movie|stack|trial|block|cycle|(?<![a-z])t)$"
)
_MOST_COMPARED = 200  # files of a series; more are single frames or trials
_FRAMES = 32
_RELIABLE = 0.5  # correlation between two halves of a file's first frames
_UNLIKE = 0.35  # of that, between two files


def series_key(file: Path) -> str:
    """Return a name that is the same for files that differ only in their channel and running number."""
    name = without_channel(file.stem.removesuffix(".ome"))
    if (parts := _COUNTER.match(name)) is None:
        return name
    before, number, after = parts.groups()
    running = _A_PART.search(before) or (len(number) >= 3 and number[0] == "0")
    distinct = _A_THING.search(before) or _A_DATE.search(before + number) or _A_UNIT.match(after)
    return f"{before}#{after}" if running and not distinct else name


def recordings_among(files: list[Path], hints: dict[str, Any]) -> list[list[Path]]:
    """Return files of one format grouped into recordings.

    A numbered series is cut where the frames' size, rate or scale changes, or the tissue does.
    """
    series: dict[str, list[Path]] = {}
    claimed: set[Path] = set()
    found = []
    for file in numeric_order(files):
        if file not in claimed and len(whole := _ome_set(file, hints)) > 1:
            found.append(whole)
            claimed.update(whole)
    for file in numeric_order(set(files) - claimed):
        series.setdefault(series_key(file), []).append(file)
    for members in series.values():
        channels = _channels(members)
        if len(channels) > 1:
            found.append(members)
        else:
            for names in _by_channel_mark(members):
                found += _cut(names, hints)
    return found


def _ome_set(file: Path, hints: dict[str, Any]) -> list[Path]:
    with contextlib.suppress(AcimgError):
        if file.stem.lower().endswith(".ome") and "_Cycle" not in file.name:
            return list(open_recording(file, **hints).files)
    return [file]


def _channels(files: list[Path]) -> list[list[Path]]:
    with contextlib.suppress(AcimgError):
        return split_channels(files)
    return [files]


def _by_channel_mark(files: list[Path]) -> list[list[Path]]:
    """Return the files grouped by folder and by the pattern of their names.

    Files such as red_1 and green_2, which do not pair up as channels, are thus not joined in time either.
    """
    groups: dict[tuple[Path, str], list[Path]] = {}
    for file in files:
        groups.setdefault((file.parent, name_pattern(file.stem)), []).append(file)
    return list(groups.values())


def _cut(files: list[Path], hints: dict[str, Any]) -> list[list[Path]]:
    """Return a series of files cut into recordings, wherever the frames' format or the tissue changes.

    A file that cannot be read stays in its series, where the reader reports it.
    """
    if not 1 < len(files) <= _MOST_COMPARED:
        return [files]
    parts: list[list[Path]] = [[]]
    before: tuple[Recording, Array | None] | None = None
    for file in files:
        try:
            recording = open_recording(file, dataset=hints["dataset"], axes=hints["axes"])
            if before and (
                not _alike(before[0], recording) or _other_tissue(before[1], _look(recording, slice(_FRAMES)))
            ):
                parts.append([])
            before = recording, _look(recording, slice(-_FRAMES, None))
        except NoMovieError:
            parts.append([])
        except (AcimgError, OSError):
            pass
        parts[-1].append(file)
    return [part for part in parts if part]


def _alike(a: Recording, b: Recording) -> bool:
    same = (a.height, a.width, a.channels) == (b.height, b.width, b.channels)
    return same and not differ(a.fs, b.fs) and not differ(a.pixel_size_um, b.pixel_size_um)


def _look(recording: Recording, frames: slice) -> Array | None:
    """Return the mean images of the first and second half of these frames, as (2, y, x).

    It is None for a short file, and for several planes, whose order may run across files.
    """
    if recording.frames < _FRAMES or recording.planes > 1:
        return None
    pixels = np.nan_to_num(select(recording, 0, 0)[frames].read()[0])
    return np.asarray(pixels.reshape(2, -1, *pixels.shape[1:]).mean(axis=1))


def _other_tissue(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None:
        return False
    reliability = min(compare_fields(*look)[1] for look in (a, b))
    return (
        reliability >= _RELIABLE and compare_fields(a.mean(axis=0), b.mean(axis=0))[1] < _UNLIKE * reliability
    )
