"""A recording from one or many TIFF files."""

import contextlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.files import cut_off, unreadable_files, volumes_incomplete
from acimg.checks.finding import Finding
from acimg.formats.movies.depths import sorted_by_depth
from acimg.formats.movies.file_order import naming_doubts, split_channels
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.layout import Hints, Layout, side_by_side
from acimg.formats.movies.ome import in_stated_order, ome_dialect, ome_images, open_ome_set
from acimg.formats.movies.recording import MISSING, Facts, Pages, Recording, check_agreement
from acimg.formats.movies.scanimage import SCANIMAGE, read_state, scanimage_dialect
from acimg.formats.movies.scanimage_fields import unpack
from acimg.formats.movies.scanimage_stamps import read_stamps
from acimg.formats.movies.tiff_dialects import Dialect, imagej_dialect, plain_dialect, read_header
from acimg.formats.movies.tiff_index import DAMAGED, DirectoryError, TiffIndex, index_tiff
from acimg.formats.movies.tiff_pages import TiffPages
from acimg.formats.movies.timestamps import with_times

_FILES_COMPARED = 100  # spread over a series


def open_tiffs(files: list[Path], hints: Hints) -> Recording:
    header = None
    with contextlib.suppress(AcimgError, DirectoryError):  # the series will name what is wrong with it
        header = read_header(files[0])
    images = ome_images(header) if header else []
    if images and (recording := open_ome_set(images, files, hints)):
        return recording
    series = [index_series(group) for group in split_channels(files)]
    groups, damage = (
        [indexes for indexes, _ in series],
        [found for _, findings in series for found in findings],
    )
    if images:
        groups = [
            [in_stated_order(index, hints, alone=len(files) == 1) for index in group] for group in groups
        ]
    every = [index for group in groups for index in group]
    paths = [index.path for index in every]
    pages: Pages = JoinedPages([TiffPages(index) for index in every], [len(index) for index in every], paths)
    dialect = _common_dialect(every, hints)
    if dialect.layout.channels > 1 and dialect.name != "OME-TIFF":
        groups = [every]  # each file has all channels, whatever its name
    layout = dialect.layout.hinted(hints)
    stamps = read_stamps(groups[0]) if dialect.name == SCANIMAGE else None
    if stamps and len(groups) == 1 and (slots := stamps.slots(layout, dialect.packing.averaged)) is not None:
        order, findings = _whole_volumes(slots, layout)
    else:
        order, findings = _arrange(groups, layout, dialect.pages)
    order = sorted_by_depth(order, dialect.page_depths)
    times = stamps.times if stamps else dialect.page_times
    times = times[order[:, :, 0]] if times is not None and order[:, :, 0].max() < len(times) else None
    findings += [
        found
        for group in groups
        for found in naming_doubts([index.path for index in group], timed=times is not None)
    ]

    facts = replace(dialect.facts, flyback=layout.flyback).with_findings(*dict.fromkeys(damage + findings))
    if len(groups) > 1:
        facts = _with_channel_files(facts, groups, hints)
    packing = dialect.packing
    if layout.planes != dialect.layout.planes:
        interleaved = facts.fs and facts.fs * dialect.layout.planes / layout.planes
        facts = replace(facts, fs=interleaved if hints.planes else facts.fs, depths_um=None)
        packing = replace(packing, repeats=1)
    pages, order, times, facts = unpack(packing, pages, order, times, facts)
    return Recording(dialect.name, paths, pages, order, with_times(facts, times))


def _with_channel_files(facts: Facts, groups: list[list[TiffIndex]], hints: Hints) -> Facts:
    """Return the facts with a channel for each group of files, and the dark level that each states."""
    levels: list[float] = []
    for group in groups if facts.dark_levels else ():
        levels += dialect_of(_readable(group)[0], hints, alone=False).facts.dark_levels or ()
    names = tuple(group[0].path.stem for group in groups)
    return replace(
        facts, channel_names=names, dark_levels=tuple(levels) if len(levels) == len(groups) else None
    )


def _readable(indexes: list[TiffIndex]) -> list[TiffIndex]:
    return [index for index in indexes if index.pixels[0] != DAMAGED] or [
        index for index in indexes if (index.pixels != DAMAGED).any()
    ]


def _arrange(groups: list[list[TiffIndex]], layout: Layout, described: int) -> tuple[Array, list[Finding]]:
    """The page numbers as (frames, planes, channels). Several groups of files are one channel each."""
    layout = replace(layout, channels=1) if len(groups) > 1 else layout
    orders, findings, start = [], [], 0
    for indexes in groups:
        total = sum(len(index) for index in indexes)
        # Where time is not the slowest axis, each file that holds whole volumes has its own order.
        separate = layout.axes[0] != "T" and all(len(index) == described for index in indexes)
        parts = [
            layout.arrange(part)
            for part in np.split(start + np.arange(total), len(indexes) if separate else 1)
        ]
        orders.append(np.concatenate([order for order, _ in parts]))
        findings += parts[-1][1]
        start += total
    order, uneven = side_by_side(orders)
    return order, findings + uneven


def _whole_volumes(slots: Array, layout: Layout) -> tuple[Array, list[Finding]]:
    order, findings = layout.arrange(slots)
    absent = order == MISSING
    if absent.any(axis=(1, 2)).all():
        raise AcimgError("These files hold no whole volume. Pass all files of the acquisition.")
    if broken := int((absent.any(axis=(1, 2)) & ~absent.all(axis=(1, 2))).sum()):
        findings.append(volumes_incomplete(broken))
    return order[~absent.any(axis=(1, 2))], findings


def index_series(files: list[Path]) -> tuple[list[TiffIndex], list[Finding]]:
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
    indexes, lost, findings = [], [], []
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
            findings.append(cut_off(file.name, whole, "image", times_hold=known))
        else:
            indexes.append(entry)
    if lost:
        findings.append(unreadable_files([file.name for file in lost]))
    return indexes, findings


def _padded(index: TiffIndex, pages: int) -> TiffIndex:
    extra = max(pages - len(index), 0)
    directories = np.pad(index.directories, (0, extra))[:pages]
    return replace(
        index,
        directories=directories,
        pixels=np.pad(index.pixels, (0, extra), constant_values=DAMAGED)[:pages],
    )


def _common_dialect(indexes: list[TiffIndex], hints: Hints) -> Dialect:
    """Return the first file's dialect, after checking that the other files agree with it."""
    readable = _readable(indexes)
    some = readable[:: -(-len(readable) // _FILES_COMPARED)]
    first = dialect_of(some[0], hints, alone=len(indexes) == 1)
    if first.pages > len(some[0]) and first.name == "OME-TIFF":  # it describes the other files too
        return first
    dialects = [first, *(dialect_of(index, hints, alone=False) for index in some[1:])]
    for index, dialect in zip(some, dialects, strict=True):
        this, that = (
            f"{count(d.layout.planes, 'plane')} and {count(d.layout.channels, 'channel')}"
            for d in (dialect, first)
        )
        if this != that and not (hints.planes or hints.channels):
            raise AcimgError(
                f"{index.path} has {this}, but {some[0].path.name} has {that}. They cannot be one "
                "recording. Pass them separately."
            )
    check_agreement([index.path for index in some], [dialect.facts for dialect in dialects])
    depths = [dialect.page_depths for dialect in dialects if dialect.page_depths is not None]
    if [len(part) for part in depths] == [len(index) for index in indexes]:
        first = replace(first, page_depths=np.concatenate(depths))
    stamps = [dialect.page_times for dialect in dialects if dialect.page_times is not None]
    if [len(times) for times in stamps] == [len(index) for index in indexes]:
        return replace(first, page_times=np.concatenate(stamps))
    return first


def dialect_of(index: TiffIndex, hints: Hints, *, alone: bool) -> Dialect:
    header = read_header(index.path)
    if images := ome_images(header):
        return ome_dialect(images, header.path, hints, len(index))
    if header.description.startswith("ImageJ="):
        return imagej_dialect(header, hints, alone=alone)
    if state := read_state(header):
        return scanimage_dialect(state, header, hints)
    return plain_dialect(header, hints)
