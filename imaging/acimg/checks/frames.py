"""Does every frame show the same tissue, and could it be moved onto the template?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding, with_frames
from acimg.checks.records import Assumptions, MeasuredPlane
from acimg.stages.registration.aligner import NOTICEABLE
from acimg.stages.registration.frame_flags import FrameFlag

_DISTORTION = 0.035  # soma diameters; less does not show in a trace
_UNREGISTERED = 1.0  # px
_LIKENESS = 0.8  # correlation with the start of the recording
_OFTEN_STRIPED = 0.01  # share of the frames
_LISTED_STEPS = 6
_UNCERTAIN_PX, _UNCERTAIN_SOMATA = 0.65, 0.06  # a smaller error of the shifts is lost in the photon noise


def left_out(assumed: Assumptions, plane: MeasuredPlane) -> Iterator[Finding]:
    flags = plane.registration.flags
    if not (bad := int((flags != 0).sum())):
        return
    kinds = ", ".join(
        f"{n:,} {flag.name.lower()}" for flag in FrameFlag if flag and (n := (flags == flag).sum())
    )
    text = (
        f"{bad:,} of {count(len(flags), 'frame')} were left out ({kinds}). Traces are interpolated across "
        "them."
    )
    if (flags == FrameFlag.STRIPED).mean() > _OFTEN_STRIPED:
        text += " If those frames are sound, pass --no-flag-frames."
    if (flags == FrameFlag.UNREGISTRABLE).any() and not plane.registration.tissue_changes:
        text += (
            f" If the tissue moved by more than {assumed.used.max_shift:.0%} of the frame, raise --max-shift."
        )
    yield with_frames(finding("frames-left-out", text, bad), np.flatnonzero(flags) + plane.first_frame)


def brightness_steps(plane: MeasuredPlane) -> Iterator[Finding]:
    misfit = plane.registration.misfit
    where = "" if misfit and len(misfit.gain_steps) else " between files,"
    if len(steps := plane.registration.steps + plane.first_frame):
        text = (
            f"The brightness steps{where} at frame{'s' * (len(steps) > 1)} "
            f"{listed(steps.tolist(), _LISTED_STEPS)}. Each part has its own baseline, so dF/F compares "
            "across them, but F does not. If the digitiser's offset changed too, process the parts "
            "separately."
        )
        yield with_frames(finding("brightness-steps", text, len(steps)), steps)


def files_differ(plane: MeasuredPlane) -> Iterator[Finding]:
    """Name the files that show other tissue than the file before, or the same tissue in another shape."""
    changes, first = plane.registration.tissue_changes, plane.first_frame
    other = [change for change in changes if np.isnan(change.warp)]
    warped = [change for change in changes if np.isfinite(change.warp)]
    if other:
        starts = np.array([change.frame + first for change in other])
        likeness = min(change.likeness for change in other)
        text = (
            f"{_files_at(starts)} another field or other tissue than the file before (correlation "
            f"{likeness:.2f}). Such files are not one recording, and no trace holds for both. Process each "
            f"field's files alone, or keep the first part with --frames {first}-{starts[0] - 1}. If they are "
            "one field on different days, then match the cells with acimg track."
        )
        yield with_frames(finding("files-show-other-tissue", text, likeness), starts)
    if warped:
        starts, warp = np.array([change.frame + first for change in warped]), max(c.warp for c in warped)
        text = (
            f"{_files_at(starts)} the same tissue as the file before, but in another shape, as on another "
            f"day. After the best shift, parts of the field still lie {warp:.0f} px apart, so an ROI does "
            "not cover its cell in both. Process each day's files alone, and match the cells with acimg "
            "track."
        )
        yield with_frames(finding("files-differ-in-shape", text, warp), starts)


def _files_at(starts: Array) -> str:
    if len(starts) == 1:
        return f"The file that starts at frame {starts[0]} shows"
    return f"The files that start at frames {listed(starts.tolist(), _LISTED_STEPS)} each show"


def motion(assumed: Assumptions, plane: MeasuredPlane) -> Iterator[Finding]:
    """Say what motion the registration has left in the frames."""
    registration, used = plane.registration, assumed.used
    if registration.uncorrected > _UNREGISTERED:
        yield finding(
            "not-registered",
            f"The frames were not registered, but a tenth of them lie {registration.uncorrected:.1f} px or "
            "more from the others. Run again without --no-register.",
            registration.uncorrected,
        )
    if registration.tissue_changes:
        return  # they would be mistaken for each of the following faults
    if registration.featureless and used.register:
        yield finding(
            "frames-featureless",
            "The frames share no structure, so they were not registered. Check the shutter, the focus and "
            "--channel.",
        )
    yield from _pooled_shifts(plane)
    harmless = np.fmax(NOTICEABLE, _DISTORTION * plane.segmentation.soma_diameter)
    if registration.distortion > harmless and used.register and not used.nonrigid:
        yield finding(
            "frames-distorted",
            f"Frames are distorted by motion: a rigid shift leaves {registration.distortion:.1f} px in the "
            "worst tenth of them. Run again with --nonrigid.",
            registration.distortion,
        )
    if (likeness := np.nan_to_num(registration.likeness, nan=1).min()) < _LIKENESS:
        yield finding(
            "axial-drift",
            f"The tissue's look changes during the recording (correlation {likeness:.2f} with its start), "
            "which suggests axial drift. Cells may fade or be replaced: check the raster, and consider "
            "--frames.",
            likeness,
        )


def _pooled_shifts(plane: MeasuredPlane) -> Iterator[Finding]:
    frames, error = plane.registration.pooled_frames, plane.registration.shift_error
    if np.isnan(error):
        return
    text = (
        "Single frames have few photons, so each shift was estimated together with those of the frames "
        f"around it, and rests on the light of about {frames:.{int(frames < 10)}f} frames. Faster motion is "
        f"not corrected, and the error of the shifts is estimated at {error:.2f} px."
    )
    if error > np.fmax(_UNCERTAIN_PX, _UNCERTAIN_SOMATA * plane.segmentation.soma_diameter):
        text += (
            " That blurs the cells, and lets motion into their traces. If another channel is brighter, pass "
            "--register-on structural."
        )
        yield finding("shifts-uncertain", text, error)
    else:
        yield finding("shifts-pooled", text, frames)
