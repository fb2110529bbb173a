"""Do the response windows hold the responses?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.finding import Finding, finding

_CUT = 0.6  # of the length that a window should have
_UNEVEN = 3.0  # times the shortest usual interval from which a pause shows that there could be more room
_AS_EVENTS = "Attach them with `acimg behaviour`"


@dataclass(frozen=True, kw_only=True)
class Windows:
    """The response windows of a table's stimuli. Times are in seconds from the onset."""

    names: list[str]
    start: float
    ends: Array
    wanted: Array  # where each would end if no trial followed
    durations: Array  # NaN where none is stated
    is_set: bool  # by the user
    interval: float  # the shortest usual time between onsets
    pauses: Array  # that often lie before or after each stimulus's trials
    period: float  # between frames


def rows_are_events(table: str, kinds: list[str], rows: int) -> Finding:
    return finding(
        "rows-are-events",
        f"In {table}, the {count(rows, 'row')} of {' and '.join(map(repr, kinds))} come in bouts, "
        "like an animal's actions. As trials they would cut every response window short, so they are left "
        f"out. {_AS_EVENTS}, or name the stimuli that are trials with --only.",
        rows,
    )


def cut_short(windows: Windows, crowding: list[str]) -> Iterator[Finding]:
    """``crowding`` names the kinds of rows that look like an animal's actions."""
    if windows.is_set:
        if windows.ends[0] > windows.interval + windows.period:
            yield finding(
                "windows-overlap",
                f"The response window ends {windows.ends[0]:g} s after the onset, but trials follow each "
                f"other from {windows.interval:.3g} s on. The next trial's response then counts too. Shorten "
                "--window.",
                windows.interval,
            )
        return
    ends = windows.ends
    within_stimulus = ends + windows.period < _CUT * np.nan_to_num(windows.durations)
    uneven = bool(crowding) | (windows.pauses > _UNEVEN * windows.interval)
    if (short := within_stimulus | (uneven & (ends < _CUT * windows.wanted))).any():
        worst = int(np.argmin(np.where(short, ends / windows.wanted, np.inf)))
        cause = f"rows of {' and '.join(map(repr, crowding))}" if crowding else "other rows"
        yield finding(
            "windows-short",
            f"The response window of {windows.names[worst]!r} is cut short, from {windows.wanted[worst]:.3g} "
            f"to {ends[worst]:.2g} s, because {cause} follow that soon. If some rows are no trials, such as "
            "licks or rewards, name those that are with --only. Or set the window with --window.",
            ends[worst],
        )


def outlasted(end: float, windows: Windows) -> Iterator[Finding]:
    """``end`` is the time in seconds until which the cells respond if the windows miss much of that, or 0."""
    if end:
        yield finding(
            "response-outlasts-window",
            f"The cells go on responding until about {end:.3g} s after the onset, but the response window "
            f"ends at {windows.ends.min():.3g} s, so tests and tuning curves miss much of the "
            f"response. To include it, attach the trials again with --window {windows.start:g} "
            f"{max(end, windows.ends.max()):.3g}.",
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


def pooled(windows: list[tuple[float, float] | None]) -> Iterator[Finding]:
    """``windows`` has the window that was set for each session's trials, or None for the default."""
    if len(kinds := dict.fromkeys(windows)) > 1:
        listed = " and ".join(
            "the default" if one is None else f"{one[0]:g} to {one[1]:g} s" for one in kinds
        )
        yield finding(
            "windows-differ",
            f"The sessions have different response windows: {listed}. That alone sets their responses "
            "apart. Attach all their trials with the same --window.",
        )
