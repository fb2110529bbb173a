"""The value that each setting had in a run, and where that value came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.indicators import DEFAULT_INDICATOR, kinetics
from acimg.base.numerics import Array
from acimg.base.settings import (
    CLASSIC,
    RERUN_SETTINGS,
    TRIAL_SETTINGS,
    Settings,
    UsedSettings,
    describe,
    with_preset,
)
from acimg.formats.movies.recording import Facts, Recording, facts_of
from acimg.store.manifest import SettingEntry

ASSUMED_FS = 30.0
GIVEN, FILE, ESTIMATED, ASSUMED, DEFAULT = "given", "file", "estimated", "assumed", "default"
PRESET = "preset"


@dataclass
class Provenance:
    settings: Settings  # the user's with the preset applied, and all that has been settled since
    origins: dict[str, str]  # of the settings that a result keeps

    def settle(self, name: str, value: object, origin: str) -> None:
        """Give a setting its value, unless it has one."""
        if getattr(self.settings, name) is None and value is not None:
            self.settings, self.origins[name] = self.settings.model_copy(update={name: value}), origin

    def raise_default(self, name: str, least: float) -> None:
        """A value that was given stays."""
        if self.origins[name] == DEFAULT and getattr(self.settings, name) < least:
            self.settings, self.origins[name] = (
                self.settings.model_copy(update={name: float(least)}),
                ESTIMATED,
            )

    @property
    def fs(self) -> float:
        """It is settled from the start."""
        return self.used.fs

    @property
    def used(self) -> UsedSettings:
        """For the last stages, when all is settled."""
        return UsedSettings.model_construct(**dict(self.settings))

    def group(self, title: str) -> dict[str, Any]:
        """The values of one group of settings, as JSON."""
        return {
            name: own["value"] for name, own in self.entries().items() if describe(name)["group"] == title
        }

    def entries(self) -> dict[str, SettingEntry]:
        return {
            name: {"value": getattr(self.settings, name), "unit": describe(name)["unit"], "origin": origin}
            for name, origin in self.origins.items()
        }


def start_provenance(given: Settings, facts: Facts, planes: int, channels: int) -> Provenance:
    """All that is known before a pixel is read."""
    settings = with_preset(given)
    known, model = Provenance(settings, {}), kinetics(settings.indicator, settings.tau, settings.rise)
    for name in settings.model_dump(exclude={*TRIAL_SETTINGS, *RERUN_SETTINGS}):
        origin = PRESET if given.preset and name in CLASSIC else DEFAULT
        known.origins[name] = GIVEN if name in given.model_fields_set else origin
    known.settle("structural_channel", 1 - settings.channel if channels == 2 else None, ASSUMED)
    known.settle("fs", facts.fs, FILE)
    known.settle("fs", ASSUMED_FS, ASSUMED)
    known.settle("pixel_size", facts.pixel_size_um, FILE)
    known.settle("pixel_aspect", facts.pixel_aspect, FILE)
    known.settle("scan_time", facts.scan_s, FILE)
    known.settle("dark_level", facts.dark_levels and facts.dark_levels[settings.channel], FILE)
    known.settle("planes", planes, FILE)
    known.settle("channels", channels, FILE)
    if settings.tau is None:
        known.settle("indicator", DEFAULT_INDICATOR, ASSUMED)
    known.settle("tau", model.tau, "indicator")
    known.settle("rise", model.rise, "indicator" if known.settings.indicator else ESTIMATED)
    return known


def frame_times(recording: Recording, fs: float) -> Array:
    """(frames, planes) in seconds. Without timestamps, planes are spread evenly over each volume."""
    facts = facts_of(recording)
    if facts.times is not None and facts.fs is not None:
        return facts.times * (facts.fs / fs if abs(facts.fs / fs - 1) > 0.02 else 1)
    offsets = np.arange(recording.planes) / (recording.planes + facts.flyback)
    return np.asarray((np.arange(recording.frames)[:, None] + offsets) / fs)
