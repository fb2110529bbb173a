"""ThorImage: Experiment.xml beside one raw file, or beside one TIFF file per frame."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.clocks import rate_is_upper_bound
from acimg.checks.files import last_volume_incomplete, longer_than_planned, shorter_than_planned, z_stage_off
from acimg.checks.finding import Finding, unsettled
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
from acimg.formats.movies.tiff_index import first_description
from acimg.formats.movies.timestamps import with_times

FRAME_FILE = re.compile(r"Chan([A-D])_(\d{1,9}_\d{1,9})_(\d{1,9})_(\d{1,9})\.tiff?", re.IGNORECASE)
_DELTA_T = re.compile(r'<Plane [^>]*DeltaT="(\d+\.?\d*(?:[eE][-+]?\d+)?)"')
_INPUTS = "ChanA", "ChanB", "ChanC", "ChanD"
_LINE_MODES = "2", "3", "4"  # kymograph, line and polyline
_SOURCES = {
    "times": "ThorImage DeltaT",
    "fs": "ThorImage frameRate",
    "pixel_size_um": "ThorImage pixelSizeUM",
    "depths_um": "ThorImage stepSizeUM",
}


@dataclass(frozen=True)
class _Experiment:
    path: Path
    shape: tuple[int, int]
    layout: Layout
    facts: Facts
    streamed: bool
    planned: int  # frames of a stream
    only_enabled: str | None  # whether a raw file holds no other channels, if the header says


def open_thorlabs(path: Path, hints: Hints, only: list[Path] | None = None) -> Recording:
    """``only`` limits the recording to these files."""
    experiment, files = _read_experiment(path, hints), only or files_in(path.parent, (".raw", *TIFF_SUFFIXES))
    raw = [file for file in files if file.suffix.lower() == ".raw" and "roimask" not in file.name.lower()]
    if len(raw) > 1:
        raise AcimgError(
            f"{path.parent} holds {len(raw)} raw files, which are separate recordings. Pass one of them."
        )
    return _open_raw(experiment, raw[0], hints) if raw else _open_frames(experiment, files, hints)


def _read_experiment(path: Path, hints: Hints) -> _Experiment:
    """The header keeps the settings of modes that were not used, so each counts only with its switch."""
    root = read_xml(path)
    lsm, streaming, stage, timelapse, raw = (
        {} if (e := root.find(tag)) is None else e.attrib
        for tag in ("LSM", "Streaming", "ZStage", "Timelapse", "RawData")
    )
    if lsm.get("areaMode") in _LINE_MODES:
        raise AcimgError(f"{path} describes a line scan, not a movie. acimg needs whole frames.")
    shape = whole(lsm.get("pixelY"), 0), whole(lsm.get("pixelX"), 0)
    if not all(shape):
        raise damaged_header(path, "it states no frame size")
    check_frame_size(shape, path)
    streamed, stepping = streaming.get("enable", "1") == "1", stage.get("enable", "1") == "1"
    fast_z, steps = streamed and streaming.get("zFastEnable") == "1", whole(stage.get("steps"))
    findings: list[Finding] = []
    if fast_z and not stepping and steps > 1 and not hints.planes:
        fast_z = False
        findings.append(z_stage_off(steps))
    names, planes = _channel_names(root), steps if fast_z or (stepping and not streamed) else 1
    flyback = whole(streaming.get("flybackFrames"), 0) if fast_z else 0
    layout = Layout("TZC", planes, max(len(names), 1), flyback).hinted(hints)

    rate = positive(lsm.get("frameRate"))
    averaged = whole(lsm.get("averageNum")) if lsm.get("averageMode") == "1" and not fast_z else 1
    fs = rate and rate / averaged / (layout.planes + layout.flyback)
    if not streamed and (interval := units.seconds(timelapse.get("intervalSec"))):
        fs = min(fs or np.inf, 1 / interval)
    elif not streamed:
        findings.append(rate_is_upper_bound())
    step = positive(stage.get("stepSizeUM", "").lstrip("-"))
    facts = Facts(
        positive(fs),
        units.pixel_size(None, units.microns(lsm.get("pixelSizeUM")))[0],
        flyback=layout.flyback,
        depths_um=units.depths(step, layout.planes),
        channel_names=names if len(names) == layout.channels else None,
        sources=_SOURCES,
        findings=tuple(findings),
        scan_s=units.rate(rate),
    )
    planned = whole(streaming.get("frames"), 0) if streamed else 0
    return _Experiment(path, shape, layout, facts, streamed, planned, raw.get("onlyEnabledChannels"))


def _channel_names(root: Element) -> tuple[str, ...]:
    names = tuple(wavelength.get("name", "") for wavelength in root.iter("Wavelength"))
    bits = 0 if (enabled := root.find(".//ChannelEnable")) is None else whole(enabled.get("Set"), 0)
    if bits.bit_count() >= len(names):
        return names
    return tuple(name for name, slot in zip(names, _slots(names), strict=True) if bits >> slot & 1) or names


def _slots(names: tuple[str, ...]) -> list[int]:
    """Return the index of each named channel among the digitiser's four inputs."""
    return [_INPUTS.index(name) if name in _INPUTS else n for n, name in enumerate(names)]


def _open_raw(experiment: _Experiment, file: Path, hints: Hints) -> Recording:
    shape, layout, facts, planned = experiment.shape, experiment.layout, experiment.facts, experiment.planned
    pages, spare = divmod(file.stat().st_size, 2 * shape[0] * shape[1])
    if not pages:
        raise AcimgError(
            f"{file} is empty, or smaller than one frame of {shape[0]} x {shape[1]} pixels. Copy it again."
        )
    check_page_count(pages, file)
    kept = list(range(layout.channels))
    padded = (
        pages == len(_INPUTS) * planned if experiment.only_enabled is None else experiment.only_enabled != "1"
    )
    if padded and 1 < layout.channels < len(_INPUTS) and facts.channel_names and not hints.channels:
        kept, layout = _slots(facts.channel_names), replace(layout, channels=len(_INPUTS))
    order, findings = layout.arrange(np.arange(pages))
    if spare or pages // layout.channels < planned:
        findings.append(shorter_than_planned(file.name, pages // layout.channels, planned))
    if 0 < planned * (layout.planes + layout.flyback) < pages // layout.channels:
        findings.append(longer_than_planned(file.name, planned))
    source = ArrayPages(MappedFile(file, "<u2", (pages, *shape)), "TYX", (pages, *shape), np.dtype("<u2"))
    facts = facts.with_findings(*findings)
    return Recording("ThorImage raw", [experiment.path, file], source, order[:, :, kept], facts)


def _open_frames(experiment: _Experiment, files: list[Path], hints: Hints) -> Recording:
    header, facts = experiment.path, experiment.facts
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
    if len(order) == 1 and len(planes) > 1 and not hints.stack:
        if not hints.axes:
            raise z_stack_error(header.parent, len(planes))
        order = order.transpose(1, 0, 2)
    if len(order) > 1 and (order[-1] == MISSING).any():
        order, facts = (
            order[:-1],
            facts.with_findings(last_volume_incomplete(int((order[-1] != MISSING).sum()))),
        )
    depths = facts.depths_um if facts.depths_um and len(facts.depths_um) == order.shape[1] else None
    facts = replace(facts, depths_um=depths, channel_names=tuple(f"Chan{name}" for name in channels))
    pages = ListedTiffs(header.parent, [(match[0], 0) for match in matches], experiment.shape)
    timed = _with_file_times(
        experiment, facts, [header.parent / match[0] for match in matches], order[:, :, 0]
    )
    return Recording("ThorImage TIFF", [header, *pages.files], pages, order, timed)


def _with_file_times(experiment: _Experiment, facts: Facts, files: list[Path], order: Array) -> Facts:
    """A stream runs by the scanner's clock, so its rate stands if the first and last files bear it out."""

    def time(number: int) -> float:
        found = None if number == MISSING else _DELTA_T.search(first_description(files[number]))
        return float(found[1]) if found else np.nan

    span = time(order[-1, 0]) - time(order[0, 0])
    if (
        experiment.streamed
        and facts.fs
        and not abs(span * facts.fs - (len(order) - 1)) > 0.02 * len(order) + 1
    ):
        return facts
    timed = with_times(
        replace(facts, findings=tuple(unsettled(facts.findings, ["fs"]))), np.vectorize(time, [float])(order)
    )
    return facts if timed.times is None else timed
