"""Traces at a tracked cell's place, in a session in which it was not detected."""

import numpy as np

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.matches import Matching
from acimg.analysis.tracking.outputs import Filled
from acimg.analysis.tracking.undetected import undetected_cells
from acimg.analysis.tracking.warp import Warp
from acimg.base.footprints import shared_pixels
from acimg.base.tasks import Runner
from acimg.pipeline.curation.edited_rois import retrace
from acimg.stages.outputs import TRACES
from acimg.store.results import Stored

_ITSELF = 0.3  # intersection over union from which a rejected ROI is this cell


def fill_session(
    stored: Stored,
    plane: int,
    number: int,
    fields: list[Field],
    warps: list[Warp],
    matching: Matching,
    runner: Runner,
) -> Filled:
    base = stored.planes[plane]
    cells, placed = undetected_cells(number, fields, warps, matching, base.registration.visible)
    if not cells:
        return Filled(
            cell=np.zeros(0, int), **dict.fromkeys(TRACES, np.zeros((0, len(base.time_s)), np.float32))
        )
    _, rows, overlap = shared_pixels(placed, base.footprints, base.shape)
    kept = np.flatnonzero(
        base.rois.accepted | ~np.isin(np.arange(len(base.footprints)), rows[overlap >= _ITSELF])
    )
    footprints, scores = (
        [base.footprints[row] for row in kept] + placed,
        np.r_[base.rois.score[kept], np.full(len(placed), 0.5)],
    )
    found = retrace(stored, plane, footprints, scores, len(kept) + np.arange(len(placed)), runner)
    return Filled(cell=np.array(cells), **{name: found.named(name) for name in TRACES})
