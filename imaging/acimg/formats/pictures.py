"""Single images, such as a vessel image or a map."""

import contextlib
import re
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies import units
from acimg.formats.movies.file_order import TIFF_SUFFIXES
from acimg.formats.movies.recording import Recording, select
from acimg.formats.movies.sources import open_recording

_SMALLEST = 8  # pixels a side
_MOST_FRAMES = 500  # that are averaged


def read_picture(path: Path, *, values: bool = False) -> tuple[Array, float | None]:
    """The image and the pixel size that it states. A stack is averaged, and colour becomes grey.

    With ``values``, the numbers must be a map's own, so stacks and colours are refused and NaN is kept.
    """
    if not path.exists():
        raise AcimgError(f"The image {path} does not exist. Check the name and the current folder.")
    image, size = read_image(path), None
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
    image = (image if image.ndim == 2 else image[..., :3].mean(axis=-1)).astype(np.float32)
    known = np.isfinite(image)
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


def read_image(path: Path) -> Array | None:
    """Return the single image in a file, or None if the file has to be read as a recording."""
    try:
        if path.suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp"):
            with Image.open(path) as file:
                return np.asarray(file.convert("RGB") if file.mode in ("P", "LA", "CMYK") else file)
        if path.suffix.lower() == ".npy":
            image = np.squeeze(np.load(path, "r", allow_pickle=False))
            return np.array(image) if image.ndim == 2 and image.dtype.kind in "biuf" else None
        if path.suffix.lower() in TIFF_SUFFIXES:
            with tifffile.TiffFile(path) as tiff:
                series = tiff.series[0]
                if len(tiff.pages) == 1 and sorted(series.axes) in (["X", "Y"], ["S", "X", "Y"]):
                    image = series.asarray()
                    return np.moveaxis(image, series.axes.index("S"), -1) if "S" in series.axes else image
    except Exception:  # each library fails in many ways
        raise AcimgError(f"{path} is damaged, or is not an image. Save it again as a TIFF.") from None
    return None
