"""What this machine offers."""

import contextlib
import ctypes
import itertools
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_MAX, _ARENA_MAX = -1, -2, -4, -8  # as in malloc.h
_HUGE_PAGES = 14  # as in sys/mman.h
_KEPT = 640 * 2**20  # bytes of freed memory that stay with the process
_MOST_CLAIMED, _CLAIMED_SHARE, _PIECE = 544 * 2**20, 0.2, 2**24  # the share is of the recording's size
_MANY_FILES = 10_240  # the most that macOS allows
_FILES_ON_WINDOWS = 8192  # that the C library allows
_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def usable_memory() -> float:
    """The bytes of memory, or a container's limit."""
    import psutil

    sizes = [float(psutil.virtual_memory().total)]
    for limit in _LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(size for size in sizes if size > 0)


@cache
def keep_freed_memory() -> bool:
    """Have glibc reuse freed buffers, and return whether it does.

    Otherwise the system must clear their pages again each time.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, _KEPT)
        set_option(_TOP_PAD, 64 * 2**20)
        set_option(_ARENA_MAX, 1)  # or each thread keeps its own
        return bool(set_option(_MMAP_MAX, 0))
    return False


@contextlib.contextmanager
def claiming_memory(recording: list[Path]) -> Iterator[None]:
    """Have an idle core fetch pages meanwhile, which the arrays for these files or folders will then reuse.

    This is for the time in which the libraries load, since only one core can do that.
    """
    useful = keep_freed_memory() and len(os.sched_getaffinity(0)) > 1
    if not (size := int(min(_CLAIMED_SHARE * _stored_bytes(recording), _MOST_CLAIMED)) * useful):
        yield
        return
    library, done = ctypes.CDLL(None), threading.Event()
    library.malloc.restype = ctypes.c_void_p
    start = library.malloc(ctypes.c_size_t(size)) or 0

    def fetch() -> None:
        for piece in range(start + -start % _PIECE, start + size - _PIECE, _PIECE):
            if not start or done.is_set():
                return
            ctypes.memset(piece, 0, _PIECE)

    library.madvise(
        ctypes.c_void_p(start + -start % _PIECE), ctypes.c_size_t(max(size - _PIECE, 0)), _HUGE_PAGES
    )
    (thread := threading.Thread(target=fetch)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        library.free(ctypes.c_void_p(start))


def _stored_bytes(recording: list[Path]) -> int:
    try:
        files = (file for path in recording for file in (path.iterdir() if path.is_dir() else [path]))
        return sum(file.stat().st_size for file in itertools.islice(files, 1000))
    except OSError:  # which the reader will explain
        return 0


def most_open_files() -> int:
    """Return how many files this process may have open, after raising the usual limit of 256 or 1,024."""
    if sys.platform == "win32":
        return _FILES_ON_WINDOWS
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (wanted := min(_MANY_FILES, hard % 2**64)):
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
    return soft if soft >= 0 else _MANY_FILES
