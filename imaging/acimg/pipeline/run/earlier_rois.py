"""Read the ROIs of an acimg result, for use in another run."""

from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.text import count
from acimg.pipeline.sessions import opened
from acimg.stages.segmentation.given import EarlierRois, GivenRois
from acimg.stages.traces.dark_level import above_dark
from acimg.store.manifest import MANIFEST, STAGES
from acimg.store.results import Plane, Stored


def is_result(path: Path) -> bool:
    return (path / MANIFEST).is_file() or (path / STAGES).is_dir()


def earlier_rois(path: Path, planes: int) -> list[GivenRois]:
    """Return each plane's ROIs as they are after curation. An ROI without a name is named after its id."""
    stored = opened(path)
    if stored.planes[0].segmentation.centres is not None:
        raise AcimgError(f"{path} was made from traces, and has no outlines. Give --rois another result.")
    if len(stored.planes) != planes:
        raise AcimgError(
            f"The result {path} has {count(len(stored.planes), 'plane')}, but the recording has {planes}. "
            "Give --rois a result of the same field."
        )
    return [_of_plane(stored, plane) for plane in stored.planes]


def _of_plane(stored: Stored, plane: Plane) -> EarlierRois:
    rois, image, registration = plane.rois, plane.rimless_image, plane.registration
    names = [""] * len(rois.roi) if rois.name is None else rois.name.tolist()
    taken = set(names)
    unnamed = (f"roi {number}" if str(number) in taken else str(number) for number in rois.roi)
    has_image = np.isfinite(image).all() and np.ptp(image) > 0
    return EarlierRois(
        plane.footprints,
        [name or by_id for name, by_id in zip(names, unnamed, strict=True)],
        rois.accepted,
        np.nan_to_num(rois.score),
        above_dark(image, registration.visible, registration.dark_level) if has_image else None,
        shape=(plane.shape[0], plane.shape[1]),
        pixel_size=stored.settings.pixel_size if stored.is_stated("pixel_size") else None,
        aspect=stored.settings.aspect,
    )
