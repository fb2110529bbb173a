"""Cut traces into trials, on the frames' real timestamps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg.analysis.responses.design import Clock
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Sampler:
    matrix: sparse.csr_array  # (trials × times, frames)
    valid: Array  # (trials, times)

    def __call__(self, traces: Array) -> Array:
        """(trials, times, cells) from (cells, frames). It is zero where it is not ``valid``."""
        return np.asarray(self.matrix @ np.ascontiguousarray(traces.T)).reshape(
            *self.valid.shape, len(traces)
        )


def sampler(clock: Clock, onsets: Array, grid: Array, sigma: float = 0.0) -> Sampler:
    """Linear interpolation, which becomes an average on a grid coarser than the frames.

    With ``sigma``, in seconds, it smooths too. Bad frames and other blocks get no weight, and a time
    with too few frames around it is not valid.
    """
    points = (onsets[:, None] + grid).ravel()
    width = max(clock.period, float(grid[1] - grid[0]) if len(grid) > 1 else 0)
    spread = float(np.sqrt(sigma**2 + width**2 / 6))
    reach = int(np.ceil(max(width, 3 * spread * (sigma > 0)) / clock.period)) + 1
    frames = np.searchsorted(clock.times, points)[:, None] + np.arange(-reach, reach)
    exists, frames = (frames >= 0) & (frames < len(clock.times)), np.clip(frames, 0, len(clock.times) - 1)
    lag = np.abs(clock.times[frames] - points[:, None])
    nearest = np.take_along_axis(frames, lag.argmin(axis=1)[:, None], 1)
    usable = exists & clock.good[frames] & (clock.blocks[frames] == clock.blocks[nearest])
    weights = np.maximum(1 - lag / width, 0) * usable
    valid = weights.sum(axis=1) >= 0.499 * width / clock.period
    if sigma > 0:
        weights = np.exp(-0.5 * (lag / spread) ** 2) * usable * (lag <= 3 * spread)
    return _normalised(weights * valid[:, None], frames, len(clock.times), valid.reshape(len(onsets), -1))


def baseline_sampler(clock: Clock, onsets: Array, seconds: float) -> Sampler:
    """One value per trial: the mean of the good frames in this time before it, within its block."""
    first, length = first_frames(clock, onsets), max(round(seconds / clock.period), 1)
    frames = first[:, None] - 2 - np.arange(length)  # the frame just before may hold the response's start
    own = clock.blocks[np.minimum(first, len(clock.times) - 1), None]
    usable = (frames >= 0) & clock.good[frames := np.maximum(frames, 0)] & (clock.blocks[frames] == own)
    return _normalised(usable.astype(float), frames, len(clock.times), usable.any(axis=1, keepdims=True))


def first_frames(clock: Clock, onsets: Array) -> Array:
    return np.asarray(np.searchsorted(clock.times, onsets - 1e-4 * clock.period))


def _normalised(weights: Array, frames: Array, length: int, valid: Array) -> Sampler:
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
    rows, places = np.nonzero(weights)
    entries = weights[rows, places].astype(np.float32), (rows, frames[rows, places])
    return Sampler(sparse.csr_array(entries, (len(weights), length)), valid)
