"""The few numbers that say whether a session was good."""

from dataclasses import dataclass

import numpy as np

from acimg.base.records import take
from acimg.pipeline.derived.views import bleaching, calm_axial
from acimg.store.results import Stored

GRADES = "good", "fair", "poor"
_OUT_OF_FOCUS = 0.25  # of the axial evidence


@dataclass(frozen=True)
class Quality:
    cells: int
    snr: float  # the cells' median, or NaN without any
    noise: float  # likewise, in one frame of dF/F
    motion_um: float  # the 95th percentile of the shifts
    bad_frames: int


def quality(stored: Stored) -> Quality:
    rois, planes = take(stored.rois, stored.rois.accepted), stored.planes
    motion = np.concatenate([np.hypot(*(plane.shifts * stored.settings.pixel_sides).T) for plane in planes])
    snr, noise = (float(np.median(values)) if len(values) else np.nan for values in (rois.snr, rois.noise))
    bad = sum(int(plane.bad_frames.sum()) for plane in planes)
    return Quality(len(rois.roi), snr, noise, float(np.percentile(motion, 95)), bad)


@dataclass(frozen=True)
class Check:
    """One figure beside its reference range, which is a rule of thumb."""

    name: str
    value: float
    unit: str
    good: float  # values on the far side of this from ``poor`` are good
    poor: float

    @property
    def grade(self) -> str:
        place = (self.value - self.good) / (self.poor - self.good)
        return GRADES[int(place > 0) + int(place > 1)]


def checks(stored: Stored) -> list[Check]:
    """Those that the result allows."""
    own, planes, rois = quality(stored), stored.planes, stored.rois
    active = rois.snr[rois.accepted & (rois.found_by != "anatomy")]
    losses = [faded.loss for faded in map(bleaching, planes) if faded]
    axial = [calm_axial(plane) > _OUT_OF_FOCUS for plane in planes if np.isfinite(plane.axial).any()]
    moved, frames = np.isfinite(planes[0].registration.match).any(), len(planes) * len(planes[0].time_s)
    found = [
        Check("median SNR of active cells", float(np.median(active)) if len(active) else np.nan, "", 5, 3),
        Check("ΔF/F noise in one second", 100 * own.noise / np.sqrt(stored.settings.fs), "%", 8, 20),
        Check("motion, 95th percentile", own.motion_um if moved else np.nan, " µm", 6, 15),
        Check("of the time out of focus", 100 * float(np.mean(axial)) if axial else np.nan, "%", 5, 20),
        Check("bleaching", 100 * max(losses, default=np.nan), "%", 20, 40),
        Check("of the frames left out", 100 * own.bad_frames / frames, "%", 1, 10),
    ]
    return [check for check in found if np.isfinite(check.value)]


def verdict(stored: Stored, found: list[Check]) -> str:
    """The worst grade."""
    return (
        max((check.grade for check in found), key=GRADES.index) if stored.rois.accepted.any() else GRADES[-1]
    )
