"""Given ROIs in place of a segmentation."""

from dataclasses import replace
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.footprints import flatten
from acimg.registration.rigid import estimate_shifts, prepare_template
from acimg.rois.given import GivenRois
from acimg.segmentation.outlines import equivalent_diameter, shape_measures

_LEAST_MATCH = 0.3


def placed_on(given: GivenRois, mean: Array) -> GivenRois:
    """Another program's template lies elsewhere in the tissue. If its image is known, make up for that."""
    if given.image is None or not np.isfinite(given.image).all() or not given.image.std():
        return given
    theirs = (given.image - given.image.mean()) * (mean.std() / given.image.std()) + mean.mean()
    template = prepare_template(theirs.astype(np.float32), line_offset=0.0, max_shift=0.15, smoothing=1.0)
    fit = estimate_shifts(
        mean[None].astype(np.float32), np.array([[0, mean.shape[0], 0, mean.shape[1]]]), template
    )
    if fit.gain[0] < _LEAST_MATCH:
        return given
    dy, dx = np.rint(fit.shifts[0]).astype(int).tolist()
    moved = [footprint.moved(dy, dx).within(mean.shape) for footprint in given.footprints]
    footprints = [new if new.area else old for new, old in zip(moved, given.footprints, strict=True)]
    return replace(given, footprints=footprints, moved=(dy, dx))


def given_stage(given: GivenRois) -> dict[str, Any]:
    """The footprints and their columns, as the segmentation stage stores them."""
    count = len(given.footprints)
    elongation, regularity = (
        np.array([shape_measures(footprint) for footprint in given.footprints]).reshape(-1, 2).T
    )
    columns = {
        "name": np.array(given.names, str),
        "verdict": np.ones(count, bool) if given.accepted is None else given.accepted,
        "score": np.ones(count) if given.scores is None else given.scores,
        "doubt": np.full(count, "not a cell in suite2p"),
        "found_by": np.full(count, "given"),
        "elongation": elongation,
        "regularity": regularity,
        "activity": np.full(count, np.nan),
        "anatomy": np.full(count, np.nan),
    }
    return {"pixels": flatten(given.footprints), "rois": columns, "moved": np.array(given.moved)}


def estimated_pixel_size(given: GivenRois, cell_diameter: float) -> float:
    """NaN if there is no cell to tell."""
    diameters = np.array([equivalent_diameter(footprint) for footprint in given.footprints])
    diameters = diameters if given.accepted is None else diameters[given.accepted]
    return round(cell_diameter / float(np.median(diameters)), 3) if len(diameters) else np.nan
