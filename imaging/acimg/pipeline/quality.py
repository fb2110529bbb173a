"""The few numbers that say whether a session was good."""

from dataclasses import dataclass

import numpy as np

from acimg.base.records import take
from acimg.store.results import Stored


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
