"""Were cells found, and can the light of each be told from that of its surroundings?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois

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
    if crowded := len(ids := rois.roi[rois.accepted & (np.char.find(rois.flags, CROWDED) >= 0)]):
        found = finding(
            "cells-crowded",
            f"Neighbours almost cover {count(crowded, 'cell')}, flagged '{CROWDED}'. The light of the "
            "neighbours stays in such a trace.",
            crowded,
        )
        yield with_rois(found, ids)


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


def views_disagree(plane: str, file: str, rois: int, *, plane_used: bool) -> Finding:
    """For a suite2p plane whose decisions in ``file`` differ from those of the combined view."""
    used, other = (plane, "combined") if plane_used else ("combined", plane)
    remedy = (
        f"To use the combined view's, save them again in suite2p, or pass the folder {other} itself."
        if plane_used
        else f"To use those of {other}, move the folder combined away."
    )
    return finding(
        "views-disagree",
        f"suite2p's {plane}/{file} and combined/{file} disagree on {count(rois, 'ROI')}. The decisions in "
        f"{used} were used, since they seem to be the later ones. {remedy}",
        rois,
    )


def combined_view_unmatched(plane: str, rois: int) -> Finding:
    return finding(
        "rois-in-one-view",
        f"suite2p's {plane} and its combined view do not list the same ROIs: they differ by {rois:,}, as "
        f"after merging or drawing. Only the ROIs of {plane} were taken. To take those of the combined view, "
        "pass the folder combined itself.",
        rois,
    )
