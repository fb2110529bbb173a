"""Were cells found, and can the light of each be told from that of its surroundings?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding

if TYPE_CHECKING:
    from acimg.checks.records import MeasuredPlane


def search(plane: "MeasuredPlane") -> Iterator[Finding]:
    """Say what limited the search for cells, or what was done to ROIs that the user gave."""
    from acimg.stages.segmentation.activity import LEAST_BINS

    if plane.segmentation.bins < LEAST_BINS and plane.rois.name is None:
        text = "The recording is too short to find cells by their activity."
        yield finding("too-short-for-activity", text, plane.segmentation.bins)
    if (moved := plane.segmentation.moved) is not None and moved.any():
        yield finding(
            "rois-moved",
            f"The given ROIs were moved by ({moved[0]}, {moved[1]}) px in (y, x), so that suite2p's mean "
            "image fits this one.",
            np.hypot(*moved),
        )
    if not plane.traces.neuropil_found:
        yield finding(
            "no-free-neuropil",
            "The ROIs leave no neuropil free, so the neuropil trace includes them and too much is "
            "subtracted.",
        )


def accepted_cells(plane: "MeasuredPlane") -> Iterator[Finding]:
    from acimg.stages.roi_table import CLASSIFIER, CROWDED, PERSON

    rois = plane.rois
    if not rois.accepted.any() and np.isin(rois.decided_by, [PERSON, CLASSIFIER]).any():
        yield finding("no-cells", "No cell is left after the review.")
    elif not rois.accepted.any():
        yield finding(
            "no-cells", "No cells were found. Check --channel and --pixel-size, and look at the mean image."
        )
    if crowded := sum(CROWDED in flags for flags in rois.flags[rois.accepted]):
        yield finding(
            "cells-crowded",
            f"Neighbours almost cover {count(crowded, 'cell')}, flagged '{CROWDED}'. The light of the "
            "neighbours stays in such a trace.",
            crowded,
        )


def shared_between_planes(duplicates: int) -> Iterator[Finding]:
    if duplicates:
        yield finding(
            "cells-in-several-planes",
            f"The planes share cells, which adds {count(duplicates, 'accepted ROI')}. cluster, map and "
            "decode count each cell once. In your own analyses, keep the ROIs whose duplicate_of is -1.",
            duplicates,
        )


def shape_of_traces(cells: int, frames: int) -> Iterator[Finding]:
    """For an array of traces whose axes nothing else confirms."""
    if cells > 2 * frames:
        yield finding(
            "traces-transposed",
            f"There are {cells:,} cells of only {frames:,} frames. If that is the wrong way round, transpose "
            "them.",
            cells / frames,
        )
