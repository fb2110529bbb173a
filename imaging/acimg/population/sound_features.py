"""What the encoding models make of a sound's level before their kernels. Time is the last axis."""

import numpy as np
from scipy import signal, special

from acimg.base.numerics import Array

_CHI = 0.05  # s


def depressed(levels: Array, use: float, recovery: float) -> Array:
    """Return the levels s after synaptic depression, s·(1 − d).

    The depression starts at 0, and follows d[t+1] = d[t] + use·s[t]·(1 − d[t]) − d[t]/recovery. ``use`` is
    per dB and sample, and ``recovery`` is in samples.
    """
    out, spent = np.empty(levels.shape), np.zeros(levels.shape[:-1])
    for t in range(levels.shape[-1]):
        out[..., t] = levels[..., t] * (1 - spent)
        spent = spent + use * out[..., t] - spent / recovery
    return out


def level_channels(levels: Array, quiet_db: float, loud_db: float, width_db: float) -> Array:
    """Return the activation of the quiet and of the loud channel, as (2, ...). Both are 0 in silence."""

    def both(level: Array) -> Array:
        loud = special.expit((level - loud_db) / width_db)
        return np.array([special.expit((level - quiet_db) / width_db) * (1 - loud), loud])

    return both(levels) - both(np.zeros((1,) * levels.ndim))


def edges_and_tonic(channels: Array, rate: float, threshold: float) -> tuple[Array, Array]:
    """Return the channels' onset features followed by their offset features, and their tonic features.

    Before the threshold is subtracted, a step of 1 gives a peak of 1.
    """
    kept = np.exp(-1 / (rate * _CHI))
    change = signal.lfilter([1, -1], [1, -kept], channels)
    tonic = signal.lfilter([1 - kept], [1, -kept], channels)
    return np.maximum(np.concatenate([change, -change]) - threshold, 0), np.maximum(tonic - threshold, 0)
