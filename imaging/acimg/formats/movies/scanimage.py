"""ScanImage's TIFF headers: ``SI.*`` as text or JSON since version 5, and ``state.*`` before."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.checks.files import scan_fields_unlisted
from acimg.checks.geometry import stock_calibration
from acimg.formats.movies import units
from acimg.formats.movies.headers import whole
from acimg.formats.movies.layout import Hints, Layout, z_stack_error
from acimg.formats.movies.recording import Facts, positive
from acimg.formats.movies.scanimage_fields import Packing, read_strips
from acimg.formats.movies.tiff_dialects import Dialect, Header

_ENTRY = re.compile(r"^[ \t]*(?:scanimage\.)?(?:SI[45]?|state)\.([\w.]+)[ \t]*=(.*)$", re.MULTILINE)
_NUMBER = re.compile(r"true|false|[-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", re.IGNORECASE)
_ONE_CHANNEL = re.compile(r"_chn(\d)(?!\d)", re.IGNORECASE)
_STOCK_RESOLUTION = 15  # µm per degree of scan angle, until a lab calibrates its objective
SCANIMAGE = "ScanImage TIFF"
_SOURCES = {
    "pixel_size_um": "ScanImage imagingFovUm",
    "times": "ScanImage frameTimestamps_sec",
    "depths_um": "ScanImage zs",
    "dark_levels": "ScanImage channelOffset",
}


class State:
    """ScanImage's settings. Numbers, truth values and MATLAB arrays all come as lists of numbers."""

    def __init__(self, text: str) -> None:
        self.entries: dict[str, str] = dict(_ENTRY.findall(text.replace("\r", "\n")))

    def numbers(self, name: str) -> list[float]:
        words = _NUMBER.findall(self.entries.get(name, ""))
        return [float({"true": 1, "false": 0}.get(word.lower(), word)) for word in words]

    def number(self, *names: str) -> Any:
        """The first of these settings that holds a number, or None."""
        return next((numbers[0] for name in names if (numbers := self.numbers(name))), None)


def read_state(header: Header) -> State | None:
    state = State("\n".join(map(_as_lines, (header.description, header.software))))
    return state if state.entries else None


def _as_lines(text: str) -> str:
    """Return a JSON header as the usual ``name = value`` lines. Any other text is returned unchanged."""

    def lines(name: str, value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from lines(f"{name}.{key}".lstrip("."), item)
        else:
            yield f"{name} = {json.dumps(value)}"

    try:
        return "\n".join(lines("", json.JSONDecoder(strict=False).raw_decode(text.lstrip())[0]))
    except (ValueError, RecursionError):
        return text


def scanimage_dialect(state: State, header: Header, hints: Hints) -> Dialect:
    if state.number("acq.linescan") or "line" in state.entries.get("hRoiManager.scanType", ""):
        raise AcimgError(f"{header.path} is a line scan, not a movie. acimg needs whole frames.")
    if "acq.frameRate" in state.entries:
        return _legacy(state, header, hints)
    saved = state.numbers("hChannels.channelSave") or state.numbers("channelsSave") or [1]
    if (named := _ONE_CHANNEL.search(header.path.stem)) and int(named[1]) in saved:
        saved = [int(named[1])]
    average = whole(state.number("hScan2D.logAverageFactor", "acqNumAveragedFrames"))
    planes, repeats, flyback = _volume(state, header, hints, average)
    frame_rate = positive(state.number("hRoiManager.scanFrameRate", "scanFrameRate"))
    fs, source = frame_rate and frame_rate / average / (planes * repeats + flyback), "ScanImage scanFrameRate"
    if (
        planes > 1
        and repeats * average == 1
        and (volume_rate := positive(state.number("hRoiManager.scanVolumeRate")))
    ):
        fs, source = volume_rate, "ScanImage scanVolumeRate"
    (size, aspect), findings = _pixel_size(state), []
    depths = state.numbers("hStackManager.zs")
    depths = depths[::repeats] if len(depths) == planes * repeats else depths
    depths = depths if len(depths) == planes and np.isfinite(depths).all() else []
    strips = None
    if state.number("hRoiManager.mroiEnable"):
        strips = read_strips(header.artist, depths, positive(state.number("objectiveResolution")))
        if strips is None:
            findings.append(scan_fields_unlisted())
    if state.number("objectiveResolution") == _STOCK_RESOLUTION and (size or strips):
        findings.append(stock_calibration())
    facts = Facts(
        positive(fs),
        size,
        depths_um=tuple(depths) or None,
        dark_levels=_dark_levels(state, saved),
        channel_names=tuple(f"Channel {channel:g}" for channel in saved),
        sources=_SOURCES | {"fs": source},
        findings=tuple(findings),
        pixel_aspect=aspect,
        scan_s=units.rate(frame_rate),
    )
    layout = Layout("TZC", planes * repeats, len(saved), flyback)
    packing = Packing(repeats, strips, positive(state.number("hRoiManager.linePeriod")) or 0.0, average)
    if hints.stack:  # the frames of a slice stay apart, so that they can be registered
        if strips and len(strips.heights) > 1:
            raise AcimgError(f"{header.path} has several scan fields. Save the stack of one as its own file.")
        depths = depths or _stepped_depths(state, planes)
        facts = replace(facts, depths_um=tuple(np.repeat(depths, repeats).tolist()) or None)
        packing = replace(packing, repeats=1)
    return Dialect(SCANIMAGE, layout, facts, packing=packing)


def _stepped_depths(state: State, slices: int) -> list[float]:
    """Return the depths of a stack's slices from its step, or none if the header lacks that."""
    names = "hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize", "stackZStepSize"
    return list(units.depths(positive(abs(state.number(*names) or 0)), slices) or ())


def _legacy(state: State, header: Header, hints: Hints) -> Dialect:
    if (slices := whole(state.number("acq.numberOfZSlices"))) > 1 and not (hints.axes or hints.stack):
        raise z_stack_error(header.path, slices)
    rate = positive(state.number("acq.frameRate"))
    facts = Facts(
        rate and rate / whole(state.number("acq.numAvgFramesSave")), sources={"fs": "ScanImage frameRate"}
    )
    return Dialect(
        "ScanImage 3 TIFF", Layout(channels=whole(state.number("acq.numberOfChannelsSave"))), facts
    )


def _volume(state: State, header: Header, hints: Hints, average: int) -> tuple[int, int, int]:
    """Return the numbers of slices, of saved frames per slice, and of flyback frames per volume."""
    if (slices := _slices(state)) == 1 or state.number("hStackManager.enable") == 0:
        return 1, 1, 0
    fast = state.number("hFastZ.enable", "fastZEnable") or "fast" in state.entries.get(
        "hStackManager.stackMode", ""
    )
    if not fast and whole(state.number("hStackManager.actualNumVolumes", "hStackManager.numVolumes")) == 1:
        if hints.axes:
            return 1, 1, 0
        if hints.stack:
            return (
                slices,
                max(whole(state.number("hStackManager.framesPerSlice", "acqNumFrames")) // average, 1),
                0,
            )
        raise z_stack_error(header.path, slices)
    scanned = whole(state.number("hStackManager.framesPerSlice"))
    per_volume = whole(state.number("hStackManager.numFramesPerVolume"), slices * scanned)
    scanned = 1 if per_volume == slices else scanned
    with_flyback = whole(
        state.number("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"), 0
    )
    discarded = whole(state.number("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames"), 0)
    flyback = max(with_flyback - per_volume, 0) if with_flyback else discarded
    return slices, max(scanned // average, 1), flyback


def _slices(state: State) -> int:
    """Return the number of slices in a volume.

    Until ScanImage 5.5, a list of depths for fast z does not update numSlices, so the list is counted.
    """
    if actual := whole(state.number("hStackManager.actualNumSlices"), 0):
        return actual
    stated = whole(state.number("hStackManager.numSlices", "stackNumSlices"))
    if not state.number("hFastZ.enable"):
        return stated
    listed = len(state.numbers("hStackManager.zs") or state.numbers("hFastZ.userZs"))
    if listed and state.number("hFastZ.useArbitraryZs"):
        return listed
    return listed if stated == 1 and listed else stated


def _pixel_size(state: State) -> tuple[float | None, float | None]:
    corners = state.numbers("hRoiManager.imagingFovUm")
    lines, columns = (
        positive(state.number(f"hRoiManager.{name}")) for name in ("linesPerFrame", "pixelsPerLine")
    )
    if len(corners) != 8 or not lines or not columns or not np.isfinite(corners).all():
        return None, None
    width, height = np.hypot(*np.diff(np.reshape(corners, (4, 2))[:3], axis=0).T)
    return units.pixel_size(positive(height / lines), positive(width / columns))


def _dark_levels(state: State, saved: list[float]) -> tuple[float, ...] | None:
    """Return each saved channel's dark level, or None if the header does not state them all.

    ScanImage measures a channel's offset with the shutter closed. If it subtracted that, the level is 0.
    """
    offsets, subtracted = (
        state.numbers(f"hChannels.{name}") for name in ("channelOffset", "channelSubtractOffset")
    )
    if (
        not all(1 <= channel <= min(len(offsets), len(subtracted)) for channel in saved)
        or not np.isfinite(offsets).all()
    ):
        return None
    return tuple(0.0 if subtracted[int(c) - 1] else offsets[int(c) - 1] for c in saved)
