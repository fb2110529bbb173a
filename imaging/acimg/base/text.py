"""Wording for messages."""

import difflib
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name that is spelt most like this one."""
    return difflib.get_close_matches(name, known, 1, cutoff=0)[0]


def count(number: int, noun: str) -> str:
    """Return a number with its noun, for instance "1 frame" or "6,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def typed(path: str | os.PathLike[str]) -> str:
    """A path as it must be typed in a command."""
    text = os.path.join(".", path) if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def listed(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """Return the first ``most`` items as one text, which ends in dots if there are more."""
    return separator.join([*map(str, items[:most]), *["..."] * (len(items) > most)])
