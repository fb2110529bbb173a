"""OME-TIFF: one file, or a set of files that the metadata lists."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies import units
from acimg.formats.movies.depths import sorted_by_depth
from acimg.formats.movies.headers import damaged_header, parse_xml, read_xml, whole
from acimg.formats.movies.layout import Hints, Layout, z_stack_error
from acimg.formats.movies.listed_tiffs import Entry, ListedTiffs
from acimg.formats.movies.recording import MISSING, Facts, Recording, check_page_count
from acimg.formats.movies.tiff_dialects import MOST_CHANNELS, Dialect, Header, read_header
from acimg.formats.movies.tiff_index import DAMAGED, TiffIndex
from acimg.formats.movies.timestamps import with_times

_SOURCES = {
    "fs": "OME TimeIncrement",
    "pixel_size_um": "OME PhysicalSize",
    "times": "OME DeltaT",
    "depths_um": "OME PhysicalSizeZ",
}


def ome_images(header: Header) -> list[Element]:
    """The ``Pixels`` of each image that the file, or its companion file, describes."""
    if not header.description.rstrip().endswith("OME>"):
        return []
    root = parse_xml(header.description, header.path)
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        companion = header.path.parent / Path(pointer.get("MetadataFile", "")).name
        if companion.suffix.lower() in (".ome", ".xml") and companion.is_file():
            root = read_xml(companion)
    return root.findall("{*}Image/{*}Pixels")


def ome_dialect(images: list[Element], path: Path, hints: Hints, pages: int) -> Dialect:
    """Return the layout and facts that OME metadata states. The file at ``path`` has ``pages`` pages."""
    pixels = images[0]
    frames, planes, channels = (whole(pixels.get(f"Size{axis}")) for axis in "TZC")
    check_page_count(frames * planes * channels, path)
    if len(images) > 1 and pages > frames * planes * channels > 1:
        raise AcimgError(f"{path} holds {len(images)} separate image series. Save each as a file of its own.")
    if frames == 1 and planes > 1 and not (hints.axes or hints.stack):
        raise z_stack_error(path, planes)
    if frames == planes == 1 and channels > MOST_CHANNELS:
        channels = 1
    axes = pixels.get("DimensionOrder", "")[:1:-1]
    layout = Layout(axes if sorted(axes) == list("CTZ") else "TZC", planes, channels)
    times = image_values(pixels, layout, frames, "DeltaT")
    depths = image_values(pixels, layout, frames, "PositionZ") if planes > 1 else None
    return Dialect(
        "OME-TIFF", layout, ome_facts(pixels), times, frames * planes * channels, page_depths=depths
    )


def ome_facts(pixels: Element) -> Facts:
    """Return the frame rate, the pixel size and the depths that an image's ``Pixels`` state."""
    height, width, step = (
        units.microns(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "YXZ"
    )
    size, aspect = units.pixel_size(height, width)
    fs = units.rate(units.seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")))
    depths = units.depths(step, whole(pixels.get("SizeZ")))
    return Facts(fs, size, depths_um=depths, sources=_SOURCES, pixel_aspect=aspect)


def in_stated_order(index: TiffIndex, hints: Hints, *, alone: bool) -> TiffIndex:
    """Return a file's index with its pages put into the ``DimensionOrder``, by what ``TiffData`` says.

    An image that has no page counts as damaged. A file that lists other files too is left as it is.
    ``alone`` says that the recording has no other file.
    """
    if hints.axes or len(index) < 2 or index.pixels[0] == DAMAGED:
        return index
    if not (images := ome_images(read_header(index.path))):
        return index
    blocks = images[0].findall("{*}TiffData")
    if len({link.get("FileName") or link.text for block in blocks for link in block}) > 1:
        return index
    dialect = ome_dialect(images, index.path, hints, len(index))
    numbers, entries = _placed([(block, "") for block in blocks], dialect, index.path)
    pages = np.array([*(page for _, page in entries), MISSING])[numbers]
    if not alone and len(places := np.flatnonzero(pages != MISSING)) == len(index) == np.ptp(places) + 1:
        pages = pages[places]  # the sizes are those of the whole series, and this file holds a part of it
    listed = pages != MISSING
    if (pages == np.arange(len(pages)))[listed].all() and (np.diff(listed.astype(int)) <= 0).all():
        return index
    held = listed & (pages < len(index))
    if not held.any():
        raise damaged_header(index.path, "it places all images beyond the file's last page")
    slowest = next(
        axis for axis in dialect.layout.axes if axis == "T" or whole(images[0].get(f"Size{axis}")) > 1
    )
    if slowest == "T":  # a run that was stopped early has no last frames
        held = held[: np.flatnonzero(held)[-1] + 1]
    pages = np.where(held, pages[: len(held)], 0)
    return replace(
        index, directories=index.directories[pages], pixels=np.where(held, index.pixels[pages], DAMAGED)
    )


def open_ome_set(images: list[Element], files: list[Path], hints: Hints) -> Recording | None:
    """The whole set, if the metadata lists several files and ``files`` is one or all of them."""
    blocks = [
        (block, link.get("FileName", "")) for block in images[0].findall("{*}TiffData") for link in block
    ]
    names, given = {name for _, name in blocks}, {file.name for file in files}
    if len(names) < 2 or not given <= names or hints.axes:
        return None
    if 1 < len(given) < sum((files[0].parent / Path(name).name).is_file() for name in names):
        return None
    dialect = ome_dialect(images, files[0], hints, 0)
    layout = dialect.layout
    if layout.hinted(hints) != layout:
        return None
    numbers, entries = _placed(blocks, dialect, files[0])
    pages = ListedTiffs(
        files[0].parent, entries, (whole(images[0].get("SizeY")), whole(images[0].get("SizeX")))
    )
    places = sorted_by_depth(layout.arrange(np.arange(dialect.pages))[0], dialect.page_depths)
    order, absent = pages.present_part(numbers[places])
    facts = dialect.facts.with_findings(*absent)
    times = None if dialect.page_times is None else dialect.page_times[places[: len(order), :, 0]]
    return Recording(dialect.name, pages.files, pages, order, with_times(facts, times))


def _placed(blocks: list[tuple[Element, str]], dialect: Dialect, path: Path) -> tuple[Array, list[Entry]]:
    """Return the number of each image's entry, and the entries, which are a file's name and a page.

    ``blocks`` are the ``TiffData`` elements with their files. The images are in the order of the layout.
    """
    layout, entries = dialect.layout, list[Entry]()
    sizes = {
        "T": dialect.pages // (layout.planes * layout.channels),
        "Z": layout.planes,
        "C": layout.channels,
    }
    numbers = np.full(dialect.pages, MISSING)
    try:
        starts = [
            int(
                np.ravel_multi_index(
                    [whole(b.get(f"First{a}"), 0) for a in layout.axes], [sizes[a] for a in layout.axes]
                )
            )
            for b, _ in blocks
        ]
    except ValueError:
        raise damaged_header(path, "it places images beyond its own sizes") from None
    for (block, name), start, stop in zip(blocks, starts, [*starts[1:], dialect.pages], strict=False):
        length = min(
            whole(block.get("PlaneCount"), 1 if "IFD" in block.attrib else max(stop - start, 1)),
            dialect.pages - start,
        )
        check_page_count(len(entries) + length, path)
        numbers[start : start + length] = len(entries) + np.arange(length)
        entries += [(name, whole(block.get("IFD"), 0) + page) for page in range(length)]
    return numbers, entries


def image_values(pixels: Element, layout: Layout, frames: int, name: str) -> Array | None:
    """Return each image's DeltaT in seconds or PositionZ in µm, or None unless all have one.

    The images are in the order of the ``layout``.
    """
    convert, unit = (units.seconds, "s") if name == "DeltaT" else (units.microns, "um")
    entries = pixels.findall("{*}Plane")
    sizes = {"T": frames, "Z": layout.planes, "C": layout.channels}
    if len(entries) != frames * layout.planes * layout.channels:
        return None
    values = np.full([sizes[axis] for axis in layout.axes], np.nan)
    try:
        for entry in entries:
            factor = convert(1, entry.get(f"{name}Unit", unit)) or np.nan
            values[tuple(int(entry.attrib[f"The{axis}"]) for axis in layout.axes)] = (
                float(entry.attrib[name]) * factor
            )
    except (LookupError, ValueError, OverflowError):
        return None
    return values.ravel()
