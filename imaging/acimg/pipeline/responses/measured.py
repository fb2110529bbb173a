"""The responses of one result's accepted cells, plane by plane."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from acimg.analysis.responses.averages import Averager, Averages
from acimg.analysis.responses.design import Clock, Design, as_window, time_grid, usual_interval
from acimg.analysis.responses.samplers import sampler
from acimg.analysis.responses.significance import Measures, Tester
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.indicators import Kinetics
from acimg.base.names import column_named, stimulus_key, stimulus_order
from acimg.base.numerics import Array
from acimg.base.records import concatenate, take, values_of
from acimg.base.tasks import Runner
from acimg.stages.outputs import TRACES
from acimg.stages.traces.deconvolution import infer_rate
from acimg.store.results import Plane, Stored
from acimg.store.trials import Trials

SMOOTHING = 0.06  # s
_BAND, _MOST_BANDS = 0.008, 16  # s that the scan of a band may take, unless there would be more
_R = TypeVar("_R")
_CHUNK = 8_000_000  # samples of all trials of some cells


@dataclass(frozen=True)
class Band:
    """Accepted cells of one plane that are scanned at about the same time."""

    plane: Plane
    rows: Array  # of the plane's ROIs
    clock: Clock


@dataclass(frozen=True)
class Responses:
    """The responses of one result's accepted cells to its trials.

    If ``names`` is given, only those stimuli, in that order, and the blanks are used.
    """

    stored: Stored
    names: list[str] | None = None

    @cached_property
    def trials(self) -> Trials:
        if self.stored.trials is None:
            raise AcimgError(f"{self.stored.folder} has no trials. Attach a table with `acimg trials`.")
        return self.stored.trials

    @cached_property
    def _coded(self) -> tuple[list[str], Array]:
        stimuli = self.trials.columns["stimulus"]
        names = self.names or stimulus_order(np.unique(stimuli[self.trials.stimulated]).tolist())
        codes = {stimulus_key(name): code for code, name in enumerate(names)}
        own = {name: codes.get(stimulus_key(name), -2) for name in set(stimuli.tolist())}
        return names, np.where(self.trials.data.blank, -1, [own[name] for name in stimuli.tolist()])

    @cached_property
    def rows(self) -> Array:
        """The indices of the rows of the trial table that are in use."""
        return np.flatnonzero(self.trials.used & (self._coded[1] >= -1))

    @cached_property
    def design(self) -> Design:
        (names, codes), onsets = self._coded, self.trials.onsets
        durations = self.trials.columns.get("duration_s", np.full(len(onsets), np.nan))
        return Design(
            onsets[self.rows],
            codes[self.rows],
            durations[self.rows],
            names,
            usual_interval(onsets),
            self.period,
        )

    @cached_property
    def period(self) -> float:
        return self.clock(self.stored.planes[0], 0).period

    def band_of(self, y: Array) -> Array:
        """Return the middle scan line of the band in which each ``y``, in pixels, lies."""
        lines = self.stored.planes[0].shape[0] / np.clip(
            np.ceil(self.stored.scan_time / _BAND), 1, _MOST_BANDS
        )
        return np.asarray((np.nan_to_num(y) // lines + 0.5) * lines)

    def clock(self, plane: Plane, line: float) -> Clock:
        """Return the clock of the times at which one line of the plane is scanned."""
        times = plane.time_s + self.stored.scan_delays(np.array(line))
        return Clock(times, ~plane.bad_frames, plane.traces.block_starts)

    @cached_property
    def bands(self) -> list[Band]:
        """The bands of all planes. A plane without accepted cells has one empty band."""
        found = []
        for plane in self.stored.planes:
            lines = self.band_of(plane.rois.y[cells := np.flatnonzero(plane.rois.accepted)])
            found += [
                Band(plane, cells[lines == y], self.clock(plane, y)) for y in np.unique(lines).tolist() or [0]
            ]
        return found

    @cached_property
    def order(self) -> Array:
        """The indices that put the cells of all bands, concatenated, into the order of the ROI table."""
        firsts = np.cumsum([0, *(len(plane.rois.roi) for plane in self.stored.planes)])
        first = {id(plane): row for plane, row in zip(self.stored.planes, firsts, strict=False)}
        return np.argsort(np.concatenate([first[id(band.plane)] + band.rows for band in self.bands]))

    @cached_property
    def kinetics(self) -> Kinetics:
        return self.stored.settings.kinetics

    def column(self, name: str) -> Array:
        """Return the values of a column of the trial table, for the trials that are in use."""
        try:
            return np.asarray(column_named(name, self.trials.columns)[self.rows])
        except SettingsError as error:
            raise SettingsError(f"{self.stored.folder}: {error}") from None

    def grid(self, window: tuple[float, float] | None = None, step: float | None = None) -> Array:
        start, stop = (-self.design.baseline, self.design.response) if window is None else as_window(window)
        if not np.isfinite(stop - start):
            raise SettingsError("The window must start and stop at finite times, in seconds.")
        if step is not None and not step > 0:
            raise SettingsError(f"step cannot be {step}: it should be a time above 0, in seconds.")
        if not len(grid := time_grid(start, stop, step or self.period)):
            raise SettingsError(f"The window from {start:g} to {stop:g} s holds no time point. Widen it.")
        return grid

    def single_trials(self, signal: str, grid: Array) -> Array:
        """Return a signal as (cells, trials, times), at the times ``grid`` in seconds from each onset.

        It is NaN in gaps, at bad frames and beyond the recording.
        """
        if signal not in (*TRACES, "linear"):  # the rate that statistics use
            raise SettingsError(f"The signal {signal!r} is unknown. Choose one of {', '.join(TRACES)}.")
        parts = []
        for band in self.bands:
            sample = sampler(band.clock, self.design.onsets, grid)
            values = sample(self._trace(band, signal))
            values[~sample.valid] = np.nan
            parts.append(np.moveaxis(values, -1, 0))
        return np.asarray(np.concatenate(parts)[self.order])

    def linear_rate(self, plane: Plane, dff: Array, model: Kinetics | None = None) -> Array:
        """Return the linear deconvolution of ``dff`` (cells, frames), in dF/F per second.

        Statistics always use this, since only its averages are unbiased. Unless a ``model`` is given, it has
        no lead, which would only add noise to them.
        """
        used, model = self.stored.settings, model or replace(self.kinetics, lead=0.0)
        blocks = np.split(used.sign * dff, plane.traces.block_starts[1:], axis=1)
        return np.hstack([infer_rate(block, used.fs, model, "linear") for block in blocks], dtype=np.float32)

    def _trace(self, band: Band, signal: str) -> Array:
        """Return a signal of the band's cells, as (cells, frames).

        A linear rate is computed again, since the one that version 0.4 stored shows a response a frame early.
        """
        if signal == "linear":
            return self.linear_rate(band.plane, band.plane.traces.dff[band.rows])
        if signal == "rate" and self.stored.settings.deconvolution == "linear":
            return self.linear_rate(band.plane, band.plane.traces.dff[band.rows], self.kinetics)
        return np.asarray(band.plane.traces.named(signal)[band.rows])

    def measures(
        self, grid: Array, sigma: float = SMOOTHING, *, test: str = "shift", by_duration: bool = False
    ) -> Measures:
        """The accepted cells' trial averages, and their tests."""

        def tool(clock: Clock) -> Callable[[Array], Measures]:
            average = Averager(clock, self.design, grid, sigma, by_duration=by_duration)
            tester = Tester(clock, self.design, wilcoxon=test == "wilcoxon")
            return lambda rate: Measures(**values_of(average(rate)), **values_of(tester(rate)))

        return self._of_rates(tool, len(grid))

    def averages(self, grid: Array, sigma: float) -> Averages:
        return self._of_rates(lambda clock: Averager(clock, self.design, grid, sigma), len(grid))

    def _of_rates(self, tool: Callable[[Clock], Callable[[Array], _R]], points: int) -> _R:
        """Apply each band's ``tool`` to its cells' linear rates, a few at a time, and join the records."""

        def measure(plane: Plane, rows: Array, band_tool: Callable[[Array], _R]) -> _R:
            return band_tool(self.linear_rate(plane, plane.traces.dff[rows]))

        size, tasks = int(np.clip(_CHUNK // (points * len(self.rows)), 1, 64)), []
        for band in self.bands:
            plane, cells, band_tool = band.plane, band.rows, tool(band.clock)
            tasks += [
                partial(measure, plane, cells[i : i + size], band_tool)
                for i in range(0, max(len(cells), 1), size)
            ]
        return take(concatenate(Runner().run("Averaging trials", tasks)), self.order)
