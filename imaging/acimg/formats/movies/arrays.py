"""A recording from arrays: work out which axis is which, and join files in time."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, NoMovieError, SettingsError
from acimg.base.paths import raise_unless_damaged
from acimg.base.text import count
from acimg.checks.files import shorter_than_stated
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages, MappedFile
from acimg.formats.movies.file_order import naming_doubts, split_channels
from acimg.formats.movies.headers import damaged_header
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.layout import Hints, Layout, side_by_side, z_stack_error
from acimg.formats.movies.recording import (
    Facts,
    Recording,
    check_agreement,
    check_frame_size,
    check_page_count,
    positive,
)
from acimg.formats.movies.timestamps import with_times
from acimg.formats.npy import read_npy_header

_AXIS_NAMES = {
    "T": "t time frame frames",
    "Z": "z plane planes depth",
    "C": "c ch channel channels",
    "Y": "y row rows height",
    "X": "x col column columns width",
}
_RATE_NAMES = "fs", "frame_rate", "framerate", "frame_rate_hz", "fr", "fps", "rate"
_SIZE_NAMES = "pixel_size_um", "um_per_px", "um_per_pixel", "element_size_um"
FACT_NAMES = *_RATE_NAMES, *_SIZE_NAMES
_OBLONG = 4.0  # a frame that is more oblong than this suggests that the axes are in another order


@dataclass(frozen=True)
class StoredArray:
    """An array as a file describes it. The ``axes`` of its ``pages`` are empty if the file names none."""

    pages: ArrayPages
    facts: Facts = field(default_factory=Facts)
    chunks: tuple[int, ...] | None = None
    usual: str = "TYX"  # the order in which the program that wrote it keeps a movie


def axes_from(labels: Iterable[object] | None) -> str:
    """Convert labels such as ("time", "y", "x") or "tyx" to "TYX", or to "" unless all are understood."""
    letters = {word: axis for axis, words in _AXIS_NAMES.items() for word in words.split()}
    axes = "".join(letters.get(str(label).strip().lower(), "?") for label in labels or ())
    return axes if len(set(axes)) == len(axes) and "?" not in axes else ""


def attribute_facts(attributes: Mapping[str, Any], kind: str) -> Facts:
    """The frame rate and pixel size from attributes with the usual names."""

    def first(names: tuple[str, ...]) -> tuple[list[float | None], str]:
        name = next((name for name in names if name in attributes), None)
        values = np.ravel(np.array(attributes[name] if name else [], object))[-2:]
        return [None, None, *map(positive, values)], f"{kind} attribute {name}"

    (rates, fs_source), (sides, size_source) = first(_RATE_NAMES), first(_SIZE_NAMES)
    size, aspect = units.pixel_size(*sides[-2:])
    return Facts(
        rates[-1], size, sources={"fs": fs_source, "pixel_size_um": size_source}, pixel_aspect=aspect
    )


def open_arrays(kind: str, files: list[Path], arrays: list[StoredArray], hints: Hints) -> Recording:
    """``files`` has one entry per array, or none for an array in memory."""
    groups = split_channels(files) if files else [[Path("The array")]]
    names, by_name = (
        [file for group in groups for file in group],
        dict(zip(files or groups[0], arrays, strict=True)),
    )
    arrays = [by_name[name] for name in names]
    check_agreement(names, [array.facts for array in arrays])
    parts = [_with_axes(array, name, hints) for array, name in zip(arrays, names, strict=True)]
    stored = Layout("TZC", parts[0].size("Z"), parts[0].size("C"))
    if any((part.size("Z"), part.size("C")) != (stored.planes, stored.channels) for part in parts):
        raise AcimgError(
            f"The files beside {names[0]} differ in their planes or channels. Pass them separately."
        )
    lengths = [part.size("T") * stored.planes * stored.channels for part in parts]
    check_page_count(sum(lengths), names[0])
    interleaved = Hints(
        hints.planes,
        hints.channels,
        hints.axes if hints.axes and len(hints.axes) > len(parts[0].axes) else None,
    )
    layout = stored.hinted(interleaved)
    groups = groups if stored.channels == 1 else [names]
    each = layout if len(groups) == 1 else replace(layout, channels=1)
    ends = np.cumsum(lengths)[np.cumsum([len(group) for group in groups]) - 1]
    arranged = [each.arrange(pages) for pages in np.split(np.arange(ends[-1]), ends[:-1])]
    order, findings = side_by_side([order for order, _ in arranged])
    findings += arranged[0][1] + naming_doubts(groups[0])
    facts = replace(
        arrays[0].facts,
        times=None,
        findings=(*(found for array in arrays for found in array.facts.findings), *findings),
    )
    if layout.planes != stored.planes:
        facts = replace(facts, fs=facts.fs and facts.fs * stored.planes / layout.planes, depths_um=None)
    stamps = [array.facts.times for array in arrays if array.facts.times is not None]
    if [len(times) for times in stamps] == [part.size("T") for part in parts]:
        each_plane = np.concatenate(
            [np.broadcast_to(times.reshape(len(times), -1), (len(times), stored.planes)) for times in stamps]
        )
        facts = with_times(facts, each_plane.ravel()[order[:, :, 0] // stored.channels])
    return Recording(kind, names if files else [], JoinedPages(parts, lengths, names), order, facts)


def _with_axes(array: StoredArray, name: Path, hints: Hints) -> ArrayPages:
    pages, shape = array.pages, array.pages.stored_shape
    if pages.stored_dtype.kind not in "iuf" or 0 in shape:
        raise NoMovieError(
            f"{name} holds no pixels: its array has shape {shape} and type {pages.stored_dtype}. Pass the "
            "movie."
        )
    if len(shape) < 3:
        raise NoMovieError(
            f"{name} holds a single image or a table of shape {shape}, not a movie. Pass the whole recording."
        )
    axes = pages.axes if len(pages.axes) == len(shape) and set("YX") <= set(pages.axes) else ""
    if hints.axes and len(hints.axes) == len(shape):
        axes = hints.axes
    elif hints.axes and len(shape) == 3 and (hints.planes or hints.channels):
        axes = array.usual
    elif hints.axes:
        raise SettingsError(
            f"--axes {hints.axes} names {len(hints.axes)} axes, but {name} has shape {shape}."
        )
    axes = axes or _guess_axes(shape, array.usual, name)
    if "T" not in axes and hints.stack:
        axes = axes.replace("Z", "T")
    if "T" not in axes:
        raise z_stack_error(name, shape[axes.index("Z") if "Z" in axes else 0])
    pages = replace(pages, axes=axes, run=array.chunks[axes.index("T")] if array.chunks else 1)
    check_frame_size(pages.shape, name)
    return pages


def _guess_axes(shape: tuple[int, ...], usual: str, name: Path) -> str:
    """Return the axes in the ``usual`` order, or raise an error if the shape leaves real doubt about it."""
    if len(shape) == 3 and shape[0 if usual == "TXY" else 2] in (3, 4):
        raise NoMovieError(
            f"{name} has shape {shape}, like an RGB colour picture, not a recording. If it is one, pass "
            f"--axes {'TXY' if usual == 'TXY' else 'YXT'}."
        )
    step = 1 if usual[0] == "T" else -1
    sizes, sides = shape[::step], usual[::step][1:]  # with time first
    oblong = max(sizes[-2:]) / min(sizes[-2:])
    doubtful = sizes[0] == sizes[1] != sizes[2] or oblong > max(_OBLONG, max(sizes[:2]) / min(sizes[:2]))
    if (len(shape) == 3 and not doubtful) or (3 < len(shape) <= 5 and set(sizes[1:-2]) == {1}):
        return ("TZC"[: len(shape) - 2] + sides)[::step]
    planes, channels = (f"T{axis}{sides}"[::step] for axis in "ZC")
    examples = (
        f"{usual}, or " + (f"{sides}T if time is last" if step == 1 else "TYX if time is first")
        if len(shape) == 3
        else f"{planes} for planes or {channels} for channels"
    )
    raise AcimgError(
        f"{name} holds an array of shape {shape} and does not say which axis is time. "
        f"Name all {len(shape)} axes with --axes, for instance {examples}."
    )


def memory_array(array: Any) -> StoredArray:
    """Describe a NumPy, Dask or xarray array, or anything that is sliced like one, as a ``StoredArray``."""
    axes = axes_from(getattr(array, "dims", None))
    data = array.data if hasattr(array, "dims") else array
    pages = ArrayPages(partial(contextlib.nullcontext, data), axes, tuple(data.shape), np.dtype(data.dtype))
    return StoredArray(pages, chunks=getattr(data, "chunksize", None))


def npy_array(path: Path, hints: Hints) -> StoredArray:
    with path.open("rb") as file:
        try:
            shape, fortran, dtype = read_npy_header(file)
        except Exception as error:  # NumPy's parser fails in many ways
            raise_unless_damaged(path, error)
            raise damaged_header(path, "it is empty or not a .npy file") from None
        offset, size = file.tell(), file.seek(0, 2)
    facts = Facts()
    if not dtype.hasobject and (
        min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - offset
    ):
        present = (size - offset) // max(math.prod(shape[1:]) * dtype.itemsize, 1)
        if (
            fortran
            or min(shape, default=0) <= 0
            or present < max(shape[0] / 1000, 1)
            or (hints.axes or "T")[0] != "T"
        ):
            raise AcimgError(
                f"{path} claims an array of shape {shape}, but has only {size:,} bytes. Copy it again."
            )
        facts = facts.with_findings(shorter_than_stated(path.name, present, shape[0]))
        shape = (present, *shape[1:])
    opener = MappedFile(path, dtype, shape, offset, "F" if fortran else "C")
    return StoredArray(ArrayPages(opener, "", shape, dtype), facts)


def choose_dataset(names: list[str], wanted: str | None, path: Path, what: str) -> str:
    """Return the only one of the ``names``, or the one that equals ``wanted`` or ends with it."""
    chosen = names
    if wanted:
        wanted = wanted.strip("/")
        chosen = [name for name in names if name == wanted] or [
            name for name in names if name.endswith(f"/{wanted}")
        ]
    if len(chosen) == 1:
        return chosen[0]
    if not names:
        raise NoMovieError(f"{path} holds no {what}. Pass the file with the raw movie.")
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    raise AcimgError(
        f"{path} holds {count(len(names), 'movie')}: {listed}. Choose one of them with --dataset."
    )
