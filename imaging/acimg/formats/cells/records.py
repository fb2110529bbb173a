"""What every reader of another program's cells returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.formats.movies.recording import Facts
from acimg.stages.segmentation.given import GivenRois

_OUTLINE = 0.2  # share of a footprint's peak


@dataclass(frozen=True, kw_only=True)
class ForeignPlane:
    """One plane of another program's result. A field is None if the program did not keep it."""

    rois: GivenRois
    shape: tuple[int, int]
    raw: Array  # (2, ROIs, frames): fluorescence and neuropil
    relative: bool = False  # the fluorescence is 1 + dF/F, whose baseline is not to be sought again
    offset: float = 0.0  # frames by which it is scanned after the first plane
    centres: Array | None = None  # (ROIs, 2) if the footprints only stand in for places, with NaN for none
    shifts: Array | None = None  # (frames, 2)
    match: Array | None = None
    bad_frames: Array | None = None
    images: dict[str, Array] = field(default_factory=dict)  # mean, max, covariance and structural
    labelled: Array | None = None


@dataclass(frozen=True)
class Foreign:
    format: str
    files: list[Path]
    planes: list[ForeignPlane]
    facts: Facts
    stated: dict[str, Any] = field(default_factory=dict)  # the settings that the program was run with
    start: float = 0.0  # s; the time of the first frame, on the clock of its trials


def weighted_footprint(y: Array, x: Array, weights: Array) -> Footprint | None:
    """Return a footprint whose outline leaves out the faint pixels, or None if no weight is positive."""
    if not (lit := weights > 0).any():
        return None
    relative = (weights[lit] / weights[lit].max()).astype(np.float32)
    return Footprint(y[lit].astype(int), x[lit].astype(int), np.maximum(relative, 1e-3), relative >= _OUTLINE)
