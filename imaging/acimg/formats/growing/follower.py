"""``Follower``, which gives the frames of a recording while the microscope writes it."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.paths import kept_path
from acimg.checks.finding import Finding
from acimg.formats.growing.feed import Feed
from acimg.formats.growing.files import UnfinishedError, cannot_follow, changed, two_recordings
from acimg.formats.growing.scanbox import ScanboxFeed, Shape
from acimg.formats.growing.thorlabs import ThorlabsFeed
from acimg.formats.growing.tiffs import TiffFeed, is_wanted
from acimg.formats.movies.file_order import TIFF_SUFFIXES
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.other_makers import MICROSCOPE_SUFFIXES
from acimg.formats.movies.readers import HDF5_SUFFIXES
from acimg.formats.movies.recording import Facts, Movie, Pages, Recording
from acimg.formats.movies.scanimage_fields import unpack
from acimg.formats.movies.sources import MovieLike, unreadable
from acimg.formats.movies.thorlabs import FRAME_FILE

PATIENCE_S = 2.0  # how long a fault may last that the microscope's next write could mend
_RIVAL_INTERVAL_S = 0.5
_RAW_SUFFIXES = ".raw", ".sbx"
# HDF5 and NumPy files are not among these, since a rig may log other things in them before the first frame.
_OTHER_MOVIES = ".mesc", ".nd2", ".lsm", *MICROSCOPE_SUFFIXES
_FOLLOWED = "acimg follows only TIFF files, ThorImage's .raw file and Scanbox's .sbx file"


class Follower:
    """Follows a file or a folder, which need not exist yet. No file stays open between two calls.

    A frame is one time point, with all of its planes and channels. ``shape`` is (planes, channels, height,
    width), and is used only for Scanbox, whose files do not state it until the recording has ended.
    """

    def __init__(
        self, path: str | os.PathLike[str], hints: Hints | None = None, shape: Shape | None = None
    ) -> None:
        self.path, self.frames = kept_path(path), 0
        self._hints, self._shape = hints or Hints(), shape
        self._feed: Feed | None = None
        self._frames_per_volume = 0  # more than one where ScanImage stays on each slice for long
        self._faulty_since: float | None = None
        self._next_search = 0.0

    def poll(self, *, last: bool = False) -> int:
        """Return the number of whole frames so far, without waiting for more.

        Pass ``last`` once the microscope has stopped, to count a frame that was held back as perhaps
        unfinished. After an error, ``frames`` still counts the frames that came before it.
        """
        try:
            self._look(last)
            self._faulty_since = None
        except (UnfinishedError, OSError) as error:
            self._faulty_since = self._faulty_since or time.monotonic()
            if last or time.monotonic() - self._faulty_since >= PATIENCE_S:
                raise self._explained(error) from None
        finally:
            if self._feed and self._feed.volumes:
                self._frames_per_volume = self._frames_per_volume or len(self._unpacked(0, 1)[1])
                self.frames = self._feed.volumes * self._frames_per_volume
        return self.frames

    @property
    def doubts(self) -> list[Finding]:
        """What is doubtful about the files so far."""
        return self._feed.doubts if self._feed else []

    def read(self, frame: int) -> Array:
        """Return a frame as (planes, channels, y, x), with the values and the type that ``process`` reads."""
        if not 0 <= frame < self.frames:
            raise IndexError(f"Frame {frame} has not arrived.")
        volume, within = divmod(frame, self._frames_per_volume)
        pages, order, _ = self._unpacked(volume, volume + 1)
        try:
            images = Movie(pages, order[within].ravel()).read()[0]
        except OSError as error:
            raise self._explained(error) from None
        return images.reshape(*order.shape[1:], *pages.shape)

    def recording(self) -> Recording:
        """Return the frames so far as a recording, which another thread may read. It needs one frame."""
        feed = self._started()
        return Recording(feed.dialect.name, list(feed.files), *self._unpacked(0, feed.volumes))

    def for_process(self) -> tuple[MovieLike, dict[str, Any]]:
        """Return the movie and the further settings with which ``process`` reads what was followed."""
        return self._started().for_process()

    def _started(self) -> Feed:
        if self._feed is None or not self._feed.volumes:
            raise AcimgError(f"No frame has arrived in {self.path}. Check that the microscope saves there.")
        return self._feed

    def _unpacked(self, start: int, stop: int) -> tuple[Pages, Array, Facts]:
        feed = self._started()
        order = feed.order(start, stop)
        pages, order, _, facts = unpack(feed.dialect.packing, feed.pages, order, None, feed.dialect.facts)
        return pages, np.asarray(order), facts

    def _look(self, last: bool) -> None:
        if self._feed is None:
            self._feed = self._recognise()
        if self._feed is None:
            return
        self._feed.poll(last)
        if not isinstance(self._feed, TiffFeed) and (last or time.monotonic() > self._next_search):
            self._next_search = time.monotonic() + _RIVAL_INTERVAL_S
            _only_raw_file(self._files())

    def _files(self) -> list[Path]:
        if self.path.is_dir():
            return [self.path / name for name in sorted(os.listdir(self.path))]
        return [self.path] if self.path.exists() else []

    def _recognise(self) -> Feed | None:
        """Return the feed for what the path holds, or None if it holds no recording yet."""
        files = self._files()
        tiffs = [file for file in files if is_wanted(file.name, TIFF_SUFFIXES)]
        raw = _only_raw_file(files)
        if raw and raw.suffix.lower() == ".raw":
            return ThorlabsFeed(raw, self._hints)
        if raw and tiffs:
            raise two_recordings(raw, tiffs[0])
        if raw:
            return ScanboxFeed(raw, self._hints, self._shape)
        for file in files:
            if "RAWDATA" in file.name or (file in tiffs[:1] and "_Cycle" in file.name):
                raise cannot_follow(file, "Prairie View's files become a movie only when it converts them")
            if FRAME_FILE.fullmatch(file.name):
                raise cannot_follow(file, "ThorImage is followed through the raw file of a streaming capture")
        if tiffs or (files == [self.path] and self.path.suffix.lower() in TIFF_SUFFIXES):
            return TiffFeed(self.path, self._hints)
        if others := [file for file in files if file == self.path or is_wanted(file.name, _OTHER_MOVIES)]:
            raise cannot_follow(others[0], _FOLLOWED)
        if self.path.suffix.lower() in (*_OTHER_MOVIES, *HDF5_SUFFIXES, ".npy", ".zarr"):
            raise cannot_follow(self.path, _FOLLOWED)
        return None

    def _explained(self, error: Exception) -> Exception:
        if isinstance(error, FileNotFoundError):
            return changed(Path(error.filename or self.path), "was deleted, moved or renamed")
        return unreadable(error) if isinstance(error, OSError) else error


def _only_raw_file(files: list[Path]) -> Path | None:
    raw = [
        file for file in files if is_wanted(file.name, _RAW_SUFFIXES) and "roimask" not in file.name.lower()
    ]
    if len(raw) > 1:
        raise two_recordings(*raw[:2])
    return raw[0] if raw else None
