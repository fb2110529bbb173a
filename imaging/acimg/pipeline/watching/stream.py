"""What happens to each frame of a watch, once the recording has told its size and its rate."""

import contextlib
import os
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.checks import live
from acimg.checks.finding import Finding, in_plane
from acimg.pipeline.live.engine import Engine, Update, update_without_template
from acimg.pipeline.run.plane_input import PlaneInput
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.watching.beside import Beside
from acimg.pipeline.watching.earlier_day import EarlierDay
from acimg.pipeline.watching.finder import Finder, Volume
from acimg.pipeline.watching.jobs import depth_gauge, read_trials
from acimg.pipeline.watching.notes import Notes
from acimg.pipeline.watching.plane import WatchedPlane, pixel_sides
from acimg.pipeline.watching.state import PlaneState, Recent, WatchState
from acimg.stages.depth.gauge import DepthGauge
from acimg.store.live import LiveWriter, row_type
from acimg.store.trials import TrialData

_RECENT_SECONDS = 60
_TRIALS, _DEPTH, _WRITING = "Reading the trials", "Reading the z-stack", "Writing the live traces"
_DARK = "Measuring the dark level"
_PATIENCE = 60.0  # s of recording, after which a trial table should make sense


class Stream:
    """Only the thread that follows the recording uses it."""

    def __init__(
        self,
        known: Provenance,
        inputs: list[PlaneInput],
        first: Volume,
        earlier: EarlierDay | None,
        writer: LiveWriter,
        beside: Beside,
    ) -> None:
        self.fs, self._known, self._writer, self._beside = known.fs, known, writer, beside
        self._notes, self._latest = Notes(writer, known.fs, len(first.functional)), first
        self._finder = Finder(known, inputs, first, beside, self._notes, self.tell)
        self._given = earlier.engine_for(known, first.functional, self._notes) if earlier else None
        self._dark = earlier.dark_level_check(known) if earlier else None
        self._engine: Engine | None = None
        self._planes: list[WatchedPlane] = []
        self._rows: deque[Array] = deque(maxlen=max(round(_RECENT_SECONDS * known.fs), 2))
        self._ids, self._writing = np.zeros(0, int), True
        self._trials: tuple[TrialData, Array] | None = None
        self._table_fault, self._said_fault = "", False  # why the table has never been read
        self._table_read: object = None  # the state of its file at that time
        self.frames = 0
        self._notes.save()
        self.take_over()

    def tell(self, found: Finding) -> None:
        self._notes.findings += (found,)
        self._beside.submit(_WRITING, self._notes.save)

    def tell_once(self, findings: list[Finding]) -> None:
        """Tell those findings whose code has not been told yet."""
        for found in findings:
            if all(found.code != told.code for told in self._notes.findings):
                self.tell(found)

    def push(self, volume: Volume, lag: float, on_frame: Callable[[Update], object] | None) -> None:
        """Measure a frame, keep its traces, and hand them out. All else is done afterwards."""
        if engine := self._engine:
            update = engine.push(volume.functional, volume.structural)
        else:
            update = update_without_template(self.frames, len(volume.functional))
        self._keep(update, lag)
        self.frames, self._latest = self.frames + 1, volume
        if on_frame:
            on_frame(update)
        if not engine:
            self._finder.offer(volume, self.frames)
        if self._dark and self._dark.add(volume.functional[0], update):
            self._beside.submit(_DARK, partial(self._dark.findings, self.frames / self.fs), self.tell_once)
            self._dark = None
        for number, plane in enumerate(self._planes):
            found, done = plane.follow(
                self.frames / self.fs, volume.functional[number], update.planes[number]
            )
            for one in in_plane(found, number, len(self._planes)):
                self.tell(one)
            if done and not self._given:
                self._finder.add(number, done)
        if any(plane.health.lost for plane in self._planes):
            self._finder.start_again()

    def _keep(self, update: Update, lag: float) -> None:
        row, planes = np.empty((), row_type(len(update.planes), len(update.roi))), self._planes
        row["lag_s"], row["shift"] = lag, update.shift if self._engine else np.nan
        row["bad"] = [plane.bad for plane in update.planes]
        row["focus"] = [plane.health.focus for plane in planes] or np.nan
        row["depth_um"] = [plane.depth_um for plane in planes] or np.nan
        row["f"], row["dff"], row["rate"], self._ids = update.f, update.dff, update.rate, update.roi
        self._rows.append(row)
        if self._writing:
            try:
                self._writer.append(update.frame, row)
            except OSError as error:  # a closed loop goes on without its record
                self._writing = False
                self.tell(live.part_failed(_WRITING, error))

    def take_over(self) -> None:
        """Take over what has been done beside the stream."""
        self._beside.collect(self.tell)
        if (engine := self._given or self._finder.engine) is self._engine:
            return
        self._engine, self._planes, settings = engine, [], self._known.settings
        if engine is None:
            return
        engine.frames = self.frames
        for number, plane in enumerate(engine.planes):
            self._planes.append(WatchedPlane(plane, settings, self.fs, self._finder.frames_per_bin))
            if settings.z_stack and not plane.reference.featureless:
                job = partial(depth_gauge, settings, plane.reference.mean)
                self._beside.submit(
                    _DEPTH, partial(self._beside.run, job), partial(self._gauged, self._planes, number)
                )

    def _gauged(
        self, planes: list[WatchedPlane], number: int, made: tuple[DepthGauge, list[Finding]]
    ) -> None:
        planes[number].use_gauge(made[0])
        for found in in_plane(made[1], number, len(planes)):
            self.tell(found)

    def reread_trials(self, table: Any) -> None:
        """Have the trials read if their file has changed. ``table`` is a DataFrame that stands in for it."""
        settings = self._known.settings
        if not settings.trials or settings.sync or self._beside.waiting(_TRIALS):
            return
        if self._table_fault and not self._said_fault and self.frames > _PATIENCE * self.fs:
            self.tell(live.trials_unreadable(self.frames / self.fs, self._table_fault))
            self._said_fault = True
        stamp: object = "not there"
        with contextlib.suppress(OSError):
            stamp = (status := os.stat(os.path.expanduser(settings.trials))).st_mtime_ns, status.st_size
        if stamp != self._table_read:
            self._table_read = stamp
            job = partial(read_trials, settings, table, self.fs, len(self._latest.functional))
            self._beside.submit(_TRIALS, partial(self._beside.run, job), self._take_trials)

    def _take_trials(self, read: tuple[TrialData, Array] | str) -> None:
        self._trials = self._trials if isinstance(read, str) else read
        self._table_fault = read if isinstance(read, str) and not self._trials else ""

    def described(self, state: WatchState) -> WatchState:
        """Return the state with all that the stream knows."""
        cells = self._notes.cells[: len(self._ids)]
        planes = [
            plane.state([cell for cell in cells if cell.plane == n], with_offset=self._given is not None)
            for n, plane in enumerate(self._planes)
        ] or [PlaneState(image=frame.astype(np.float32)) for frame in self._latest.functional]
        return replace(
            state,
            phase="following" if self._engine else "template",
            frames=self.frames,
            fs=self.fs,
            cells=len(cells),
            pixel_sides=pixel_sides(self._known.settings),
            findings=self._notes.findings,
            planes=tuple(planes),
            recent=Recent(tuple(self._rows), self.frames - len(self._rows), self.fs, self._ids)
            if self._rows
            else None,
            trials=self._trials[0] if self._trials else None,
            onsets=self._trials[1] if self._trials else state.onsets,
        )

    def close(self) -> None:
        """Write the notes for the last time. Nothing may be running beside the stream any more."""
        self._notes.cells = self._notes.cells[: len(self._ids)]  # the last search's may not have been traced
        with contextlib.suppress(OSError):
            self._writer.close()
            self._notes.save()
