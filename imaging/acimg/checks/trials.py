"""Was the trial table understood, and can its trials be compared with each other?"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.finding import Finding, finding

_CONFOUNDED = "order-confounded"


def column_kept_as_text(cell: str) -> Finding:
    """``cell`` is the start of a sentence that names the line, the column and the text in it."""
    return finding("table-column-as-text", f"{cell} so that whole column is kept as text.")


def spellings_merged(spellings: list[str]) -> Finding:
    return finding("stimuli-merged", f"The stimuli {' and '.join(map(repr, spellings))} are taken to be one.")


def no_stimulus_column(table: str, used_instead: list[str]) -> Finding:
    outcome = (
        f"the stimuli are named by {', '.join(used_instead)}. To choose another column, give --columns "
        '"stimulus=NAME".'
        if used_instead
        else "all its trials count as one stimulus."
    )
    return finding("stimulus-column-guessed", f"{table} has no column stimulus, so {outcome}")


def first_frame_unused(table: str) -> Finding:
    text = f"--first-frame changes nothing, since {table} does not count its onsets in frames."
    return finding("setting-without-effect", text)


def nothing_excluded(condition: str) -> Finding:
    return finding(
        "setting-without-effect", f"No trial meets the condition {condition!r}, so none was excluded."
    )


def of_another_recording() -> Finding:
    return finding(
        "trials-unused",
        "The trials in this folder were attached to another recording, and are not used. Attach this "
        "recording's table with `acimg trials`.",
    )


def none_left() -> Finding:
    return finding(
        "trials-unused",
        "No trial is left that is neither blank nor excluded, so the trials are not used. Check --frames and "
        "--exclude.",
    )


def outside_frames(outside: Array, last_time: float, *, whole_recording: bool) -> Iterator[Finding]:
    """``outside`` marks the trials that start before the first or after the last processed frame."""
    if outside.any():
        where = (
            f"the recording, which ends at {last_time:.4g} s, and are left out. If that is unexpected, check "
            "the frame rate."
            if whole_recording
            else "--frames, and are left out."
        )
        text = f"{outside.sum():,} of {count(len(outside), 'trial')} start outside {where}"
        yield finding("trials-outside", text, outside.sum())


def focus(rise: float) -> Iterator[Finding]:
    """``rise`` is that of the axial evidence during the stimuli, or 0 if chance explains it."""
    if rise:
        yield finding(
            "focus-moves-with-trials",
            f"The focus seems to move with the trials: the axial evidence rises by {rise:.2f} during the "
            "stimuli. Cells then brighten or dim as if they responded. Look at the report's axial trace. If "
            "only some trials move, leave them out, as with --exclude 'axial > 0.1'.",
            rise,
        )


def too_few(responsive: bool, selective: bool, unresponsive: bool, codes: Array) -> Iterator[Finding]:
    """The first three say whether the trials allow that call, and ``codes`` number the trials' stimuli."""
    start = f"With {count(len(codes), 'trial')} of {len(np.unique(codes)):,} stimuli, the repeats are too few"
    remedy = "Look at the trial averages, or record more repeats."
    if not responsive:
        text = (
            "to test any cell: even a perfect response could be chance. No cell has a p-value, which does "
            "not mean that none responds."
        )
        yield finding("trials-few", f"{start} {text} {remedy}", len(codes))
    elif not unresponsive:
        text = (
            "to find a cell that answers only one of them. So cells that are not called responsive have no "
            "p-value, and may still respond."
        )
        yield finding("trials-few", f"{start} {text} {remedy}", len(codes))
    if responsive and not selective:
        yield finding(
            "repeats-few", f"{start} to call a cell selective, so no cell has that p-value.", len(codes)
        )


def order_allowed_for(*, one_block_each: bool) -> Finding:
    if one_block_each:
        text = "Each stimulus came in one block, so slow changes of a cell can pass for selectivity."
        return finding(_CONFOUNDED, text)
    return finding(
        "order-allowed-for",
        "The stimuli came in blocks or in a fixed order. The tests allow for slow activity and a steady "
        "drift, but adaptation and what is left of the last response still count as effects of the "
        "stimulus.",
    )


def conditions_in_blocks(name: str, untold: int, cells: int) -> Finding:
    """In ``untold`` of the ``cells``, a steady drift would explain the difference."""
    return finding(
        _CONFOUNDED,
        f"The values of {name} came in only a few long blocks, so anything else that changed between them "
        f"counts as their effect. {untold:,} of {count(cells, 'cell')} have no p-value, since their change "
        "cannot be told from a steady drift. Compare with a session without the treatment.",
        untold,
    )


def fixed_order(values: Array) -> list[Finding]:
    """``values`` are those of successive trials."""
    kinds, pairs = len(set(values.tolist())), set(pairwise(values.tolist()))
    if not (kinds == len(pairs) >= 3 and len(values) >= 2 * kinds):
        return []
    text = (
        "Its values always came in the same order, so adaptation and what is left of the last response count "
        "as effects of the value."
    )
    return [finding(_CONFOUNDED, text)]


def blocks_or_fixed_order(values: Array) -> list[Finding]:
    """``values`` are the numbers that successive trials showed."""
    if np.count_nonzero(np.diff(values)) < min(2 * len(np.unique(values)), len(values) / 3):
        text = "Its values were shown in blocks, so other slow changes can pass for tuning."
        return [finding(_CONFOUNDED, text)]
    return fixed_order(values)


def sorted_labels(name: str, *, timed: bool) -> Finding:
    """``timed`` says whether the order of the trials is known to be their order in time."""
    return finding(
        _CONFOUNDED,
        f"Each {name} is one block of trials, so it cannot be told from slow drift, whatever the accuracy."
        if timed
        else "The trials are sorted by label. If that is their order in time, drift decodes too, and p is "
        "too small.",
    )


def labels_in_blocks(name: str, blocks: int, trials: int) -> Iterator[Finding]:
    if blocks <= trials / 3:
        yield finding(
            "drift-allowed-for",
            f"{name} comes in {blocks} blocks. Those were held out and shuffled whole, since drift would "
            "pass for a code.",
        )


def labels_drift(name: str) -> Finding:
    return finding(
        "drift-allowed-for",
        f"The mix of values of {name} changes over the session, so drift alone may decode above chance. "
        "Compare the accuracy with that of the shuffles, which allow for this, as does p.",
    )
