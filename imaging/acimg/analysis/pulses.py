"""The pulses on a sampled line, and the onsets that a trigger marks.

A line can be hours long, so it is passed as consecutive blocks of samples.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array

_OUTLIERS = 2e-5  # share of the samples at each extreme that do not count for the levels
_LEAST_SWING = 0.15  # share of a line's whole range by which its two levels must differ
_UNCLEAR = 0.15  # share of the swing, on each side of its middle, within which a sample changes nothing
_FLICKER = 0.06  # s; a photodiode's pulses this close are one stimulus
_GLITCH, _GLITCH_SAMPLES = 0.01, 2  # s and samples; no glitch is longer than both
_CLEARLY = 3  # times shorter than the shortest real pulse


@dataclass(frozen=True)
class Pulses:
    starts: Array  # the first sample of each pulse
    stops: Array  # the sample after its last

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def widths(self) -> Array:
        return np.asarray(self.stops - self.starts)

    @property
    def gaps(self) -> Array:
        return np.asarray(self.starts[1:] - self.stops[:-1])

    def only(self, kept: Array) -> "Pulses":
        return Pulses(self.starts[kept], self.stops[kept])

    def joined(self, closed: Array) -> "Pulses":
        """Return the pulses with those gaps closed that ``closed`` marks."""
        if not len(self):
            return self
        return Pulses(self.starts[np.r_[True, ~closed]], self.stops[np.r_[~closed, True]])

    def inverted(self) -> "Pulses":
        """Return the gaps as pulses, for a line that is high when it is idle."""
        return Pulses(self.stops[:-1], self.starts[1:])


@dataclass(frozen=True)
class Swings:
    """What a line does between its low and its high level."""

    high: Pulses
    size: int  # samples
    digital: bool  # whether it is hardly ever between the two levels
    counts: Array | None  # the samples at which it rises, if it is a counter that never falls
    first_missing: int | None  # the first sample that is no number

    @property
    def high_at_both_ends(self) -> bool:
        return len(self.high) > 0 and self.high.starts[0] == 0 and self.high.stops[-1] == self.size

    @property
    def active(self) -> Pulses:
        """The departures from the level at which the line starts and ends."""
        return self.high.inverted() if self.high_at_both_ends else self.high


def swings(blocks: Callable[[], Iterable[Array]], most_counts: int = 0) -> Swings:
    """Find a line's pulses. Two thresholds keep noise from counting.

    ``blocks`` is called twice. A line that rises more than ``most_counts`` times is not taken for a counter.
    """
    survey = _Survey(most_counts)
    for block in blocks():
        survey.add(block)
    low, high = survey.levels()
    middle, margin = (low + high) / 2, _UNCLEAR * (high - low)
    edges, state, first, tally = [np.zeros(0, int)], None, 0, np.zeros(2, int)
    for block in blocks() if high > low else ():
        above, below = block > middle + margin, block < middle - margin
        if len(clear := np.flatnonzero(above | below)):
            on = above[clear]
            edges.append(first + clear[np.diff(on, prepend=bool(state))])
            if state is None and on[0]:
                edges[-1][0] = 0
            state = on[-1]
        tally += np.count_nonzero(above), np.count_nonzero(below)
        first += len(block)
    found = np.concatenate([*edges, np.full(int(bool(state)), survey.size)])
    digital = high > low and survey.known - tally.sum() <= 0.15 * tally.min()
    counts = None if survey.rises is None else np.concatenate([np.zeros(0, int), *survey.rises])
    counts = counts if counts is not None and len(counts) > 1 else None
    return Swings(Pulses(found[::2], found[1::2]), survey.size, bool(digital), counts, survey.first_missing)


class _Survey:
    """Gathers the extremes of a line, block by block, and whether it ever falls."""

    _KEPT = 10_000  # values at each extreme

    def __init__(self, most_counts: int) -> None:
        self.size = self.known = 0
        self.first_missing: int | None = None
        self.rises: list[Array] | None = []
        self._counts_left = most_counts
        self._last = np.zeros(0)
        self._range = np.inf, -np.inf
        self._held = [np.zeros(0), np.zeros(0)]  # the highest values that last three samples, and the lowest

    def add(self, block: Array) -> None:
        if not (finite := np.isfinite(block)).all() and self.first_missing is None:
            self.first_missing = self.size + int(np.argmin(finite))
        if self.rises is not None:
            steps = np.diff(np.r_[self._last, np.where(finite, block, np.nan)])
            self.rises.append(self.size + 1 - len(self._last) + np.flatnonzero(steps))
            self._counts_left -= len(self.rises[-1])
            if self._counts_left < 0 or not (steps >= 0).all():
                self.rises = None
        values = block if self.first_missing is None else block[finite]
        self.size, self.known, self._last = self.size + len(block), self.known + len(values), block[-1:]
        if len(values):
            self._range = min(self._range[0], values.min()), max(self._range[1], values.max())
        for side, signed in enumerate((values, -values)):
            held, kept = np.minimum(np.minimum(signed[:-2], signed[1:-1]), signed[2:]), self._held[side]
            held = held[held > kept[0]] if len(kept) == self._KEPT else held
            self._held[side] = np.sort(np.r_[kept, held])[-self._KEPT :]

    def levels(self) -> tuple[float, float]:
        """Return the low and the high level.

        Spikes and a few outliers must not set them. But where the pulses are as short or as rare as
        those, nothing else swings, and then they do.
        """
        lowest, highest = self._range if self.known else (0.0, 0.0)
        highs, lows = self._held
        for skipped in (min(int(_OUTLIERS * self.known), len(highs) - 1), 0) if len(highs) else ():
            low, high = -lows[-1 - skipped], highs[-1 - skipped]
            if high - low > _LEAST_SWING * (highest - lowest):
                return low, high
        return lowest, highest


@dataclass(frozen=True)
class Onsets:
    starts: Array  # in samples
    spikes: int = 0  # very short pulses that were left out
    dropouts: int = 0  # gaps within a pulse that were closed, unless all pulses flicker
    doubtful: int = 0  # pulses as short as a glitch that had to be kept


def trigger_onsets(pulses: Pulses, trials: int, rate: float) -> Onsets | None:
    """Return one onset for each trial, or None if no reading of the pulses gives that many.

    Ever longer gaps are closed, up to those of a photodiode's flicker. Surplus pulses are then left out if
    they are as short as a glitch, and clearly shorter than all others. ``rate`` is in samples per second.
    """
    glitch = max(_GLITCH * rate, _GLITCH_SAMPLES)
    for longest in (0, _GLITCH_SAMPLES, glitch, max(_FLICKER * rate, glitch)):
        closed = pulses.gaps <= longest
        trains = pulses.joined(closed)
        if (surplus := len(trains) - trials) < 0 or not trials:
            return None
        firsts = np.flatnonzero(np.r_[True, ~closed])
        widths = np.maximum.reduceat(pulses.widths, firsts)
        left_out, kept = np.split(np.argsort(widths, kind="stable"), [surplus])
        if surplus and widths[left_out[-1]] > min(glitch, widths[kept[0]] / _CLEARLY):
            continue
        if longest < glitch and surplus and _at_start(trains, left_out, kept):
            continue
        breaks = np.diff(firsts, append=len(pulses))[kept] - 1
        doubtful = widths[kept] <= min(_GLITCH_SAMPLES, np.median(widths[kept]) / 10)
        dropouts = 0 if np.median(breaks) > 1 else int(breaks.sum())
        return Onsets(trains.starts[np.sort(kept)], surplus, dropouts, int(doubtful.sum()))
    return None


def without_flicker(pulses: Pulses, rate: float) -> Pulses:
    """Return the pulses with a photodiode's flicker joined. ``rate`` is in samples per second."""
    return pulses.joined(pulses.gaps <= _FLICKER * rate)


def _at_start(pulses: Pulses, left_out: Array, kept: Array) -> bool:
    """Return whether a pulse that would be left out is the start of a kept one, cut off by a dropout."""
    before = left_out[np.isin(left_out + 1, kept)]
    return bool((pulses.gaps[before] <= np.maximum(pulses.widths[before], _GLITCH_SAMPLES)).any())


def interpolate(x: Array, known_x: Array, known_y: Array) -> Array:
    """Return y at ``x`` by linear interpolation, continued at the median slope beyond both ends."""
    slope = np.median(np.diff(known_y) / np.maximum(np.diff(known_x), 1e-30))
    return np.asarray(np.interp(x, known_x, known_y) + slope * (x - np.clip(x, known_x[0], known_x[-1])))


def unwrapped(blocks: Iterable[Array], period: float) -> Iterator[Array]:
    """Yield the blocks of a line that wraps round, with its jumps taken out."""
    last = np.zeros(0)
    for block in blocks:
        known, smooth = np.isfinite(block), block.copy()
        values = np.unwrap(np.r_[last, block[known]], period=period)
        smooth[known], last = values[len(last) :], values[-1:]
        yield smooth


def span_means(blocks: Iterable[Array], starts: Array, stops: Array) -> Array:
    """Return a line's mean from each start to before its stop, in samples. NaN marks an empty span."""
    sums, counts, first = np.zeros(len(starts)), np.zeros(len(starts)), 0
    for block in blocks:
        known = np.isfinite(block)
        begin, end = (np.clip(edges - first, 0, len(block)) for edges in (starts, stops))
        for total, values in ((sums, np.where(known, block, 0)), (counts, known)):
            running = np.r_[0, np.cumsum(values, dtype=float)]
            total += running[end] - running[begin]
        first += len(block)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
