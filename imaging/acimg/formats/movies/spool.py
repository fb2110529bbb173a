"""Keep frames that were costly to read in a scratch file, so that the next pass finds them there.

The cost is measured, and not guessed from the format. It changes no pixel.
"""

import contextlib
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np

from acimg.base.numerics import Array, runs
from acimg.formats.movies.recording import MISSING, Movie

_COSTLY = 1e-9  # s per byte; a cached file or a fast disk takes a fraction of that
_HIDDEN = (
    1.5  # times its measured cost that the file takes, since the system writes it out and frees it later
)
_SPARE = 2e9  # bytes that stay free, and half of the rest
_LEAST_BYTES = 64 * 2**20
_FEWEST, _JUDGED = 2, 9  # reads or writes: too few to tell what those cost, and the latest that tell it
_READERS = 2  # one waits for the disk while the other writes


class Spool:
    """The pages of one movie, with the costly ones cached in a scratch file.

    Threads may share a spool. Processes cannot, so a run with processes passes ``used=False``.
    """

    def __init__(self, movie: Movie, path: Path, *, other_disk: bool, used: bool = True) -> None:
        """``other_disk`` tells whether ``path`` lies on another disk than the recording."""
        self.base, self._movie, self._path, self._other_disk = movie.pages, movie, path, other_disk
        self.shape, self.dtype, self.run = movie.pages.shape, movie.pages.dtype, movie.pages.run
        self._pages = np.unique(movie.numbers[movie.numbers != MISSING])
        self._places = np.full(len(self._pages), -1)  # in the file, counted in frames
        self._taken, self._lock = 0, threading.Lock()
        self._most = 0.0
        self._open = used and len(movie) * movie.frame_bytes >= _LEAST_BYTES
        self._keeping = self._ahead = False
        if self._open:
            self._most = (shutil.disk_usage(path.parent).free - _SPARE) / 2 // movie.frame_bytes
            path.touch()
        # Seconds per byte: the processor's and the clock's for the recording, and the clock's for the file.
        self._decoding, self._waiting, self._writing, self._reading = (
            deque[float](maxlen=_JUDGED) for _ in range(4)
        )

    @property
    def movie(self) -> Movie:
        return Movie(self, self._movie.numbers) if self._open else self._movie

    @contextlib.contextmanager
    def keeping(self) -> Iterator[None]:
        """Within this context, costly pages are kept in the scratch file, since they will be read again."""
        self._keeping = True
        try:
            yield
        finally:
            self._keeping = False

    @contextlib.contextmanager
    def reading_ahead(self, *, backwards: bool) -> Iterator[None]:
        """Within this context, threads copy from a slow disk the frames that the next pass starts with.

        Whatever else is read from that disk meanwhile is kept too.
        """
        size = self._movie.batch_frames
        firsts = deque(range(0, len(self._pages), size)[:: -1 if backwards else 1])

        def read() -> None:
            with contextlib.suppress(Exception):  # the pass meets the same fault, and reports it
                while firsts and self._has_room and (len(self._waiting) <= _FEWEST or self._is_slow):
                    batch = slice(first := firsts.popleft(), first + size)
                    if len(numbers := self._pages[batch][self._places[batch] < 0]):
                        self._fetch(numbers, np.empty((len(numbers), *self.shape), self._movie.dtype))

        self._ahead = True
        try:
            with ThreadPoolExecutor(_READERS) as pool:
                for _ in range(_READERS):
                    pool.submit(read)
                try:
                    yield
                finally:
                    firsts.clear()
        finally:
            self._ahead = False

    def close(self) -> None:
        self._open = False
        with contextlib.suppress(OSError):
            self._path.unlink()

    def read(self, numbers: Array, out: Array) -> Array:
        if not self._open:
            return self.base.read(numbers, out)
        if out.dtype != self._movie.dtype:
            damaged = self.read(numbers, own := np.zeros(out.shape, self._movie.dtype))
            out[:] = own
            return damaged
        places = self._places[np.searchsorted(self._pages, numbers)]
        kept, damaged = (places >= 0) & self._pays(self._reading), np.zeros(len(numbers), bool)
        for run in runs(kept):
            if not (kept[run.start] and self._move(places[run], out[run], writing=False)):
                damaged[run] = self._fetch(numbers[run], out[run])
        return damaged

    @property
    def _has_room(self) -> bool:
        return self._open and self._taken < self._most

    @property
    def _is_slow(self) -> bool:
        """Whether reading the recording means waiting for its disk.

        The quickest recent read decides, since waiting for another thread makes some look slow.
        """
        return len(waits := self._waiting.copy()) > _FEWEST and min(waits) - _usual(self._decoding) > _COSTLY

    def _pays(self, *costs: deque[float]) -> bool:
        return _HIDDEN * sum(map(_usual, costs)) < _usual(self._waiting)

    def _fetch(self, numbers: Array, out: Array) -> Array:
        working, start = time.thread_time(), time.perf_counter()
        damaged = self.base.read(numbers, out)
        self._decoding.append((time.thread_time() - working) / out.nbytes)
        self._waiting.append((time.perf_counter() - start) / out.nbytes)
        costly = _usual(self._decoding) > _COSTLY or (self._is_slow and self._other_disk)
        wanted = (self._ahead and self._is_slow) or (self._keeping and costly)
        if wanted and self._has_room and self._pays(self._writing, self._reading) and not damaged.any():
            with self._lock:
                places, self._taken = self._taken + np.arange(len(numbers)), self._taken + len(numbers)
            if self._move(places, out, writing=True):
                self._places[np.searchsorted(self._pages, numbers)] = places
        return damaged

    def _move(self, places: Array, frames: Array, *, writing: bool) -> bool:
        """Write frames to the scratch file or read them from it, and return whether that worked.

        After a failure, as on a full disk, all frames come from the recording.
        """
        working, start = time.thread_time(), time.perf_counter()
        try:
            with self._path.open("r+b") as file:
                for place, frame in zip(places.tolist(), frames, strict=True):
                    file.seek(place * frame.nbytes)
                    if (file.write if writing else file.readinto)(frame.data) != frame.nbytes:
                        raise OSError
        except OSError:
            self.close()
            return False
        # Beside a slow disk the processor has time to spare, so only the waiting counts against writing.
        spare = time.thread_time() - working if writing and self._is_slow else 0
        cost = (time.perf_counter() - start - spare) / frames.nbytes
        (self._writing if writing else self._reading).append(cost)
        return True


def _usual(costs: deque[float]) -> float:
    """Return the median cost, or 0 until there are a few, so that one slow start decides nothing."""
    return median(recent) if len(recent := costs.copy()) > _FEWEST else 0.0
