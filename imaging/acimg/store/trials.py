"""A result's trials, as stored beside its stages."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acimg.analysis.pulses import interpolate
from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import Manifest, recording_key

TRIALS = "trials.h5"


@dataclass(frozen=True)
class TrialData:
    """Onsets are kept in the unit in which they were given, so that a corrected frame rate moves them."""

    columns: dict[str, Array]  # the user's table
    clock: str  # the column with the onsets
    blank: Array
    excluded: Array  # by the user's condition
    signals: dict[str, Array]  # the other channels of a synchronisation recording, by frame
    notes: Array  # warnings from reading the table
    settings: dict[str, str]  # as the user gave them
    recording: str = ""  # the key of the one that they were attached to

    @property
    def baseline_window(self) -> int:
        """The shortest, in seconds, that keeps a response which lasts as long as the longest stimulus."""
        return math.ceil(1.5 * float(np.nanmax(self.columns.get("duration_s", 0), initial=0)))


@dataclass(frozen=True)
class Trials:
    data: TrialData
    times: Array  # of the first plane's frames

    def __len__(self) -> int:
        return len(self.data.blank)

    @cached_property
    def onsets(self) -> Array:
        return onset_seconds(self.data.columns, self.data.clock, self.times)

    @cached_property
    def outside(self) -> Array:
        period = np.median(np.diff(self.times))
        return np.asarray((self.onsets < self.times[0] - period) | (self.onsets > self.times[-1]))

    @property
    def used(self) -> Array:
        return np.asarray(~self.data.excluded & ~self.outside)

    @property
    def stimulated(self) -> Array:
        return np.asarray(self.used & ~self.data.blank)

    @property
    def columns(self) -> dict[str, Array]:
        """The user's columns, and acimg's marks. Theirs of such a name becomes ``NAME_given``."""
        marks = {"blank": self.data.blank, "excluded": ~self.used}
        own = {
            f"{name}_given" if name in marks else name: column for name, column in self.data.columns.items()
        }
        return {"onset_s": self.onsets, "stimulus": own["stimulus"]} | own | {"onset_s": self.onsets} | marks

    def warnings(self, *, assumed_rate: bool) -> list[str]:
        found = [str(note) for note in self.data.notes]
        if self.outside.any():
            found.append(
                f"{self.outside.sum():,} of {count(len(self), 'trial')} start outside the recording, which "
                f"ends at {self.times[-1]:.4g} s, and are left out. If that is unexpected, check the frame "
                "rate."
            )
        if assumed_rate and self.data.clock == "onset_s":
            found.append(
                "The onsets are in seconds, but the frame rate is assumed. Responses may be misplaced: "
                "give --fs."
            )
        return found


def onset_seconds(columns: dict[str, Array], clock: str, times: Array) -> Array:
    return columns[clock] if clock == "onset_s" else interpolate(columns[clock], np.arange(len(times)), times)


def write_trials(folder: Path, data: TrialData, manifest: Manifest) -> None:
    with atomic(folder / TRIALS) as temporary:
        write_hdf5(temporary, replace(data, recording=recording_key(manifest)))


def read_trials(folder: Path, manifest: Manifest, times: Array) -> tuple[Trials | None, list[str]]:
    """The trials, if the folder has some that belong to its recording, and the warnings about them."""
    if not (folder / TRIALS).exists():
        return None, []
    try:
        data = read_hdf5(folder / TRIALS, TrialData)
    except OSError:
        raise AcimgError(f"{folder / TRIALS} is damaged. Delete it, and attach the trials again.") from None
    if data.recording != recording_key(manifest):
        return None, [
            "The trials in this folder were attached to another recording, and are not used. Attach its own."
        ]
    trials = Trials(data, times)
    return trials, trials.warnings(assumed_rate=manifest["settings"]["fs"]["origin"] == "assumed")
