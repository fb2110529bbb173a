"""Do the ROIs that the user gave lie on their cells, and what was done to put them there?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois
from acimg.checks.records import MeasuredPlane

_NOTABLE_WARP = 0.5  # px


def placement(plane: MeasuredPlane) -> Iterator[Finding]:
    shift, placed = plane.segmentation.moved, plane.segmentation.placement
    if shift is None or (placed is None and not shift.any()):
        return
    moved, distance = f"moved by ({shift[0]}, {shift[1]}) px in (y, x)", np.hypot(*shift)
    if placed is None:
        text = f"The given ROIs were {moved}, so that suite2p's mean image fits this one."
        yield finding("rois-moved", text, distance)
        return
    if placed.warp >= _NOTABLE_WARP:
        moved += f" and warped by {placed.warp:.1f} px"
    if np.isfinite(placed.on_somata):
        yield finding(
            "rois-miss-somata",
            f"The given ROIs miss the somata in the mean image: {placed.on_somata:.0%} lie on one, about as "
            "many as by chance, and no shift or turn makes them fit. They were left where they are. If they "
            "are meant for somata, check that they belong to this field and are not mirrored or transposed. "
            "If they are not, pass --target processes.",
            placed.on_somata,
        )
    elif placed.from_result:
        text = f"The ROIs of the earlier result were {moved}, so that its field fits this one."
        yield finding("rois-from-result", text, distance)
    else:
        yield finding(
            "rois-moved",
            f"The given ROIs were {moved}, because they lay beside the somata in the mean image and clearly "
            "fit them there. Check the outlines in the report. To keep ROIs where they were drawn, pass "
            "--target processes.",
            distance,
        )
    if gone := len(placed.out_of_view):
        text = (
            f"The move took {count(gone, 'given ROI')} mostly out of this field. Such an ROI keeps its row "
            "and its name, but is rejected."
        )
        yield with_rois(finding("rois-out-of-view", text, gone), plane.rois.roi[placed.out_of_view])
