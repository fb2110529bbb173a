"""What this machine offers."""

import contextlib
import ctypes
import sys
from functools import cache
from pathlib import Path

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # as in malloc.h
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


def keep_freed_memory() -> None:
    """Have glibc reuse freed buffers. Otherwise the system must clear their pages again each time."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 32 * 2**20)
        set_option(_TRIM_THRESHOLD, 256 * 2**20)
        set_option(_TOP_PAD, 64 * 2**20)
        set_option(_ARENA_MAX, 1)  # or each thread keeps its own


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
