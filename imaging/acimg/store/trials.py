"""A result's trials, as stored beside its stages."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acimg.analysis.pulses import interpolate
from acimg.analysis.responses.design import Design, gaps_after, usual_interval
from acimg.analysis.responses.focus import axial_by_trial
from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.base.numerics import Array
from acimg.base.settings import window_of
from acimg.checks.finding import Finding
from acimg.checks.stored import recognised
from acimg.checks.trials import none_left, of_another_recording
from acimg.formats.tables.conditions import holds
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import TRIALS, Manifest, Origin, recording_key

AXIAL = "axial"  # the column that a result adds to its trials


@dataclass(frozen=True)
class TrialData:
    """Onsets are kept in the unit in which they were given, so that a corrected frame rate moves them."""

    columns: dict[str, Array]  # the user's table
    clock: str  # the column with the onsets
    blank: Array
    excluded: Array  # by the user's condition
    signals: dict[str, Array]  # the other channels of a synchronisation recording, by frame
    notes: Array  # the texts of the findings, which are all that versions 0.4 and 0.5 kept
    settings: dict[str, str]  # as the user gave them
    recording: str = ""  # the key of the one that they were attached to
    by_focus: bool = False  # the user's condition names ``axial``, so it is applied anew to each result
    time_offset: float = 0.0  # s, to be added to the onsets
    findings: list[Finding] | None = None  # from reading the table
    signal_units: dict[str, str] = field(default_factory=dict)  # where the synchronisation file states them

    @property
    def durations(self) -> Array:
        return self.columns.get("duration_s", np.full(len(self.blank), np.nan))

    @property
    def window(self) -> tuple[float, float] | None:
        """The start and the end of the response window in seconds, if the user has set them."""
        return window_of(self.settings.get("window"))

    @property
    def baseline_window(self) -> int:
        """The shortest, in seconds, that keeps a response which lasts as long as the longest stimulus."""
        return math.ceil(1.5 * float(np.nanmax(self.columns.get("duration_s", 0), initial=0)))


@dataclass(frozen=True)
class Timeline:
    times: Array  # of all frames of the recording's first plane
    span: slice  # those that were processed
    axial: Array  # (planes, those)


@dataclass(frozen=True)
class Trials:
    data: TrialData
    timeline: Timeline

    @property
    def times(self) -> Array:
        """Of the first plane's processed frames."""
        return self.timeline.times[self.timeline.span]

    @property
    def signals(self) -> dict[str, Array]:
        return {name: values[self.timeline.span] for name, values in self.data.signals.items()}

    @cached_property
    def axial(self) -> tuple[Array, Array]:
        """During each trial, and before it."""
        return axial_by_trial(self.timeline.axial, self.times, self.onsets, self.data.durations)

    @cached_property
    def excluded(self) -> Array:
        if not self.data.by_focus:
            return self.data.excluded
        return holds(
            self.data.settings["exclude"], self.data.columns | {"onset_s": self.onsets, AXIAL: self.axial[0]}
        )

    def __len__(self) -> int:
        return len(self.data.blank)

    @cached_property
    def onsets(self) -> Array:
        return onset_seconds(self.data.columns, self.data.clock, self.timeline.times) + self.data.time_offset

    @cached_property
    def outside(self) -> Array:
        period = np.median(np.diff(self.times))
        return np.asarray((self.onsets < self.times[0] - period) | (self.onsets > self.times[-1]))

    @property
    def used(self) -> Array:
        return np.asarray(~self.excluded & ~self.outside)

    @property
    def stimulated(self) -> Array:
        return np.asarray(self.used & ~self.data.blank)

    def design(self, rows: Array, codes: Array, names: list[str], period: float) -> Design:
        """Return the timing of some rows, whose stimuli ``codes`` number. All rows limit their windows."""
        onsets, window = self.onsets, self.data.window
        timing = usual_interval(onsets), period, window, gaps_after(onsets)[rows]
        return Design(onsets[rows], codes, self.data.durations[rows], names, *timing)

    @property
    def columns(self) -> dict[str, Array]:
        """The user's columns, and acimg's marks. Theirs of such a name becomes ``NAME_given``."""
        marks = {"blank": self.data.blank, "excluded": ~self.used}
        own = {
            f"{name}_given" if name in marks else name: column for name, column in self.data.columns.items()
        }
        if np.isfinite(self.timeline.axial).any():
            own.setdefault(AXIAL, self.axial[0])
        return {"onset_s": self.onsets, "stimulus": own["stimulus"]} | own | {"onset_s": self.onsets} | marks


def onset_seconds(columns: dict[str, Array], clock: str, times: Array) -> Array:
    return columns[clock] if clock == "onset_s" else interpolate(columns[clock], np.arange(len(times)), times)


def write_trials(folder: Path, data: TrialData, manifest: Manifest) -> None:
    with atomic(folder / TRIALS) as temporary:
        write_hdf5(temporary, replace(data, recording=recording_key(manifest)))


def attached_trials(folder: Path, manifest: Origin) -> TrialData | None:
    """Those that can be read, and belong to this recording."""
    with contextlib.suppress(OSError):
        if (data := read_hdf5(folder / TRIALS, TrialData)).recording == recording_key(manifest):
            return data
    return None


def read_trials(folder: Path, manifest: Manifest, timeline: Timeline) -> tuple[Trials | None, list[Finding]]:
    """Return the folder's trials, if they can be used, with the findings that were stored with them.

    If the folder has trials that cannot be used, the one finding says why.
    """
    if not (folder / TRIALS).exists():
        return None, []
    try:
        data = read_hdf5(folder / TRIALS, TrialData)
    except OSError:
        raise AcimgError(f"{folder / TRIALS} is damaged. Delete it, and attach the trials again.") from None
    if data.recording != recording_key(manifest):
        return None, [of_another_recording()]
    trials = Trials(data, timeline)
    if not trials.stimulated.any():
        return None, [none_left()]
    return trials, data.findings or [recognised(str(text)) for text in data.notes]
