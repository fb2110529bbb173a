"""Tell what a sampled line is: a position or angle that wraps round, a train of pulses, or neither."""

import re

import numpy as np

from acimg.analysis.behaviour.records import Wrap
from acimg.analysis.pulses import Pulses, swings
from acimg.base.numerics import Array

_CIRCULAR = re.compile("pos|angle|dir|head|phase|deg|rad($|_|ian)|dist|loc|theta|yaw|azimuth|belt|track")
_GRADED = re.compile("speed|veloc|accel|pupil|diam|area|temp|energy|^(lap|trial)s?(_(num.*|index|id))?$")
_ENDING = re.compile(r"(?<=.)(_(times?|timestamps?|onsets?))?(_([mun]?s|m?secs?|seconds|min|frames?))?$")
_WHOLE_JUMP = 0.75  # share of the range, from which a jump may be a wrap
_LEAST_VISITED = 0.02  # share of its moving samples that an unnamed position spends in each eighth
BRIEF_S = 1.0  # pulses up to this length are events, and longer ones a state too


def wrap_of(name: str, unit: str, values: Array) -> Wrap | None:
    """Return the range round which a signal wraps, or None if it does not.

    It wraps if its large jumps go from one end of its range to the other, and it moves smoothly otherwise.
    Unless its name or unit is that of a position or an angle, it must also travel through all of its range.
    """
    values = values[np.isfinite(values)]
    if len(values) < 10 or _GRADED.search(name) or not (extent := float(np.ptp(values))):
        return None
    steps, place = np.abs(np.diff(values)), (values - values.min()) / extent
    jumps = np.flatnonzero(steps > extent / 2)
    if not 0 < len(jumps) < 0.3 * len(steps) or np.mean(steps[jumps] > _WHOLE_JUMP * extent) < 0.8:
        return None
    if min(len(np.unique(values[end][:100_000])) for end in (place < 0.25, place > 0.75)) < 3:
        return None
    if not _CIRCULAR.search(f"{name}_{unit}".replace("°", "deg")):
        moving = place[1:][steps > 0]
        if np.histogram(moving, 8, (0, 1))[0].min() < _LEAST_VISITED * len(moving):
            return None
    ordinary = np.where(steps > extent / 2, 0, steps)
    stride = (ordinary[(jumps - 1).clip(0)] + ordinary[(jumps + 1).clip(max=len(steps) - 1)]) / 2
    most = max(float(np.median(steps[jumps] + 1.5 * stride)), 1.002 * extent)
    return wrap_with_period(values, _roundest(extent, most))


def wrap_with_period(values: Array, period: float) -> Wrap | None:
    """Return the range of this length that holds the values, or None for a period of 0.

    If it can, the range starts at 0, or else is centred on 0.
    """
    if not period:
        return None
    least, most, slack = float(np.nanmin(values)), float(np.nanmax(values)), 1e-4 * period
    fitting = (low for low in (0.0, -period / 2) if low - slack <= least and most <= low + period + slack)
    return Wrap(next(fitting, least), period)


def _roundest(least: float, most: float) -> float:
    """Return a whole turn in radians if that lies between the two, or else the number with fewest digits."""
    if least - 2e-3 <= 2 * np.pi <= most:
        return 2 * np.pi
    scales = 10.0 ** (np.floor(np.log10(least)) - np.arange(5))
    return float(f"{next(x for x in np.ceil(least / scales - 1e-9) * scales if x <= most):.6g}")


def event_name(column: str) -> str:
    """Return the name of the events in a column of times. For instance, lick_times_ms gives lick."""
    return _ENDING.sub("", column, count=1)


def _has_two_levels(values: Array) -> bool:
    """Return whether a line switches between a low and a high level, and is seldom between them."""
    if not len(values) or not (extent := np.ptp(values)):
        return False
    low, high = (int(np.sum(np.abs(values - end) < 0.25 * extent)) for end in (values.min(), values.max()))
    return len(values) - low - high <= 0.2 * min(low, high)


def pulses_of(name: str, values: Array) -> Pulses | None:
    """Return the pulses of a line that has two levels and no missing sample, or None for any other line.

    A line that rests high has pulses downwards. A pulse that is under way at the first sample is left out,
    since its start is unknown.
    """
    if len(values) < 10 or _GRADED.search(name) or not _has_two_levels(values):
        return None
    levels = swings(lambda: [values])
    pulses = levels.active if 2 * levels.high.widths.sum() > len(values) else levels.high
    return pulses.only(pulses.starts > 0) or None
