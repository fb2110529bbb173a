"""The movies that suite2p keeps beside its results: data.bin, described by ops.npy."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.checks.clocks import rate_told_to
from acimg.checks.files import shorter_than_stated
from acimg.formats.movies.array_pages import ArrayPages, MappedFile
from acimg.formats.movies.file_order import numeric_order
from acimg.formats.movies.headers import damaged_header, whole
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.recording import Facts, Recording, check_frame_size, check_page_count, positive
from acimg.formats.npy import load_npy

BINARY = "data.bin"
_SECOND_CHANNEL = {BINARY: "data_chan2.bin", "data_raw.bin": "data_chan2_raw.bin"}
_SETTINGS = "db.npy", "settings.npy", "reg_outputs.npy", "detect_outputs.npy"  # from version 1


def numbered_planes(folder: Path) -> list[Path]:
    """The folders of the planes, in the suite2p folder or below the one above it."""
    for parent in (folder, folder / "suite2p"):
        if planes := [path for path in parent.glob("plane*") if re.fullmatch(r"plane\d+", path.name)]:
            return numeric_order(planes)
    return []


def load_part(path: Path) -> Any:
    if not path.is_file():
        raise AcimgError(f"{path} is missing. Copy the whole suite2p folder.")
    return load_npy(path)


def has_options(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("ops.npy", *_SETTINGS))


def read_options(folder: Path) -> dict[str, Any]:
    """Return suite2p's options for the plane in this folder, from ops.npy or the files that replace it."""
    files = [path for name in _SETTINGS if (path := folder / name).is_file()]
    files = files if files and not (folder / "ops.npy").is_file() else [folder / "ops.npy"]
    parts = [load_part(file) for file in files]
    if not all(isinstance(part, dict) for part in parts):
        raise AcimgError(f"The settings in {folder} are damaged. Copy the whole suite2p folder again.")
    return {key: value for part in parts for key, value in part.items()}


def open_binaries(files: list[Path], hints: Hints) -> Recording:
    """One file of each plane."""
    files = [file for file in files if file.name not in _SECOND_CHANNEL.values()] or files
    if len({file.parent for file in files}) < len(files):
        raise AcimgError(f"{files[0]} and {files[1].name} hold the same frames. Pass one of them.")
    names = [files[0].name, *filter(None, [_SECOND_CHANNEL.get(files[0].name)])]
    names = [name for name in names if all((file.parent / name).is_file() for file in files)]
    if hints.axes or hints.planes not in (None, len(files)) or hints.channels not in (None, len(names)):
        raise AcimgError(
            "suite2p keeps a file per plane and channel. Leave out --planes, --channels and --axes."
        )
    options = [read_options(file.parent) for file in files]
    paths = [file.parent / name for file in files for name in names]
    parts = [
        _pages(file.parent / name, own) for file, own in zip(files, options, strict=True) for name in names
    ]
    lengths = [part.size("T") for part in parts]
    check_page_count(sum(lengths), files[0])
    order = np.arange(min(lengths))[:, None] + np.cumsum([0, *lengths[:-1]])
    findings = [
        shorter_than_stated(path, length, stated)
        for path, length, own in zip(paths[:: len(names)], lengths[:: len(names)], options, strict=True)
        if length < (stated := whole(own.get("nframes"), 0))
    ]
    fs = positive(options[0].get("fs"))
    findings += [rate_told_to("suite2p", fs)] if fs else []
    facts = Facts(fs, sources={"fs": "suite2p fs"}, findings=tuple(findings))
    pages = JoinedPages(parts, lengths, paths)
    return Recording("suite2p binary", paths, pages, order.reshape(-1, len(files), len(names)), facts)


def _pages(path: Path, options: dict[str, Any]) -> ArrayPages:
    shape = whole(options.get("Ly"), 0), whole(options.get("Lx"), 0)
    if not all(shape):
        raise damaged_header(path.with_name("ops.npy"), "it states no frame size")
    check_frame_size(shape, path)
    if not (frames := path.stat().st_size // (2 * shape[0] * shape[1])):
        raise AcimgError(f"{path} is empty, or smaller than one frame. Copy it again.")
    return ArrayPages(MappedFile(path, "<i2", (frames, *shape)), "TYX", (frames, *shape), np.dtype("<i2"))
