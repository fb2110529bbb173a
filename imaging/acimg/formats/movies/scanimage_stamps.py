"""What ScanImage writes on every page: its time, and its frame's number."""

import contextlib
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies import tiff_index
from acimg.formats.movies.layout import Layout
from acimg.formats.movies.recording import MAX_PAGES, MISSING
from acimg.formats.movies.tiff_index import TiffIndex

_TIMESTAMP = re.compile(r'frameTimestamps_sec"?\s*[=:]\s*(-?\d+\.?\d*(?:[eE][-+]?\d+)?)')
_FRAME = [
    re.compile(rf'{name}"?\s*[=:]\s*(\d{{1,9}})') for name in ("frameNumberAcquisition", "frameNumbers")
]
_EPOCH = re.compile(r'epoch"?\s*[=:]\s*\[([^]]*)\]')


@dataclass(frozen=True)
class Stamps:
    times: Array  # of every page; NaN for one that states none
    lengths: list[int]  # pages in each file
    firsts: list[int | None]  # the number, from 1, of each file's first frame in its acquisition

    def slots(self, layout: Layout, averaged: int) -> Array | None:
        """Page numbers, padded with MISSING so that each keeps its place in the volume.

        Counting pages is not enough where an acquisition stops within a volume or a file is missing.
        None if there are no volumes, or the frame numbers do not tell.
        """
        volume = (layout.planes + layout.flyback) * layout.channels
        steps = np.diff(self.times[:: layout.channels])
        if layout.planes == 1 or volume > MAX_PAGES // len(self.lengths) or not (steps > 0).any():
            return None
        period, parts, page, place = np.median(steps[steps > 0]), [], 0, 0
        for length, first in zip(self.lengths, self.firsts, strict=True):
            unbroken = page > 0 and not abs(self.times[page] - self.times[page - 1] - period / 2) > period
            if first is not None and not unbroken:
                wanted = (first - 1) // averaged * layout.channels % volume
                parts.append(np.full(-place % volume + wanted, MISSING))
                place = wanted
            parts.append(page + np.arange(length))
            page, place = page + length, place + length
        return np.concatenate(parts)


def read_stamps(indexes: list[TiffIndex]) -> Stamps | None:
    """Return the pages' times and the files' first frame numbers, or None if the first file has no times.

    Each acquisition counts from its own epoch. The times that are returned count from the first epoch.
    """
    times: list[Array] = []
    firsts, origin, start = [], None, 0.0
    for index in indexes:
        texts = _descriptions(index) or [""] * len(index)
        found = np.array(
            [float(match[1]) if (match := _TIMESTAMP.search(text)) else np.nan for text in texts]
        )
        if not times and np.isnan(found).all():
            return None
        if epoch := _epoch(texts[0]):
            origin = origin or epoch
            start = (epoch - origin).total_seconds()
        times.append(found + start)
        firsts.append(
            next((max(int(match[1]), 1) for name in _FRAME if (match := name.search(texts[0]))), None)
        )
    return Stamps(np.concatenate(times), [len(index) for index in indexes], firsts)


def _descriptions(index: TiffIndex) -> list[str]:
    texts = []
    with index.path.open("rb", buffering=0) as file, contextlib.suppress(AcimgError):
        reader = tiff_index.Directories(file, index.path)
        for offset in index.directories.tolist():
            try:
                texts.append(reader.text(reader.directory(offset)[0], tiff_index.DESCRIPTION, 1024))
            except tiff_index.DirectoryError:
                texts.append("")
    return texts


def _epoch(description: str) -> datetime | None:
    try:
        year, month, day, hour, minute, second = map(
            float, _EPOCH.findall(description)[0].replace(",", " ").split()
        )
        return datetime(int(year), int(month), int(day)) + timedelta(
            hours=hour, minutes=minute, seconds=second
        )
    except (ValueError, IndexError, OverflowError):
        return None
