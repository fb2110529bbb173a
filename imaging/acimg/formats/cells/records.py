"""What every reader of another program's cells returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.formats.movies.recording import Facts, positive
from acimg.formats.streams import Streams
from acimg.stages.segmentation.given import GivenRois

FACTS = {"fs": "fs", "pixel_size": "pixel_size_um", "pixel_aspect": "pixel_aspect", "scan_time": "scan_s"}
"""The settings that a file can state as ``Facts``, with the name of each there."""
_OUTLINE = 0.2  # share of a footprint's peak


@dataclass(frozen=True, kw_only=True)
class ForeignPlane:
    """One plane of another program's result. A field is None if the program did not keep it."""

    rois: GivenRois
    shape: tuple[int, int]
    f: Rows  # the fluorescence
    f_neuropil: Rows | None = None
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
    behaviour: Streams = field(default_factory=Streams)
    trials: dict[str, Array] | None = None  # those in acimg's own export, with ``blank`` and ``excluded``


def scan_time(delays: Array, plane: ForeignPlane) -> float | None:
    """Return the seconds that a frame's scan takes, given the delay with which each ROI is scanned."""
    if not np.any(delays):
        return 0.0 if len(delays) else None
    centres = [footprint.centre for footprint in plane.rois.footprints]
    lines = float(np.nansum(np.array(centres if plane.centres is None else plane.centres)[:, 0]))
    return positive(np.sum(delays) * plane.shape[0] / lines) if lines else None


def uneven(times: Array, fs: float) -> Array | None:
    """Return ``times`` (frames, planes) counted from the first, or None if they follow from the rate."""
    even = times[0] + np.arange(len(times))[:, None] / fs
    return None if np.allclose(times, even, rtol=0, atol=1e-6 / fs) else times - times[0, 0]


def weighted_footprint(y: Array, x: Array, weights: Array) -> Footprint | None:
    """Return a footprint whose outline leaves out the faint pixels, or None if no weight is positive."""
    if not (lit := weights > 0).any():
        return None
    relative = (weights[lit] / weights[lit].max()).astype(np.float32)
    return Footprint(y[lit].astype(int), x[lit].astype(int), np.maximum(relative, 1e-3), relative >= _OUTLINE)
