"""Which files make up a recording, and in which order."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from acimg.errors import AcimgError

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
_BYSTANDER = re.compile(r"^[.~]|preview|thumb", re.IGNORECASE)
_CHANNEL = re.compile(
    r"(?<![a-z])(?:ch(?:an(?:nel)?)?[ _-]?(\d{1,2})(?!\d)"
    r"|chan(?:nel)?[ _-]?([a-d])(?![a-z])|(green|red)(?![a-z]))",
    re.IGNORECASE,
)


def numeric_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted so that 2.tif comes before 10.tif."""

    def key(path: Path) -> list[str | int]:
        parts = re.split(r"([0-9]+)", str(path.with_suffix("")).casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(paths, key=lambda path: (key(path), str(path)))


def files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The folder's files of these kinds, without hidden files and previews."""
    with os.scandir(folder) as entries:
        names = [e.name for e in entries if e.name.lower().endswith(suffixes) and not e.is_dir()]
    visible = [name for name in names if not name.startswith((".", "~"))]
    wanted = [name for name in visible if not _BYSTANDER.search(name)] or visible
    return numeric_order(folder / name for name in wanted)


def split_channels(files: list[Path]) -> list[list[Path]]:
    """One list per channel, where names such as Ch1 and Ch2 or green and red tell them apart."""
    groups: dict[str, list[Path]] = {}
    for file in files:
        marks = _CHANNEL.findall(file.stem)
        groups.setdefault("".join(marks[-1]).lower().zfill(2) if marks else "", []).append(file)
    if len(groups) > 1 and "" in groups:
        named = next(group[0] for mark, group in groups.items() if mark)
        raise AcimgError(
            f"{named} is named after a channel, but {groups[''][0].name} is not. "
            "Pass just the files of one recording."
        )
    return [groups[mark] for mark in sorted(groups)]


def naming_doubts(files: list[Path]) -> list[str]:
    """Warnings about files that may not belong together, or that skip a number."""
    patterns = {re.sub(r"[0-9]+", "#", file.stem.casefold()): file for file in reversed(files)}
    if len(patterns) > 1:
        names = ", ".join(file.name for file in numeric_order(patterns.values())[:4])
        return [f"Files with unlike names ({names}) were joined as one recording. Check that they are one."]
    numbers = [[int(n) for n in re.findall(r"[0-9]+", file.stem)] for file in files]
    steps = [
        (b[-1] - a[-1], file)
        for a, b, file in zip(numbers, numbers[1:], files[1:], strict=False)
        if a and a[:-1] == b[:-1]
    ]
    skips = [file for step, file in steps if step > 1]
    if skips and len(skips) <= len(steps) / 2:
        return [
            f"The numbering skips before {skips[0].name}. If a file is missing there, all later times are "
            "too early."
        ]
    return []
