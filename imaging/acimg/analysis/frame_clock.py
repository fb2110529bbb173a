"""From the pulses of a frame clock to the start of each frame, and from there to the time of any sample.

A sample's position is its number plus the samples that would fit into the gaps before it. The two are equal
unless a file was recorded in parts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acimg.analysis.pulses import Pulses, Swings, interpolate
from acimg.base.numerics import Array

_SHORT = 0.25  # share of the usual pulse or gap below which one is a glitch
_ON_BEAT = 0.15  # share of the period by which a pulse may be early or late
_LEAST_PERIOD = 5  # samples; with fewer, a glitch cannot be told from a pulse that was sampled late
_LONG_PAUSE = 3  # frames; a shorter one may be a flyback or lost pulses


@dataclass(frozen=True)
class Parts:
    """The stretches in which a file was recorded without a break, such as sweeps."""

    firsts: Array = field(default_factory=lambda: np.zeros(1, int))  # the first sample of each
    places: Array = field(default_factory=lambda: np.zeros(1))  # the position of that sample

    def positions(self, samples: Array) -> Array:
        part = np.maximum(np.searchsorted(self.firsts, samples, "right") - 1, 0)
        return np.asarray(samples + (self.places - self.firsts)[part])

    def samples(self, positions: Array) -> Array:
        """Return the first sample at or after each position."""
        part = np.maximum(np.searchsorted(self.places, positions, "right") - 1, 0)
        within = np.maximum(np.ceil(positions - self.places[part] - 1e-6), 0)
        return np.asarray(np.minimum(self.firsts[part] + within, np.r_[self.firsts[1:], np.inf][part]), int)


@dataclass(frozen=True)
class Ticks:
    """One reading of a frame clock."""

    positions: Array
    glitches: int = 0  # short or irregular pulses that were left out
    strays: int = 0  # whole pulses that were left out, since they belong to no frame
    added: int = 0  # pulses that were missing
    irregular: int = 0  # pulses that look like glitches, but were kept

    def per_frame(self, frames: int) -> int:
        return max(round(len(self.positions) / frames), 1)

    def surplus(self, frames: int) -> int:
        """Return by how many whole frames the clock counts more than ``frames``."""
        return int(np.trunc(len(self.positions) / self.per_frame(frames) - frames))


def readings(line: Swings, parts: Parts, frames: int, planes: int) -> list[Ticks]:
    """Return the ways in which a frame clock can be read, with the one that fits the frames best first.

    Glitches are told by their shape and their timing alone. All other repairs need the count to bear them
    out, so of equally good readings the one with fewer repairs is preferred.
    """
    pulses = _placed(_clock_pulses(line, frames), parts)
    if len(pulses) < 3:
        return [Ticks(pulses.starts)]
    beats = _on_beat(pulses)
    repaired = Ticks(beats, len(pulses) - len(beats))
    found = [repaired, *(_further_repairs(repaired, parts, frames, planes) if len(beats) > 2 else ())]
    if repaired.glitches:
        # Many irregular pulses that all count are the clock's own pattern, as with planes of unequal size.
        found.append(
            Ticks(pulses.starts, irregular=repaired.glitches * (repaired.glitches < 0.1 * len(pulses)))
        )

    def misfit(ticks: Ticks) -> tuple[int, bool, int]:
        spare = len(ticks.positions) - frames * ticks.per_frame(frames)
        return abs(ticks.surplus(frames)), ticks.glitches != repaired.glitches, abs(spare)

    merged = [ticks for ticks in _often_merged(pulses, parts) if not ticks.surplus(frames)]
    return [*merged, *sorted(found, key=misfit)]


def _often_merged(pulses: Pulses, parts: Parts) -> Iterator[Ticks]:
    """Yield the clock at its shortest usual period, if its gaps are so brief that the samples missed many."""
    steps = np.diff(pulses.starts)
    period = float(np.quantile(steps, 0.05, method="lower"))
    if period < _LEAST_PERIOD or pulses.gaps.max() > 1:
        return
    if len(filled := _filled(pulses.starts, parts, period)) > len(pulses):
        beats = steps / np.diff(filled).mean()
        if (np.abs(beats - np.rint(beats)) <= _ON_BEAT).all():
            yield Ticks(filled, added=len(filled) - len(pulses))


def _clock_pulses(line: Swings, frames: int) -> Pulses:
    if (counts := line.counts) is not None:
        if len(counts) == frames - 1:  # it was at its first value from the start
            counts = np.r_[max(2 * counts[0] - counts[1], 0), counts]
        return Pulses(counts, counts + 1)
    high = line.high
    if line.high_at_both_ends and len(high) > 3:
        idle = high.widths[[0, -1]].max() > 1.5 * np.median(np.diff(high.starts))
        return high.inverted() if idle else high
    return high


def _placed(pulses: Pulses, parts: Parts) -> Pulses:
    """Return the pulses by their positions.

    A pulse that is under way when a part begins is dated back by the clock's period. It is dropped if that
    makes it the last pulse of the part before.
    """
    starts, stops = parts.positions(pulses.starts), parts.positions(pulses.stops - 1) + 1
    if len(pulses) < 3 or len(parts.firsts) == 1:
        return Pulses(starts, stops)
    period, kept, more = np.median(np.diff(starts)), np.ones(len(starts), bool), []
    for first, place in zip(parts.firsts[1:], parts.places[1:], strict=True):
        n = np.searchsorted(pulses.starts, first, "right") - 1
        if n < 0 or pulses.stops[n] <= first:
            continue
        start = starts[n + 1] - period if n + 1 < len(starts) and starts[n + 1] - place < period else place
        kept[n] = pulses.starts[n] < first
        before = n if kept[n] else n - 1
        if before < 0 or start - starts[before] > period / 2:
            more.append((start, stops[n]))
            stops[n] = parts.positions(first - 1) + 1
    rows = np.r_[np.c_[starts, stops][kept], np.reshape(more, (-1, 2))]
    return Pulses(*rows[np.argsort(rows[:, 0])].T)


def _usual(lengths: Array) -> float:
    """Return the median of lengths by the time that they take up, so that glitches hardly count.

    The weights are capped, so that a few long pauses do not count either.
    """
    lengths = np.sort(lengths)
    weights = np.cumsum(np.minimum(lengths, np.quantile(lengths, 0.8, method="lower")))
    return float(lengths[np.searchsorted(weights, weights[-1] / 2)])


def _well_shaped(pulses: Pulses) -> Pulses:
    """Return the pulses without the spikes and dropouts that are far shorter than usual."""
    least_width, least_gap = _SHORT * _usual(pulses.widths), _SHORT * _usual(pulses.gaps)
    beside = np.minimum(pulses.widths[:-1], pulses.widths[1:])
    pulses = pulses.joined((pulses.gaps < least_gap) & (pulses.gaps <= beside))
    pulses = pulses.only(pulses.widths >= least_width)
    return pulses.joined(pulses.gaps < least_gap)


def _on_beat(pulses: Pulses) -> Array:
    """Return the starts of the pulses that are no glitches.

    From each pulse, the next is the one that comes a period later, and any between the two are glitches.
    This also works where real pulses or gaps are as short as glitches. Where no pulse comes a period later,
    the next is the first that is well shaped.
    """
    starts, shaped = pulses.starts, _well_shaped(pulses).starts
    if len(shaped) < 3 or (period := _usual(np.diff(shaped))) < _LEAST_PERIOD:
        return starts
    numbers = np.arange(len(starts))
    after = np.minimum(np.searchsorted(starts, starts + period), len(starts) - 1)
    misses = np.abs(starts[[after - 1, after]] - starts - period)
    nearest = after - (misses[0] < misses[1])
    in_time = (misses.min(axis=0) <= max(_ON_BEAT * period, 1)) & (nearest > numbers)
    restarts = np.r_[np.searchsorted(starts, shaped), len(starts)]
    following = np.where(in_time, nearest, restarts[np.searchsorted(restarts, numbers, "right")])
    # Before a pause, the last frame's own pulse may have a dropout.
    if in_time.mean() > 0.75:
        clear = np.searchsorted(starts, starts + (1 - _ON_BEAT) * period)
        second = np.isin(numbers, nearest[in_time])
        ending = ~in_time & np.isin(numbers, nearest[in_time & second])
        following[ending] = restarts[np.searchsorted(restarts, np.maximum(clear, numbers + 1))][ending]
    chain, steps, n = [], following.tolist(), int(restarts[0])
    while n < len(steps):
        chain.append(n)
        n = steps[n]
    return np.asarray(starts[chain])


def _further_repairs(ticks: Ticks, parts: Parts, frames: int, planes: int) -> Iterator[Ticks]:
    """Yield the clock without lone pulses, with its missing ones, and as separate runs of the scanner."""
    period = float(np.median(np.diff(ticks.positions)))
    apart = np.abs(np.diff(ticks.positions) - period) > max(_ON_BEAT * period, 1)
    stretches, options = np.r_[0, np.cumsum(apart)], [ticks]
    for most in (1, 2):
        lone = np.bincount(stretches)[stretches] <= most
        if options[-1].strays < lone.sum() < 0.1 * len(lone):
            options.append(replace(ticks, positions=ticks.positions[~lone], strays=int(lone.sum())))
            yield options[-1]
    for option in options:
        if len(filled := _filled(option.positions, parts, period)) > len(option.positions):
            yield replace(option, positions=filled, added=len(filled) - len(option.positions))
    per = ticks.per_frame(frames)
    pauses = np.diff(ticks.positions) > _LONG_PAUSE * per * period
    runs = np.split(ticks.positions, np.flatnonzero(pauses) + 1)
    if len(runs) > 1 and per > 1:  # each run may end within a volume or an average
        needed = min(planes, per) if planes > 1 else per
        whole = [np.arange((len(run) + per - needed) // per * per) for run in runs]
        kept = [run[np.minimum(n, len(run) - 1)] for run, n in zip(runs, whole, strict=True)]
        if any(map(len, kept)):
            yield replace(ticks, positions=np.concatenate(kept))
    fitting = [run for run in runs if len(run) >= frames and not Ticks(run).surplus(frames)]
    if len(runs) > 1 and len(fitting) == 1:  # the others are previews
        yield replace(ticks, positions=fitting[0], strays=len(ticks.positions) - len(fitting[0]))


def _filled(positions: Array, parts: Parts, usual: float) -> Array:
    """Return the ticks with those added that fit into a short hole in the beat, or into a gap of the file."""
    steps = np.diff(positions)
    regular = steps[np.abs(steps - usual) <= max(_ON_BEAT * usual, 1)]
    period = regular.mean() if len(regular) else usual
    beats = np.maximum(np.rint(steps / period), 1)
    holes = (beats <= 10) & (np.abs(steps - beats * period) <= max(_ON_BEAT * period, 1))
    unrecorded = np.diff(np.searchsorted(parts.positions(parts.firsts[1:] - 1), positions)) > 0
    numbers = np.r_[0, np.cumsum(np.where(holes | (unrecorded & (beats <= len(positions))), beats, 1))]
    return np.asarray(np.interp(np.arange(numbers[-1] + 1), numbers, positions))


def frame_starts(ticks: Ticks, times: Array, planes: int) -> Array:
    """Return the position at which each of the first plane's frames starts, as far as the clock goes.

    Where the focus runs down and up again, that plane is the last of every other volume.
    """
    per, steps = ticks.per_frame(len(times)), np.diff(times)
    numbers = np.arange(len(times)) * per
    if per >= planes > 1 and len(steps) > 3:
        even, odd = np.median(steps[::2]), np.median(steps[1::2])
        if abs(even - odd) > 0.1 * (even + odd):
            numbers[int(even > odd) :: 2] += planes - 1
    return np.asarray(ticks.positions[numbers[numbers < len(ticks.positions)]])


@dataclass(frozen=True)
class Timing:
    """Puts the positions of a file's samples on the recording's clock."""

    starts: Array  # the position of each frame's start; the last few may be lacking
    times: Array  # of all frames, in seconds

    @cached_property
    def rate(self) -> float:
        """The samples in a second of the recording's clock."""
        rates = np.diff(self.starts) / np.diff(self.times[: len(self.starts)])
        usual = np.quantile(rates, 0.5, method="lower")
        return float(rates[np.abs(rates - usual) <= 0.25 * usual].mean())

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    @cached_property
    def unstated_pauses(self) -> Array:
        """The frames after which the clock pauses, though the recording's times do not."""
        steps = np.diff(self.starts)
        paused = steps > 1.6 * np.median(steps) + 1
        return np.flatnonzero(paused & (np.diff(self.times[: len(self.starts)]) < 1.5 * self.period))

    def seconds(self, positions: Array, *, nearest: bool = False) -> Array:
        """Return the time of each position.

        Where the two clocks disagree on the length of a pause, a position is timed from the nearer frame.
        If the recording's times have no room for it, it gets NaN, or else the ``nearest`` time in them.
        """
        times, length = self.times[: len(self.starts)], self.period * self.rate
        seconds = interpolate(positions, self.starts, times)
        differing = np.abs(np.diff(self.starts) - np.diff(times) * self.rate) > length / 2 + 1
        frames = np.searchsorted(self.starts, positions, "right") - 1
        inside = np.r_[differing, False][frames]
        at, k = positions[inside], frames[inside]
        early = at - self.starts[k] < np.maximum((self.starts[k + 1] - self.starts[k]) / 2, length)
        timed = np.where(early, times[k] + (at - self.starts[k]) / self.rate, times[k + 1])
        timed -= np.where(early, 0, (self.starts[k + 1] - at) / self.rate)
        middle = np.clip((times[k] + times[k + 1]) / 2, times[k] + self.period, times[k + 1])
        lost = np.where(early, timed >= middle, timed < middle)
        seconds[inside] = np.where(lost, middle if nearest else np.nan, timed)
        return seconds

    def frames(self, seconds: Array) -> Array:
        return interpolate(seconds, self.times, np.arange(len(self.times)))

    @property
    def stops(self) -> Array:
        """The position at which each frame ends."""
        steps = np.diff(self.starts)
        regular = np.where(steps <= 1.25 * np.median(steps) + 1, steps, np.median(steps))
        return np.asarray(self.starts + np.r_[regular, np.median(steps)])
