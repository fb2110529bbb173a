"""ThorImage: Experiment.xml beside one raw file, or beside one TIFF file per frame."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.text import count
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages, MappedFile
from acimg.formats.movies.file_order import TIFF_SUFFIXES, files_in
from acimg.formats.movies.headers import damaged_header, read_xml, whole
from acimg.formats.movies.layout import Hints, Layout, z_stack_error
from acimg.formats.movies.listed_tiffs import ListedTiffs
from acimg.formats.movies.recording import (
    MISSING,
    Facts,
    Recording,
    check_frame_size,
    check_page_count,
    positive,
)

FRAME_FILE = re.compile(r"Chan([A-D])_(\d{1,9}_\d{1,9})_(\d{1,9})_(\d{1,9})\.tiff?", re.IGNORECASE)
_SOURCES = {
    "fs": "ThorImage frameRate",
    "pixel_size_um": "ThorImage pixelSizeUM",
    "depths_um": "ThorImage stepSizeUM",
}


def open_thorlabs(path: Path, hints: Hints, only: list[Path] | None = None) -> Recording:
    """``only`` limits the recording to these files."""
    root = read_xml(path)
    lsm, streaming, stage, timelapse = (
        {} if (e := root.find(tag)) is None else e.attrib
        for tag in ("LSM", "Streaming", "ZStage", "Timelapse")
    )
    shape = whole(lsm.get("pixelY"), 0), whole(lsm.get("pixelX"), 0)
    if not all(shape):
        raise damaged_header(path, "it states no frame size")
    check_frame_size(shape, path)
    streamed, fast_z = streaming.get("enable", "1") == "1", streaming.get("zFastEnable") == "1"
    steps = whole(stage.get("steps")) if fast_z or not streamed else 1
    names = tuple(wavelength.get("name", "") for wavelength in root.iter("Wavelength"))
    if (enabled := root.find(".//ChannelEnable")) is not None and (
        bits := whole(enabled.get("Set"), 0)
    ).bit_count() < len(names):
        names = tuple(name for n, name in enumerate(names) if bits >> n & 1) or names
    layout = Layout(
        "TZC", steps, max(len(names), 1), whole(streaming.get("flybackFrames"), 0) if fast_z else 0
    ).hinted(hints)

    rate = positive(lsm.get("frameRate"))
    averaged = whole(lsm.get("averageNum")) if lsm.get("averageMode") == "1" else 1
    fs = rate and rate / averaged / (layout.planes + layout.flyback)
    size, _ = units.pixel_size(None, units.microns(lsm.get("pixelSizeUM")))
    doubts: tuple[str, ...] = ()
    if not streamed and (interval := units.seconds(timelapse.get("intervalSec"))):
        fs = min(fs or np.inf, 1 / interval)
    elif not streamed:
        doubts = (
            "ThorImage did not stream this series, so its frame rate is an upper bound. Pass --fs if you "
            "know it.",
        )
    step = positive(stage.get("stepSizeUM", "").lstrip("-"))
    depths = tuple(step * z for z in range(layout.planes)) if step and 1 < layout.planes <= 10_000 else None
    facts = Facts(
        positive(fs),
        size,
        flyback=layout.flyback,
        depths_um=depths,
        sources=_SOURCES,
        fs_doubts=doubts,
        scan_s=units.rate(rate),
    )

    files = only or files_in(path.parent, (".raw", *TIFF_SUFFIXES))
    if raw := [
        file for file in files if file.suffix.lower() == ".raw" and "roimask" not in file.name.lower()
    ]:
        if len(raw) > 1:
            raise AcimgError(
                f"{path.parent} holds {len(raw)} raw files, which are separate recordings. Pass one of them."
            )
        facts = replace(facts, channel_names=names if len(names) == layout.channels else None)
        return _open_raw(path, raw[0], shape, layout, facts, whole(streaming.get("frames"), 0))
    return _open_frames(path, files, shape, facts, hints)


def _open_raw(
    header: Path, file: Path, shape: tuple[int, int], layout: Layout, facts: Facts, stated: int
) -> Recording:
    pages, spare = divmod(file.stat().st_size, 2 * shape[0] * shape[1])
    if not pages:
        raise AcimgError(
            f"{file} is empty, or smaller than one frame of {shape[0]} x {shape[1]} pixels. Copy it again."
        )
    check_page_count(pages, file)
    order, warnings = layout.arrange(np.arange(pages))
    if spare or pages // layout.channels < stated:
        warnings.append(
            f"{file.name} holds {count(pages // layout.channels, 'whole frame')} of the {stated:,} that "
            "were planned."
        )
    if 0 < stated * (layout.planes + layout.flyback) < pages // layout.channels:
        warnings.append(f"{file.name} holds more than its {stated:,} planned frames. Check --channels.")
    source = ArrayPages(MappedFile(file, "<u2", (pages, *shape)), "TYX", (pages, *shape), np.dtype("<u2"))
    return Recording(
        "ThorImage raw", [header, file], source, order, replace(facts, warnings=(*facts.warnings, *warnings))
    )


def _open_frames(
    header: Path, files: list[Path], shape: tuple[int, int], facts: Facts, hints: Hints
) -> Recording:
    matches = [match for file in files if (match := FRAME_FILE.fullmatch(file.name))]
    if not matches:
        raise AcimgError(
            f"{header.parent} has ThorImage's header, but no .raw file and no ChanA_... TIFF files. Copy "
            "them too."
        )
    if len({match[2] for match in matches}) > 1:
        raise AcimgError(f"{header.parent} holds several stage positions. Pass the files of one of them.")
    channels, c = np.unique([match[1].upper() for match in matches], return_inverse=True)
    planes, z = np.unique([int(match[3]) for match in matches], return_inverse=True)
    t = np.array([int(match[4]) for match in matches])
    t -= t.min()
    check_page_count(int(t.max() + 1) * len(planes) * len(channels), header)
    order = np.full((t.max() + 1, len(planes), len(channels)), MISSING)
    order[t, z, c] = np.arange(len(matches))
    if len(order) == 1 and len(planes) > 1:
        if not hints.axes:
            raise z_stack_error(header.parent, len(planes))
        order = order.transpose(1, 0, 2)
    warnings = facts.warnings
    if len(order) > 1 and (order[-1] == MISSING).any():
        order, warnings = order[:-1], (*warnings, "The last volume is incomplete, and went unused.")
    depths = facts.depths_um if facts.depths_um and len(facts.depths_um) == order.shape[1] else None
    facts = replace(
        facts, depths_um=depths, channel_names=tuple(f"Chan{name}" for name in channels), warnings=warnings
    )
    pages = ListedTiffs(header.parent, [(match[0], 0) for match in matches], shape)
    return Recording("ThorImage TIFF", [header, *pages.files], pages, order, facts)
