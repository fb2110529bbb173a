"""The rate of a sparse train of transients that is fitted to dF/F."""

import numpy as np
from scipy import ndimage

from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth
from acimg.stages.traces import nonnegative
from acimg.stages.traces.baseline import noise_level

_PENALTY = 1.5  # on events, in standard errors of an event's size
_BARRIER = 0.02
_REST_PERCENTILE = 10
_DECAYS = (1.0, 0.65, 0.42)  # shares of the indicator's decay time that are tried for each cell
_SHORTEST_DECAY = 0.5  # s; below this, a shorter decay fits better only because it is more flexible


def nonnegative_rate(dff: Array, fs: float, model: Kinetics, noise: Array | None) -> Array:
    """Return the rate of traces (ROIs, frames) in dF/F per second, with the best decay time for each."""
    noise = noise_level(dff) if noise is None else noise
    noise = np.maximum(noise, np.maximum(2e-3 * np.ptp(dff, axis=1), 1e-12))[:, None]
    rest = np.percentile(smooth(dff, 0.1 * fs), _REST_PERCENTILE, axis=1, keepdims=True)
    traces = (dff - rest.astype(float)) / noise
    rate, least = np.zeros(dff.shape), np.full(len(dff), np.inf)
    for share in _DECAYS:
        if share == 1 or share * model.tau >= _SHORTEST_DECAY:
            found, cost = _fit(traces, fs, share * model.tau, model.rise)
            rate[cost < least], least = found[cost < least], np.minimum(cost, least)
    rate *= noise * (np.ptp(dff, axis=1, keepdims=True) > 0)
    if model.delay * fs < 0.5:  # the frame before would mostly precede the spike
        return rate
    return np.asarray(ndimage.shift(rate, (0, -model.delay * fs), order=1, mode="nearest"))


def _fit(traces: Array, fs: float, tau: float, rise: float) -> tuple[Array, Array]:
    """The rate that explains traces in units of their noise, and what the fit costs."""
    decay, onset = np.exp(-1 / (fs * tau)), np.exp(-1 / (fs * min(rise, tau)))
    g1, g2 = decay + onset, -decay * onset
    norm = np.sqrt((1 - g2) / ((1 + g2) * ((1 - g2) ** 2 - g1**2)))  # of one event's transient
    events, cost = nonnegative.solve(traces, g1, g2, _PENALTY * norm, _BARRIER)
    # The first events only set up the calcium that the trace starts with.
    events[:, :2] = events[:, 2:3] if events.shape[1] > 2 else 0
    return events / (1 - g1 - g2) / tau, cost
