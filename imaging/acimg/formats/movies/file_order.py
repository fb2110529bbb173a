"""Which files make up a recording, and in which order."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.checks.files import numbering_skips, unlike_names
from acimg.checks.finding import Finding

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
BYSTANDER = re.compile(r"preview|thumbnail|thumbs?\.\w+$", re.IGNORECASE)
_CHANNEL_MARKS = (
    re.compile(r"(?<![a-z])(?:ch(?:n|an(?:nel)?)?[ _-]?(\d{1,2})(?!\d)|chan(?:nel)?[ _-]?([a-d])(?![a-z]))"),
    re.compile(r"(?<![a-z])(green|red)(?![a-z])"),
    re.compile(r"(?:/c([1-9])(?=-)|_c(0?[0-4])(?=_|$))"),  # from Fiji's Split Channels and Image Sequence
)
_PLANE_MARK = re.compile(r"(?<![a-z])(?:plane|z)[ _-]?(\d{1,3})(?!\d)")


def numeric_order(paths: Iterable[Path]) -> list[Path]:
    """Return the paths sorted by the numbers in their names, so that 2.tif comes before 10.tif."""

    def key(path: Path) -> list[str | int]:
        parts = re.split(r"([0-9]+)", str(path.with_suffix("")).casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(paths, key=lambda path: (key(path), str(path)))


def files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The folder's files of these kinds, without hidden files and previews."""
    with os.scandir(folder) as entries:
        names = [
            e.name
            for e in entries
            if e.name.lower().endswith(suffixes) and e.is_dir() == e.name.lower().endswith(".zarr")
        ]
    visible = [name for name in names if not name.startswith((".", "~"))]
    wanted = [name for name in visible if not BYSTANDER.search(name)] or visible
    return numeric_order(folder / name for name in wanted)


def given_order(paths: list[Path]) -> list[Path]:
    """Return the paths in numeric order if any two names differ only by numbers, and else as given."""
    return paths if len({name_pattern(path.stem) for path in paths}) == len(paths) else numeric_order(paths)


def split_channels(files: list[Path]) -> list[list[Path]]:
    """One list per channel, where files pair up by names or folders such as Ch1 and Ch2, or green and red."""
    if len(planes := _grouped(files, _PLANE_MARK)) > 1:
        raise AcimgError(
            f"{planes[0][0]} and {planes[1][0].name} are named after different planes or depths, so they "
            "are not joined in time. Process each plane's files alone, or rename them if they do follow "
            "each other."
        )
    return next((groups for mark in _CHANNEL_MARKS if len(groups := _grouped(files, mark)) > 1), [files])


def without_channel(name: str) -> str:
    """A file's or folder's name in lower case, less what may mark its channel."""
    name = f"/{name}".casefold()
    for mark in _CHANNEL_MARKS:
        name = mark.sub("", name)
    return name.removeprefix("/")


def channel_mark(file: Path) -> str:
    """Return the part of a file's name that may mark its channel, such as ch2, or an empty text."""
    return "".join(match[0] for mark in _CHANNEL_MARKS for match in mark.finditer(f"/{file.stem}".casefold()))


def _grouped(files: list[Path], mark: re.Pattern[str]) -> list[list[Path]]:
    """Return the files grouped by the value of the ``mark`` in their names.

    They stay one group unless the mark is all that tells each file from its partners in other groups.
    """
    groups: dict[str, list[Path]] = {}
    rests: dict[str, set[str]] = {}
    for file in files:
        name = f"{file.parent.name}/{file.stem}".casefold()
        value = " ".join("".join(match.groups("")).zfill(3) for match in mark.finditer(name))
        groups.setdefault(value, []).append(file)
        rests.setdefault(value, set()).add(mark.sub("", name))
    longest = max(rests.values(), key=len)
    if "" in groups or any(2 * len(rest & longest) <= len(rest) for rest in rests.values()):
        return [files]
    return [groups[value] for value in sorted(groups)]


def name_pattern(name: str) -> str:
    """Return a pattern that is the same for names that differ only in their numbers and letter case."""
    return re.sub(r"[0-9]+", "#", name.casefold())


def naming_doubts(files: list[Path], *, timed: bool = False) -> list[Finding]:
    """Return a finding if files may not belong together, or skip a number and are not ``timed``."""
    patterns: dict[str, Path] = {}
    for file in files:
        patterns.setdefault(name_pattern(file.stem), file)
    if len(patterns) > 1:
        return [unlike_names(file.name for file in list(patterns.values())[:4])]
    numbers = [[int(n) for n in re.findall(r"[0-9]+", file.stem)] for file in files]
    steps = [
        (b[-1] - a[-1], file)
        for a, b, file in zip(numbers, numbers[1:], files[1:], strict=False)
        if a and a[:-1] == b[:-1]
    ]
    skips = [file for step, file in steps if step > 1]
    if skips and not timed and len(skips) <= len(steps) / 2:
        return [numbering_skips(skips[0].name)]
    return []
