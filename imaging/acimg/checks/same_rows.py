"""Do sessions whose rows are said to be the same cells bear that out? Do others look as if they were?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding, in_session

REFUSED = 0.5  # the share of rows in place under which the claim is plainly false
_IN_PLACE = 0.98  # the share under which some rows are taken to be other cells
_ALIKE = 0.01  # the p-value up to which the activity confirms the claim


@dataclass(frozen=True, kw_only=True)
class RowEvidence:
    """What the data say of the claim that two sessions list the same cells in the same order.

    There is one row for each pair of sessions. A check that the data do not allow is NaN.
    """

    rows: Array  # how many were compared
    in_place: Array  # the share of rows that lie nearest to their own partner, once the fields are fitted
    p_alike: Array  # the chance that rows in a random order would have activity that is this alike
    slip: Array  # by how many rows a stretch of the second session fits clearly better, or 0
    slip_row: Array  # the middle of that stretch


def claim(evidence: RowEvidence) -> Iterator[Finding]:
    """Yield the doubts about each later session's having the rows of the first."""
    for number in range(len(evidence.rows)):
        yield from in_session(_doubts(take(evidence, number)), number + 1)


def _doubts(pair: RowEvidence) -> Iterator[Finding]:
    if pair.in_place < _IN_PLACE:
        yield finding(
            "same-rows-contradicted",
            f"{1 - pair.in_place:.0%} of its rows do not lie where the same row of session 0 does, so they "
            "are probably other cells. Check that no row was dropped or moved.",
            1 - pair.in_place,
        )
    elif np.isnan(pair.in_place) and pair.slip:
        yield finding(
            "same-rows-contradicted",
            f"Around row {pair.slip_row}, the cells of session 0 seem to stand "
            f"{count(abs(int(pair.slip)), 'row')} {'later' if pair.slip > 0 else 'earlier'} in this session. "
            "Check that no row was dropped or added.",
            pair.slip,
        )
    elif np.isnan(pair.in_place) and not pair.p_alike <= _ALIKE:
        yield finding(
            "same-rows-unconfirmed",
            "Its rows are not clearly more like those of session 0 than rows in a random order would be. "
            "Check that both list the same cells in the same order.",
            None if np.isnan(pair.p_alike) else pair.p_alike,
        )


def evidence_in_words(evidence: RowEvidence) -> list[str]:
    """Return what was checked for each later session, and how it came out."""
    return [
        (
            "There are too few coordinates to compare."
            if np.isnan(in_place)
            else f"{in_place:.0%} of the rows lie where they do in session 0."
        )
        + (
            " The traces have nothing to compare."
            if np.isnan(p)
            else f" The rows' activity is {'' if p <= _ALIKE else 'not clearly '}more like that in session 0 "
            f"than by chance (p = {p:.2g})."
        )
        for in_place, p in zip(evidence.in_place.tolist(), evidence.p_alike.tolist(), strict=True)
    ]


def unstated(pairs: list[tuple[int, int]]) -> Iterator[Finding]:
    if pairs:
        yield finding(
            "cells-counted-twice",
            f"Sessions {listed([f'{i} and {j}' for i, j in pairs], 6, '; ')} seem to list the same cells, "
            "row by row. If so, those count twice, and p-values are too small. Run `acimg track --same-rows` "
            "on them, and pass its folder with --tracks.",
            len(pairs),
        )
