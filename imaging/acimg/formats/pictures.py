"""Single images, such as a vessel image or a map."""

import contextlib
import re
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.formats.movies import units
from acimg.formats.movies.file_order import TIFF_SUFFIXES
from acimg.formats.movies.recording import Recording, select
from acimg.formats.movies.sources import open_recording

_SMALLEST = 8  # pixels a side
_MOST_FRAMES = 500  # that are averaged


def read_picture(path: Path, *, values: bool = False) -> tuple[Array, float | None]:
    """The image and the pixel size that it states. A stack is averaged, and colour becomes grey.

    With ``values``, the numbers must be a map's own, so stacks and colours are refused and NaN is kept.
    Transparent pixels count as NaN.
    """
    if not path.exists():
        raise AcimgError(f"The image {path} does not exist. Check the name and the current folder.")
    (image, opacity), size = read_image(path) or (None, None), None
    try:
        recording = open_recording(path)
        size = stated_size(recording)
    except AcimgError:
        if image is None:
            raise
    if values and (image is None or image.ndim != 2):
        raise AcimgError(
            f"{path} is not a map, which is one image of numbers and not of colours. Save it as a float "
            "TIFF or .npy."
        )
    if image is None:
        movie = select(recording, 0, 0)[:_MOST_FRAMES]
        image = np.sum([frames.sum(axis=0, dtype=float) for _, frames, _ in movie.batches()], axis=0) / len(
            movie
        )
    image = (image if image.ndim == 2 else image.mean(axis=-1)).astype(np.float32)
    known = np.isfinite(image) & (True if opacity is None else is_opaque(opacity))
    if min(image.shape) < _SMALLEST or not known.any() or np.ptp(image[known]) == 0:
        raise AcimgError(
            f"{path} is blank, or under {_SMALLEST} pixels a side. Check that it is the right file."
        )
    return np.where(known, image, np.nan if values else np.median(image[known])), size


def stated_aspect(path: Path) -> float | None:
    """The height of the image's pixels over their width."""
    try:
        return open_recording(path).pixel_aspect
    except AcimgError:
        return None


def stated_size(recording: Recording) -> float | None:
    """Return the side in µm of a square with the area of one pixel, or None if the file states no size.

    A camera's pixel may be larger than is plausible for a microscope. Such a size is accepted from ImageJ's
    or OME's metadata.
    """
    if recording.pixel_size_um:
        return float(recording.pixel_size_um * (recording.pixel_aspect or 1) ** 0.5)
    if not recording.files or recording.files[0].suffix.lower() not in TIFF_SUFFIXES:
        return None
    with contextlib.suppress(Exception), tifffile.TiffFile(recording.files[0]) as tiff:
        if unit := (tiff.imagej_metadata or {}).get("unit"):
            return units.microns(1 / tiff.pages.first.resolution[0], unit)
        stated = dict(re.findall(r'PhysicalSizeX(Unit)?="([^"]*)"', tiff.ome_metadata or ""))
        return units.microns(stated.get(""), stated.get("Unit", "um"))
    return None


def read_image(path: Path) -> tuple[Array, Array | None] | None:
    """Return the single image in a file and its opacity, or None if the file has to be read as a recording.

    The image is (y, x) or (y, x, colours). The opacity is (y, x), or None if it is the same everywhere.
    """
    try:
        if path.suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"):
            image, opacity = _read_with_pillow(path)
        elif path.suffix.lower() == ".npy":
            image = np.squeeze(np.load(path, "r", allow_pickle=False))
            return (np.array(image), None) if image.ndim == 2 and image.dtype.kind in "biuf" else None
        elif path.suffix.lower() in TIFF_SUFFIXES and (found := _read_tiff(path)):
            image, opacity = found
        else:
            return None
    except Exception as error:  # each library fails in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is damaged, or is not an image. Save it again as a TIFF.") from None
    return image, None if opacity is None or opacity.min() == opacity.max() else opacity


def is_opaque(opacity: Array) -> Array:
    """Return which pixels are more than half as opaque as the most opaque one."""
    return np.asarray(opacity > opacity.max() / 2)


def _read_with_pillow(path: Path) -> tuple[Array, Array | None]:
    with Image.open(path) as file:
        if file.mode in ("L", "I", "I;16"):  # a conversion would cut 16 bits to 8
            image, transparent = np.asarray(file), file.info.get("transparency")
            return image, None if transparent is None else image != transparent
        colours = np.asarray(file.convert("RGBA"))
        return np.asarray(file) if file.mode == "1" else colours[..., :3], colours[..., 3]


def _read_tiff(path: Path) -> tuple[Array, Array | None] | None:
    with tifffile.TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.pages.first
        if len(tiff.pages) > 1 or sorted(series.axes) not in (["X", "Y"], ["S", "X", "Y"]):
            return None
        if "S" not in series.axes:
            return series.asarray(), None
        samples = np.moveaxis(series.asarray(), series.axes.index("S"), -1)
        if not page.extrasamples or page.extrasamples[0] == tifffile.EXTRASAMPLE.UNSPECIFIED:
            return samples[..., :3], None
        colours = samples.shape[-1] - len(page.extrasamples)
        return samples[..., : min(colours, 3)], samples[..., colours]
