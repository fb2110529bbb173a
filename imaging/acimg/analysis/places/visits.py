"""Where the animal was in each frame that is used, and how those frames fall into stretches and laps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from acimg.analysis.places.grid import Axis, Grid
from acimg.base.numerics import Array, runs

_FEWEST_STRETCHES, _MOST_STRETCHES = 3, 32
_SHORTEST_STRETCH = 10.0  # s, on average
_FEWEST_FRAMES = 10  # of a stretch, likewise
_UNEVEN = 0.4  # share of a stretch by which its ends are moved at most
_AWAY = 1.0  # s after which a return to a region is a new visit
_REGIONS = {1: 8, 2: 4}  # along each signal, by the number of signals
_END = 0.2  # share of a track's length that counts as its end
_FEWEST_LAPS = 3


@dataclass(frozen=True)
class Visits:
    """The frames of one session that are used, in the order of time."""

    grid: Grid
    frames: Array  # their numbers
    values: Array  # (frames, signals)
    frame_s: float  # how long one lasts
    min_time: float  # s on which the value of a bin must rest

    @cached_property
    def bins(self) -> Array:
        return self.grid.bin_of(self.values)

    @cached_property
    def occupancy(self) -> Array:
        """The number of frames in each bin."""
        return np.bincount(self.bins, minlength=self.grid.size).astype(np.float32)

    @cached_property
    def support(self) -> Array:
        """The number of frames on which each bin's value rests, with those that smoothing adds."""
        return self.grid.smoothed(self.occupancy[:, None])[:, 0]

    @cached_property
    def visited(self) -> Array:
        """Which bins have enough frames to be given a value."""
        return (self.occupancy > 0) & (self.support * self.frame_s >= self.min_time)

    @cached_property
    def passes(self) -> int:
        """How often the animal came to a typical region. On a belt, that is the number of laps."""
        coarse = Grid([replace(axis, bins=_REGIONS[len(self.grid.axes)]) for axis in self.grid.axes], 0)
        regions = coarse.bin_of(self.values)
        order = np.argsort(regions, kind="stable")
        arrives = np.r_[True, (np.diff(regions[order]) > 0) | (np.diff(order) - 1 > _AWAY / self.frame_s)]
        arrivals = np.bincount(regions[order][arrives])
        return int(np.median(arrivals[arrivals > 0]))

    @cached_property
    def stretches(self) -> Array:
        """Each frame's stretch. They are few enough to hold a pass or more on average.

        Their lengths differ. Equal ones would all end at the same place if the laps take a steady time, and
        the test would then call slowly changing cells tuned too often.
        """
        fitting = min(
            self.passes, int(len(self.frames) / max(_SHORTEST_STRETCH / self.frame_s, _FEWEST_FRAMES))
        )
        number = int(np.clip(fitting, _FEWEST_STRETCHES, _MOST_STRETCHES))
        ends = np.arange(1, number) + np.random.default_rng(0).uniform(-_UNEVEN, _UNEVEN, number - 1)
        return np.searchsorted(ends * len(self.frames) / number, np.arange(len(self.frames)))

    @cached_property
    def spans(self) -> list[slice]:
        """The frames of each stretch."""
        return runs(self.stretches)

    @property
    def halves(self) -> Array:
        """0 for each frame of the first half of the time, and 1 for the others."""
        return np.arange(len(self.frames)) * 2 // len(self.frames)

    def laps(self) -> Array | None:
        """Return each frame's lap, counted from 0, or None if the signal makes no laps."""
        if len(self.grid.axes) > 1:
            return None
        axis = self.grid.axes[0]
        laps = (_turns if axis.wraps else _round_trips)(axis, self.values[:, 0])
        return laps if laps[-1] + 1 >= _FEWEST_LAPS else None

    def adder(self, labels: Array) -> sparse.csc_array:
        """Return a matrix that adds up (frames, cells) by label and bin, into (labels * bins, cells).

        ``labels`` has a number from 0 for each frame.
        """
        return adding(
            labels[:, None] * self.grid.size + self.bins[:, None], (labels.max() + 1) * self.grid.size
        )


def adding(targets: Array, rows: int) -> sparse.csc_array:
    """Return a matrix (rows, frames) that adds each frame to all of its ``targets`` (frames, any)."""
    starts = np.arange(len(targets) + 1) * targets.shape[1]
    return sparse.csc_array(
        (np.ones(targets.size, np.float32), targets.ravel(), starts), (rows, len(targets))
    )


def _turns(axis: Axis, values: Array) -> Array:
    """Return the whole turns so far, or zeros if the signal has no main direction, as a heading has none."""
    travelled = np.unwrap(axis.folded(values) - axis.low, period=axis.length)
    net = travelled[-1] - travelled[0]
    if abs(net) < 0.5 * np.abs(np.diff(travelled)).sum():
        return np.zeros(len(values), int)
    turns = np.maximum.accumulate(np.sign(net) * (travelled // axis.length)).astype(int)
    return np.asarray(turns - turns[0])


def _round_trips(axis: Axis, values: Array) -> Array:
    """Return how often the signal has come back to its low end after reaching its high end."""
    place = (values - axis.low) / axis.length
    at_end = np.flatnonzero((place < _END) | (place > 1 - _END))
    returns = at_end[1:][np.diff((place[at_end] > 0.5).astype(int)) < 0]
    return np.searchsorted(returns, np.arange(len(values)), "right")
