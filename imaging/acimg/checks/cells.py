"""Were cells found, and can the light of each be told from that of its surroundings?"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois

if TYPE_CHECKING:
    from acimg.checks.records import Assumptions, MeasuredPlane
    from acimg.stages.roi_table import Crosstalk

_CLEAREST = 16  # ROIs; if these have no signal but that of their surround, no ROI has
_MOSTLY = 0.75  # share of them


def search(plane: "MeasuredPlane") -> Iterator[Finding]:
    """Say what limited the search for cells."""
    from acimg.stages.segmentation.activity import LEAST_BINS

    if plane.segmentation.bins < LEAST_BINS and plane.rois.name is None:
        text = "The recording is too short to find cells by their activity."
        yield finding("too-short-for-activity", text, plane.segmentation.bins)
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


def shared_between_planes(
    duplicates: Array, crosstalk: Iterable["Crosstalk"], *, depths_known: bool
) -> Iterator[Finding]:
    """``duplicates`` has the ids of all ROIs that are a second view of a cell, including the ghosts."""
    advice = (
        "cluster, map and decode count each cell once. In your own analyses, keep the ROIs whose "
        "duplicate_of is -1."
    )
    for leak in crosstalk:
        found = finding(
            "planes-crosstalk",
            f"Planes {leak.planes[0]} and {leak.planes[1]} lie {leak.apart_um:.0f} µm apart, but about "
            f"{leak.share:.0%} of a cell's light shows in the other plane too. This crosstalk adds "
            f"{count(len(leak.ghosts), 'ghost ROI')}, marked in duplicate_of. {advice} A real cell that "
            "overlaps a ghost keeps the ghost's transients, so check how the microscope separates its beams, "
            "or unmix the planes before you process them.",
            leak.share,
        )
        yield with_rois(found, leak.ghosts)
        duplicates = np.setdiff1d(duplicates, leak.ghosts)
    if len(duplicates):
        text = f"The planes share cells, which adds {count(len(duplicates), 'accepted ROI')}. {advice}"
        if not depths_known:
            text += " If the planes lie too far apart to cut the same soma, the cause is crosstalk."
        yield with_rois(finding("cells-in-several-planes", text, len(duplicates)), duplicates)


def erased_signal(assumed: "Assumptions", plane: "MeasuredPlane") -> Iterator[Finding]:
    """Say if even the clearest ROIs hold only the signal of their surround, and dF/F has lost that."""
    from acimg.stages.traces.shared_signal import shared_signal

    rois, traces, used = plane.rois, plane.traces, assumed.used
    # A spine's dF/F is meant to lack the signal that it shares with its dendrite.
    cells = np.flatnonzero(rois.accepted & (True if rois.parent is None else rois.parent < 0))
    rows = np.sort(cells[np.argsort(-rois.snr[cells], kind="stable")[:_CLEAREST]])
    if traces.relative or not len(rows):
        return
    f, neuropil, dff = traces.f[rows], traces.f_neuropil[rows], traces.dff[rows]
    shared = shared_signal(f, neuropil, dff, traces.block_starts, used.fs, used.baseline_window)
    if shared.erased.mean() >= _MOSTLY:
        size, kept = (np.median(values[shared.erased]) for values in (shared.size, shared.kept))
        found = finding(
            "signal-subtracted",
            f"The light of the ROIs changes by about {size:.0%}, but their surround changes with it, so "
            f"subtracting the neuropil leaves {max(kept, 0):.0%} of that in dF/F. Even the clearest ROIs "
            "have hardly any other signal. If the shared signal is what you measure, as with a transmitter "
            "sensor or a label in the neuropil, run again with --neuropil-coefficient 0.",
            size,
        )
        yield with_rois(found, rois.roi[rows[shared.erased]])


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
