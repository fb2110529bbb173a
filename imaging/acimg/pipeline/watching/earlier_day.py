"""The template and the cells of the result that --like names."""

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, ESTIMATED, GIVEN
from acimg.base.settings import Settings, UsedSettings, flag
from acimg.base.text import count
from acimg.pipeline.live.cells import cells_of
from acimg.pipeline.live.engine import Engine
from acimg.pipeline.live.reference import reference_of
from acimg.pipeline.planes.traces import trace_recipe
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.sessions import opened
from acimg.pipeline.watching.dark_level import DarkLevel
from acimg.pipeline.watching.notes import Notes
from acimg.store.manifest import SettingEntry


class EarlierDay:
    """It prepares the engine before the microscope starts, so that the first frame need not wait."""

    def __init__(self, folder: Path, given: Settings) -> None:
        self._stored = stored = opened(folder)
        self.used: UsedSettings = stored.settings
        if given.channel != self.used.channel and "channel" not in given.model_fields_set:
            raise SettingsError(
                f"{folder} was made from channel {self.used.channel}. Give today's with {flag('channel')}."
            )
        recording = stored.manifest["recording"]
        self.layout = recording["planes"], recording["channels"], recording["height"], recording["width"]
        self._channels_were_given = stored.origin("channels") == GIVEN and given.channels is None
        self._max_shift = given.max_shift if "max_shift" in given.model_fields_set else None
        self._dark_level = self.used.dark_level
        self._engine = self._prepared()

    def _prepared(self) -> Engine:
        stored = self._stored
        if self._max_shift is not None:
            entry: SettingEntry = {"value": self._max_shift, "unit": "", "origin": GIVEN}
            settings = stored.manifest["settings"] | {"max_shift": entry}
            stored = replace(stored, manifest={**stored.manifest, "settings": settings})
        references = [
            reference_of(stored, n).with_dark_level(self._dark_level) for n in range(len(stored.planes))
        ]
        engine = Engine(references, trace_recipe(self.used))
        for number, reference in enumerate(references):
            engine.rehearse(number, cells := cells_of(stored, number, reference))
            engine.set_cells(number, cells)
        return engine

    def completed(self, known: Provenance, *, stated_fs: bool) -> Provenance:
        """Return today's settings, with that day's frame rate and pixels where nothing states them."""
        if not stated_fs:
            known = replace(known, settings=known.settings.model_copy(update={"fs": self.used.fs}))
        if self.used.register_on == "structural" and known.settings.channels == self.layout[1]:
            known = known.settled("structural_channel", self.used.structural_channel, ASSUMED)
        known = known.settled("pixel_aspect", self.used.aspect, ESTIMATED)
        is_known = self._stored.origin("pixel_size") != ASSUMED
        return known.settled("pixel_size", self.used.pixel_size if is_known else None, ESTIMATED)

    def engine_for(self, known: Provenance, frames: Array, notes: Notes) -> Engine:
        """Return the engine for today's ``frames`` (planes, y, x), and note its cells."""
        stored, today, shape = self._stored, known.settings, frames.shape
        if shape != (earlier := (len(stored.planes), *self.layout[2:])):
            was, now = (f"{count(planes, 'plane')} of {y} x {x} pixels" for planes, y, x in (earlier, shape))
            raise SettingsError(
                f"The recording has {now}, but {stored.folder} has {was}. Scan as on that day, give --planes "
                "if the file does not state them, or leave out --like."
            )
        self._check_channels(today)
        dark_level = self._dark_level if today.dark_level is None else today.dark_level
        if dark_level != self._dark_level or not np.isclose(known.fs, self.used.fs, rtol=0.01):
            self._dark_level, self.used = dark_level, self.used.model_copy(update={"fs": known.fs})
            self._engine = self._prepared()
        for number, plane in enumerate(stored.planes):
            accepted = plane.rois.accepted
            notes.add_cells(number, plane.rois.roi[accepted], list(compress(plane.footprints, accepted)))
        return self._engine

    def _check_channels(self, today: Settings) -> None:
        folder, channels = self._stored.folder, self.layout[1]
        if self._channels_were_given and today.channels == 1 < channels:
            raise SettingsError(
                f"{folder} was read with --channels {channels}, but today's file shows only one channel. If "
                f"it was saved in the same way, add --channels {channels}. Otherwise add --channels 1."
            )
        if self.used.register_on == "structural" and today.structural_channel is None:
            raise SettingsError(
                f"{folder} was registered on its structural channel, so today's frames need that too. Record "
                "it and name it with --structural-channel, or leave out --like."
            )

    def dark_level_check(self, known: Provenance) -> DarkLevel | None:
        """Return the check of today's dark level, unless that is stated or the noise cannot tell it."""
        earlier, reference = self._stored.planes[0].registration.dark_level, self._engine.planes[0].reference
        if known.settings.dark_level is not None or np.isnan(earlier) or len(reference.ripple):
            return None
        return DarkLevel(reference, float(earlier), known.fs)
