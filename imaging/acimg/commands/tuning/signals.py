"""Read the signals of ``--by`` from each session, apply ``--where``, and find bins that suit all sessions."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acimg.analysis.behaviour.kinds import wrap_with_period
from acimg.analysis.behaviour.records import Signal, Wrap
from acimg.analysis.places.grid import Axis, Grid
from acimg.analysis.places.visits import Visits
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks import places
from acimg.checks.finding import Finding
from acimg.commands.tuning.settings import TuningSettings
from acimg.formats.streams import Streams
from acimg.formats.tables.conditions import holds, named_columns
from acimg.store.behaviour import FrameSignal
from acimg.store.results import Stored

_FEWEST_FRAMES = 30
_SAME_PERIOD = 0.01  # share by which two estimates of one length may differ


@dataclass(frozen=True)
class SessionSignals:
    """One session's signals in the frames that have them, meet ``--where`` and are not bad."""

    folder: Path
    names: list[str]
    units: list[str]
    wraps: list[Wrap | None]
    frames: Array
    values: Array  # (frames, signals)
    frame_s: float
    findings: list[Finding]


def session_signals(stored: Stored, by: list[str], given: TuningSettings) -> SessionSignals:
    names = [_signal_named(stored, name) for name in by]
    if len(set(names)) < len(names):
        raise SettingsError(f"--by names {names[0]} twice. Give one signal, or two different ones.")
    periods = dict(zip(names, given.periods(len(names)), strict=True))
    compared = [_signal_named(stored, name) for name in sorted(named_columns(given.where or ""))]
    attached = stored.behaviour.streams.signals
    wanted = {name: _wrapping(attached[name], periods.get(name)) for name in names + compared}
    signals = replace(stored.behaviour, streams=Streams(wanted)).signals
    values = np.column_stack([signals[name].values for name in names]).astype(float)
    good = np.any([~plane.bad_frames for plane in stored.planes if plane.rois.accepted.any()], axis=0)
    used = good & np.isfinite(values).all(axis=1) & _meets(given.where, signals)
    if used.sum() < _FEWEST_FRAMES:
        meeting = f" and meet {given.where!r}" if given.where else ""
        raise AcimgError(
            f"In {stored.folder}, only {count(int(used.sum()), 'good frame')} of {len(used):,} have a value "
            f"of {' and '.join(names)}{meeting}. Tuning needs {_FEWEST_FRAMES} or more. `acimg behaviour` "
            "lists the signals with their ranges."
        )
    findings = [
        places.period_differs(name, wrap.period, period)
        for name, period in periods.items()
        if period and (wrap := attached[name].wrap) and not _fits(period, wrap.period)
    ]
    return SessionSignals(
        stored.folder,
        names,
        [signals[name].unit for name in names],
        [_range(signals[name], periods[name]) for name in names],
        np.flatnonzero(used),
        values[used],
        stored.behaviour.period,
        findings,
    )


def shared_grid(sessions: list[SessionSignals], given: TuningSettings) -> Grid:
    """Return bins that span the values of all sessions."""
    axes, names = [], sessions[0].names
    for n, (name, bins) in enumerate(zip(names, given.bin_counts(len(names)), strict=True)):
        if len(units := sorted({session.units[n] for session in sessions} - {""})) > 1:
            raise AcimgError(
                f"The sessions have {name} in different units: {listed(units, 4)}. acimg converts none. "
                "Attach them in one unit, or analyse them apart."
            )
        values = np.concatenate([session.values[:, n] for session in sessions])
        if not np.ptp(values):
            raise AcimgError(
                f"{name} is {values[0]:g} in all frames that are used, so nothing can be tuned to it. Check "
                "--by and --where."
            )
        wrap = _shared_wrap(name, [session.wraps[n] for session in sessions])
        axes.append(Axis.spanning(name, "".join(units), values, bins, wrap))
    return Grid(axes, given.smoothing)


def visits_of(session: SessionSignals, grid: Grid, min_time: float) -> Visits:
    inside = grid.covers(session.values)
    values = np.column_stack([axis.folded(session.values[inside, n]) for n, axis in enumerate(grid.axes)])
    visits = Visits(grid, session.frames[inside], values, session.frame_s, min_time)
    if inside.sum() < _FEWEST_FRAMES or visits.visited.sum() < 2:
        ranges = " and ".join(f"{axis.low:.4g} to {axis.high:.4g}" for axis in grid.axes)
        raise AcimgError(
            f"In {session.folder}, fewer than two bins of {' and '.join(session.names)} ({ranges}) have "
            f"{min_time:g} s of data. Check --period and --where, or lower --bins or --min-time."
        )
    return visits


def _signal_named(stored: Stored, name: str) -> str:
    signals, events = stored.behaviour.streams.signals, stored.behaviour.streams.events
    alike = [name] if name in signals else [key for key in signals if plain_name(key) == plain_name(name)]
    if len(alike) == 1:
        return alike[0]
    if not signals:
        raise AcimgError(
            f"{stored.folder} has no signals, such as a position. Attach some with `acimg behaviour`. For "
            "tuning to a column of the trials, use `acimg map`."
        )
    is_event = plain_name(name) in map(plain_name, events)
    raise SettingsError(
        f"{stored.folder} has no signal {name!r}{', only events of that name' * is_event}. Choose from: "
        f"{listed(list(signals), 20)}."
    )


def _wrapping(signal: Signal, period: float | None) -> Signal:
    """Return the signal so that it is not averaged across the jump of a period that only now is stated."""
    if not period or signal.wrap or not np.isfinite(signal.values).any():
        return signal
    wrap = wrap_with_period(signal.values, period)
    return replace(
        signal,
        wrap=Wrap(0.0, period) if wrap and np.nanmax(signal.values) > wrap.low + period * 1.001 else wrap,
    )


def _range(signal: FrameSignal, period: float | None) -> Wrap | None:
    """Return the range that the bins go round, or None if they lie on a line."""
    if period is None or not signal.wrap:
        return signal.wrap
    is_same = abs(period / signal.wrap.period - 1) <= _SAME_PERIOD
    return Wrap(signal.wrap.low if is_same else 0.0, period) if period else None


def _fits(period: float, attached: float) -> bool:
    """Return whether the attached length is the period, or a multiple as a direction is of an orientation."""
    return abs(attached - max(round(attached / period), 1) * period) <= _SAME_PERIOD * attached


def _shared_wrap(name: str, wraps: list[Wrap | None]) -> Wrap | None:
    if not any(wraps):
        return None
    periods = [wrap.period if wrap else 0 for wrap in wraps]
    if min(periods) < (1 - _SAME_PERIOD) * max(periods):
        raise SettingsError(
            f"The sessions differ in the length after which {name} wraps round: "
            f"{listed([f'{period:g}' if period else 'none' for period in periods], 12)}. If they share one, "
            "give it with --period. Otherwise, analyse them apart."
        )
    return wraps[int(np.argmax(periods))]


def _meets(condition: str | None, signals: dict[str, FrameSignal]) -> Array:
    if not condition:
        return np.array(True)
    columns = {plain_name(name): signal.values.astype(float) for name, signal in signals.items()}
    return holds(condition, columns, {plain_name(name): signal.unit for name, signal in signals.items()})
