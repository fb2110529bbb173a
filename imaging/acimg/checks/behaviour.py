"""Were the behaviour's files understood, and do their times fit the recording?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding

_LISTED = 8
_CHECK = "Check --fs, --time-offset, and the unit of the times."
_MANY_EVENTS, _MUCH_SIGNAL, _SOME_SIGNAL = 0.1, 1 / 3, 0.02  # shares that lie outside the recording
_SLACK_S = 2.0  # by which two programs that are started by hand differ anyway
_MUCH_MISSING = 0.05  # share of the frames
_BUNCHED, _ENOUGH_EVENTS = 0.2, 20  # share of the recording within which so many events all lie


def of_another_recording() -> Finding:
    return finding(
        "behaviour-unused",
        "The folder's behaviour was attached to another recording, and is not used. Attach this recording's "
        "with `acimg behaviour`.",
    )


def left_out(file: str, names: list[str], reason: str) -> Iterator[Finding]:
    """``reason`` completes the sentence "... were left out, because"."""
    if names:
        verb = "was" if len(names) == 1 else "were"
        text = f"In {file}, {listed(names, _LISTED)} {verb} left out, because {reason}."
        yield finding("behaviour-left-out", text, len(names))


def rows_without(file: str, rows: int, what: str) -> Iterator[Finding]:
    if rows:
        text = f"In {file}, {count(rows, 'row')} without {what} {'was' if rows == 1 else 'were'} left out."
        yield finding("behaviour-rows-left-out", text, rows)


def rows_miscount(file: str, rows: int, frames: int) -> Finding:
    return finding(
        "behaviour-rows-miscount",
        f"{file} has {count(rows, 'row')}, but the recording has {count(frames, 'frame')}. They are paired "
        "from the start. If the difference arose earlier than the end, the signals are off by as much.",
        rows - frames,
    )


def offset_unused(file: str) -> Finding:
    text = f"--time-offset was not applied to {file}, because its rows are tied to the frames themselves."
    return finding("behaviour-offset-unused", text)


def on_assumed_rate(file: str) -> Finding:
    return finding(
        "behaviour-on-assumed-rate",
        f"The times of {file} are in seconds, but the frame rate is assumed. To place them, give --fs.",
    )


def wraps(name: str, low: float, period: float) -> Finding:
    return finding(
        "signal-wraps",
        f"The signal {name} is taken to wrap round from {low + period:.6g} to {low:.6g}, and is not averaged "
        f"across that jump. If that is wrong, attach it again with --wrap {name}=LENGTH, or with 0 for none.",
        period,
    )


def event_times(file: str, times: Array, start: float, stop: float) -> Iterator[Finding]:
    """``times`` are those of all of a file's events. The recording lasts from ``start`` to ``stop``."""
    spans = _spans(times.min(), times.max(), start, stop)
    if outside := int(np.sum((times < start) | (times >= stop))):
        text = f"{outside:,} of the {count(len(times), 'event')} of {file} lie outside the recording. {spans}"
        if (share := outside / len(times)) > _MANY_EVENTS:
            yield finding("behaviour-outside", f"{text} {_CHECK}", share)
        else:
            yield finding("behaviour-overhangs", text, share)
    elif len(times) >= _ENOUGH_EVENTS and times.max() - start < _BUNCHED * (stop - start):
        text = f"All events of {file} lie at the start of the recording. {spans} {_CHECK}"
        yield finding("behaviour-incomplete", text, 1 - (times.max() - start) / (stop - start))


def signal_times(file: str, first: float, last: float, start: float, stop: float) -> Iterator[Finding]:
    """A file's samples run from ``first`` to ``last``, and the recording from ``start`` to ``stop``."""
    beyond = last - first - max(min(last, stop) - max(first, start), 0)
    if beyond > _SLACK_S and (share := beyond / (last - first)) > _SOME_SIGNAL:
        spans = _spans(first, last, start, stop)
        text = f"{share:.0%} of the time in {file} lies outside the recording. {spans}"
        if share > _MUCH_SIGNAL:
            yield finding("behaviour-outside", f"{text} {_CHECK}", share)
        else:
            yield finding("behaviour-overhangs", text, share)


def missing_values(file: str, missing: dict[str, Array]) -> Iterator[Finding]:
    """``missing`` marks, for each signal of a file, the frames in which it has no value."""
    if not (names := [name for name, frames in missing.items() if frames.any()]):
        return
    worst = max(missing.values(), key=np.sum)
    text = (
        f"In {file}, there is no value of {listed(names, _LISTED)} for {'up to ' * (len(names) > 1)}"
        f"{worst.sum():,} of the {count(len(worst), 'frame')}. Those frames are NaN."
    )
    if worst.mean() > _MUCH_MISSING:
        advice = f" The file does not cover the whole recording. {_CHECK}" * bool(worst[0] or worst[-1])
        yield finding("behaviour-incomplete", text + advice, worst.mean())
    else:
        yield finding("behaviour-gaps", text, worst.mean())


def _spans(first: float, last: float, start: float, stop: float) -> str:
    return f"Its times run from {first:.5g} to {last:.5g} s, and the frames from {start:.5g} to {stop:.5g} s."
