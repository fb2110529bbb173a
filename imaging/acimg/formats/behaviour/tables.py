"""Tell what a table of behaviour holds: samples, a log of events, a row per frame, or a column per event."""

import re
from dataclasses import dataclass, replace

import numpy as np

from acimg.analysis.behaviour.kinds import BRIEF_S, event_name, pulses_of, wrap_of
from acimg.analysis.behaviour.records import Signal, Stamps
from acimg.base.errors import AcimgError
from acimg.base.names import plain_name, stimulus_key, stimulus_order
from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks import behaviour as checks
from acimg.checks.finding import Finding
from acimg.formats.behaviour.columns import EVENT_NAMES, Column
from acimg.formats.streams import Streams
from acimg.formats.tables.lines import SECONDS

_SECONDS = SECONDS | {"ns": 1e-9}
_UNITS = "|".join(_SECONDS)
_TIME = re.compile(rf"(t|times?|time_?stamps?|onsets?|onset_time|start_time)(_?({_UNITS}))?|{_UNITS}")
_FRAME = re.compile(r"((imaging|onset)_?)?frames?(_?(index|idx|number|num|no|nr|id))?")
_BOOKKEEPING = re.compile(r"index|samples?|row|bad_frame|in_frame")
_COUNTER = re.compile(r"trials?(_(number|num|index|id))?")
_EVENT_TIMES = re.compile(r"_(times?|timestamps?|onsets?|frames?)(_|$)")
_STEADY_S = 0.5  # the longest step between rows that are samples, and not events or trials
_SPARE = 0.002  # share of the frames by which the rows may differ, or else 2
_RESOLVED_S = 0.021  # the longest step between samples at which brief pulses can be counted
_MOST_KINDS = 200  # of events in one file


@dataclass(frozen=True)
class Frames:
    """The recording that behaviour is attached to."""

    times: Array  # of all frames of its first plane
    span: slice  # the frames that are processed
    planes: int

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))


def column_called(name: str | None, columns: list[Column]) -> Column | None:
    wanted = plain_name(name or "")
    return next((column for column in columns if wanted in (column.name, plain_name(column.title))), None)


def has_frame_clock(columns: list[Column], frames: Frames) -> bool:
    """Return whether a table is a synchronisation recording, with pulses or a counter that mark the frames.

    A log or a table of samples may name each row's frame too, but has fewer rows than such a recording.
    """
    if len(columns[0].values) < 2 * len(frames.times) or any(
        EVENT_NAMES.fullmatch(c.name) and c.is_text for c in columns
    ):
        return False
    return any(re.search("frame|vsync", c.name) and not _BOOKKEEPING.fullmatch(c.name) for c in columns)


def table_streams(columns: list[Column], label: str, stem: str, time: str | None, frames: Frames) -> Streams:
    """Return a table's signals and events.

    ``label`` names the table in messages, and ``stem`` names the events of a table that has only times.
    ``time`` is the user's name for the time column, which is used if the table has it.
    """
    filled = [column for column in columns if column.filled.any()]
    findings = list(
        checks.left_out(label, [c.title for c in columns if not c.filled.any()], "nothing is there")
    )
    clock = column_called(time, filled) or _time_column(filled, label, frames)
    data = [c for c in filled if c is not clock and not _BOOKKEEPING.fullmatch(c.name)]
    if clock is not None:
        data = [c for c in data if not (_TIME.fullmatch(c.name) or _FRAME.fullmatch(c.name))]
        streams = _timed(clock, data, label, stem, frames, findings)
    else:
        texts = [column.title for column in data if column.is_text]
        findings += checks.left_out(label, texts, "the table has no times for such text")
        streams = _untimed([column for column in data if not column.is_text], label, frames, findings)
    if len(streams.events) > _MOST_KINDS:
        raise AcimgError(
            f"There are over {_MOST_KINDS} kinds of event in {label}, such as "
            f"{listed(list(streams.events), 3)}. Give events of one kind the same name."
        )
    return replace(streams, findings={"": findings})


def _time_column(columns: list[Column], label: str, frames: Frames) -> Column | None:
    """Return the column with each row's time or frame, or None if the table has none."""
    named = [column for column in columns if _TIME.fullmatch(column.name)]
    likely = [c for c in columns if re.search("time|clock|start|onset", c.name) and not c.is_text]
    if not named and any(c.is_text and EVENT_NAMES.fullmatch(c.name) for c in columns):
        named = likely
    elif not named and not _event_columns(columns, frames):
        named = [c for c in likely if c.filled.mean() > 0.9 and (_is_rising(c) or len(columns) == 2)]
    if len(named := named or [column for column in columns if _FRAME.fullmatch(column.name)]) > 1:
        raise AcimgError(
            f"Several columns of {label} could hold its times: {', '.join(c.title for c in named)}. Choose "
            "one with --time."
        )
    return named[0] if named else None


def _event_columns(columns: list[Column], frames: Frames) -> list[Column]:
    """Return the columns that each list the times of one kind of event, or none if the table is no such list.

    Either their names say so, or they all rise and are not as long as a table with a row per frame.
    """
    numeric = [c for c in columns if not c.is_text and not _COUNTER.fullmatch(c.name)]
    named = [column for column in numeric if _EVENT_TIMES.search(column.name)]
    if len(named) == len(numeric) and (len(numeric) > 1 or not any(c.is_text for c in columns)):
        return named
    if len(named) > 1 and all(np.median(np.diff(np.r_[0, c.values[c.filled]])) > _STEADY_S for c in named):
        return named  # a row per trial, and not samples with two clocks
    if named or not numeric or not all(map(_is_rising, numeric)):
        return []
    rows, ragged = len(numeric[0].values), len({int(column.filled.sum()) for column in numeric}) > 1
    within = max(np.nanmax(column.values) for column in numeric) < 1.1 * frames.times[-1]
    few, many = rows < 0.8 * len(frames.times[frames.span]), rows > 1.2 * len(frames.times) * frames.planes
    is_clock = any(re.search("time|clock", column.name) for column in numeric)
    return numeric if ragged or (not is_clock and (few or (many and within))) else []


def _is_rising(column: Column) -> bool:
    return not column.is_text and bool((np.diff(column.values[column.filled]) >= 0).all())


def _stamps(column: Column, label: str) -> Stamps:
    """Return a column's values as seconds or as frames, by its unit. Without one, they are seconds."""
    if column.is_text:
        raise AcimgError(
            f"The column {column.title} of {label} has {str(column.values[column.filled][0])!r} as a time. "
            "Give times as plain numbers of seconds, or name another column with --time."
        )
    unit = column.unit.lower()
    if unit.startswith("frame") or (not unit and "frame" in column.name and "time" not in column.name):
        return Stamps(times=column.values, in_frames=True)
    if unit and unit not in _SECONDS:
        raise AcimgError(
            f"The column {column.title} of {label} is in {column.unit}, which is no unit of time that acimg "
            "knows. Give its times in s, ms, us, min or frames."
        )
    ending = re.search(rf"(?:^|_|time|stamp)({_UNITS})$", column.name.removesuffix("times"))
    return Stamps(times=column.values * _SECONDS[unit or (ending[1] if ending else "s")])


def _timed(
    clock: Column, data: list[Column], label: str, stem: str, frames: Frames, findings: list[Finding]
) -> Streams:
    stamps, rows = _stamps(clock, label), clock.filled
    findings += checks.rows_without(
        label, sum(np.any([c.filled for c in data], axis=0) & ~rows) if data else 0, "a time"
    )
    stamps, data = (
        replace(stamps, times=stamps.times[rows]),
        [replace(c, values=c.values[rows]) for c in data],
    )
    if stamps.in_frames and (stamps.times.min(), stamps.times.max()) == (1, len(frames.times)):
        stamps = replace(stamps, times=stamps.times - 1)  # they can only count from 1
    if not data:
        name = event_name(clock.name) if not _TIME.fullmatch(clock.name) and not stamps.in_frames else stem
        return Streams(events={name: replace(stamps, times=np.sort(stamps.times))})
    names = _names_column(data, stamps.times)
    others = [column for column in data if column is not names]
    if names is not None and [column.name for column in others] == ["value"] and not others[0].is_text:
        return _listed_values(names, others[0], stamps, label, frames)
    if names is not None and (not others or names.filled.mean() > 0.9):
        findings += checks.left_out(label, [c.title for c in others], "a log gives only events and times")
        findings += checks.rows_without(
            label, int((~names.filled).sum()) * (names.filled.mean() > 0.5), "an event"
        )
        return Streams(events=_logged(names, stamps))
    findings += checks.left_out(label, [c.title for c in others if c.is_text], "a signal must be numbers")
    numeric = [column for column in others if not column.is_text]
    if stamps.in_frames and numeric and stamps.times.max() > len(frames.times) * (1 + _SPARE) + 2:
        raise AcimgError(
            f"The column {clock.title} of {label} reaches {stamps.times.max():,.0f}, but the recording has "
            f"{count(len(frames.times), 'frame')}. If it counts a camera's frames, add a column time_s."
        )
    sampled = _sampled(numeric, stamps, label, frames)
    return sampled if names is None else sampled.joined(Streams(events=_logged(names, stamps)))


def _names_column(data: list[Column], times: Array) -> Column | None:
    """Return the column that names events, if there is one.

    In a table that is sampled at a steady rate, a column that is filled in every row holds a state instead.
    """
    steps = np.diff(times)
    steady = len(steps) > 20 and np.ptp(np.percentile(steps, [10, 90])) < 0.5 * np.median(steps)
    steady = steady and np.median(steps) < _STEADY_S
    named = sorted((c for c in data if EVENT_NAMES.fullmatch(c.name)), key=lambda c: "event" not in c.name)
    named = [column for column in named if column.is_text or re.search("event|code", column.name)]
    texts = [c for c in data if c.is_text and (len(data) == 1 or len(np.unique(c.values)) > 1)]
    for column in named or texts[:1]:
        has_samples = any(not other.is_text and other.name != "value" for other in data)
        if column.filled.mean() < 0.5 or not (has_samples and (steady or not named)):
            return column
    return None


def _listed_values(names: Column, values: Column, stamps: Stamps, label: str, frames: Frames) -> Streams:
    """Return a log of (time, name, value). A name that comes often, with changing values, is a signal."""
    streams = Streams()
    for name, rows in _rows_by_name(names).items():
        own, levels = replace(stamps, times=stamps.times[rows]), values.values[rows]
        is_sampled = len(rows) > 20 and np.median(np.diff(np.sort(own.times))) < _STEADY_S
        if is_sampled and len(np.unique(levels)) > 1:
            column = replace(values, name=plain_name(name), values=levels)
            streams = streams.joined(_sampled([column], own, label, frames))
        else:
            streams = streams.joined(Streams(events={name: replace(own, times=np.sort(own.times))}))
    return streams


def _logged(names: Column, stamps: Stamps) -> dict[str, Stamps]:
    kinds = _rows_by_name(names)
    return {name: replace(stamps, times=np.sort(stamps.times[rows])) for name, rows in kinds.items()}


def _rows_by_name(names: Column) -> dict[str, Array]:
    """Return the rows of each kind in a log. Spellings that differ only in their case are one kind."""
    found, codes = np.unique(names.values[names.filled], return_inverse=True)
    texts = [text if names.is_text else f"{text:.15g}" for text in found.tolist()]
    kinds: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        kinds.setdefault(stimulus_key(texts[code]), []).append(code)
    rows, spelt = np.flatnonzero(names.filled), {texts[same[0]]: same for same in kinds.values()}
    return {
        name: rows[np.isin(codes, spelt[name])] for name in stimulus_order(list(spelt))[: _MOST_KINDS + 1]
    }


def _sampled(columns: list[Column], stamps: Stamps, label: str, frames: Frames) -> Streams:
    """Return the signals in some columns, and the events that their pulses or their ones mark."""
    ones = [column.values == 1 for column in columns]
    binary = all(np.isin(column.values[column.filled], (0, 1)).all() for column in columns)
    is_log = (
        binary and sum(map(np.any, ones)) > 1 and np.any(ones, axis=0).all()
    )  # each row is there for its event
    streams, order = Streams(), None
    for column, marked in zip(columns, ones, strict=True):
        if is_log or (np.array_equal(marked, column.filled) and not marked.all()):
            events = {column.name: replace(stamps, times=np.sort(stamps.times[marked]))}
            streams = streams.joined(Streams(events=events if marked.any() else {}))
            continue
        order = _order(stamps.times, label) if order is None else order
        line = Signal(
            times=stamps.times[order],
            in_frames=stamps.in_frames,
            values=column.values[order],
            unit=column.unit,
        )
        streams = streams.joined(_line_streams(column.name, line, frames.period))
    return streams


def _line_streams(name: str, line: Signal, period: float) -> Streams:
    """Return a sampled line as a signal, as the events at which its pulses start, or as both.

    Brief pulses that are sampled finely are events alone. ``period`` is that of the frames, in seconds.
    """
    known, wrap = np.isfinite(line.values), wrap_of(name, line.unit, line.values)
    if wrap or not (pulses := pulses_of(name, line.values[known])):
        return Streams({name: replace(line, wrap=wrap)})
    step = float(np.median(np.diff(times := line.times[known]))) * (period if line.in_frames else 1)
    only_events = step <= _RESOLVED_S and np.median(pulses.widths) * step <= BRIEF_S
    events = {name: Stamps(times=times[pulses.starts], in_frames=line.in_frames)}
    return Streams({} if only_events else {name: line}, events)


def _order(times: Array, label: str) -> Array:
    """Return the order of the rows in time. A clock that starts again would mix its runs, and is refused."""
    order, back = np.argsort(times, kind="stable"), np.flatnonzero(np.diff(times) < 0)
    distinct = order[np.diff(times[order], prepend=-np.inf) > 0]
    mixed = np.count_nonzero(np.diff(order) != 1) > 4 * len(back) + 2
    if len(distinct) < 2:
        raise AcimgError(f"All rows of {label} have the same time. Name the column of times with --time.")
    if mixed and 0 < len(back) < len(times) / 5:
        raise AcimgError(
            f"The times in {label} start again in row {back[0] + 2:,} below its header. Give each row its "
            "time since the start of the recording, or name another column with --time."
        )
    return order


def _untimed(columns: list[Column], label: str, frames: Frames, findings: list[Finding]) -> Streams:
    """Return a table without a time column, which has a row per frame, or a column per kind of event."""
    if not columns:
        raise AcimgError(f"There is no column of numbers in {label}. It needs times, or a row per frame.")
    used, total = np.any([column.filled for column in columns], axis=0), len(frames.times)
    if len(used) != total and used.sum() == total:  # otherwise an empty row is a frame without values
        columns = [replace(column, values=column.values[used]) for column in columns]
    rows = len(columns[0].values)
    if kinds := _event_columns(columns, frames):
        others = [column.title for column in columns if not any(column is kind for kind in kinds)]
        findings += checks.left_out(label, others, "the other columns are times of events")
        columns = kinds
        stamps = [_stamps(replace(c, values=np.sort(c.values[c.filled])), label) for c in columns]
        names = [event_name(column.name) for column in columns]
        names = names if len(set(names)) == len(names) else [column.name for column in columns]
        return Streams(events=dict(zip(names, stamps, strict=True)))
    if rows == len(frames.times[frames.span]):
        times = np.arange(total, dtype=float)[frames.span]
    elif frames.planes > 1 and rows // frames.planes == total:
        times = (np.arange(rows) + 0.5) / frames.planes
    elif abs(rows - total) <= max(_SPARE * total, 2):
        times = np.arange(rows, dtype=float)
        findings += [checks.rows_miscount(label, rows, total)] * (rows != total)
    else:
        raise AcimgError(
            f"There is no column of times in {label}, and it has {count(rows, 'row')} where the recording "
            f"has {count(total, 'frame')}. Its columns are {listed([c.title for c in columns], 12)}. Name "
            "the one with the times with --time, or add a column time_s. If each column lists the times of "
            "events, end its name in _times."
        )
    return _sampled(columns, Stamps(times=times, in_frames=True), label, frames)
