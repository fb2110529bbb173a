"""A growing TIFF file, or a folder that fills with them."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.growing.files import TwoRecordingsError, two_recordings
from acimg.formats.growing.tiff_series import FoundPages, TiffSeries
from acimg.formats.movies.file_order import (
    BYSTANDER,
    TIFF_SUFFIXES,
    channel_mark,
    name_pattern,
    numeric_order,
    split_channels,
)
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.sources import MovieLike
from acimg.formats.movies.tiff_dialects import Dialect

_LISTING_INTERVAL_S = 0.01
_QUICK_LISTING_S = 0.002  # a folder that takes longer to list is listed only while no frames arrive
_PAUSE_S = 0.5


def is_wanted(name: str, suffixes: tuple[str, ...]) -> bool:
    """Return whether a file has one of the suffixes, and is neither hidden nor a preview."""
    return name.lower().endswith(suffixes) and not name.startswith((".", "~")) and not BYSTANDER.search(name)


class TiffFeed:
    """The ``Feed`` of TIFF files. A path that names a file is followed alone, as ``process`` reads it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.pages, self.volumes = FoundPages(), 0
        self._path, self._hints, self._is_folder = path, hints, path.is_dir()
        self._series: dict[tuple[str, str], TiffSeries] = {}  # by the pattern and the channel of the names
        self._channels: list[TiffSeries] = []  # the same in order, once they are known to be all
        self._names: set[str] = set()  # that were seen in the folder
        self._mixed = False  # whether the folder holds a second recording
        self._next_listing = self._listing_s = self._last_growth = 0.0
        if not self._is_folder:
            self._series["", ""] = TiffSeries(path, self.pages, hints, numbered=False)

    @property
    def files(self) -> list[Path]:
        return [file for series in self._channels for file in series.files]

    @property
    def doubts(self) -> list[Finding]:
        """The finding of the first channel whose files skip a number, if there is one."""
        return [found for series in self._channels for found in series.doubts][:1]

    def poll(self, last: bool) -> None:
        try:
            self._poll(last)
        except TwoRecordingsError:
            self._mixed = True
            raise

    def _poll(self, last: bool) -> None:
        self._advance(last)
        if self._is_folder and (last or self._listing_is_due()):
            self._list_folder()
            self._advance(last)

    def _listing_is_due(self) -> bool:
        now = time.monotonic()
        affordable = self._listing_s < _QUICK_LISTING_S or now - self._last_growth > _PAUSE_S
        return affordable and now >= self._next_listing

    def _advance(self, last: bool) -> None:
        try:
            for series in self._series.values():
                known = len(series.files)
                try:
                    series.poll()
                finally:
                    self._names.update(file.name for file in series.files[known:])
        finally:  # the volumes before a fault still count
            if not self._channels:
                self._settle_channels(last)
            if (volumes := min((series.volumes for series in self._channels), default=0)) > self.volumes:
                self.volumes, self._last_growth = volumes, time.monotonic()

    def _list_folder(self) -> None:
        start = time.monotonic()
        names = set(os.listdir(self._path)) - self._names
        self._listing_s = time.monotonic() - start
        self._next_listing = start + max(_LISTING_INTERVAL_S, 20 * self._listing_s)
        families: dict[tuple[str, str], list[Path]] = {}
        for file in numeric_order(self._path / name for name in names if is_wanted(name, TIFF_SUFFIXES)):
            families.setdefault((name_pattern(file.stem), channel_mark(file)), []).append(file)
        for family, files in families.items():
            if family not in self._series:
                if self._series:
                    other = next(iter(self._series.values())).files[0]
                    if self._channels or len(split_channels([other, files[0]])) == 1:
                        raise two_recordings(other, files[0])
                self._series[family] = TiffSeries(files.pop(0), self.pages, self._hints, numbered=True)
            if files:
                self._series[family].announce(files)
        self._names |= names

    def _settle_channels(self, last: bool) -> None:
        """Decide which series there are. One that is named after a channel may yet get partners.

        By the time that it has two frames, the first file of every other channel must exist.
        """
        if not self._series or not all(series.volumes for series in self._series.values()):
            return
        if any(mark for _, mark in self._series):
            if not last and max(series.volumes for series in self._series.values()) < 2:
                return
            self._list_folder()
            if not all(series.volumes for series in self._series.values()):
                return
        by_file = {series.files[0]: series for series in self._series.values()}
        channels = [by_file[group[0]] for group in split_channels(list(by_file))]
        if len(by_file) > 1 and (len(channels) < len(by_file) or channels[0].layout.channels > 1):
            raise two_recordings(*list(by_file)[:2])
        self._channels, self.dialect = channels, _joint_dialect(channels)

    def order(self, start: int, stop: int) -> Array:
        return np.concatenate([series.order(start, stop) for series in self._channels], axis=2)

    def for_process(self) -> tuple[MovieLike, dict[str, Any]]:
        """Return the path that was followed, or only its files that were, if it holds a second recording."""
        if not self._is_folder or not self._mixed:
            return self._path, {}
        taken = {first.path for first in self.pages.firsts}
        return [file for file in self.files if file in taken], {}


def _joint_dialect(channels: list[TiffSeries]) -> Dialect:
    """Return the first series' dialect, with the user's planes and with a channel for each series."""
    dialect, layout = channels[0].dialect, channels[0].layout
    facts, packing = replace(dialect.facts, flyback=layout.flyback), dialect.packing
    if len(channels) > 1:
        levels = tuple(level for series in channels for level in series.dialect.facts.dark_levels or ())
        names = tuple(series.files[0].stem for series in channels)
        facts = replace(facts, channel_names=names, dark_levels=levels if len(levels) == len(names) else None)
    if layout.planes != dialect.layout.planes:
        fs = facts.fs and facts.fs * dialect.layout.planes / layout.planes
        facts, packing = replace(facts, fs=fs, depths_um=None), replace(packing, repeats=1)
    return replace(dialect, layout=layout, facts=facts, packing=packing)
