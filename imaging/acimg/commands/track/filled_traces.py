"""Traces at a tracked cell's place, in a session in which it was not detected."""

import numpy as np

from acimg.analysis.tracking.outputs import Filled
from acimg.base.footprints import Footprint, shared_pixels
from acimg.base.tasks import Runner
from acimg.pipeline.curation.edited_rois import retrace
from acimg.stages.outputs import TRACES
from acimg.stages.roi_table import OUT_OF_VIEW
from acimg.stages.traces.weights import RankedRois
from acimg.store.results import Stored

_ITSELF = 0.3  # intersection over union from which a rejected ROI is this cell


def fill_session(
    stored: Stored, plane: int, cells: list[int], placed: list[Footprint], runner: Runner
) -> Filled:
    """Return the traces of tracked ``cells`` whose outlines were ``placed`` in a plane that lacks them."""
    base = stored.planes[plane]
    if not cells:
        return Filled(
            cell=np.zeros(0, int), **dict.fromkeys(TRACES, np.zeros((0, len(base.time_s)), np.float32))
        )
    _, rows, overlap = shared_pixels(placed, base.footprints, base.shape)
    kept = np.flatnonzero(
        base.rois.accepted | ~np.isin(np.arange(len(base.footprints)), rows[overlap >= _ITSELF])
    )
    # An ROI that was rejected only for leaving the view is still a cell whose light must be cancelled.
    accepted = base.rois.accepted | (base.rois.reason == OUT_OF_VIEW)
    rois = RankedRois(  # the placed cells rank as only just accepted
        footprints=[base.footprints[row] for row in kept] + placed,
        scores=np.r_[base.rois.score[kept], np.full(len(placed), stored.settings.min_score)],
        accepted=np.r_[accepted[kept], np.ones(len(placed), bool)],
    )
    found = retrace(stored, plane, rois, len(kept) + np.arange(len(placed)), runner)
    return Filled(cell=np.array(cells), **{name: found.named(name) for name in TRACES})
