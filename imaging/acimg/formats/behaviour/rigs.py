"""Signals and events from the rigs' own files: a synchronisation recording, or a Bpod session."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from acimg.analysis.behaviour.frames import thinned
from acimg.analysis.behaviour.kinds import BRIEF_S, wrap_of, wrap_with_period
from acimg.analysis.behaviour.records import Signal, Stamps
from acimg.analysis.pulses import interpolate
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.behaviour import left_out
from acimg.formats.behaviour.tables import Frames
from acimg.formats.streams import Streams
from acimg.formats.tables.bpod import read_events
from acimg.formats.tables.lines import Line
from acimg.formats.tables.sync import SyncLines, read_lines

_FASTEST = 1000  # Hz; faster lines are averaged down to this, or a little more
_BLOCK = 2**20  # samples that are read at a time


def bpod_streams(path: Path) -> Streams:
    if (events := read_events(path)) is None:
        raise AcimgError(
            f"{path} is not a Bpod session. Save other MATLAB variables as a CSV file, with writetable."
        )
    return Streams(events={name: Stamps(times=times) for name, times in events.items() if len(times)})


def sync_streams(path: Path, clock: str | None, periods: Mapping[str, float], frames: Frames) -> Streams:
    """Return the analogue lines as signals, and the starts of the digital lines' pulses as events.

    A digital line whose pulses are long is a signal too. ``periods`` are those that the user gave.
    """
    sync = read_lines(path, clock, frames.times, frames.planes)
    signals, events, flat = {}, {}, []
    first = sync.seconds(np.zeros(1), nearest=True)  # when a pulse that is under way then began is unknown
    for name, line in sync.lines.items():
        signal = _signal(sync, line, periods.get(name))
        onsets = None if signal.wrap else sync.pulse_times(name)
        if onsets is not None and len(onsets := onsets[onsets > first]):
            counted = interpolate(onsets, frames.times, np.arange(len(frames.times)))
            events[name] = Stamps(times=counted if sync.clocked else onsets, in_frames=sync.clocked)
        if name not in events and not len(np.unique(signal.values[np.isfinite(signal.values)])) > 1:
            flat.append(line.title)
        elif name not in events or _active_share(signal.values) * line.size / sync.rate > BRIEF_S * len(
            events[name].times
        ):
            signals[name] = signal
    findings = [*sync.findings, *left_out(path.name, flat, "the level never changes")]
    return Streams(signals, events, {"": findings})


def _active_share(values: Array) -> float:
    """Return the share of the time for which a digital line is away from the level at which it starts."""
    values = values[np.isfinite(values)]
    return float(np.mean(np.abs(values - values[0]) > np.ptp(values) / 2))


def _signal(sync: SyncLines, line: Line, period: float | None) -> Signal:
    size = max(int(sync.rate // _FASTEST), 1)
    picked = np.concatenate([values[::size].copy() for _, values in _blocks(sync, line, size)])
    wrap = wrap_of(line.name, line.unit, picked) if period is None else wrap_with_period(picked, period)
    parts = [
        thinned(first + np.arange(len(values)), values, size, wrap)
        for first, values in _blocks(sync, line, size)
    ]
    samples, values = map(np.concatenate, zip(*parts, strict=True))
    times = sync.frames(samples) if sync.clocked else sync.seconds(samples)
    known = np.isfinite(times)
    return Signal(times=times[known], in_frames=sync.clocked, values=values[known], unit=line.unit, wrap=wrap)


def _blocks(sync: SyncLines, line: Line, size: int) -> Iterator[tuple[int, Array]]:
    """Yield the first sample and the values of blocks that hold whole runs of ``size``, within one sweep."""
    step, starts = _BLOCK // size * size, sync.parts.tolist()
    for start, stop in zip(starts, [*starts[1:], line.size], strict=True):
        for first in range(start, stop, step):
            yield first, line.read(first, min(first + step, stop))
