"""The responses of one result's accepted cells, plane by plane."""

from collections.abc import Callable
from dataclasses import dataclass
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
from acimg.base.records import concatenate, values_of
from acimg.base.tasks import Runner
from acimg.stages.outputs import TRACES
from acimg.stages.traces.deconvolution import infer_rate
from acimg.store.results import Plane, Stored
from acimg.store.trials import Trials

SMOOTHING = 0.06  # s
_R = TypeVar("_R")
_CHUNK = 8_000_000  # samples of all trials of some cells


@dataclass(frozen=True)
class Responses:
    """With ``names``, only those stimuli and the blanks are used, in that order."""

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
        """Of the trial table."""
        return np.flatnonzero(self.trials.used & (self._coded[1] >= -1))

    @cached_property
    def design(self) -> Design:
        (names, codes), onsets = self._coded, self.trials.onsets
        durations = self.trials.columns.get("duration_s", np.full(len(onsets), np.nan))
        return Design(
            onsets[self.rows], codes[self.rows], durations[self.rows], names, usual_interval(onsets)
        )

    @cached_property
    def clocks(self) -> list[Clock]:
        return [Clock(p.time_s, ~p.bad_frames, p.traces.block_starts) for p in self.stored.planes]

    @cached_property
    def kinetics(self) -> Kinetics:
        return self.stored.settings.kinetics

    def column(self, name: str) -> Array:
        """Its values in the trials that are in use."""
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
        if not len(grid := time_grid(start, stop, step or self.clocks[0].period)):
            raise SettingsError(f"The window from {start:g} to {stop:g} s holds no time point. Widen it.")
        return grid

    def single_trials(self, signal: str, grid: Array) -> Array:
        """(cells, trials, times), NaN in gaps, at bad frames and beyond the recording."""
        if signal not in TRACES:
            raise SettingsError(f"The signal {signal!r} is unknown. Choose one of {', '.join(TRACES)}.")
        parts = []
        for plane, clock in zip(self.stored.planes, self.clocks, strict=True):
            sample = sampler(clock, self.design.onsets, grid)
            values = sample(plane.traces.named(signal)[plane.rois.accepted])
            values[~sample.valid] = np.nan
            parts.append(np.moveaxis(values, -1, 0))
        return np.concatenate(parts)

    def linear_rate(self, plane: Plane, rate: Array, dff: Callable[[], Array]) -> Array:
        """Statistics always use the linear deconvolution, since only its averages are unbiased."""
        stored = self.stored
        if stored.settings.deconvolution == "linear":
            return rate
        blocks = np.split(stored.settings.sign * dff(), plane.traces.block_starts[1:], axis=1)
        rates = [infer_rate(block, stored.settings.fs, self.kinetics, "linear") for block in blocks]
        return np.hstack(rates).astype(np.float32)

    def measures(self, grid: Array, sigma: float = SMOOTHING, *, test: str = "shift") -> Measures:
        """The accepted cells' trial averages, and their tests."""

        def tool(clock: Clock) -> Callable[[Array], Measures]:
            average = Averager(clock, self.design, grid, sigma)
            tester = Tester(clock, self.design, wilcoxon=test == "wilcoxon")
            return lambda rate: Measures(**values_of(average(rate)), **values_of(tester(rate)))

        return self._of_rates(tool, len(grid))

    def averages(self, grid: Array, sigma: float) -> Averages:
        return self._of_rates(lambda clock: Averager(clock, self.design, grid, sigma), len(grid))

    def _of_rates(self, tool: Callable[[Clock], Callable[[Array], _R]], points: int) -> _R:
        """Each plane's ``tool`` on the linear rates of its accepted cells, a few cells at a time."""

        def measure(plane: Plane, rows: Array, own: Callable[[Array], _R]) -> _R:
            return own(self.linear_rate(plane, plane.traces.rate[rows], lambda: plane.traces.dff[rows]))

        size, tasks = int(np.clip(_CHUNK // (points * len(self.rows)), 1, 64)), []
        for plane, own in zip(self.stored.planes, map(tool, self.clocks), strict=True):
            cells = np.flatnonzero(plane.rois.accepted)
            tasks += [
                partial(measure, plane, cells[i : i + size], own) for i in range(0, max(len(cells), 1), size)
            ]
        return concatenate(Runner().run("Averaging trials", tasks))
