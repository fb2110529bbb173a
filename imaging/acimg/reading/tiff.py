"""A recording from one or many TIFF files."""

import contextlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError
from acimg.reading.joined import JoinedPages
from acimg.reading.layout import Hints, Layout
from acimg.reading.listing import naming_doubts, split_channels
from acimg.reading.ome import ome_dialect, ome_images, open_ome_set
from acimg.reading.recording import Pages, Recording
from acimg.reading.scanimage import read_state, scanimage_dialect
from acimg.reading.scanimage_fields import unpack
from acimg.reading.tiff_dialects import Dialect, imagej_dialect, plain_dialect, read_header
from acimg.reading.tiff_index import DAMAGED, DirectoryError, TiffIndex, index_tiff
from acimg.reading.tiff_pages import TiffPages
from acimg.reading.timing import with_times


def open_tiffs(files: list[Path], hints: Hints) -> Recording:
    header = None
    with contextlib.suppress(
        AcimgError, DirectoryError
    ):  # the series itself will name what is wrong with this file
        header = read_header(files[0])
    if header and (images := ome_images(header)) and (recording := open_ome_set(images, files, hints)):
        return recording
    groups, warnings = [], []
    for group in split_channels(files):
        indexes, notes = index_series(group)
        groups.append(indexes)
        warnings += notes + naming_doubts([index.path for index in indexes])
    every = [index for group in groups for index in group]
    paths = [index.path for index in every]
    pages: Pages = JoinedPages([TiffPages(index) for index in every], [len(index) for index in every], paths)
    dialect = _dialect(tuple(groups[0]), hints)
    layout = dialect.layout.hinted(hints)
    order, notes = _arrange(groups, layout, dialect.pages)

    facts = replace(
        dialect.facts,
        flyback=layout.flyback,
        warnings=(*dialect.facts.warnings, *dict.fromkeys(warnings + notes)),
    )
    if len(groups) > 1:
        facts = replace(facts, channel_names=tuple(group[0].path.stem for group in groups))
    packing = dialect.packing
    if layout.planes != dialect.layout.planes:
        interleaved = facts.fs and facts.fs * dialect.layout.planes / layout.planes
        facts = replace(facts, fs=interleaved if hints.planes else facts.fs, depths_um=None)
        packing = replace(packing, repeats=1)
    times = dialect.page_times
    times = times[order[:, :, 0]] if times is not None and order[:, :, 0].max() < len(times) else None
    pages, order, times, facts = unpack(packing, pages, order, times, facts)
    return Recording(dialect.name, paths, pages, order, with_times(facts, times))


def _arrange(groups: list[list[TiffIndex]], layout: Layout, described: int) -> tuple[Array, list[str]]:
    """The page numbers as (frames, planes, channels). Several groups of files are one channel each."""
    layout = replace(layout, channels=1) if len(groups) > 1 else layout
    orders, warnings, start = [], [], 0
    for indexes in groups:
        total = sum(len(index) for index in indexes)
        # Where time is not the slowest axis, each file that holds whole volumes has its own order.
        own = layout.axes[0] != "T" and all(len(index) == described for index in indexes)
        parts = [
            layout.arrange(part) for part in np.split(start + np.arange(total), len(indexes) if own else 1)
        ]
        orders.append(np.concatenate([order for order, _ in parts]))
        warnings += parts[-1][1]
        start += total
    frames = min(len(order) for order in orders)
    if any(len(order) > frames for order in orders):
        warnings.append(
            f"The channels differ in length. Only the {count(frames, 'frame')} that all have are used."
        )
    return np.concatenate([order[:frames] for order in orders], axis=2), warnings


def index_series(files: list[Path]) -> tuple[list[TiffIndex], list[str]]:
    """Index the files of one channel. Pages lost before the end are kept as damaged ones, for the timing."""
    found: list[TiffIndex | AcimgError] = []
    for file in files:
        try:
            found.append(index_tiff(file))
        except AcimgError as error:
            found.append(error)
    good = [index for index in found if isinstance(index, TiffIndex)]
    lengths = Counter(
        len(index) for index in found[:-1] if isinstance(index, TiffIndex) and not index.cut_off
    )
    usual = next(iter(lengths)) if len(lengths) == 1 else None
    indexes, lost, warnings = [], [], []
    for file, entry in zip(files, found, strict=True):
        last = file is files[-1]
        if isinstance(entry, AcimgError):
            if not good or (not last and (usual is None or lengths[usual] < 2)):
                raise entry
            lost.append(file)
            if not last:
                indexes.append(
                    _padded(
                        replace(good[0], path=file, directories=np.zeros(0, int), pixels=np.zeros(0, int)),
                        usual or 0,
                    )
                )
        elif entry.cut_off:
            whole = int(np.flatnonzero(entry.pixels != DAMAGED)[-1]) + 1
            known = last or (usual is not None and usual >= len(entry))
            indexes.append(_padded(entry, whole if last else max(usual or 0, len(entry))))
            warnings.append(
                f"{file.name} is cut off after {count(whole, 'whole image')}; at least 1 more is lost."
                + ("" if known else " How many is unknown, so all later times may be too early.")
            )
        else:
            indexes.append(entry)
    if lost:
        warnings.append(f"{count(len(lost), 'file')} could not be read, starting with {lost[0].name}.")
    return indexes, warnings


def _padded(index: TiffIndex, pages: int) -> TiffIndex:
    extra = max(pages - len(index), 0)
    directories = np.pad(index.directories, (0, extra))[:pages]
    return replace(
        index,
        directories=directories,
        pixels=np.pad(index.pixels, (0, extra), constant_values=DAMAGED)[:pages],
    )


def _dialect(indexes: tuple[TiffIndex, ...], hints: Hints) -> Dialect:
    first = next(index for index in indexes if index.pixels[0] != DAMAGED)
    header = read_header(first.path)
    if images := ome_images(header):
        return ome_dialect(images, header.path, hints, len(first))
    if header.description.startswith("ImageJ="):
        return imagej_dialect(header, hints, alone=len(indexes) == 1)
    if state := read_state(header):
        return scanimage_dialect(state, header, indexes, hints)
    return plain_dialect(header, hints)
