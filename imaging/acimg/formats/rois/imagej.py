"""ImageJ's ROI files. Their coordinates are corners: the pixel (0, 0) spans 0 to 1."""

import logging
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
from matplotlib.path import Path as Polygon
from roifile import ROI_TYPE, ImagejRoi

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.formats.movies.recording import MAX_HEADER_BYTES
from acimg.stages.segmentation.given import GivenRois

_AREAS = ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED
EXPORT_MARK = b"Written by acimg"
_QUIET = logging.NullHandler()


def read_imagej(path: Path, shape: tuple[int, int], planes: int) -> list[GivenRois]:
    found = [GivenRois([], []) for _ in range(planes)]
    entries, exported = _entries(path)
    # ImageJ calls the time points of a plain stack slices. They are planes only beside an axis of time.
    in_volume = exported or any(roi.t_position > 1 for _, roi in entries)
    if planes == 1 and in_volume and len({roi.z_position for _, roi in entries} - {0}) > 1:
        raise AcimgError(
            f"The ROIs in {path} lie in several planes, but the recording has one. Pass that plane's ROIs."
        )
    for name, roi in entries:
        if roi.roitype not in _AREAS:
            raise AcimgError(
                f"The ROI {name!r} in {path} is a {roi.roitype.name.lower()}, which has no area. Delete or "
                "redraw it."
            )
        plane = 1 if planes == 1 else roi.z_position or roi.position
        if not 1 <= plane <= planes:
            raise AcimgError(
                f"The ROI {name!r} in {path} does not say which of the {planes} planes it is in. Draw the "
                "ROIs on a stack with one slice per plane."
            )
        corner, outline = _rasterised(roi, shape)
        if not outline.any():
            raise AcimgError(
                f"The ROI {name!r} in {path} covers no pixel of the {shape[0]} x {shape[1]} frames. Pass "
                "ROIs that were drawn on this recording."
            )
        found[plane - 1].footprints.append(Footprint.from_patch(corner, outline.astype(np.float32), outline))
        found[plane - 1].names.append(name)
    return found


def _entries(path: Path) -> tuple[list[tuple[str, ImagejRoi]], bool]:
    """The named ROIs, and whether acimg exported them."""
    exported = False
    logging.getLogger("roifile").addHandler(_QUIET)
    with path.open("rb") as file:
        try:
            if path.suffix.lower() == ".roi":
                blobs = [(path.stem, file.read(MAX_HEADER_BYTES))]
            else:
                archive = zipfile.ZipFile(file)
                exported = archive.comment == EXPORT_MARK
                items = [(PurePosixPath(item.filename), item) for item in archive.infolist()]
                items = [
                    (name, item)
                    for name, item in items
                    if name.suffix.lower() == ".roi" and name.name[0] != "."
                ]
                if sum(item.file_size for _, item in items) > MAX_HEADER_BYTES:
                    raise ValueError
                blobs = [(name.stem, archive.read(item)) for name, item in items]
            rois = [(name, ImagejRoi.frombytes(data)) for name, data in blobs]
            for _, roi in rois:
                roi.coordinates(multi=True)
        except Exception as error:  # zipfile and roifile fail in many ways
            raise_unless_damaged(path, error)
            raise AcimgError(
                f"{path} is damaged, or is not from ImageJ's ROI Manager. Save the ROIs again."
            ) from None
    if not rois:
        raise AcimgError(f"{path} holds no ROI. Save them from ImageJ's ROI Manager.")
    return rois, exported


def _rasterised(roi: ImagejRoi, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The corner (y, x) of a box, and the pixels of it whose centres are inside the ROI."""
    simple = roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL) and not roi.composite
    loops = (
        [np.array([[roi.left, roi.top], [roi.right, roi.bottom]])]
        if simple
        else list(roi.coordinates(multi=True))
    )
    points = np.nan_to_num(np.concatenate([np.zeros((0, 2)), *loops]))[:, ::-1]
    if not len(points):
        return np.zeros(2, int), np.zeros((0, 0), bool)
    low, high = (
        np.clip(edge, 0, shape).astype(int)
        for edge in (np.floor(points.min(axis=0)), np.ceil(points.max(axis=0)))
    )
    centres = np.moveaxis(np.mgrid[low[0] : high[0], low[1] : high[1]], 0, -1) + 0.5
    outline = np.zeros(centres.shape[:2], bool)
    if simple:
        distance = np.square(
            (centres - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0) / 2, 0.1)
        ).sum(axis=2)
        return low, distance <= (1 if roi.roitype == ROI_TYPE.OVAL else 2)
    for loop in loops:
        outline ^= Polygon(loop[:, ::-1]).contains_points(centres.reshape(-1, 2)).reshape(outline.shape)
    return low, outline
