"""Which pixels are summed into the fluorescence and the neuropil of some ROIs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.tasks import Run, in_turn
from acimg.stages.traces.neuropil import Fill, neuropil_mask, plan_fill
from acimg.stages.traces.weights import RankedRois, Weights, demixing_weights, mean_weights


@dataclass(frozen=True)
class Sums:
    footprints: list[Footprint]  # all those of the plane
    rows: Array  # the ones that get traces, in the order of the next two
    weights: Weights
    fill: Fill
    neuropil_found: bool  # False if the ROIs leave no pixel free


def plan_sums(
    rois: RankedRois, rows: Array | None, visible: Array, sigmas: Array, *, demix: bool, run: Run = in_turn
) -> Sums:
    """Return the weights for all ROIs or some ``rows``. ``sigmas`` are the neuropil's (y, x) in pixels."""
    footprints, (height, width) = rois.footprints, visible.shape
    rows = np.arange(len(footprints)) if rows is None else rows
    weigh = (
        partial(demixing_weights, rois, (height, width), rows)
        if demix
        else partial(mean_weights, [footprints[row] for row in rows], (height, width))
    )
    weights, (mask, found) = run([weigh, partial(neuropil_mask, footprints, visible, without_halos=demix)])
    return Sums(footprints, rows, weights, plan_fill(weights.matrix, mask, sigmas), found)
