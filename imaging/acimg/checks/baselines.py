"""Is the baseline F0 the light of a cell at rest? If it is not, dF/F has the wrong size."""

from collections.abc import Iterator

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois
from acimg.checks.records import MeasuredPlane
from acimg.stages.roi_table import LOW_BASELINE, RISING_BASELINE

_SHORT_BLOCK = 4.0  # s
_RISEN = 0.05  # of the cells; a few are always busy for long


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
    if (risen := sum(RISING_BASELINE in text for text in flags)) > max(_RISEN * len(flags), 1):
        yield finding(
            "baseline-rising",
            f"The baseline of {count(risen, 'cell')} climbs, and is flagged '{RISING_BASELINE}'. If that is "
            "a long response and not drift, dF/F has lost it. Run again with a window that is twice as long "
            "as the response: if the response lasts 60 s, pass --baseline-window 120.",
            risen,
        )


def window(used: float, needed: int) -> Iterator[Finding]:
    """``needed`` is the shortest window, in seconds, that keeps the response to the longest stimulus."""
    if needed > used:
        yield finding(
            "baseline-window-short",
            f"Some stimuli are so long that a baseline over {used:g} s may swallow the response. Process the "
            f"movie again with --baseline-window {needed}.",
            needed,
        )
