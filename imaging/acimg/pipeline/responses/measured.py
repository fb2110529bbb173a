"""The responses of one result's accepted cells, plane by plane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from acimg.analysis.responses.averages import Averager, Averages
from acimg.analysis.responses.design import Clock, Design, as_window, time_grid
from acimg.analysis.responses.samplers import Sampler, sampler
from acimg.analysis.responses.significance import Measures, Reach, Tester
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.indicators import Kinetics
from acimg.base.names import column_named, stimulus_key, stimulus_order
from acimg.base.numerics import Array
from acimg.base.records import concatenate, take, values_of
from acimg.base.tasks import Runner
from acimg.pipeline.planes.spikes import require_spikes, spikes_of
from acimg.stages.outputs import TRACES
from acimg.stages.traces.deconvolution import infer_rate
from acimg.store.results import Plane, Stored
from acimg.store.trials import Trials

SMOOTHING = 0.06  # s
_SIGNALS = (*TRACES, "spikes")
_BAND, _MOST_BANDS = 0.008, 16  # s that the scan of a band may take, unless there would be more
_CHUNK = 8_000_000  # samples of all trials of some cells

Tool = Callable[[Clock], Callable[[Array], Any]]
"""Makes, for a band's clock, a function from rates (cells, frames) to a record with a row for each cell."""


@dataclass(frozen=True)
class Band:
    """Accepted cells of one plane that are scanned at about the same time."""

    plane: Plane
    rows: Array  # of the plane's ROIs
    clock: Clock


@dataclass(frozen=True)
class Responses:
    """The responses of one result's accepted cells to its trials.

    If ``names`` is given, only those stimuli, in that order, and the blanks are used. Averages and tests are
    of the ``signal``, which is "rate" for the linear rate, or "spikes".
    """

    stored: Stored
    names: list[str] | None = None
    signal: str = "rate"

    def __post_init__(self) -> None:
        if self.signal == "spikes":
            require_spikes(self.stored)
        elif self.signal != "rate":
            raise SettingsError(f"Responses cannot be measured in {self.signal!r}. Choose rate or spikes.")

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
        names, codes = self._coded
        return self.trials.design(self.rows, codes[self.rows], names, self.period)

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
        return self.sampled(signal, lambda clock: [sampler(clock, self.design.onsets, grid)])[0]

    def sampled(self, signal: str, samplers_of: Callable[[Clock], Sequence[Sampler]]) -> list[Array]:
        """Return what each of some samplers takes from a signal, as (cells, trials, times).

        The signal is computed once for all of them, and for a few cells at a time.
        """
        if signal not in (*_SIGNALS, "linear"):  # the rate that statistics use
            raise SettingsError(f"The signal {signal!r} is unknown. Choose one of {', '.join(_SIGNALS)}.")
        if signal == "spikes":
            require_spikes(self.stored)
        parts = []
        for band in self.bands:
            samplers = samplers_of(band.clock)
            for rows in band.plane.traces.dff.groups(band.rows) or [band.rows]:
                traces = self._trace(band.plane, rows, signal)
                parts.append([_cut(sample, traces) for sample in samplers])
        return [np.concatenate(values)[self.order] for values in zip(*parts, strict=True)]

    def linear_rate(self, plane: Plane, dff: Array, model: Kinetics | None = None) -> Array:
        """Return the linear deconvolution of ``dff`` (cells, frames), in dF/F per second.

        Statistics use this by default, since only its averages are unbiased. Unless a ``model`` is given, it
        has no lead, which would only add noise to them.
        """
        used, model = self.stored.settings, model or replace(self.kinetics, lead=0.0)
        blocks = np.split(used.sign * dff, plane.traces.block_starts[1:], axis=1)
        return np.hstack([infer_rate(block, used.fs, model, "linear") for block in blocks], dtype=np.float32)

    def _trace(self, plane: Plane, rows: Array, signal: str) -> Array:
        """Return a signal of some of a plane's ROIs, as (cells, frames).

        A linear rate is computed again, since the one that version 0.4 stored shows a response a frame early.
        """
        if signal == "spikes":
            return spikes_of(self.stored, plane, plane.traces.dff[rows])
        if signal == "linear":
            return self.linear_rate(plane, plane.traces.dff[rows])
        if signal == "rate" and self.stored.settings.deconvolution == "linear":
            return self.linear_rate(plane, plane.traces.dff[rows], self.kinetics)
        return np.asarray(plane.traces.named(signal)[rows])

    def measures(
        self, grid: Array, sigma: float = SMOOTHING, *, test: str = "shift", own_windows: bool = False
    ) -> Measures:
        """The accepted cells' trial averages, and their tests."""
        tool = partial(self.measurer, grid=grid, sigma=sigma, test=test, own_windows=own_windows)
        found: Measures = self.of_rates([tool], len(grid))[0]
        return found

    def can_tell(self, test: str = "shift") -> Reach:
        """Return which calls the trials are enough for."""
        if test not in self._reaches:
            clock = self.clock(self.stored.planes[0], 0)
            self._reaches[test] = Tester(clock, self.design, wilcoxon=test == "wilcoxon").can_tell()
        return self._reaches[test]

    @cached_property
    def _reaches(self) -> dict[str, Reach]:
        return {}

    def averages(self, grid: Array, sigma: float, *, own_windows: bool = False) -> Averages:
        tool = partial(self.averager, grid=grid, sigma=sigma, own_windows=own_windows)
        found: Averages = self.of_rates([tool], len(grid))[0]
        return found

    def averager(self, clock: Clock, grid: Array, sigma: float, own_windows: bool = False) -> Averager:
        return Averager(clock, self.design, grid, sigma, own_windows=own_windows)

    def measurer(
        self,
        clock: Clock,
        grid: Array,
        sigma: float,
        test: str,
        by_duration: bool = False,
        own_windows: bool = False,
    ) -> Callable[[Array], Measures]:
        average = Averager(clock, self.design, grid, sigma, own_windows=own_windows, by_duration=by_duration)
        tester, told = Tester(clock, self.design, wilcoxon=test == "wilcoxon"), self.can_tell(test)
        return lambda rate: Measures(**values_of(average(rate)), **values_of(tester(rate).within(told)))

    def of_rates(self, tools: Sequence[Tool], points: int) -> list[Any]:
        """Return each tool's record of all cells. Their signal is computed once, for a few at a time."""

        def measure(plane: Plane, rows: Array, band_tools: list[Callable[[Array], Any]]) -> list[Any]:
            dff = plane.traces.dff[rows]
            if self.signal == "spikes":
                rate = np.nan_to_num(spikes_of(self.stored, plane, dff, Runner(1)))
            else:
                rate = self.linear_rate(plane, dff)
            return [tool(rate) for tool in band_tools]

        size, tasks = int(np.clip(_CHUNK // (points * len(self.rows)), 1, 64)), []
        for band in self.bands:
            plane, cells, band_tools = band.plane, band.rows, [tool(band.clock) for tool in tools]
            tasks += [
                partial(measure, plane, cells[i : i + size], band_tools)
                for i in range(0, max(len(cells), 1), size)
            ]
        parts = Runner().run("Averaging trials", tasks)
        return [take(concatenate(list(records)), self.order) for records in zip(*parts, strict=True)]


def _cut(sample: Sampler, traces: Array) -> Array:
    values = sample(traces)
    values[~sample.valid] = np.nan
    return np.moveaxis(values, -1, 0)
