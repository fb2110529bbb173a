"""The decay time of a whole recording, from those of its cells."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array

_SURE = 1.645  # standard deviations, for a confidence of 95% on one side


@dataclass(frozen=True)
class RecordingDecay:
    tau: float  # s; the median of the cells, or NaN without any
    at_least: float  # s; the median is above this with 95% confidence. It is 0 with fewer than five cells.
    at_most: float  # likewise, and infinite with fewer than five
    cells: int  # that have a decay time


def recording_decay(cell_taus: Array) -> RecordingDecay:
    """Return the median of the decay times that are not NaN, with its bounds by the sign test."""
    ordered = np.sort(cell_taus[np.isfinite(cell_taus)])
    if not (cells := len(ordered)):
        return RecordingDecay(np.nan, 0.0, np.inf, 0)
    beyond = int((cells - 1 - _SURE * np.sqrt(cells)) // 2)  # cells that may lie beyond each bound
    low, high = (ordered[beyond], ordered[-1 - beyond]) if beyond >= 0 else (0.0, np.inf)
    return RecordingDecay(float(np.median(ordered)), float(low), float(high), cells)
