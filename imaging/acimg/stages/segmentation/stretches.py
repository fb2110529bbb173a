"""Join what was found in the stretches of a long recording, each of which is searched on its own.

Longer time bins would average a cell's transients away, and one search of all bins would drown a cell that
fires in only a part of the recording.
"""

from dataclasses import replace

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import AT_LIMIT, Tests, judge
from acimg.stages.segmentation.selection import overlaps
from acimg.stages.segmentation.tiles import Finds

_SAME = 0.4  # intersection over union of two outlines of one source
_COVERED = 0.6  # share of an outline that lies on better ROIs of other stretches, from which it adds nothing
_MAJORITY = 1 / 3  # the share of a source's signal that must be in the stretches that accept it


def join_stretches(parts: list[Finds], tests: Tests) -> Finds:
    """Return each ROI once, as the stretch that shows it best outlines it. The best scores come first."""
    if len(parts) == 1:
        return parts[0]
    found = [c for part in parts for c in part.candidates]
    stretch = np.repeat(np.arange(len(parts)), [len(part.candidates) for part in parts])
    scores, shape = np.array([judge(c, tests).score for c in found]), parts[0].covariance.shape
    accepted, activity = scores >= AT_LIMIT, np.array([c.activity for c in found])
    common, area = overlaps(found, found, shape), np.array([c.footprint.area for c in found])
    kept, outvoted = np.zeros((2, len(found)), bool)
    seen_in = np.zeros((len(found), len(parts)), bool)
    links = [slice(*common.indptr[row : row + 2]) for row in range(len(found))]
    for row, link in enumerate(links):
        others, shared = common.indices[link], common.data[link]
        views = others[shared > _SAME * (area[row] + area[others] - shared)]
        seen_in[row, stretch[views]] = True
        outvoted[row] = accepted[row] and not _confirmed([found[i] for i in views], accepted[views])
    # Rejected sources are many in real tissue, and all of them together would leave no neuropil.
    room = np.bincount(stretch[~accepted], minlength=1).max()
    for row in np.lexsort((-scores, -activity, ~accepted)).tolist():
        others, shared = common.indices[links[row]], common.data[links[row]]
        same = (shared > _SAME * (area[row] + area[others] - shared)) & (stretch[others] != stretch[row])
        unseen = kept[others] & ~seen_in[others, stretch[row]]  # its own stretch told it from the other ones
        if outvoted[row] or kept[others[same]].any() or shared[unseen].sum() > _COVERED * area[row]:
            continue
        kept[row], room = accepted[row] or room > 0, room - (not accepted[row])
    return replace(
        parts[0],
        candidates=[found[row] for row in np.argsort(-scores, kind="stable").tolist() if kept[row]],
        covariance=np.mean([part.covariance for part in parts], axis=0),
        expected_false=sum(part.expected_false for part in parts),
    )


def _confirmed(views: list[Candidate], accepted: Array) -> bool:
    """Return whether a source is a cell, given its ``views`` in several stretches and which were accepted.

    A dendrite that is seen in many stretches passes in one of them by chance, so the clear views vote.
    """
    signal = np.array([c.clarity**2 for c in views])
    in_image = (accepted & np.array([c.anatomy >= 1 or c.clarity == 0 for c in views])).any()
    return bool(in_image or signal[accepted].sum() >= _MAJORITY * signal.sum())
