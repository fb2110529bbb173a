"""Do the response windows hold the responses?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.text import count
from acimg.checks.finding import Finding, finding

if TYPE_CHECKING:
    from acimg.analysis.responses.design import Design

_CUT = 0.6  # of the length that a window should have
_UNEVEN = 3.0  # times the shortest usual interval that a quarter of the intervals exceed
_AS_EVENTS = "Attach them with `acimg behaviour`"


def rows_are_events(table: str, kinds: list[str], rows: int) -> Finding:
    return finding(
        "rows-are-events",
        f"In {table}, the {count(rows, 'row')} of {' and '.join(map(repr, kinds))} come in irregular bursts, "
        "like an animal's actions. As trials they would cut every response window short, so they are left "
        f"out. {_AS_EVENTS}, or name the stimuli that are trials with --only.",
        rows,
    )


def cut_short(design: "Design", crowding: list[str]) -> Iterator[Finding]:
    """``crowding`` names the kinds of rows that look like an animal's actions."""
    if design.window:
        if design.window[1] > design.interval + design.period:
            yield finding(
                "windows-overlap",
                f"The response window ends {design.window[1]:g} s after the onset, but trials follow each "
                f"other from {design.interval:.3g} s on. The next trial's response then counts too. Shorten "
                "--window.",
                design.interval,
            )
        return
    ends, gaps = design.stimulus_ends, np.minimum(design.gaps if design.gaps is not None else 0, 1e9)
    within_stimulus = ends + design.period < _CUT * np.nan_to_num(design.usual_durations)
    uneven = crowding or np.percentile(gaps, 75) > _UNEVEN * design.interval
    if (short := within_stimulus | (bool(uneven) & (ends < _CUT * design.wanted))).any():
        worst = int(np.argmin(np.where(short, ends / design.wanted, np.inf)))
        cause = f"rows of {' and '.join(map(repr, crowding))}" if crowding else "other rows"
        yield finding(
            "windows-short",
            f"The response window of {design.names[worst]!r} is cut short, from {design.wanted[worst]:.3g} "
            f"to {ends[worst]:.2g} s, because {cause} follow that soon. If some rows are no trials, such as "
            "licks or rewards, name those that are with --only. Or set the window with --window.",
            ends[worst],
        )


def outlasted(end: float, design: "Design") -> Iterator[Finding]:
    """``end`` is the time in seconds until which the cells respond if the windows miss much of that, or 0."""
    if end:
        yield finding(
            "response-outlasts-window",
            f"The cells go on responding until about {end:.3g} s after the onset, but the response window "
            f"ends at {design.stimulus_ends.min():.3g} s, so tests and tuning curves miss much of the "
            f"response. To include it, attach the trials again with --window {design.start:g} "
            f"{max(end, design.response):.3g}.",
            end,
        )


def late_in_stimulus(lag: float) -> Finding:
    return finding(
        "response-late",
        f"The population's response begins only {lag:.2g} s after the onsets, though within the stimuli. "
        "That suits a ramp or a moving stimulus. For an abrupt one, check the table's clock and "
        "--time-offset.",
        lag,
    )


def drifting(error: float, seconds: float, fs: float, *, in_seconds: bool) -> Iterator[Finding]:
    """``error`` is the share by which the frames' clock runs ahead over these ``seconds`` of trials, or 0."""
    if error:
        remedy = (
            f"A frame rate of {fs * (1 + error):.5g} Hz, in place of {fs:.5g} Hz, would fit. Run again with "
            f"--fs {fs * (1 + error):.5g}, or time the trials by the frame clock with --sync."
            if in_seconds
            else "Frames may have been dropped, or the table's frames were computed from a wrong frame rate."
        )
        yield finding(
            "onsets-drift",
            "The responses drift against the onsets: by the last trial they come "
            f"{abs(error) * seconds:.2g} s {'later' if error > 0 else 'earlier'} than in the first, and "
            f"slide out of their window. {remedy}",
            fs * (1 + error),
        )
