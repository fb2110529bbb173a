"""What ImageJ, OME and tifffile write into a TIFF file's first directory."""

import contextlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from acimg._numeric import Array
from acimg.errors import AcimgError
from acimg.reading import tiff_index, units
from acimg.reading.layout import Hints, Layout, z_stack_error
from acimg.reading.recording import Facts, positive

_MOST_CHANNELS = 8  # more than this, alone in a file, are mislabelled time points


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
    return Header(path, texts[0], texts[1], texts[2], (pixel[0], pixel[1]), unit)


def whole(value: object, default: int = 1) -> int:
    """A header's count, or ``default`` if it is not a plausible one."""
    number = positive(value)
    return int(number) if number and 1 <= number < 2**31 else default


def _resolution(header: Header, unit: str) -> tuple[float | None, tuple[str, ...]]:
    return units.pixel_size(*(units.microns(side, unit) for side in header.pixel))


def plain_dialect(header: Header, hints: Hints) -> Dialect:
    """Pages are time points, unless tifffile noted an array of more dimensions."""
    size, warnings = _resolution(header, header.unit)
    facts = Facts(pixel_size_um=size, sources={"pixel_size_um": "TIFF resolution"}, warnings=warnings)
    try:
        noted = json.loads(header.description)
        shape, axes = [whole(n) for n in noted["shape"]], str(noted.get("axes", "")).upper()
    except (ValueError, KeyError, TypeError, RecursionError):
        return Dialect("TIFF", Layout(), facts)
    if hints.axes and len(hints.axes) == len(shape):
        axes = hints.axes
    if len(axes) == len(shape) and set(axes) <= set("TZCYX") and len(set(axes)) == len(axes):
        sizes = dict(zip(axes, shape, strict=True))
        if "T" not in axes and sizes.get("Z", 1) > 1 and not hints.axes:
            raise z_stack_error(header.path, sizes["Z"])
        order = "".join(
            dict.fromkeys(("" if "T" in axes else "T") + axes.replace("Y", "").replace("X", "") + "ZC")
        )
        return Dialect(
            "TIFF", Layout(order, sizes.get("Z", 1), sizes.get("C", 1)), facts, pages=math.prod(shape[:-2])
        )
    if sum(n > 1 for n in shape[:-2]) > 1 and not (hints.planes or hints.channels):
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
    size, warnings = _resolution(header, entries.get("unit", header.unit))
    if frames == 1 and planes > 1:
        if "spacing" in entries and period is None and not hints.axes:
            if alone:
                raise z_stack_error(header.path, planes)
        else:
            if channels > 1 and not hints.axes:
                warnings += (
                    f"{header.path.name} labels its {planes} steps as slices (Z). They were read as time.",
                )
            planes = 1
    elif frames == 1 and channels > _MOST_CHANNELS:
        channels = 1
    fs = units.rate(period)
    if fs is None and (fs := positive(entries.get("fps"))):
        warnings += (
            f"The frame rate, {fs:g} Hz, is ImageJ's playback speed. Pass --fs if the recording's differs.",
        )
    sources = {
        "fs": "ImageJ frame interval" if period else "ImageJ fps",
        "pixel_size_um": "ImageJ calibration",
    }
    return Dialect(
        "ImageJ TIFF", Layout("TZC", planes, channels), Facts(fs, size, sources=sources, warnings=warnings)
    )


def ome_dialect(header: Header, hints: Hints, pages: int) -> Dialect:
    """``pages`` counts the pages of the header's own file."""
    try:
        images = ElementTree.fromstring(header.description).findall("{*}Image/{*}Pixels")
    except (ElementTree.ParseError, ValueError, LookupError):
        raise AcimgError(f"The OME metadata of {header.path} is damaged. Copy the file again.") from None
    if not images:
        return plain_dialect(header, hints)
    pixels = images[0]
    frames, planes, channels = (whole(pixels.get(f"Size{axis}")) for axis in "TZC")
    if len(images) > 1 and pages > frames * planes * channels > 1:
        raise AcimgError(
            f"{header.path} holds {len(images)} separate image series. Save each as a file of its own."
        )
    if frames == 1 and planes > 1 and not hints.axes:
        raise z_stack_error(header.path, planes)
    if frames == planes == 1 and channels > _MOST_CHANNELS:
        channels = 1
    axes = pixels.get("DimensionOrder", "")[:1:-1]
    layout = Layout(axes if sorted(axes) == list("CTZ") else "TZC", planes, channels)
    sides = (
        units.microns(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "YX"
    )
    size, warnings = units.pixel_size(*sides)
    step = units.microns(pixels.get("PhysicalSizeZ"), pixels.get("PhysicalSizeZUnit", "um"))
    fs = units.rate(units.seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")))
    sources = {
        "fs": "OME TimeIncrement",
        "pixel_size_um": "OME PhysicalSize",
        "times": "OME DeltaT",
        "depths_um": "OME PhysicalSizeZ",
    }
    depths = tuple(step * z for z in range(planes)) if step and 1 < planes <= pages else None
    facts = Facts(fs, size, depths_um=depths, sources=sources, warnings=warnings)
    return Dialect("OME-TIFF", layout, facts, _ome_times(pixels, layout, frames), frames * planes * channels)


def _ome_times(pixels: ElementTree.Element, layout: Layout, frames: int) -> Array | None:
    entries = pixels.findall("{*}Plane")
    sizes = {"T": frames, "Z": layout.planes, "C": layout.channels}
    if len(entries) != frames * layout.planes * layout.channels:
        return None
    times = np.full([sizes[axis] for axis in layout.axes], np.nan)
    try:
        for entry in entries:
            factor = units.seconds(1, entry.get("DeltaTUnit", "s")) or np.nan
            times[tuple(int(entry.attrib[f"The{axis}"]) for axis in layout.axes)] = (
                float(entry.attrib["DeltaT"]) * factor
            )
    except (LookupError, ValueError, OverflowError):
        return None
    return times.ravel()
