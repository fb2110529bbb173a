"""Is it known what the animal did in each trial?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding

_MANY_TRIALS, _MANY_SHARE = 10, 0.1  # without any lick, at the two ends of a session


def waits(name: str | None, events: list[str], signals: list[str]) -> Finding:
    """``name`` is that of --reaction, and the lists have what it could be."""
    known = listed(list(dict.fromkeys(events + signals)), 12)
    cause = (
        f"--reaction names {name!r}, which is not among the attached events{' or signals' * bool(signals)}"
        if name
        else "There is no single attached event with 'lick' in its name"
    )
    remedy = (
        f"Attach it with `acimg behaviour`, or give --reaction with one of: {known}."
        if known
        else "Attach it with `acimg behaviour`, and they are then added."
    )
    return finding("reaction-waits", f"{cause}, so the trials have no columns about the reaction. {remedy}")


def other_kind(column: str, *, is_signal: bool) -> Finding:
    """--exclude names a ``column`` about licks while the reaction is a signal, or the other way round."""
    return finding(
        "reaction-waits",
        f"--exclude names {column}, but the reaction is {'a signal' if is_signal else 'an event'}, which "
        "gives no such column. No trial is left out by it. Check --reaction.",
    )


def trials_beyond_licks(licks: Array, onsets: Array, end: float) -> Iterator[Finding]:
    """``end`` is that of the reaction window, in seconds from an onset."""
    first, last = licks.min(initial=np.inf), licks.max(initial=-np.inf)
    number = int(np.sum((onsets + end < first) | (onsets > last)))
    if number >= min(max(_MANY_TRIALS, _MANY_SHARE * len(onsets)), len(onsets)):
        yield finding(
            "reaction-unknown",
            f"{number:,} of {count(len(onsets), 'trial')} come before the first lick, at {first:.5g} s, or "
            f"after the last, at {last:.5g} s. They count as trials without a lick. If the animal did not "
            "work then, or its licks were not recorded, leave them out by onset_s with --exclude.",
            number,
        )


def startle_unmeasured(unknown: Array) -> Iterator[Finding]:
    if number := int(unknown.sum()):
        yield finding(
            "reaction-unknown",
            f"The startle is unknown in {count(number, 'trial')}, because the signal has too few samples in "
            "--reaction-window or before the onset. Check that it covers the session, and that the window "
            "holds at least 3 samples.",
            number,
        )


def own_columns(names: list[str]) -> Iterator[Finding]:
    if names:
        yield finding(
            "column-not-replaced",
            f"The trial table has its own {listed(names, 7)}, which acimg keeps. To get what follows from "
            "--reaction-window instead, give that column of the table another name.",
        )
