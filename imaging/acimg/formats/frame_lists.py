"""Lists of frames as users type them: "12, 40-45", or a file of such entries."""

import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.files import read_text
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.text import count

FEWEST_FRAMES = 3
_DASH = "[-\N{EN DASH}\N{MINUS SIGN}]"
_ENTRY = re.compile(rf"([0-9]+)(?:\.0*)?(?:{_DASH}([0-9]+))?")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error


def listed_frames(text: str | None, frames: int) -> Array:
    """Mark the frames that ``text`` lists, or that the file named by it lists."""
    listed = np.zeros(frames, bool)
    if not text:
        return listed
    where, lines = "--bad-frames", [text]
    if os.path.isfile(os.path.expanduser(text)) or re.search(r"[a-zA-Z/\\]", text):
        where, lines = text, _rows(user_path(text))
    for line in lines:
        for entry in re.findall(r"[^\s,;\"'\[\]]+", re.sub(rf"(?<=[0-9])\s*({_DASH})\s*", r"\1", line)):
            if not (match := _ENTRY.fullmatch(entry)) or int(match[2] or match[1]) < int(match[1]):
                raise SettingsError(
                    f"{where} lists {entry!r}, which is no frame number. Write them like 12, 40-45."
                )
            if re.search(rf"[0-9],{entry}\b", line) and entry.startswith("0") and len(entry) > 1:
                raise SettingsError(
                    f"{where} has {line.strip()!r}. Write frame numbers without thousands separators."
                )
            if (last := int(match[2] or match[1])) >= frames:
                raise SettingsError(
                    f"{where} lists frame {last}, but the recording has {count(frames, 'frame')}, from 0."
                )
            listed[int(match[1]) : last + 1] = True
    return listed


def frame_range(text: str | None, frames: int, flag: str) -> slice:
    """Return the slice for a range such as "100-2999", which includes both ends. Either may be left out."""
    if not text:
        return slice(0, frames)
    if not (match := re.fullmatch(rf"([0-9]*)\s*{_DASH}\s*([0-9]*)", unicodedata.normalize("NFKC", text))):
        raise SettingsError(
            f"{flag} cannot be {text!r}. Give the first and the last frame, from 0 and without thousands "
            "separators, like 100-2999."
        )
    first, last = int(match[1] or 0), int(match[2] or frames - 1)
    if max(first, last) >= frames:
        raise SettingsError(
            f"{flag} reaches frame {max(first, last)}, but the recording's last is {frames - 1}. Frames "
            "count from 0, and both ends are included."
        )
    if last - first + 1 < FEWEST_FRAMES:
        raise SettingsError(f"{flag} {text} leaves fewer than {FEWEST_FRAMES} frames. Widen the range.")
    return slice(first, last + 1)


def _rows(path: Path) -> list[str]:
    """The file's lines without comments, and without the heading of its one column."""
    text = unicodedata.normalize("NFKC", read_text(path, "list of bad frames"))
    rows = [row for line in text.splitlines() if (row := _COMMENT.sub("", line).strip(" \t,;"))]
    if rows and not re.search("[0-9]", rows[0]):
        if re.search(r"[,;\t]", rows[0]):
            raise SettingsError(f"{path} has several columns. Keep only the one with the frame numbers.")
        del rows[0]
    return rows
