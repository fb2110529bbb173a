"""What ImageJ and tifffile write into a TIFF file's first directory."""

import contextlib
import json
import math
import struct
from dataclasses import dataclass, field
from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.clocks import rate_of_playback
from acimg.checks.files import slices_read_as_time
from acimg.checks.finding import Finding
from acimg.formats.movies import tiff_index, units
from acimg.formats.movies.headers import whole
from acimg.formats.movies.layout import Hints, Layout, z_stack_error
from acimg.formats.movies.recording import Facts, positive
from acimg.formats.movies.scanimage_fields import Packing

_SCANIMAGE_MAGIC = 117637889
MOST_CHANNELS = 8  # more than this, alone in a file, are mislabelled time points


@dataclass(frozen=True)
class Header:
    """The texts and the resolution of a file's first page."""

    path: Path
    description: str
    software: str
    artist: str
    pixel: tuple[float | None, float | None]  # height and width in the file's unit
    unit: str


@dataclass(frozen=True)
class Dialect:
    name: str
    layout: Layout
    facts: Facts
    page_times: Array | None = None  # seconds, for each page of the first file or of all files
    pages: int = 0  # how many pages the layout describes, if it says
    packing: Packing = field(default_factory=Packing)
    page_depths: Array | None = None  # µm, for the same pages as the times


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        reader = tiff_index.Directories(file, path)
        tags, _ = reader.directory(reader.first)
        pixel: list[float | None] = [None, None]
        unit = ""
        with contextlib.suppress(ValueError):
            for axis, code in enumerate((tiff_index.Y_RESOLUTION, tiff_index.X_RESOLUTION)):
                pixels, length = reader.numbers(tags, code)
                pixel[axis] = positive(length / pixels) if pixels else None
            unit = {3: "cm", 4: "mm", 5: "um"}.get(reader.numbers(tags, tiff_index.RESOLUTION_UNIT)[0], "")
        texts = [
            reader.text(tags, code)
            for code in (tiff_index.DESCRIPTION, tiff_index.SOFTWARE, tiff_index.ARTIST)
        ]
        with contextlib.suppress(ValueError):
            magic, _, settings, groups = struct.unpack("<4I", reader.bytes_at(16, 16))
            if magic == _SCANIMAGE_MAGIC:  # ScanImage's own header, which some files do not repeat in tags
                data = reader.bytes_at(32, settings + groups)
                own = (part.decode("latin-1").strip("\0") for part in (data[:settings], data[settings:]))
                texts[1:] = [text or tag for text, tag in zip(own, texts[1:], strict=True)]
    return Header(path, texts[0], texts[1], texts[2], (pixel[0], pixel[1]), unit)


def _resolution(header: Header, unit: str) -> tuple[float | None, float | None]:
    return units.pixel_size(*(units.microns(side, unit) for side in header.pixel))


def plain_dialect(header: Header, hints: Hints) -> Dialect:
    """Return the dialect of a plain TIFF file. Pages are time points, unless tifffile noted more axes."""
    size, aspect = _resolution(header, header.unit)
    facts = Facts(pixel_size_um=size, sources={"pixel_size_um": "TIFF resolution"}, pixel_aspect=aspect)
    try:
        noted = json.loads(header.description)
        shape, axes = [whole(n) for n in noted["shape"]], str(noted.get("axes", "")).upper()
    except (ValueError, KeyError, TypeError, RecursionError):
        return Dialect("TIFF", Layout(), facts)
    if hints.axes and len(hints.axes) == len(shape):
        axes = hints.axes
    if len(axes) == len(shape) and set(axes) <= set("TZCYX") and len(set(axes)) == len(axes):
        sizes = dict(zip(axes, shape, strict=True))
        if "T" not in axes and sizes.get("Z", 1) > 1 and not (hints.axes or hints.stack):
            raise z_stack_error(header.path, sizes["Z"])
        order = "".join(
            dict.fromkeys(("" if "T" in axes else "T") + axes.replace("Y", "").replace("X", "") + "ZC")
        )
        return Dialect(
            "TIFF", Layout(order, sizes.get("Z", 1), sizes.get("C", 1)), facts, pages=math.prod(shape[:-2])
        )
    explained = math.prod(shape[1:-2]) == (hints.planes or 1) * (hints.channels or 1)
    if sum(n > 1 for n in shape[:-2]) > 1 and not explained:
        raise AcimgError(
            f"{header.path} holds an array of shape {tuple(shape)} and does not say which axis is time. "
            f"Name all {len(shape)} axes with --axes, for instance TZYX for planes or TCYX for channels."
        )
    return Dialect("TIFF", Layout(), facts)


def imagej_dialect(header: Header, hints: Hints, *, alone: bool) -> Dialect:
    """ImageJ calls the images of any plain stack slices, so those count as time unless spaced in z."""
    entries = dict(line.split("=", 1) for line in header.description.splitlines() if "=" in line)
    frames, planes, channels = (whole(entries.get(key)) for key in ("frames", "slices", "channels"))
    period = units.seconds(entries.get("finterval"), entries.get("tunit", "s"))
    size, aspect = _resolution(header, entries.get("unit", header.unit))
    findings: list[Finding] = []
    if hints.stack and frames == planes == 1 and channels > MOST_CHANNELS:
        planes, channels = channels, 1
    step = units.microns(
        entries.get("spacing", "").lstrip("-"), entries.get("zunit", entries.get("unit", ""))
    )
    depths = units.depths(step, planes) if hints.stack else None
    if frames == 1 and planes > 1 and not hints.stack:
        if "spacing" in entries and period is None and not hints.axes:
            if alone:
                raise z_stack_error(header.path, planes)
        else:
            if channels > 1 and not hints.axes:
                findings.append(slices_read_as_time(header.path.name, planes))
            planes = 1
    elif frames == 1 and channels > MOST_CHANNELS:
        channels = 1
    fs = units.rate(period)
    if fs is None and (fs := positive(entries.get("fps"))):
        findings.append(rate_of_playback(fs))
    sources = {
        "fs": "ImageJ frame interval" if period else "ImageJ fps",
        "pixel_size_um": "ImageJ calibration",
    }
    return Dialect(
        "ImageJ TIFF",
        Layout("TZC", planes, channels),
        Facts(fs, size, depths_um=depths, sources=sources, findings=tuple(findings), pixel_aspect=aspect),
    )
