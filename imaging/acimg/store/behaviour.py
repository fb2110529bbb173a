"""A result's behaviour, as stored beside its stages, and as it lies on the result's frames."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from acimg.analysis.behaviour.frames import frame_averages, frames_stamped
from acimg.analysis.behaviour.records import Signal, Wrap
from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.checks.behaviour import of_another_recording
from acimg.formats.streams import Streams
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import BEHAVIOUR, Origin, recording_key


@dataclass(frozen=True)
class _File:
    streams: Streams
    recording: str  # the key of the one that they were attached to


@dataclass(frozen=True)
class FrameSignal:
    """A signal on the processed frames of one plane."""

    values: Array  # NaN where it was not measured
    unit: str
    wrap: Wrap | None

    @property
    def breaks(self) -> Array:
        """The frames before which a line through the values breaks, at a wrap or beside a missing value."""
        steps = np.abs(np.diff(self.values))
        return np.flatnonzero(~(steps <= (self.wrap.period / 2 if self.wrap else np.inf))) + 1

    def label(self, name: str) -> str:
        """Return the signal's name with its unit, unless the name ends in that already."""
        is_plain = not self.unit or name.endswith(f"_{plain_name(self.unit)}")
        return name if is_plain else f"{name} ({self.unit})"


@dataclass(frozen=True)
class Behaviour:
    """A session's signals and events on the clock of its frames. It is false if there are none."""

    streams: Streams
    frame_times: Array  # of all frames of the recording's first plane
    span: slice  # the frames that were processed

    def __bool__(self) -> bool:
        return bool(self.streams)

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.frame_times)))

    @cached_property
    def events(self) -> dict[str, Array]:
        """The times of each kind of event in seconds, including any outside the recording."""
        return {name: stamps.seconds(self.frame_times) for name, stamps in self.streams.events.items()}

    @cached_property
    def signals(self) -> dict[str, FrameSignal]:
        """The signals on the frames of the first plane."""
        return self.signals_on(self.frame_times[self.span])

    def signals_on(self, time_s: Array) -> dict[str, FrameSignal]:
        """Return the signals on the frames of the plane whose ``time_s`` this is."""
        return {
            name: FrameSignal(self._averaged(signal, time_s), signal.unit, signal.wrap)
            for name, signal in self.streams.signals.items()
        }

    def frames_of(self, times: Array, time_s: Array) -> Array:
        """Return the frame of ``time_s`` in which each of these times falls, or -1 if it is in none."""
        frames = np.searchsorted(time_s, times + 1e-6 * self.period) - 1
        lasts = np.diff(time_s, append=np.inf)
        lasts = np.where(lasts > 1.5 * self.period, self.period, lasts)
        return np.where((frames >= 0) & (times < (time_s + lasts)[frames]), frames, -1)

    def event_table(self) -> tuple[Array, Array]:
        """Return the name and the time of every event, in the order of time."""
        times = np.concatenate([np.zeros(0), *self.events.values()])
        names = np.array(list(self.events), str).repeat([len(kind) for kind in self.events.values()])
        order = np.argsort(times, kind="stable")
        return names[order], times[order]

    def _averaged(self, signal: Signal, time_s: Array) -> Array:
        times = signal.seconds(self.frame_times)
        if (frames := frames_stamped(times, self.frame_times)) is None:
            return frame_averages(times, signal.values, time_s, self.period, signal.wrap)
        values = np.full(len(self.frame_times), np.nan)
        values[frames[frames >= 0]] = signal.values[frames >= 0]
        return values[self.span]


def write_behaviour(folder: Path, streams: Streams, manifest: Origin) -> None:
    if not streams:
        (folder / BEHAVIOUR).unlink(missing_ok=True)
        return
    with atomic(folder / BEHAVIOUR) as temporary:
        write_hdf5(temporary, _File(streams, recording_key(manifest)))


def read_behaviour(folder: Path, manifest: Origin) -> Streams:
    """Return what is attached to the folder's result. If it is another recording's, a finding says so."""
    if not (path := folder / BEHAVIOUR).exists():
        return Streams()
    try:
        stored = read_hdf5(path, _File)
    except OSError:
        raise AcimgError(f"{path} is damaged. Delete it, and attach the behaviour again.") from None
    if stored.recording != recording_key(manifest):
        return Streams(findings={"": [of_another_recording()]})
    return stored.streams
