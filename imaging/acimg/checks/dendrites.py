"""Has each spine a shaft whose share could be taken out of its trace?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois

if TYPE_CHECKING:
    from acimg.checks.records import MeasuredPlane


def without_shaft(plane: "MeasuredPlane") -> Iterator[Finding]:
    from acimg.stages.roi_table import NO_SHAFT

    rois = plane.rois
    if len(alone := rois.roi[rois.accepted & (np.char.find(rois.flags, NO_SHAFT) >= 0)]):
        text = (
            f"No shaft lies beside {count(len(alone), 'spine')}, so the spikes of the whole neuron were not "
            "subtracted there. If you gave --rois, add an outline of the dendrite to them."
        )
        yield with_rois(finding("spines-without-shaft", text, len(alone)), alone)
