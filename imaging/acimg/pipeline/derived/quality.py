"""The few numbers that describe a whole session, for its report and for the table of a batch."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.checks.ranges import SessionFigures
from acimg.pipeline.derived.views import axial_noise, bleaching, calm_axial
from acimg.stages.segmentation.score import AT_LIMIT
from acimg.stages.traces.recording_decay import RecordingDecay, recording_decay
from acimg.stages.traces.time_lapse import SLOWEST_FS
from acimg.store.results import Plane, Stored

_ACTIVE_SNR = 3.0  # from which an ROI counts as active if no search measured its activity
_FEWEST = 20  # cells; with fewer, one chance find in the noise would be a large share
_OUT_OF_FOCUS = 0.25  # of the axial evidence
_AXIAL_NOISES = 3.0  # standard deviations that it must reach too, which matters in dim frames


@dataclass(frozen=True)
class Quality:
    cells: int
    active: int  # those of them that have transients
    false_share: float  # of those that the search accepted, the share that noise is expected to have made
    snr: float  # the cells' median, or NaN without any
    noise: float  # likewise, in one frame of dF/F
    motion_um: float  # the 95th percentile of the shifts
    bad_frames: int
    tau_s: float  # the median decay time of the cells that have one, or NaN


def quality(stored: Stored) -> Quality:
    rois, planes = take(stored.rois, stored.rois.accepted), stored.planes
    motion = np.concatenate([np.hypot(*(plane.shifts * stored.settings.pixel_sides).T) for plane in planes])
    snr, noise = (float(np.median(values)) if len(values) else np.nan for values in (rois.snr, rois.noise))
    bad = sum(int(plane.bad_frames.sum()) for plane in planes)
    active = int(np.where(np.isfinite(rois.activity), rois.activity > 0, rois.snr >= _ACTIVE_SNR).sum())
    shift, tau = float(np.percentile(motion, 95)), decay_of_cells(planes).tau
    return Quality(len(rois.roi), active, false_share(stored), snr, noise, shift, bad, tau)


def decay_of_cells(planes: list[Plane]) -> RecordingDecay:
    """Return the recording's decay time, from the accepted ROIs of all its planes."""
    taus = [plane.rois.tau_s[plane.rois.accepted] for plane in planes if plane.rois.tau_s is not None]
    return recording_decay(np.concatenate([np.zeros(0), *taus]))


def false_share(stored: Stored) -> float:
    """Return the share of the automatically accepted ROIs that noise is expected to have made.

    It is NaN if no search was made, or if its version did not measure that.
    """
    expected = sum(plane.segmentation.expected_false for plane in stored.planes)
    accepted = sum(plane.segmentation.rois.passes(AT_LIMIT).sum() for plane in stored.planes)
    return float(np.minimum(expected / accepted, 1)) if accepted else np.nan


def session_figures(stored: Stored) -> SessionFigures:
    """Return the numbers that ``checks.ranges`` compares with their usual ranges."""
    summary, planes, rois = quality(stored), stored.planes, stored.rois
    active = rois.snr[rois.accepted & (rois.found_by != "anatomy")]
    losses = [faded.loss for faded in map(bleaching, planes) if faded]
    axial = [_out_of_focus(plane) for plane in planes if np.isfinite(plane.axial).any()]
    return SessionFigures(
        snr=float(np.median(active)) if len(active) else np.nan,
        false_share=100 * summary.false_share if summary.cells >= _FEWEST else np.nan,
        noise=100 * summary.noise / np.sqrt(max(stored.settings.fs, SLOWEST_FS)),
        motion=summary.motion_um if np.isfinite(planes[0].registration.match).any() else np.nan,
        focus=100 * float(np.mean(axial)) if axial else np.nan,
        bleaching=100 * max(losses, default=np.nan),
        bad_frames=100 * summary.bad_frames / (len(planes) * len(planes[0].time_s)),
    )


def _out_of_focus(plane: Plane) -> Array:
    return np.asarray(calm_axial(plane) > max(_OUT_OF_FOCUS, _AXIAL_NOISES * axial_noise(plane)))
