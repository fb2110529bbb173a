"""Did the animal's behaviour sample a signal well enough to measure the cells' tuning to it?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.finding import Finding, finding

_ENOUGH_STRETCHES = 12
_MANY_BINS = 0.5  # share of the bins that are left out
_MUCH_REST = 0.25  # share of the time
_STILL = 0.03  # share of a brisk movement, up to which a change is only the sensor's noise


def period_differs(name: str, attached: float, given: float) -> Finding:
    return finding(
        "period-differs",
        f"--period is {given:g}, but {name} was attached as wrapping round after {attached:.6g}. Check that "
        "the period is in the signal's own unit.",
        attached,
    )


def passes(number: int, seconds: float, stretches: int) -> Iterator[Finding]:
    if stretches < _ENOUGH_STRETCHES:
        yield finding(
            "few-passes",
            f"The frames that are used last {seconds:,.0f} s, in which a typical value comes up "
            f"{count(number, 'time')}. That is too little to tell tuning from chance well, so tuned cells "
            "will be missed, and the curves are noisy.",
            number,
        )


def coverage(visited: Array, outliers: int) -> Iterator[Finding]:
    """``visited`` marks the bins that have values. ``outliers`` is the number of frames beyond all bins."""
    if left := int((~visited).sum()):
        text = f"{left:,} of the {len(visited):,} bins were visited too briefly or never, and are left out."
        if (share := left / len(visited)) > _MANY_BINS:
            yield finding("bins-mostly-empty", f"{text} Check --period, or lower --bins.", share)
        else:
            yield finding("bins-left-out", text, share)
    if outliers:
        text = f"{count(outliers, 'frame')} with values far from all others are left out of the curves."
        yield finding("outliers-left-out", text, outliers)


def rest(moves: Array) -> Iterator[Finding]:
    """``moves`` has how far a position or a direction changes in the second after each frame."""
    if (share := float(np.mean(moves <= _STILL * np.quantile(moves, 0.9)))) > _MUCH_REST:
        yield finding(
            "rest-included",
            f"The animal does not move in {share:.0%} of the frames that are used. A cell that is active at "
            "rest can seem tuned to where the animal stops. For place fields, add a condition such as "
            "--where 'speed > 2'.",
            share,
        )
