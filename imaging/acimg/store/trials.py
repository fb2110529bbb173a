"""A result's trials, as stored beside its stages."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acimg.analysis.behaviour.records import Signal, Stamps
from acimg.analysis.pulses import interpolate
from acimg.analysis.responses.design import Design, gaps_after, usual_interval
from acimg.analysis.responses.focus import axial_by_trial
from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.base.numerics import Array
from acimg.base.settings import window_of
from acimg.behaviour.gaze import eye_movement
from acimg.behaviour.reactions import OUTCOME, REACTION_COLUMNS, STARTLE, lick_columns, startle_sizes
from acimg.checks.finding import Finding
from acimg.checks.stored import recognised
from acimg.checks.trials import none_left, of_another_recording
from acimg.formats.streams import meant_by
from acimg.formats.tables.conditions import holds, named_columns
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import TRIALS, Manifest, Origin, recording_key

# The columns that a result measures for its trials. The name of the eye's movement ends in its unit.
AXIAL, EYE_MOVEMENT, EYE_UNSEEN = "axial", "eye_movement", "eye_unseen"
_EYE_UNITS = "deg", "px"
_LICK = re.compile(r"(?<![A-Za-z])(?i:lick)|Lick")  # as a word or its start, and so not in "click"
EYE_COLUMNS = EYE_UNSEEN, EYE_MOVEMENT, *(f"{EYE_MOVEMENT}_{unit}" for unit in _EYE_UNITS)
MEASURED = AXIAL, *EYE_COLUMNS, *REACTION_COLUMNS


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
    time_offset: float = 0.0  # s, to be added to the onsets
    findings: list[Finding] | None = None  # from reading the table
    signal_units: dict[str, str] = field(default_factory=dict)  # where the synchronisation file states them
    go: Array | None = None  # with --go: 1 where the animal should lick, 0 where not, and NaN for neither

    @property
    def measures_named(self) -> list[str]:
        """The measured columns that the user's condition names, which is then applied anew to each result."""
        return measures_in(self.settings.get("exclude", ""), self.columns)

    @property
    def durations(self) -> Array:
        return self.columns.get("duration_s", np.full(len(self.blank), np.nan))

    @property
    def window(self) -> tuple[float, float] | None:
        """The start and the end of the response window in seconds, if the user has set them."""
        return window_of(self.settings.get("window"))

    @property
    def reaction_window(self) -> tuple[float, float] | None:
        """The same for the time in which a lick or a startle counts."""
        return window_of(self.settings.get("reaction_window"))

    @property
    def baseline_window(self) -> int:
        """The shortest, in seconds, that keeps a response which lasts as long as the longest stimulus."""
        return math.ceil(1.5 * float(np.nanmax(self.columns.get("duration_s", 0), initial=0)))


@dataclass(frozen=True)
class Timeline:
    times: Array  # of all frames of the recording's first plane
    span: slice  # those that were processed
    axial: Array  # (planes, those)
    signals: Mapping[str, Signal] = field(default_factory=dict)  # the behaviour that is attached
    events: Mapping[str, Stamps] = field(default_factory=dict)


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
    def measured(self) -> dict[str, Array]:
        """Those of the ``MEASURED`` columns that this result has the data for."""
        columns = {AXIAL: self.axial[0]} if np.isfinite(self.timeline.axial).any() else {}
        if centre := _pupil_centre(self.timeline.signals):
            (x, y), onsets, durations = centre, self.onsets, self.data.durations
            moved = eye_movement(
                x.seconds(self.timeline.times), x.values, y.values, onsets=onsets, durations=durations
            )
            name = f"{EYE_MOVEMENT}_{x.unit}" if x.unit in _EYE_UNITS else EYE_MOVEMENT
            columns |= {name: moved.distance, EYE_UNSEEN: moved.unseen}
        if (window := self.data.reaction_window) and (reaction := self.reaction):
            times = reaction.seconds(self.timeline.times)
            if isinstance(reaction, Signal):
                columns[STARTLE] = startle_sizes(times, reaction.values, self.onsets, window)
            else:
                columns |= lick_columns(times, self.onsets, window, self.data.go)
        return columns

    @cached_property
    def reaction(self) -> Stamps | None:
        """The attached licks, or the signal with the startle, if exactly one is meant. Events go first."""
        events, name = self.timeline.events, self.data.settings.get("reaction")
        known = {**({} if self.data.go is not None else self.timeline.signals), **events}
        meant = meant_by(name, known) if name else [kind for kind in events if _LICK.search(kind)]
        return known[meant[0]] if len(meant) == 1 else None

    @cached_property
    def excluded(self) -> Array:
        if not self.data.measures_named:
            return self.data.excluded
        return meeting(self.data.settings["exclude"], self.data.columns, self.onsets, self.measured)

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
        own |= {name: column for name, column in self.measured.items() if name not in own}
        return {"onset_s": self.onsets, "stimulus": own["stimulus"]} | own | {"onset_s": self.onsets} | marks


def measures_in(condition: str, columns: dict[str, Array]) -> list[str]:
    """Return the measured columns that a condition names, unless the user's ``columns`` have those names."""
    return [name for name in MEASURED if name in named_columns(condition) and name not in columns]


def meeting(condition: str, columns: dict[str, Array], onsets: Array, measured: dict[str, Array]) -> Array:
    """Return a mask of the trials that meet a condition. A measured value that is lacking meets none."""
    outcomes = measured.get(OUTCOME, np.full(len(onsets), ""))
    ours = dict.fromkeys(MEASURED, np.full(len(onsets), np.nan)) | measured
    ours[OUTCOME] = np.ma.masked_array(outcomes, outcomes == "")
    return holds(condition, ours | columns | {"onset_s": onsets})


def _pupil_centre(signals: Mapping[str, Signal]) -> tuple[Signal, Signal] | None:
    """Return the signals with the pupil's x and y, if both were sampled together and have one unit.

    Plain ``x`` and ``y`` count only beside a ``diameter``, as in the ``frames`` that ``acimg.pupil`` returns.
    """
    for names in (("pupil_x", "pupil_y"), ("x_deg", "y_deg", "diameter"), ("x", "y", "diameter")):
        if all(name in signals for name in names):
            x, y, *others = (signals[name] for name in names)
            if x.unit == y.unit and all(np.array_equal(x.times, one.times) for one in (y, *others)):
                return x, y
    return None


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
