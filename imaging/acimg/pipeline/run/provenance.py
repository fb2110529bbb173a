"""The value that each setting had in a run, and where that value came from."""

from dataclasses import dataclass

import numpy as np

from acimg.base.indicators import DEFAULT_INDICATOR, kinetics
from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, DEFAULT, ESTIMATED, FILE, GIVEN, PRESET
from acimg.base.settings import (
    BEHAVIOUR_SETTINGS,
    CLASSIC,
    RERUN_SETTINGS,
    TRIAL_SETTINGS,
    Settings,
    UsedSettings,
    describe,
    with_preset,
)
from acimg.formats.movies.recording import Facts, Recording, facts_of
from acimg.formats.movies.timestamps import frame_period
from acimg.store.manifest import SettingEntry

ASSUMED_FS = 30.0
_SAME_CLOCK = 0.1  # frames by which two clocks may differ at the end of a recording


@dataclass(frozen=True)
class Provenance:
    settings: Settings  # the user's with the preset applied, and all that has been settled since
    origins: dict[str, str]  # of the settings that a result keeps

    def settled(self, name: str, value: object, origin: str) -> "Provenance":
        """Return the settings with this value, unless the setting has one already."""
        is_open = getattr(self.settings, name) is None and value is not None
        return self._with(name, value, origin) if is_open else self

    def with_least_default(self, name: str, least: float) -> "Provenance":
        """Return the settings with a default raised to ``least``. A value that the user gave stays."""
        too_low = self.origins[name] in (DEFAULT, ESTIMATED) and getattr(self.settings, name) < least
        return self._with(name, float(least), ESTIMATED) if too_low else self

    def with_estimated_tau(self, tau: float) -> "Provenance":
        """Return the settings with this decay time in place of the assumed indicator and its kinetics."""
        known = self._with("indicator", None, DEFAULT)._with("tau", tau, ESTIMATED)
        if self.origins["rise"] in (GIVEN, FILE):
            return known
        return known._with("rise", kinetics(None, tau, None).rise, ESTIMATED)

    def _with(self, name: str, value: object, origin: str) -> "Provenance":
        return Provenance(self.settings.model_copy(update={name: value}), self.origins | {name: origin})

    @property
    def fs(self) -> float:
        """The frame rate, which is settled from the start."""
        return self.used.fs

    @property
    def used(self) -> UsedSettings:
        """The settings for the last stages, when each has its value."""
        return UsedSettings.model_construct(**dict(self.settings))

    def entries(self) -> dict[str, SettingEntry]:
        return {
            name: {"value": getattr(self.settings, name), "unit": describe(name)["unit"], "origin": origin}
            for name, origin in self.origins.items()
        }


def start_provenance(given: Settings, facts: Facts, planes: int, channels: int) -> Provenance:
    """Return the settings as far as they are known before a pixel is read."""
    settings = with_preset(given)
    origins = {
        name: GIVEN
        if name in given.model_fields_set
        else PRESET
        if given.preset and name in CLASSIC
        else DEFAULT
        for name in settings.model_dump(exclude={*TRIAL_SETTINGS, *BEHAVIOUR_SETTINGS, *RERUN_SETTINGS})
    }
    known, model = Provenance(settings, origins), kinetics(settings.indicator, settings.tau, settings.rise)
    for name, value, origin in (
        ("structural_channel", 1 - settings.channel if channels == 2 else None, ASSUMED),
        ("fs", facts.fs, FILE),
        ("fs", ASSUMED_FS, ASSUMED),
        ("pixel_size", facts.pixel_size_um, FILE),
        ("pixel_aspect", facts.pixel_aspect, FILE),
        ("scan_time", facts.scan_s, FILE),
        ("dark_level", facts.dark_levels and facts.dark_levels[settings.channel], FILE),
        ("planes", planes, FILE),
        ("channels", channels, FILE),
        ("indicator", DEFAULT_INDICATOR if settings.tau is None else None, ASSUMED),
        ("tau", model.tau, "indicator"),
    ):
        known = known.settled(name, value, origin)
    return known.settled("rise", model.rise, "indicator" if known.settings.indicator else ESTIMATED)


def frame_times(recording: Recording, known: Provenance) -> Array:
    """Return the time of each frame and plane in seconds, as (frames, planes).

    Timestamps are stretched to a frame rate that the user gave, so that their gaps stay. Without timestamps,
    planes are spread evenly over each volume.
    """
    facts, fs = facts_of(recording), known.fs
    if facts.times is not None and facts.fs is not None:
        stretch = 1 / (fs * frame_period(facts.times)) if known.origins["fs"] == GIVEN else 1
        return facts.times * (stretch if abs(stretch - 1) * recording.frames > _SAME_CLOCK else 1)
    offsets = np.arange(recording.planes) / (recording.planes + facts.flyback)
    return np.asarray((np.arange(recording.frames)[:, None] + offsets) / fs)
