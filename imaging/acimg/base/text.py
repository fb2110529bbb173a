"""Wording for messages."""

import difflib
import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name that is spelt most like this one."""
    return difflib.get_close_matches(name, known, 1, cutoff=0)[0]


def count(number: int, noun: str) -> str:
    """Return a number with its noun, for instance "1 frame" or "6,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def typed(path: str | os.PathLike[str]) -> str:
    """Return a path as it must be typed in a command, in quotes if the shell would misread it."""
    text = os.path.join(".", path) if str(path).startswith("-") else str(path)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w\\/:.+-]+", text):
        return text
    return '"' + re.sub(r"(\\+)$", r"\1\1", text) + '"'  # a single backslash would escape the closing quote


def listed(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """Return the first ``most`` items as one text, which ends in dots if there are more."""
    return separator.join([*map(str, items[:most]), *["..."] * (len(items) > most)])
