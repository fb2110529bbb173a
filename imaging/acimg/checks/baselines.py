"""Is the baseline F0 the light of a cell at rest? If it is not, dF/F has the wrong size."""

from collections.abc import Iterator

import numpy as np

from acimg.base.origins import ESTIMATED
from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois
from acimg.checks.records import Assumptions, MeasuredPlane
from acimg.stages.roi_table import LOW_BASELINE, RISING_BASELINE
from acimg.stages.traces.time_lapse import SLOWEST_FS

_SHORT_BLOCK = 4.0  # s
_RISEN = 0.05  # of the cells; a few are always busy for long
_FEWEST_FRAMES, _ENOUGH_FRAMES = 15, 42  # in the baseline's window


def frames_in_window(assumed: Assumptions, plane: MeasuredPlane) -> Iterator[Finding]:
    """Say if the frames lie so far apart that the baseline's window was lengthened, or should be."""
    seconds, fs = assumed.used.baseline_window, assumed.used.fs
    if plane.traces.relative:
        return
    if (frames := max(round(seconds * fs), 1)) < min(_FEWEST_FRAMES, len(plane.traces.time_s)):
        yield finding(
            "baseline-window-few-frames",
            f"The baseline's window of {seconds:g} s holds only {count(frames, 'frame')}, so F0 follows the "
            "responses, and dF/F comes out too small or zero. Run again with --baseline-window "
            f"{_ENOUGH_FRAMES / fs:.0f}, which holds {_ENOUGH_FRAMES} frames.",
            frames,
        )
    elif fs < SLOWEST_FS and assumed.origins["baseline_window"] == ESTIMATED:
        yield finding(
            "baseline-window-lengthened",
            f"The frames are {1 / fs:.3g} s apart, so the baseline's window was lengthened to {seconds:g} s, "
            f"which holds {frames} frames. If a response lasts over half of that, raise --baseline-window.",
            seconds,
        )


def blocks(plane: MeasuredPlane, fs: float) -> Iterator[Finding]:
    starts = plane.traces.block_starts
    seconds = np.median(np.diff(starts, append=len(plane.traces.time_s))) / fs
    if len(starts) > 1 and seconds < _SHORT_BLOCK:
        yield finding(
            "blocks-short",
            f"Gaps or steps in brightness cut the recording into {len(starts):,} blocks of about "
            f"{seconds:.2g} s. Each has its own baseline, so transients that outlast a block come out too "
            "small. Consider --baseline blocks.",
            seconds,
        )


def of_accepted_cells(plane: MeasuredPlane) -> Iterator[Finding]:
    flags, ids = plane.rois.flags[plane.rois.accepted], plane.rois.roi[plane.rois.accepted]
    if low := int((is_low := np.char.find(flags, LOW_BASELINE) >= 0).sum()):
        found = finding(
            "baseline-low",
            f"The baseline of {count(low, 'cell')} is near or below zero once the neuropil is subtracted. "
            f"Such a trace has the right shape but no reliable size, and is flagged '{LOW_BASELINE}' in the "
            "ROI table.",
            low,
        )
        yield with_rois(found, ids[is_low])
    is_rising = np.char.find(flags, RISING_BASELINE) >= 0
    if (risen := int(is_rising.sum())) > max(_RISEN * len(flags), 1):
        found = finding(
            "baseline-rising",
            f"The baseline of {count(risen, 'cell')} climbs, and is flagged '{RISING_BASELINE}'. If that is "
            "a long response and not drift, dF/F has lost it. Run again with a window that is twice as long "
            "as the response: if the response lasts 60 s, pass --baseline-window 120.",
            risen,
        )
        yield with_rois(found, ids[is_rising])


def window(used: float, needed: int) -> Iterator[Finding]:
    """``needed`` is the shortest window, in seconds, that keeps the response to the longest stimulus."""
    if needed > used:
        yield finding(
            "baseline-window-short",
            f"Some stimuli are so long that a baseline over {used:g} s may swallow the response. Process the "
            f"movie again with --baseline-window {needed}.",
            needed,
        )
