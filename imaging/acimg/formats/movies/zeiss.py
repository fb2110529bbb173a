"""Zeiss .lsm: a TIFF file with a page per plane and time, whose samples are the channels."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.checks.files import shorter_than_planned
from acimg.checks.finding import Finding
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages, ImageByImage
from acimg.formats.movies.arrays import StoredArray
from acimg.formats.movies.headers import whole
from acimg.formats.movies.layout import Hints, z_stack_error
from acimg.formats.movies.recording import Facts, check_frame_size
from acimg.formats.movies.tiff_pages import QUIET

_FRAME_SCANS = 0, 3, 6, 7  # the other scan types are lines, points and cuts along z
_SOURCES = {
    "fs": "LSM TimeIntervall",
    "times": "LSM TimeStamps",
    "pixel_size_um": "LSM VoxelSize",
    "depths_um": "LSM VoxelSize",
}


@dataclass(frozen=True)
class _Strips:
    """Where each page's strips lie. tifffile mends that for the whole file, which is too slow to repeat."""

    path: Path
    places: Array  # (times, planes, strips, 2): offset and bytes

    @contextlib.contextmanager
    def __call__(self) -> Iterator[ImageByImage]:
        with tifffile.TiffFile(self.path, is_lsm=False) as tiff:
            yield ImageByImage(partial(self._image, tiff))

    def _image(self, tiff: tifffile.TiffFile, time: int, plane: int, channel: int) -> Array:
        first = tiff.pages.first
        page = np.zeros(first.shaped, first.dtype)  # (samples, 1, y, x, samples), with one of the two 1
        for number, (offset, size) in enumerate(self.places[time, plane].tolist()):
            tiff.filehandle.seek(offset)
            strip, (sample, _, top, *_), _ = first.decode(tiff.filehandle.read(size), number)
            page[sample, :, top : top + first.rowsperstrip] = strip
        return np.asarray(page[channel, 0, :, :, 0] if len(page) > 1 else page[0, 0, :, :, channel])


def lsm_array(path: Path, hints: Hints) -> StoredArray:
    logging.getLogger("tifffile").addHandler(QUIET)
    path.open("rb").close()  # so that a lack of permission is named as such
    try:
        with tifffile.TiffFile(path) as tiff:
            info, first = dict(tiff.lsm_metadata or {}), tiff.pages.first
            _check_scan(info["ScanType"], info, path)
            frame, dtype = (first.samplesperpixel, first.imagelength, first.imagewidth), np.dtype(first.dtype)
            # Every other page is a thumbnail.
            images = [page for page in list(tiff.pages)[::2] if page is not None]
            places = np.array([np.c_[page.dataoffsets, page.databytecounts] for page in images], np.int64)
    except AcimgError:
        raise
    except Exception as error:  # tifffile fails in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off, damaged or not a Zeiss .lsm file. Copy it again.") from None
    check_frame_size(frame[1:], path)
    planes, stated = whole(info.get("DimensionZ")), whole(info.get("DimensionTime"))
    if stated == 1 and planes > 1 and not hints.stack:
        if not hints.axes:
            raise z_stack_error(path, planes)
        planes, stated = 1, planes
    if not (times := min(len(places) // planes, stated)):
        raise AcimgError(f"{path} is cut off before the end of its first volume. Copy it again.")
    strips = _Strips(path, places[: times * planes].reshape(times, planes, -1, 2))
    findings = (shorter_than_planned(path.name, times, stated),) if times < stated else ()
    pages = ArrayPages(strips, "TZCYX", (times, planes, *frame), dtype, failures=(ValueError, RuntimeError))
    return StoredArray(pages, _facts(info, stated, times, planes, findings))


def _check_scan(kind: int, info: dict[str, Any], path: Path) -> None:
    if kind not in _FRAME_SCANS:
        raise AcimgError(f"{path} is a line scan, not a movie. acimg needs whole frames.")
    if whole(info.get("DimensionP")) * whole(info.get("DimensionM")) > 1:
        raise AcimgError(f"{path} holds several stage positions. Save each as a file of its own in ZEN.")


def _facts(
    info: dict[str, Any], stated: int, times: int, planes: int, findings: tuple[Finding, ...]
) -> Facts:
    height, width, step = (units.microns(info.get(f"VoxelSize{axis}"), "m") for axis in "YXZ")
    size, aspect = units.pixel_size(height, width)
    stamps = np.ravel(info.get("TimeStamps", [])).astype(float)
    if len(stamps) == stated > 1:  # of whole volumes, over which the planes are spread
        stamps = (stamps[:, None] + np.median(np.diff(stamps)) * np.arange(planes) / planes).ravel()
    return Facts(
        units.rate(units.seconds(info.get("TimeIntervall"))),
        size,
        stamps.reshape(stated, -1)[:times] if len(stamps) == stated * planes else None,
        depths_um=units.depths(step, planes),
        sources=_SOURCES,
        findings=findings,
        pixel_aspect=aspect,
    )
