"""Bruker Prairie View: an XML file that lists every frame's TIFF files and time."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.files import depths_mixed, last_volume_incomplete
from acimg.checks.finding import Finding
from acimg.formats.movies import units
from acimg.formats.movies.depths import count_planes, planes_by_depth
from acimg.formats.movies.headers import damaged_header, read_xml, whole
from acimg.formats.movies.layout import Hints, z_stack_error
from acimg.formats.movies.listed_tiffs import Entry, ListedTiffs
from acimg.formats.movies.recording import MISSING, Facts, Recording, check_page_count
from acimg.formats.movies.timestamps import with_times

_SAME_DEPTH = 5.0  # µm
_FIRST_FRAMES = 200  # whose depths tell whether a plain time series visits several planes
_SAME_PLACE = 0.2  # of the field's width
_USUAL_WIDTH = 250.0  # µm, where the header states no scale
_SOURCES = {
    "times": "Prairie View relativeTime",
    "pixel_size_um": "Prairie View micronsPerPixel",
    "depths_um": "Prairie View positionCurrent",
}


@dataclass(frozen=True)
class Frame:
    element: Element
    sequence: Element
    time: float
    files: dict[int, Entry]  # by the microscope's channel number


def open_bruker(path: Path, hints: Hints, only: set[str] | None = None) -> Recording:
    """``only`` limits the recording to the frames and channels in these files."""
    root = read_xml(path)
    sequences = [frames for frames in read_sequences(root, only) if frames]
    if not sequences:
        raise damaged_header(path, "it lists no frame")
    volumes, findings = _volumes(sequences, root, path, hints)
    channels = sorted({channel for volume in volumes for frame in volume for channel in frame.files})
    check_page_count(len(volumes) * len(volumes[0]) * len(channels), path)
    listed = [frame.files.get(channel) for volume in volumes for frame in volume for channel in channels]
    known = np.array([entry is not None for entry in listed])
    order = np.where(known, np.cumsum(known) - 1, MISSING).reshape(len(volumes), -1, len(channels))

    scopes = volumes[0][0].element, volumes[0][0].sequence, root
    shape = whole(_state(scopes, "linesPerFrame"), 0), whole(_state(scopes, "pixelsPerLine"), 0)
    pages = ListedTiffs(path.parent, [entry for entry in listed if entry], shape)
    if pages.absent and not pages.files and any(path.parent.glob("*RAWDATA*")):
        raise AcimgError(
            f"{path.parent} holds Prairie View's raw data, but not its TIFF files. Convert it with Prairie "
            "View's Image-Block Ripping Utility first."
        )
    order, absent = pages.present_part(order)
    size, aspect = units.pixel_size(
        *(units.microns(_state(scopes, "micronsPerPixel", f"{axis}Axis")) for axis in "YX")
    )
    _check_one_place(sequences, root, (size or 0) * shape[1] or _USUAL_WIDTH, path)
    depths = tuple(_depths(volumes[0], root).tolist())
    starts = [_position((frames[0].element, frames[0].sequence, root)) for frames in sequences]
    if len(depths) == 1 and (spread := max(starts) - min(starts)) > _SAME_DEPTH:
        findings.append(depths_mixed(spread))
    facts = Facts(
        pixel_size_um=size,
        depths_um=depths if all(map(math.isfinite, depths)) else None,
        channel_names=tuple(f"Ch{channel}" for channel in channels),
        sources=_SOURCES,
        findings=(*findings, *absent),
        pixel_aspect=aspect,
        scan_s=shape[0] * (units.seconds(_state(scopes, "scanLinePeriod")) or 0) or None,
    )
    times: Array = np.array([[frame.time for frame in volume] for volume in volumes[: len(order)]])
    return Recording("Bruker Prairie View", [path, *pages.files], pages, order, with_times(facts, times))


def _check_one_place(sequences: list[list[Frame]], root: Element, width: float, path: Path) -> None:
    places = np.array(
        [[_position((own[0].element, own[0].sequence, root), axis) for axis in "YX"] for own in sequences]
    )
    distances = np.hypot(*np.nan_to_num(places - places[0]).T)
    if (far := distances > _SAME_PLACE * width).any():
        cycles = [
            own[0].sequence.get("cycle", "?") for own, away in zip(sequences, far, strict=True) if not away
        ]
        raise AcimgError(
            f"{path} holds several stage positions, up to {distances.max():.0f} µm apart, which are not "
            f"one recording. Pass the TIFF files of one position. The first has Cycle {', '.join(cycles[:5])}"
            f"{', ...' if len(cycles) > 5 else '.'}"
        )


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def read_sequences(root: Element, only: set[str] | None) -> list[list[Frame]]:
    """Return the frames of each sequence, with their times in seconds on one clock.

    relativeTime may start again in each sequence. absoluteTime then tells when that sequence began.
    """
    groups = [(sequence, sequence.findall("Frame")) for sequence in root.findall("Sequence")]
    groups = [(sequence, elements) for sequence, elements in groups if elements]
    firsts = [_number(elements[0].get("relativeTime")) for _, elements in groups]
    lasts = [_number(elements[-1].get("relativeTime")) for _, elements in groups]
    restarts = any(first <= last for first, last in zip(firsts[1:], lasts, strict=False))
    sequences = []
    for (sequence, elements), first in zip(groups, firsts, strict=True):
        start = _number(elements[0].get("absoluteTime")) - first if restarts else 0.0
        frames = []
        for element in elements:
            files = {
                whole(file.get("channel")): (file.get("filename", ""), whole(file.get("page")) - 1)
                for file in element.findall("File")
                if only is None or file.get("filename") in only
            }
            if files:
                time = _number(element.get("relativeTime")) + (start if math.isfinite(start) else 0)
                frames.append(Frame(element, sequence, time, files))
        sequences.append(frames)
    return sequences


def _volumes(
    sequences: list[list[Frame]], root: Element, path: Path, hints: Hints
) -> tuple[list[list[Frame]], list[Finding]]:
    """Return the frames of each time point, one per plane, and a finding if some are left over."""
    kinds = [frames[0].sequence.get("type", "").casefold() for frames in sequences]
    if any("linescan" in kind or "point" in kind for kind in kinds):
        raise AcimgError(f"{path} describes a line scan, not a movie. acimg needs whole frames.")
    if not any("zseries" in kind for kind in kinds) or (hints.axes and "Z" not in hints.axes):
        frames = [frame for frames in sequences for frame in frames]
        planes = hints.planes or (
            1 if hints.axes else count_planes(_depths(frames[:_FIRST_FRAMES], root), _SAME_DEPTH)
        )
        sequences = [frames[i : i + planes] for i in range(0, len(frames), planes)]
    elif len(sequences) == 1 and not hints.stack:
        raise z_stack_error(path, len(sequences[0]))
    planes, findings = len(sequences[0]), []
    if len(sequences[-1]) < planes:
        findings.append(last_volume_incomplete(len(sequences.pop())))
    if any(len(frames) != planes for frames in sequences):
        raise AcimgError(
            f"{path} mixes volumes with different numbers of planes. They cannot be one recording."
        )
    return (_in_order_of_planes(sequences, root) if planes > 1 else sequences), findings


def _in_order_of_planes(volumes: list[list[Frame]], root: Element) -> list[list[Frame]]:
    """Return each volume's frames sorted by their depths, or failing those by the direction of the scan."""
    if (order := planes_by_depth(np.array([_depths(frames, root) for frames in volumes]))) is not None:
        return [[frames[n] for n in row] for frames, row in zip(volumes, order.tolist(), strict=True)]
    if volumes[0][0].sequence.get("bidirectionalZ") == "True":
        return [frames[::-1] if n % 2 else frames for n, frames in enumerate(volumes)]
    return volumes


def _depths(frames: list[Frame], root: Element) -> Array:
    return np.array([_position((frame.element, frame.sequence, root)) for frame in frames])


def _values(scopes: tuple[Element, ...], key: str, axis: str | None) -> list[str]:
    """A setting from the narrowest scope that states it, in the layout of version 5 or of version 4."""
    query = f"PVStateShard/PVStateValue[@key='{key}']" + (f"/*[@index='{axis}']" if axis else "")
    for scope in scopes:
        if (found := scope.find(query)) is not None:
            return [item.attrib["value"] for item in found.iter() if "value" in item.attrib]
        if (found := scope.find(f"PVStateShard/Key[@key='{key}{f'_{axis}' if axis else ''}']")) is not None:
            return found.get("value", "").split(",")
    return []


def _state(scopes: tuple[Element, ...], key: str, axis: str | None = None) -> str | None:
    return next(iter(_values(scopes, key, axis)), None)


def _position(scopes: tuple[Element, ...], axis: str = "Z") -> float:
    """Return the position along an axis, or NaN: the sum over its devices, such as focus motor and piezo."""
    return sum(map(_number, _values(scopes, "positionCurrent", f"{axis}Axis") or [""]))
