"""Can a regression tell its causes apart, and has it enough of each to test it?"""

from collections.abc import Iterator

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding, with_rois

_LEAST_SEPARABLE = 0.1  # share of a typical response that the other causes cannot imitate
_FEWEST_EVENTS, _FEWEST_BLOCKS = 10, 15
_MUCH_TIME, _MUCH_FILLED = 0.2, 0.1
_WELL_FITTED = 0.1  # share of a cell's variance


def of_trials(findings: list[Finding], *, window_is_set: bool) -> list[Finding]:
    """Return the findings without those about the trials' own tests, which a regression does not use.

    Its kernels outlast the default response window, so the advice to set one would only shorten them.
    """
    unused = {"windows-short", "windows-overlap", "repeats-few", "trials-few", "order-allowed-for"}
    unused |= set() if window_is_set else {"response-outlasts-window"}
    return [found for found in findings if found.code not in unused]


def inseparable(name: str, separable: float, rivals: list[str]) -> Iterator[Finding]:
    """``rivals`` are the causes that imitate this one. There are none if drift and nuisance do."""
    if separable >= _LEAST_SEPARABLE:
        return
    if rivals:
        others = listed([repr(rival) for rival in rivals], 6)
        advice = "Leave one of them out with --use, and read the other as standing for both."
    else:
        others, advice = "slow drift or the nuisance", "The data cannot show whether a cell follows it."
    yield finding(
        "causes-inseparable",
        f"{name!r} cannot be told apart from {others}: only {separable:.0%} of a response to it is its own. "
        f"A cell that follows it may be credited to none, or to the wrong one. {advice}",
        separable,
    )


def too_rare(events: dict[str, int], blocks: dict[str, int]) -> Iterator[Finding]:
    """``events`` counts the onsets of the causes that have any, and ``blocks`` the blocks in each test."""
    if rare := {name: number for name, number in events.items() if 0 < number < _FEWEST_EVENTS}:
        yield finding(
            "cause-too-rare",
            f"These causes occur fewer than {_FEWEST_EVENTS} times, so the test will miss most cells that "
            f"follow them: {listed([repr(name) for name in rare], 8)}. Go by their unique variance. If they "
            "are stimuli, test them together by naming 'stimulus' in --use.",
            min(rare.values()),
        )
    if slow := {name: number for name, number in blocks.items() if 0 < number < _FEWEST_BLOCKS}:
        yield finding(
            "cause-too-rare",
            f"The session holds fewer than {_FEWEST_BLOCKS} independent stretches of these causes, so the "
            f"test will miss many cells that follow them: {listed([repr(name) for name in slow], 8)}. Go by "
            "their unique variance.",
            min(slow.values()),
        )


def mostly_missing(name: str, share: float) -> Finding:
    return finding(
        "cause-left-out",
        f"The signal {name!r} is missing for {share:.0%} of the time, and was left out. Its effects may be "
        "credited to other causes."
        + " To fit only the time in which it is known, name it in --use."
        * (share < 0.99),
        share,
    )


def never_changes(name: str, *, is_signal: bool) -> Finding:
    fault = "never changes" if is_signal else "never occurs"
    return finding("cause-left-out", f"{name!r} {fault} in the frames that are used, and was left out.")


def time_left_out(share: float, gaps: dict[str, float]) -> Iterator[Finding]:
    """``gaps`` has the share of the time for which each signal is missing."""
    if gaps and share > _MUCH_TIME:
        yield finding(
            "time-left-out",
            f"{share:.0%} of the time was left out because a signal is missing, above all "
            f"{max(gaps, key=gaps.__getitem__)!r}. To fit the whole session, leave it out of --use.",
            share,
        )


def response_unseen(name: str, gaps: dict[str, float], overall: float) -> Iterator[Finding]:
    """``gaps`` has the share of the second after this cause for which each signal is missing.

    ``overall`` is the share of the whole session that is left out.
    """
    if (share := max(gaps.values(), default=0)) > max(0.5, overall + _MUCH_TIME):
        signal = max(gaps, key=gaps.__getitem__)
        yield finding(
            "response-unseen",
            f"The signal {signal!r} is missing for {share:.0%} of the first second after {name!r}, and that "
            f"time is not fitted. So cells that follow {name!r} are missed, and their effects are too small. "
            f"Leave {signal!r} out of --use.",
            share,
        )


def filled_in(rois: Array, shares: Array) -> Iterator[Finding]:
    """``shares`` has the share of the time for which each of these ROIs was filled in."""
    if len(much := rois[shares > _MUCH_FILLED]):
        text = (
            f"The traces of {count(len(much), 'cell')} were filled in for up to {shares.max():.0%} of the "
            "time, as when a cell is out of view. That time is fitted too, so their effects are too small. "
            f"Their ROIs are: {listed(list(map(str, much)), 12)}."
        )
        yield with_rois(finding("traces-filled-in", text, len(much)), much)


def not_shared(names: list[str]) -> Iterator[Finding]:
    if names:
        yield finding(
            "sessions-differ",
            f"Only some sessions have {listed([repr(name) for name in names], 8)}. The cells of the others "
            "were not tested for it, and their models do not allow for it.",
        )


def stimuli_grouped(stimuli: int) -> Finding:
    return finding(
        "stimuli-grouped",
        f"The {stimuli:,} stimuli are tested together as the cause 'stimulus', each with its own kernel. To "
        "test some by themselves, name them in --use.",
        stimuli,
    )


def units_differ(name: str, units: list[str]) -> Iterator[Finding]:
    if len(units) > 1:
        yield finding(
            "sessions-differ",
            f"The sessions give {name!r} in different units ({listed(units, 4)}). That does not change which "
            "cells follow it, but their kernels and effects cannot be compared.",
        )


def cut_off(name: str, peaks: Array, end: float, *, is_stimulus: bool) -> Iterator[Finding]:
    """``peaks`` has the lag in seconds at which each follower's kernel is largest."""
    if (late := int((peaks >= 0.97 * end).sum())) >= max(3, len(peaks) / 3):
        advice = "Attach the trials with a longer --window." if is_stimulus else "Give a longer --after."
        yield finding(
            "kernel-cut-off",
            f"In {late:,} of the {len(peaks):,} cells that follow {name!r}, the response still grows where "
            f"its kernel ends, after {end:.3g} s. They may follow something later instead. {advice}",
            late / len(peaks),
        )


def unassigned(shares: Array, called: Array) -> Iterator[Finding]:
    """``shares`` is what the model explains of each cell, and ``called`` marks those that follow a cause."""
    explained, cells = int((shares > _WELL_FITTED).sum()), int((shares[~called] > _WELL_FITTED).sum())
    if cells >= max(3, 0.25 * explained):
        yield finding(
            "cells-unassigned",
            f"The model explains over {_WELL_FITTED:.0%} of the variance of {count(explained, 'cell')}, but "
            f"{cells:,} of them follow no cause. Either several causes could explain their activity, or the "
            "session is too short for the test. Do not count them as unresponsive.",
            cells,
        )
