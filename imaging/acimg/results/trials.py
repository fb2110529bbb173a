"""A result's trials, as stored beside its stages."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from acimg._files import atomic
from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError
from acimg.results.stagefile import read_stage, write_stage
from acimg.trials.pulses import interpolate

TRIALS = "trials.h5"


@dataclass(frozen=True)
class Trials:
    """Onsets are kept in the unit in which they were given, so that a corrected frame rate moves them."""

    data: dict[str, Any]
    times: Array

    def __len__(self) -> int:
        return len(self.data["blank"])

    @cached_property
    def onsets(self) -> Array:
        return onset_seconds(self.data["columns"], self.data["clock"], self.times)

    @cached_property
    def outside(self) -> Array:
        period = np.median(np.diff(self.times))
        return np.asarray((self.onsets < self.times[0] - period) | (self.onsets > self.times[-1]))

    @property
    def used(self) -> Array:
        return np.asarray(~self.data["excluded"] & ~self.outside)

    @property
    def stimulated(self) -> Array:
        return np.asarray(self.used & ~self.data["blank"])

    @property
    def columns(self) -> dict[str, Array]:
        """The user's columns, and acimg's marks. Theirs of such a name becomes ``NAME_given``."""
        marks = {"blank": self.data["blank"], "excluded": ~self.used}
        own = {
            f"{name}_given" if name in marks else name: column
            for name, column in self.data["columns"].items()
        }
        return {"onset_s": self.onsets, "stimulus": own["stimulus"]} | own | {"onset_s": self.onsets} | marks

    def warnings(self, *, assumed_rate: bool) -> list[str]:
        found = [str(note) for note in self.data["notes"]]
        if self.outside.any():
            found.append(
                f"{self.outside.sum():,} of {count(len(self), 'trial')} start outside the recording, which "
                f"ends at {self.times[-1]:.4g} s, and are left out. If that is unexpected, check the frame "
                "rate."
            )
        if assumed_rate and self.data["clock"] == "onset_s":
            found.append(
                "The onsets are in seconds, but the frame rate is assumed. Responses may be misplaced: "
                "give --fs."
            )
        return found


def onset_seconds(columns: dict[str, Array], clock: str, times: Array) -> Array:
    return columns[clock] if clock == "onset_s" else interpolate(columns[clock], np.arange(len(times)), times)


def write_trials(folder: Path, data: dict[str, Any], manifest: dict[str, Any]) -> None:
    with atomic(folder / TRIALS) as temporary:
        write_stage(temporary, data | {"recording": recording_key(manifest)})


def read_trials(folder: Path, manifest: dict[str, Any], times: Array) -> tuple[Trials | None, list[str]]:
    """The trials, if the folder has some that belong to its recording, and the warnings about them."""
    if not (folder / TRIALS).exists():
        return None, []
    try:
        data = read_stage(folder / TRIALS)
    except OSError:
        raise AcimgError(f"{folder / TRIALS} is damaged. Delete it, and attach the trials again.") from None
    if data["recording"] != recording_key(manifest):
        return None, [
            "The trials in this folder were attached to another recording, and are not used. Attach its own."
        ]
    trials = Trials(data, times)
    return trials, trials.warnings(assumed_rate=manifest["settings"]["fs"]["origin"] == "assumed")


def recording_key(manifest: dict[str, Any]) -> str:
    source = manifest["source"]
    return (
        " ".join(source["fingerprints"]) if source else str([entry["bytes"] for entry in manifest["inputs"]])
    )
