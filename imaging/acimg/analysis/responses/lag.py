"""When does the population's response begin? Far from the onsets, the table may keep another clock."""

import numpy as np
from scipy import ndimage, special

from acimg.analysis.responses.design import SLACK, usual_interval
from acimg.base.numerics import Array

_FEWEST = 8  # trials
_REACH, _LONGEST_CYCLE = 30.0, 20.0  # s
_RISE = 0.12  # s over which the level before and after each frame is taken
_SURE = 5.0  # standard errors
_SHARE = 0.3  # of the peak, from which a rise is part of the response
_FURTHER = 1.5  # times the peak near the onsets that one further off must reach
_EARLY, _LATE = 0.15, 0.6  # s, besides the slack
_OFFSET = 0.4  # s after a stimulus within which a response may be to its end


def population_rise(dff: Array, noise: Array, starts: Array, period: float, tau: float) -> Array:
    """Return how far the cells' mean dF/F has just risen above its decay, as a normal score by frame."""
    mean, width = (
        (1 / np.maximum(noise, np.median(noise))).astype(dff.dtype) @ dff,
        max(round(_RISE / period), 1),
    )
    parts = []
    for block in np.split(mean, starts[1:]):
        recent = ndimage.uniform_filter1d(block, width, mode="nearest", origin=(width - 1) // 2)
        parts.append(
            recent - np.exp(-width * period / tau) * recent[np.maximum(np.arange(len(block)) - width, 0)]
        )
    _, which, ties = np.unique(np.concatenate(parts), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2  # scipy.stats would add half a second to each load
    return np.asarray(special.ndtri(ranks[which] / (len(mean) + 1)))


def suspect_lag(rise: Array, times: Array, onsets: Array, durations: Array, expected: float = 0.0) -> float:
    """Return the seconds from the onsets to the start of the response if that is implausible, or else 0.

    With evenly spaced trials, the lag is known only up to whole intervals. A response is not late if the user
    has ``expected`` it only after so many seconds.
    """
    period = float(np.median(np.diff(times)))
    cycle = round(min(usual_interval(onsets), _LONGEST_CYCLE) / period)
    if len(onsets) < _FEWEST or cycle < 4:
        return 0.0
    lags = np.arange(-(reach := round(_REACH / period) + cycle), reach + 1)
    mean = np.array([np.interp(onsets + lag * period, times, rise, 0, 0).mean() for lag in lags.tolist()])
    middle, near = reach, mean[reach - cycle // 2 :][:cycle]
    if mean.max() > _FURTHER * max(near.max(), _SURE / np.sqrt(len(onsets))):
        middle = int(np.clip(mean.argmax(), cycle, len(mean) - cycle - 1))
    in_cycle = mean[(first := middle - cycle // 2) :][:cycle]
    rest = float(np.percentile(in_cycle, 40))
    if (peak := in_cycle.max() - max(rest, 0)) * np.sqrt(len(onsets)) < _SURE:
        return 0.0
    active = np.flatnonzero(in_cycle - max(rest, 0) > max(_SHARE * peak, 0.6 * _SURE / np.sqrt(len(onsets))))
    lag = float(lags[first + active[np.diff(active, prepend=active[-1] - cycle).argmax()]] * period)
    slack, ends = (SLACK + 0.5) * period, durations[np.isfinite(durations)]
    latest = max(_LATE, float(np.median(ends)) / 2 if len(ends) else 0) + slack + expected
    at_offset = ((lag > ends - slack) & (lag < ends + _OFFSET + slack)).any()
    return 0.0 if -_EARLY - slack <= lag <= latest or at_offset else lag
