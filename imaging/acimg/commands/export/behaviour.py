"""A result's signals and events in the forms that the exports need."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from acimg.analysis.behaviour.frames import frames_stamped
from acimg.base.numerics import Array
from acimg.formats.cells.nwb_behaviour import NO_UNIT, OWN_EVENTS, OWN_SIGNAL, OWN_WRAP
from acimg.store.results import Plane, Stored

NWB_MODULE = "behavior"  # NWB's own spelling
NWB_CONTENTS = "The signals and events that were attached in acimg: {}."


def behaviour_arrays(stored: Stored, plane: Plane) -> dict[str, Array]:
    """Return the signals on a plane's frames and as they were sampled, and the events. Or else nothing."""
    if not (behaviour := stored.behaviour):
        return {}
    signals, (names, times) = behaviour.signals_on(plane.time_s), behaviour.event_table()
    samples = [samples_of(stored, name, plane) for name in signals]
    wraps = [(one.wrap.low, one.wrap.period) if one.wrap else (np.nan, np.nan) for one in signals.values()]
    return {
        "signals": np.array([one.values for one in signals.values()]).reshape(-1, len(plane.time_s)),
        "signal_name": np.array(list(signals), str),
        "signal_unit": np.array([one.unit for one in signals.values()], str),
        "signal_wrap": np.array(wraps).reshape(-1, 2),
        "signal_sample_index": np.arange(len(samples), dtype=np.int32).repeat([len(t) for t, _ in samples]),
        "signal_sample_time_s": np.concatenate([np.zeros(0), *(stamps for stamps, _ in samples)]),
        "signal_sample_value": np.concatenate([np.zeros(0), *(values for _, values in samples)]),
        "behaviour_event": names,
        "behaviour_time_s": times,
    }


def samples_of(stored: Stored, name: str, plane: Plane) -> tuple[Array, Array]:
    """Return a signal's times in seconds and its values. One sample per frame gets the plane's times."""
    behaviour = stored.behaviour
    signal = behaviour.streams.signals[name]
    times = signal.seconds(behaviour.frame_times)
    if frames_stamped(times, behaviour.frame_times) is None:
        return times, signal.values
    return plane.time_s, behaviour.signals[name].values


def frame_columns(stored: Stored, plane: Plane) -> dict[str, Array]:
    """Return a column for each signal, and one for each kind of event with its number in each frame."""
    behaviour, frames = stored.behaviour, len(plane.time_s)
    found = [(name, one.values) for name, one in behaviour.signals_on(plane.time_s).items()]
    for name, times in behaviour.events.items():
        found.append(
            (f"{name}_count", np.bincount(behaviour.frames_of(times, plane.time_s) + 1, None, frames + 1)[1:])
        )
    columns: dict[str, Array] = {}
    for name, values in found:
        while name in (*columns, "time_s", "bad_frame") or not re.match(r"(?!roi_)\w", name):
            name = f"behaviour_{name}"  # so that it is taken neither for a cell nor for a formula
        columns[name] = values
    return columns


def write_beside(stored: Stored, plane: Plane, path: Path) -> None:
    """Write the behaviour's arrays as an .npz file of their own, if there is any behaviour."""
    if arrays := behaviour_arrays(stored, plane):
        named: dict[str, Any] = {"time_s": plane.time_s} | arrays
        np.savez(path, **named)


def add_to_nwb(nwb: Any, stored: Stored, plane: Plane) -> None:
    """Add a TimeSeries for each signal, and a table for each kind of event, to an NWB file."""
    from pynwb import TimeSeries
    from pynwb.core import DynamicTable, VectorData

    behaviour, made = stored.behaviour, dict[str, Any]()

    def free(name: str) -> str:
        name = re.sub(r"[/\\:]|^\.$", "_", name)
        return free(f"{name}_events") if name in (*made, "trials") else name

    for name, signal in behaviour.streams.signals.items():
        times, values = samples_of(stored, name, plane)
        key = free(name)
        made[key] = TimeSeries(
            name=key,
            data=values,
            unit=signal.unit or NO_UNIT,
            description=OWN_SIGNAL.format(name),
            comments=OWN_WRAP.format(signal.wrap.low, signal.wrap.period) if signal.wrap else "no comments",
            **nwb_clock(times),
        )
    for name, times in behaviour.events.items():
        column = VectorData(name="event_times", description="The time of each event, in seconds.", data=times)
        key = free(name)
        made[key] = DynamicTable(name=key, description=OWN_EVENTS.format(name), columns=[column])
    if made:
        module = nwb.create_processing_module(NWB_MODULE, NWB_CONTENTS.format(", ".join(sorted(made))))
        module.add(list(made.values()))


def nwb_clock(time: Array) -> dict[str, Any]:
    """Return the keywords that give an NWB series these times: a start and a rate if they are regular."""
    step = np.diff(time).mean()
    regular = np.abs(time - time[0] - np.arange(len(time)) * step).max() < 1e-4 * step
    return {"starting_time": float(time[0]), "rate": float(1 / step)} if regular else {"timestamps": time}
