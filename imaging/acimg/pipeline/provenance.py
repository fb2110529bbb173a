"""The value that each setting had in a run, and where that value came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.indicators import DEFAULT_INDICATOR, Kinetics, kinetics
from acimg.reading.recording import Facts, Recording, facts_of
from acimg.settings import CLASSIC, TRIAL_SETTINGS, Settings, describe, with_preset

ASSUMED_FS = 30.0
GIVEN, FILE, ESTIMATED, ASSUMED, DEFAULT = "given", "file", "estimated", "assumed", "default"


@dataclass
class Provenance:
    """``settings`` are the user's with the preset applied. What they leave open is settled here."""

    settings: Settings
    model: Kinetics
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)

    def settle(self, name: str, value: Any, origin: str) -> None:
        """Give a setting its value, unless it has one."""
        if self[name] is None and value is not None:
            self.entries[name] |= {"value": value, "origin": origin}

    def __getitem__(self, name: str) -> Any:
        return self.entries[name]["value"]

    def group(self, title: str) -> dict[str, Any]:
        """The values of one group of settings."""
        return {name: self[name] for name in self.entries if describe(name)["group"] == title}

    def origin(self, name: str) -> str:
        return str(self.entries[name]["origin"])


def start_provenance(given: Settings, facts: Facts, planes: int, channels: int) -> Provenance:
    """All that is known before a pixel is read."""
    settings = with_preset(given)
    known = Provenance(settings, kinetics(settings.indicator, settings.tau, settings.rise))
    for name, value in settings.model_dump(exclude=set(TRIAL_SETTINGS)).items():
        origin = "preset" if given.preset and name in CLASSIC else DEFAULT
        origin = GIVEN if name in given.model_fields_set else origin
        known.entries[name] = {"value": value, "unit": describe(name)["unit"], "origin": origin}
    known.settle("structural_channel", 1 - settings.channel if channels == 2 else None, ASSUMED)
    known.settle("fs", facts.fs, FILE)
    known.settle("fs", ASSUMED_FS, ASSUMED)
    known.settle("pixel_size", facts.pixel_size_um, FILE)
    known.settle("dark_level", facts.dark_levels and facts.dark_levels[settings.channel], FILE)
    known.settle("planes", planes, FILE)
    known.settle("channels", channels, FILE)
    if settings.tau is None:
        known.settle("indicator", DEFAULT_INDICATOR, ASSUMED)
    known.settle("tau", known.model.tau, "indicator")
    known.settle("rise", known.model.rise, "indicator" if known["indicator"] else ESTIMATED)
    return known


def used_settings(entries: dict[str, dict[str, Any]]) -> Settings:
    """The settings of a finished run, from its manifest."""
    return Settings.model_construct(**{name: entry["value"] for name, entry in entries.items()})


def frame_times(recording: Recording, fs: float) -> Array:
    """(frames, planes) in seconds. Without timestamps, planes are spread evenly over each volume."""
    facts = facts_of(recording)
    if facts.times is not None and facts.fs is not None:
        return facts.times * (facts.fs / fs if abs(facts.fs / fs - 1) > 0.02 else 1)
    offsets = np.arange(recording.planes) / (recording.planes + facts.flyback)
    return np.asarray((np.arange(recording.frames)[:, None] + offsets) / fs)
