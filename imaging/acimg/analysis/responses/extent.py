"""How long the cells go on responding, beside the window in which their responses are measured."""

import numpy as np

from acimg.analysis.responses.design import SLACK, Clock, Design
from acimg.analysis.responses.samplers import baseline_sampler, window_sampler
from acimg.base.numerics import Array

_BIN, _FURTHEST = 0.5, 8.0  # s; the second is counted from the end of the window
_FEWEST_TRIALS, _FEWEST_CELLS = 6, 3
_CLEAR = 3.5  # standard errors
_LATE_SHARE = 0.4  # of the response that must lie after the window
_COVERED = 0.85  # of the response that a proposed window holds


def outlasting_end(rate: Array, clock: Clock, design: Design) -> float:
    """Return the seconds from the onset until most of the response is over, if the windows miss much of it.

    Otherwise return 0. ``rate`` is the linear rate (cells, frames). Only those bins of a cell's mean response
    to a stimulus count that stand clearly above its baseline, so noise adds next to nothing.
    """
    width = max(_BIN, 2 * clock.period)
    room = min(design.interval - design.baseline - (SLACK + 1) * clock.period, design.response + _FURTHEST)
    edges = np.arange(0, room + 1e-9, width)
    if not (edges[:-1] >= design.ends.min() - width / 4).any():
        return 0.0
    before = baseline_sampler(clock, design.onsets, design.baseline)
    rest, zero = before(rate)[:, 0], np.zeros(len(design.onsets))
    members = design.codes == np.arange(len(design.names))[:, None]
    heights = np.zeros((len(edges) - 1, len(members), len(rate)))
    for number, start in enumerate(edges[:-1].tolist()):
        first, stop = (zero + edge / clock.period for edge in (start, start + width))
        during = window_sampler(clock, design.onsets, first, stop, 0.5)
        used = (members & during.valid[:, 0] & before.valid[:, 0]).astype(np.float32)
        change, trials = during(rate)[:, 0] - rest, np.maximum(used.sum(axis=1, keepdims=True), 2)
        mean = used @ change / trials
        error = np.sqrt(np.maximum(used @ change**2 / trials - mean**2, 1e-12) / (trials - 1))
        # The second term widens the limit as Student's t does for few trials.
        clear = (mean > _CLEAR * (1 + 4 / trials) * error) & (trials >= _FEWEST_TRIALS)
        heights[number] = np.where(clear, mean, 0) / np.maximum(rate.std(axis=1), 1e-12)
    late = heights * (edges[:-1, None] >= design.stimulus_ends - width / 4)[..., None]
    cells = np.count_nonzero(late.any(axis=(0, 1)))
    enough = cells >= max(_FEWEST_CELLS, np.count_nonzero(heights.any(axis=(0, 1))) / 4, len(rate) / 20)
    if not enough or late.sum() < _LATE_SHARE * heights.sum():
        return 0.0
    sums = np.cumsum(heights.sum(axis=(1, 2)))
    return float(edges[1 + np.searchsorted(sums, _COVERED * sums[-1])])
