"""The accepted ROIs as a RoiSet.zip for ImageJ's ROI Manager."""

import zipfile
from pathlib import Path

import contourpy
import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.formats.rois.imagej import EXPORT_MARK
from acimg.store.results import Stored


def write_roi_set(stored: Stored, path: Path, plane: int | None) -> None:
    """Write the accepted ROIs as an ImageJ ROI set. With several planes, each plane is one slice."""
    planes = stored.chosen(plane)
    if not any(chosen.rois.accepted.any() for chosen in planes):
        raise AcimgError("This result has no accepted ROI, and ImageJ cannot open an empty set.")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = EXPORT_MARK
        for number, chosen in enumerate(planes):
            for row in np.flatnonzero(chosen.rois.accepted):
                roi = ImagejRoi.frompoints(
                    _polygon(chosen.footprints[row]), name=f"roi_{chosen.rois.roi[row]:04d}"
                )
                roi.roitype, roi.options = ROI_TYPE.POLYGON, ROI_OPTIONS(0)
                roi.position = roi.z_position = number + 1 if len(planes) > 1 else 0
                archive.writestr(f"{roi.name}.roi", roi.tobytes())


def _polygon(footprint: Footprint) -> Array:
    """Return the (x, y) corners of a polygon along the edges of a footprint's pixels.

    Islands and holes are joined to it by lines that enclose no area.
    """
    corner, _, outline = footprint.patch(margin=1)
    fine = outline.repeat(4, 0).repeat(4, 1).astype(float)
    loops = []
    for line in contourpy.contour_generator(z=fine, line_type="Separate").lines(0.5):
        points = np.rint((np.asarray(line) + 0.5) / 4).astype(int) + corner[::-1]
        loops.append(points[np.r_[True, np.diff(points, axis=0).any(axis=1)]])
    start, path = loops[0][0], [loops[0][:-1]]
    for loop in loops[1:]:
        bend = [start[0], loop[0, 1]]
        path += [np.array([start, bend]), loop, np.array([bend])]
    return np.concatenate(path)


def is_our_roi_set(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return archive.comment == EXPORT_MARK
