"""Wording for messages."""

import difflib
from collections.abc import Iterable


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name that is spelt most like this one."""
    return difflib.get_close_matches(name, known, 1, cutoff=0)[0]


def count(number: int, noun: str) -> str:
    """For instance "1 frame" or "6,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
