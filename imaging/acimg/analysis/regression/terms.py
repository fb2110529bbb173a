"""Turn each cause into columns of a linear model: its time course, through a kernel and the indicator."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from acimg.analysis.regression.causes import EVENT, PLACE, Cause, Sampled, Timed, Train
from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array

_FINEST_STEP, _STEPS_PER_BIN = 0.05, 8  # of the clock on which causes are filtered, in s
_DECAYS = 6  # decay times after which the indicator's response counts as over
_CLOSEST_KNOTS, _KNOT_GROWTH = 0.2, 0.35  # s; and their spacing as a share of the lag
_EARLY = 1.5  # s from a cause within which a typical response lies
_BOUT_GAP = 1.0  # s without an event that end a bout
_MOST_COLUMNS = 600  # for the single stimuli of a group, unless each would get fewer than two
_BENDS = 0.06, 0.2, 0.45, 0.7  # shares of a signal's range at which the response to it may bend
_PLACES, _PLACES_SHOWN = 24, 97
_DRIFT_S, _MOST_DRIFT_KNOTS = 120.0, 100


@dataclass(frozen=True, kw_only=True)
class Term:
    """One cause's columns in the model, and the way from their weights to its kernel."""

    columns: Array  # (bins, columns)
    typical: Array  # a mask of the columns that make up a prompt and simple response
    readout: Array  # (parts, axis, columns): the kernel in dF/F that a weight of 1 stands for
    axis: Array  # lags in seconds, or places
    parts: list[str]  # the names of the kernels; only a group of stimuli has several


class Filter:
    """Convolves causes on a fine and even clock, and reads the outcome at the times of the bins.

    The clock skips those parts of long pauses from which no response can reach a bin.
    """

    def __init__(self, times: Array, period: float, kinetics: Kinetics, reach: float) -> None:
        """Make the filter for bins of ``period`` s at ``times``, and kernels within ``reach`` s of lag 0."""
        self.period, self.tau = period, kinetics.tau
        self.step = step = max(_FINEST_STEP, period / _STEPS_PER_BIN)
        lags = (np.arange(np.ceil(_DECAYS * kinetics.tau / step)) + 0.5) * step
        response = np.exp(-(lags - lags[0]) / kinetics.tau) * -np.expm1(-lags / max(kinetics.rise, 1e-6))
        self.indicator = response / response.sum()
        margin = int((reach + 2 * period) / step) + len(lags) + 2
        ticks = np.floor(times / step).astype(int)
        pauses = np.flatnonzero(np.diff(ticks) > 2 * margin)
        stretches = zip(ticks[np.r_[0, pauses + 1]], ticks[np.r_[pauses, -1]], strict=True)
        self.ticks = np.concatenate([np.arange(first - margin, last + margin) for first, last in stretches])
        self._before, self._beyond = np.searchsorted(self.ticks, ticks), (times / step - ticks)[:, None]

    def impulses(self, times: Array) -> Array:
        """Return the number of events at each tick. An event between two ticks is shared between them."""
        ticks = np.floor(times / self.step)
        places = np.searchsorted(self.ticks, ticks).clip(max=len(self.ticks) - 2)
        known = self.ticks[places] == ticks
        places, late = places[known], (times / self.step - ticks)[known]
        return np.bincount(np.r_[places, places + 1], np.r_[1 - late, late], len(self.ticks))

    def resampled(self, times: Array, values: Array) -> Array:
        """Return a signal at the ticks, with straight lines across its gaps."""
        known = np.isfinite(values)
        return np.asarray(np.interp(self.ticks * self.step, times[known], values[known]))

    def responses(self, knots: Array, first: int, last: int) -> Array:
        """Return the indicator's response to a triangle at each knot but the first, as (lags, triangles).

        The lags run from tick ``first`` until the response to a triangle that ends at ``last`` is over.
        """
        shapes = triangles(np.arange(first, last + 1) * self.step, knots, outside=0)[:, 1:]
        return np.asarray(signal.fftconvolve(shapes, self.indicator[:, None], axes=0))

    def __call__(self, drive: Array, responses: Array, first: int = 0) -> Array:
        """Return the drive (ticks,) through each response, whose first lag is tick ``first``, at the bins."""
        filtered = signal.oaconvolve(drive[:, None], responses, axes=0)
        earlier, later = filtered[self._before - first], filtered[self._before - first + 1]
        return np.asarray(earlier + self._beyond * (later - earlier), np.float32)


def triangles(
    values: Array, knots: Array, outside: float | None = None, period: float | None = None
) -> Array:
    """Return (values, knots) of functions that are 1 at one knot, and fall straight to 0 at the next."""
    return np.stack(
        [np.interp(values, knots, row, outside, outside, period) for row in np.eye(len(knots))], 1
    )


def drift_columns(times: Array) -> Array:
    """Return the columns of a line through the session that may bend about every two minutes."""
    pieces = int(np.clip(np.ptp(times) / _DRIFT_S, 1, _MOST_DRIFT_KNOTS))
    return triangles(times, np.linspace(times[0], times[-1], pieces + 1))


def reach_of(cause: Cause) -> float:
    """Return the seconds from lag 0 within which the cause's kernels lie."""
    if isinstance(cause, Sampled):
        return max(cause.before, cause.after)
    longest = (np.nanmax(train.durations, initial=0) for train in cause.trains if train.durations is not None)
    return float(max(cause.before, *(train.end for train in cause.trains), *longest))


def term_of(cause: Cause, through: Filter) -> Term:
    """Return the columns of a cause."""
    if isinstance(cause, Timed):
        return _timed(cause, through)
    return _place(cause, through) if cause.kind == PLACE else _signal(cause, through)


def _ladder(length: float, period: float) -> Array:
    """Return knots from 0 to ``length`` seconds, which lie further apart at longer lags."""
    knots = [0.0]
    while knots[-1] + 1.4 * (gap := max(_CLOSEST_KNOTS, period, _KNOT_GROWTH * knots[-1])) < length:
        knots.append(knots[-1] + gap)
    return np.array([*knots, max(length, period)])


def _knots(before: float, end: float, period: float, duration: float = 0.0) -> Array:
    """Return a kernel's knots. They are close after the onset, and again after the end of a long stimulus.

    A kernel starts at least one bin early, since a frame shows what happens while it is scanned.
    """
    lead = -_ladder(before, period)[:0:-1]
    if max(1.0, 2 * period) <= duration < end:
        return np.asarray(
            np.r_[lead, _ladder(duration, period)[:-1], duration + _ladder(end - duration, period)]
        )
    return np.asarray(np.r_[lead, _ladder(end, period)])


def _thinned(knots: Array, columns: int) -> Array:
    return np.asarray(
        np.r_[knots[0], knots[1:][np.unique(np.linspace(0, len(knots) - 2, columns).round().astype(int))]]
    )


def _usual_duration(train: Train) -> float:
    stated = np.zeros(0) if train.durations is None else train.durations[np.isfinite(train.durations)]
    return float(np.median(stated)) if len(stated) else 0.0


def _lags(knots: list[Array], through: Filter) -> tuple[int, int, Array]:
    """Return the first and last tick of some kernels, and the lags in seconds at which they are shown."""
    first = int(np.floor(min(row[0] for row in knots) / through.step))
    last = int(np.ceil(max(row[-1] for row in knots) / through.step))
    shown = np.arange(first + first % 2, last + 2 * through.tau / through.step, 2)
    return first, last, np.round(shown * through.step, 9)


def _at(axis: Array, responses: Array, first: int, through: Filter) -> Array:
    rows = np.round(axis / through.step).astype(int) - first
    return np.asarray(responses[rows.clip(max=len(responses) - 1)])


def _timed(cause: Timed, through: Filter) -> Term:
    """Return a kernel's columns for each train. A group shares a fine kernel, and has coarse ones too."""
    trains, parts = list(cause.trains), len(cause.trains)
    knots = [_knots(cause.before, train.end, through.period, _usual_duration(train)) for train in trains]
    owners: list[int | slice] = list(range(parts))
    if parts > 1:
        knots = [_thinned(row, max(_MOST_COLUMNS // parts, 2)) for row in knots]
        onsets, end = np.concatenate([train.onsets for train in trains]), min(train.end for train in trains)
        trains, owners = [*trains, Train("", onsets, end)], [*owners, slice(None)]
        knots.append(_knots(cause.before, end, through.period))
    first, last, axis = _lags(knots, through)
    columns, typical, readouts = [], [], []
    for train, row, owner in zip(trains, knots, owners, strict=True):
        responses = through.responses(row, first, last)
        drives = [through.impulses(train.onsets), *(_bouts(train, through) if cause.kind == EVENT else ())]
        made = np.hstack(
            [*(through(drive, responses, first) for drive in drives), *_overtime(train, through)]
        )
        readout = np.zeros((parts, len(axis), made.shape[1]), np.float32)
        readout[owner, :, : len(row) - 1] = _at(axis, responses, first, through)
        prompt = (row[1:] >= 0) & (row[1:] <= max(_EARLY, _usual_duration(train)))
        columns.append(made)
        readouts.append(readout)
        typical.append(np.pad(prompt, (0, made.shape[1] - len(prompt))))
    return Term(
        columns=np.hstack(columns),
        typical=np.concatenate(typical),
        readout=np.concatenate(readouts, axis=2),
        axis=axis,
        parts=[train.name for train in cause.trains],
    )


def _bouts(train: Train, through: Filter) -> list[Array]:
    """Return a drive that sets the first event of each bout against the others, if events come in bouts.

    Without it, a cell that answers only the start of licking would be credited to the cue before that. Its
    mean is zero, so the kernel of the events stays that of an average one.
    """
    onsets = np.sort(train.onsets)
    firsts = np.diff(onsets, prepend=-np.inf) > _BOUT_GAP
    if firsts.mean() > 0.8:
        return []
    return [(through.impulses(onsets[firsts]) - firsts.mean() * through.impulses(onsets)) / firsts.mean()]


def _overtime(train: Train, through: Filter) -> list[Array]:
    """Return a column for the time by which each stimulus outlasts its usual duration, if any differ."""
    usual, times = _usual_duration(train), through.ticks * through.step
    durations = np.nan_to_num(np.zeros(0) if train.durations is None else train.durations, nan=usual)
    if np.abs(durations - usual).max(initial=0) < max(through.period, _CLOSEST_KNOTS):
        return []
    due, ended = (np.searchsorted(np.sort(train.onsets + length), times) for length in (usual, durations))
    return [through((due - ended).astype(float), through.indicator[:, None])]


def _usual_range(values: Array) -> tuple[float, float]:
    low, high = np.nanpercentile(values, [0.5, 99.5])
    return (low, high) if high > low else (np.nanmin(values), np.nanmax(values))


def _signal(cause: Sampled, through: Filter) -> Term:
    """Return the columns of a signal's kernel, and coarser ones for bends in the response to its value.

    Without the bends, a cell that only tells running from rest would leave a misfit for other causes to take.
    They hold no straight part, so the kernel stays that of the best straight line.
    """
    low, high = _usual_range(cause.values)
    level = through.resampled(cause.times, ((cause.values - low) / (high - low)).clip(-1, 2))
    level -= (mean := level.mean())
    knots = _knots(cause.before, cause.after, through.period)
    first, last, axis = _lags([knots], through)
    responses = through.responses(knots, first, last)
    zero = int(np.searchsorted(knots, 0))
    coarse = through.responses(np.r_[knots[zero - 1], _thinned(knots[zero:], 3)], first, last)
    coarse *= responses.sum(axis=0).mean() / coarse.sum(axis=0)
    columns = [through(level, responses, first)]
    for share in _BENDS:
        bend = np.minimum(level, share - mean)
        bend -= bend.mean() + level * (bend @ level) / (level @ level)
        if bend.std() > 0.01 * level.std():
            columns.append(through(bend * (0.5 * level.std() / bend.std()), coarse, first))
    made = np.hstack(columns)
    extra = 0, made.shape[1] - responses.shape[1]
    steps = _at(axis, np.cumsum(responses, axis=0), first, through) / (high - low)
    return Term(
        columns=made,
        typical=np.pad((knots[1:] >= 0) & (knots[1:] <= _EARLY), extra),
        readout=np.pad(steps, ((0, 0), extra))[None],
        axis=axis,
        parts=[cause.name],
    )


def _place(cause: Sampled, through: Filter) -> Term:
    """Return two columns for each place: one with the indicator's decay, and one without.

    The second lets the model fit a cell whose decay is quicker than was stated.
    """
    if wrap := cause.wrap:
        low, high, period = wrap.low, wrap.low + wrap.period, wrap.period
    else:
        (low, high), period = _usual_range(cause.values), None
    knots, axis = np.linspace(low, high, _PLACES, endpoint=not wrap), np.linspace(low, high, _PLACES_SHOWN)
    known = np.isfinite(cause.values)
    visits = triangles(cause.values[known], knots, period=period)
    responses = np.c_[through.indicator, np.arange(len(through.indicator)) == 0]
    columns = [through(through.resampled(cause.times[known], visit), responses) for visit in visits.T]
    curves = triangles(axis, knots, period=period) - visits.mean(axis=0)
    return Term(
        columns=np.hstack(columns),
        typical=np.tile([True, False], _PLACES),
        readout=curves.repeat(2, axis=1)[None],
        axis=axis,
        parts=[cause.name],
    )
