"""Cut traces into trials, on the frames' real timestamps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg.analysis.responses.design import SLACK, Clock
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Sampler:
    matrix: sparse.csr_array  # (trials × times, frames)
    valid: Array  # (trials, times)

    def __call__(self, traces: Array) -> Array:
        """Return (trials, times, cells) from traces (cells, frames), with 0 at times that are not valid."""
        return np.asarray(self.matrix @ np.ascontiguousarray(traces.T)).reshape(
            *self.valid.shape, len(traces)
        )


def sampler(clock: Clock, onsets: Array, grid: Array, sigma: float = 0.0) -> Sampler:
    """Return a sampler of traces at the times ``grid``, in seconds from each onset.

    It interpolates linearly, which becomes an average on a grid coarser than the frames.

    With ``sigma``, in seconds, it smooths too. Bad frames and other blocks get no weight, and a time
    with too few frames around it is not valid. No time before an onset draws on a frame after it.
    """
    early = grid < -1e-6 * clock.period
    points = (onsets[:, None] + np.where(early, np.minimum(grid, -clock.period), grid)).ravel()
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
        ahead = (np.repeat(onsets, len(grid))[:, None] - clock.times[frames]) / clock.period
        weights *= np.where(np.tile(early, len(onsets))[:, None], ahead.clip(0, 1), 1)
    return _normalised(weights * valid[:, None], frames, len(clock.times), valid.reshape(len(onsets), -1))


def window_sampler(clock: Clock, onsets: Array, start: Array, stop: Array, least: float) -> Sampler:
    """Return a sampler of each trial's mean over the good frames from ``start`` to ``stop``.

    Both are in frames after the onset.

    Frames at the ends count in part, so that the mean changes smoothly with the onsets. Only the onset's
    block counts, and a trial with no more than the ``least`` share of its window is not valid.
    """
    place, last = clock.positions(onsets), len(clock.times) - 1
    start, stop = (place + start)[:, None], (place + stop)[:, None]
    frames = np.floor(start).astype(int) + np.arange(int(np.ceil((stop - start).max())) + 1)
    weights = (
        (np.minimum(frames + 1, stop) - np.maximum(frames, start)).clip(0) * (frames >= 0) * (frames <= last)
    )
    frames, onset_block = (
        frames.clip(0, last),
        clock.blocks[np.ceil(place - 1e-4).astype(int).clip(0, last), None],
    )
    weights *= clock.good[frames] & (clock.blocks[frames] == onset_block)
    valid = weights.sum(axis=1, keepdims=True) > least * (stop - start)
    return _normalised(weights * valid, frames, len(clock.times), valid)


def baseline_sampler(clock: Clock, onsets: Array, seconds: float) -> Sampler:
    """Return a sampler of the mean over ``seconds`` before each trial.

    The window ends one frame before a response could start.
    """
    stop = np.full(len(onsets), -SLACK - 1)
    return window_sampler(clock, onsets, stop - max(round(seconds / clock.period), 1), stop, 0.05)


def _normalised(weights: Array, frames: Array, length: int, valid: Array) -> Sampler:
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
    rows, places = np.nonzero(weights)
    entries = weights[rows, places].astype(np.float32), (rows, frames[rows, places])
    return Sampler(sparse.csr_array(entries, (len(weights), length)), valid)
