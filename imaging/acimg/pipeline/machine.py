"""What this machine offers."""

import contextlib
import os
from functools import cache
from pathlib import Path

_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def usable_memory() -> float:
    """The bytes of memory, or a container's limit. It is infinite on a system that does not say."""
    sizes = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in _LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(size for size in sizes if size > 0)
