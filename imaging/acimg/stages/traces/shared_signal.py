"""A signal that ROIs share with their surround, and that the subtraction of the neuropil therefore erases.

A transmitter sensor lights all of the tissue. So does the neuropil around a silent cell, and nothing in the
movie tells which of the two the user meant to measure. The signal can be reported, but not restored.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.base.smoothing import smooth
from acimg.stages.gaps import blocks_of
from acimg.stages.traces.baseline import noise_level

_BIN_SECONDS = 0.5
_FEWEST_BINS = 20
_AS_STRONG = 0.75  # the least ratio of the ROI's relative change to that of its surround
_MOST_UNSHARED = 0.25  # the variance of the ROI's other signals, over that of the shared one
_MOST_KEPT = 0.7  # the share of the signal that dF/F may keep, for it to count as erased


@dataclass(frozen=True)
class SharedSignal:
    """One value per ROI."""

    erased: Array  # whether the shared signal is nearly all that the ROI has, and dF/F has lost it
    size: Array  # its range before the subtraction, as a share of the ROI's light
    kept: Array  # the share of it that dF/F has


def shared_signal(
    f: Array, neuropil: Array, dff: Array, starts: Array, fs: float, window: float
) -> SharedSignal:
    """Return how much of each ROI's signal is that of its surround, and how much of that dF/F keeps.

    The traces are (ROIs, frames), and ``starts`` has the first frame of each block. Changes that are slower
    than the baseline's ``window``, in seconds, do not count, since F0 removes them anyway.
    """
    width = max(round(_BIN_SECONDS * fs), 1)
    blocks = [block for block in blocks_of(starts, f.shape[1]) if block.stop - block.start >= 2 * width]
    if sum((block.stop - block.start) // width for block in blocks) < _FEWEST_BINS:
        return SharedSignal(np.zeros(len(f), bool), np.zeros(len(f)), np.ones(len(f)))

    def changes(traces: Array) -> Array:
        parts = (traces[:, block][:, : (block.stop - block.start) // width * width] for block in blocks)
        bins = (part.reshape(len(part), -1, width).mean(axis=2, dtype=float) for part in parts)
        return np.hstack([part - smooth(part, min(window * fs / width / 4, part.shape[1])) for part in bins])

    light, around = (_over_mean(traces) for traces in (f, neuropil))
    inside, outside = changes(light), changes(around)
    power = np.maximum((outside**2).mean(axis=1), 1e-30)
    before, after = ((values * outside).mean(axis=1) / power for values in (inside, changes(dff)))
    shared, noise = before**2 * power, noise_level(light) ** 2 / width
    unshared = (inside**2).mean(axis=1) - shared - noise
    kept = after / np.maximum(before, 1e-30)
    return SharedSignal(
        erased=(before > _AS_STRONG)
        & (shared > noise)
        & (unshared < _MOST_UNSHARED * shared)
        & (kept < _MOST_KEPT),
        size=before * np.ptp(np.quantile(outside, [0.01, 0.99], axis=1), axis=0),
        kept=kept,
    )


def _over_mean(traces: Array) -> Array:
    """Return each trace over its mean, or zeros if it has no light."""
    mean = traces.mean(axis=1, keepdims=True)
    return np.asarray(traces / np.where(mean > 0, mean, np.inf))
