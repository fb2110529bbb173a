"""The behaviour in an NWB file: its series of samples, and its tables and series of events."""

import re
from collections.abc import Iterator
from dataclasses import replace

import h5py
import numpy as np

from acimg.analysis.behaviour.kinds import event_name, wrap_of
from acimg.analysis.behaviour.records import Signal, Stamps, Wrap
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.checks.behaviour import left_out
from acimg.formats.cells.nwb_parts import last_name, text
from acimg.formats.streams import Streams

OWN_SIGNAL, OWN_EVENTS = (
    "The signal {}, as it was attached in acimg.",
    "The times of {}, as attached in acimg.",
)
OWN_WRAP = "It starts at {!r}, and wraps round with the period {!r}."
NO_UNIT = "n.a."
_SAMPLED = "TimeSeries", "SpatialSeries"
_EVENT_TIMES = "timestamp", "event_times", "start_time"  # columns of a table of events
_LABELS = "event_type", "event", "label", "annotation", "name"
_MOST_COLUMNS = 4  # of one series; one with more is not behaviour, but something like a multi-unit recording


def nwb_streams(file: h5py.File, label: str) -> Streams:
    """Return the signals and events, on the file's clock. What cannot be read is named in a finding."""
    streams, unread = Streams(), []
    for item in _candidates(file):
        try:
            found = _streams(item)
        except (LookupError, TypeError, ValueError):
            found = Streams()
        if {*found.signals} & {*streams.signals} or {*found.events} & {*streams.events}:
            prefix = plain_name(last_name(item.parent))
            found = Streams(
                {f"{prefix}_{name}": one for name, one in found.signals.items()},
                {f"{prefix}_{name}": one for name, one in found.events.items()},
            )
        unread += [last_name(item)] * (not found)
        streams = streams.joined(found)
    reason = "acimg reads only events, and series of up to four numbers for each time"
    return replace(streams, findings={"": list(left_out(label, unread, reason))})


def _candidates(file: h5py.File) -> Iterator[h5py.Group]:
    """Yield the series and tables in the places where NWB files keep behaviour."""
    modules = {name.lower(): module for name, module in file.get("processing", {}).items()}
    behaviour = [module for name, module in modules.items() if re.search("behav|eye|pupil|run|event", name)]
    for group in (*behaviour, file.get("events", {})):
        yield from _members(group)
    for item in _members(file.get("acquisition", {})):
        if _kind(item) in (*_SAMPLED, "IntervalSeries") or re.search("Event|Annotation", _kind(item)):
            yield item
    if not behaviour:  # version 0.5 kept a synchronisation recording's channels beside the traces
        yield from (
            item for item in _members(modules.get("ophys", {})) if last_name(item).startswith("Signal_")
        )


def _members(group: h5py.Group) -> Iterator[h5py.Group]:
    for item in group.values():
        if isinstance(item, h5py.Group):
            is_whole = "data" in item or "timestamps" in item or "colnames" in item.attrs
            yield from [item] if is_whole else _members(item)


def _kind(item: h5py.Group) -> str:
    return text(item.attrs.get("neurodata_type", ""))


def _streams(item: h5py.Group) -> Streams:
    name, description = (
        plain_name(last_name(item).removeprefix("Signal_")),
        text(item.attrs.get("description")),
    )
    own = _filled_in(OWN_SIGNAL, description) or _filled_in(OWN_EVENTS, description)
    if "colnames" in item.attrs:
        times = item[next(iter([key for key in _EVENT_TIMES if key in item] or _times_columns(item)), "")][()]
        labels = next((item[key] for key in _LABELS if key in item and _is_text(item[key])), None)
        return _events(
            own[0] if own else event_name(name), times, None if labels is None else labels.asstr()[()]
        )
    if "timestamps" in item:
        times = item["timestamps"][()]
    else:
        start = item["starting_time"]
        times = start[()] + np.arange(len(item["data"])) / float(start.attrs["rate"] or np.nan)
    if (data := item.get("data")) is None or _is_text(data):
        return _events(event_name(name), times, None if data is None else data.asstr()[()])
    if "labels" in data.attrs:
        return _events(name, times, np.array([text(label) for label in data.attrs["labels"]])[data[()]])
    if _kind(item) == "IntervalSeries":
        return _events(name, times[data[()] > 0], None)
    if _kind(item.parent) == "BehavioralEvents":
        return _events(event_name(name), _marked(times, data[()]), None)
    return _signals(own[0] if own else name, item, times, is_own=bool(own))


def _times_columns(table: h5py.Group) -> list[str]:
    return [key for key in table if key.endswith("_times") and f"{key}_index" not in table]


def _is_text(data: h5py.Dataset) -> bool:
    return h5py.check_string_dtype(data.dtype) is not None


def _filled_in(template: str, written: str) -> tuple[str, ...]:
    """Return what stands in a text in place of the template's braces, or nothing if it is another text."""
    pattern = "(.+)".join(map(re.escape, re.split(r"\{.*?\}", template)))
    return found.groups() if (found := re.fullmatch(pattern, written)) else ()


def _marked(times: Array, values: Array) -> Array:
    """Return the times of events. Some labs store a sampled line of zeros and ones in their place."""
    if values.shape != times.shape or not np.array_equal(np.unique(values), (0, 1)):
        return times
    return np.asarray(times[np.diff(values.astype(int), prepend=0) > 0])


def _events(name: str, times: Array, labels: Array | None) -> Streams:
    times = np.asarray(times, float)
    names = np.full(len(times), name) if labels is None else np.where(labels == "", name, labels).astype(str)
    known = np.isfinite(times)
    kinds = np.unique(names[known]).tolist()
    return Streams(events={kind: Stamps(times=np.sort(times[known & (names == kind)])) for kind in kinds})


def _signals(name: str, series: h5py.Group, times: Array, *, is_own: bool) -> Streams:
    data, rows = series["data"], np.flatnonzero(np.isfinite(times))
    if data.ndim > 2 or len(data) != len(times) or len(rows) < 2 or data.size > _MOST_COLUMNS * len(data):
        return Streams()
    rows = rows[np.argsort(times[rows], kind="stable")]
    values = np.asarray(data[()], float).reshape(len(data), -1)[rows]
    values = values * data.attrs.get("conversion", 1) + data.attrs.get("offset", 0)
    unit = text(data.attrs.get("unit", ""))
    unit = "" if unit in (NO_UNIT, "n/a", "a.u.", "unknown") and not (is_own and unit == "a.u.") else unit
    axes = "xyz" if _kind(series) == "SpatialSeries" and values.shape[1] < 4 else range(_MOST_COLUMNS)
    stated, signals = _filled_in(OWN_WRAP, text(series.attrs.get("comments"))), {}
    for axis, column in zip(axes, values.T, strict=False):
        full_name = name if values.shape[1] == 1 else f"{name}_{axis}"
        wrap = Wrap(*map(float, stated)) if stated else None if is_own else wrap_of(full_name, unit, column)
        signals[full_name] = Signal(times=np.asarray(times[rows], float), values=column, unit=unit, wrap=wrap)
    return Streams(signals)
