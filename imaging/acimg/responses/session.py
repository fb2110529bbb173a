"""The responses of one result's accepted cells, plane by plane."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from acimg._numeric import Array
from acimg.errors import AcimgError, SettingsError
from acimg.indicators import Kinetics, kinetics
from acimg.pipeline.runner import Runner
from acimg.responses.averaging import Averager
from acimg.responses.design import Clock, Design, as_window, time_grid, usual_interval
from acimg.responses.sampling import sampler
from acimg.responses.testing import LEVEL, Tester, adjusted
from acimg.results.stored import TRACES, Plane, Stored
from acimg.results.trials import Trials
from acimg.traces.deconvolution import infer_rate
from acimg.trials import numbers
from acimg.trials.conditions import column_named
from acimg.trials.table import stimulus_key

SMOOTHING = 0.06  # s
_CHUNK = 8_000_000  # samples of all trials of some cells


def stimulus_order(names: list[str]) -> list[str]:
    """Numbers in a name count by their value, so that 8 kHz comes before 16 kHz."""

    def key(name: str) -> list[tuple[float, str]]:
        if (value := numbers.parse(name, ".")) is not None:
            return [(0, ""), (value, "")]
        parts = re.split(r"([0-9]+(?:[.,][0-9]+)?)", name.casefold())
        return [(float(part.replace(",", ".")), "") if i % 2 else (0, part) for i, part in enumerate(parts)]

    return sorted(names, key=lambda name: (key(name), name))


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
        return names, np.where(self.trials.data["blank"], -1, [own[name] for name in stimuli.tolist()])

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
        return [Clock(p.time_s, ~p.bad_frames, p.traces["block_starts"]) for p in self.stored.planes]

    @cached_property
    def kinetics(self) -> Kinetics:
        return kinetics(*map(self.stored.setting, ("indicator", "tau", "rise")))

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
            values = sample(plane.traces[signal][plane.rois["accepted"]])
            values[~sample.valid] = np.nan
            parts.append(np.moveaxis(values, -1, 0))
        return np.concatenate(parts)

    def linear_rate(self, plane: Plane, rate: Array, dff: Callable[[], Array]) -> Array:
        """Statistics always use the linear deconvolution, since only its averages are unbiased."""
        stored = self.stored
        if stored.setting("deconvolution") == "linear":
            return rate
        blocks = np.split(dff(), plane.traces["block_starts"][1:], axis=1)
        rates = [infer_rate(block, stored.setting("fs"), self.kinetics, "linear") for block in blocks]
        return np.hstack(rates).astype(np.float32)

    def measures(
        self, grid: Array, sigma: float = SMOOTHING, *, test: str | None = "shift"
    ) -> dict[str, Array]:
        """Those of ``Averager`` for the accepted cells, and of ``Tester`` unless ``test`` is None."""
        parts = Runner().run("Averaging trials", list(self._tasks(grid, sigma, test)))
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _tasks(self, grid: Array, sigma: float, test: str | None) -> Iterator[Callable[[], dict[str, Array]]]:
        size = int(np.clip(_CHUNK // (len(grid) * len(self.rows)), 1, 64))

        def measure(plane: Plane, rows: Array, average: Averager, tester: Tester | None) -> dict[str, Array]:
            rate = self.linear_rate(plane, plane.traces["rate"][rows], lambda: plane.traces["dff"][rows])
            return average(rate) | (tester(rate) if tester else {})

        for plane, clock in zip(self.stored.planes, self.clocks, strict=True):
            tester = Tester(clock, self.design, wilcoxon=test == "wilcoxon") if test else None
            tools = Averager(clock, self.design, grid, sigma), tester
            cells = np.flatnonzero(plane.rois["accepted"])
            for first in range(0, max(len(cells), 1), size):
                yield partial(measure, plane, cells[first : first + size], *tools)


def verdicts(measures: dict[str, Array], part: int = 0) -> dict[str, Array]:
    """The columns of a table of cells, from all trials (``part`` 0) or from a half (1 or 2)."""
    columns: dict[str, Array] = {}
    for name in ("responsive", "selective"):
        p = measures[f"p_{name}"][:, part]
        columns |= {name: (q := adjusted(p)) <= LEVEL, f"p_{name}": p, f"q_{name}": q}
    return columns | {"reliability": measures["reliability"], "response_snr": measures["snr"]}
