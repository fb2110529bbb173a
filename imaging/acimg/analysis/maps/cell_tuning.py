"""The tuning of one session's cells, and their mean responses to each value."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acimg.analysis.maps.intervals import Repeats, bounded_width, tuning_intervals
from acimg.analysis.maps.recipe import MapRecipe
from acimg.analysis.maps.scales import Scale
from acimg.analysis.maps.tuning_curves import (
    FEWEST_VALUES,
    CurveFit,
    Levels,
    fit_tuning,
    selectivity,
    tuning_p,
)
from acimg.analysis.responses.amplitudes import (
    OFFSET,
    ONSET,
    Estimator,
    estimator,
    in_pieces,
    likely_times,
    resting_weights,
    spans_of,
    without_neuropil,
)
from acimg.analysis.responses.design import Clock, Design
from acimg.analysis.responses.significance import LEVEL, adjusted
from acimg.base.errors import AcimgError
from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.checks.finding import Finding
from acimg.checks.trials import blocks_or_fixed_order
from acimg.stages.outputs import Traces

EDGES = ONSET, OFFSET
_LONG = 1.5  # s; in a longer window, when a cell answers must not change how much it seems to
_CELLS = 128  # cells that are fitted at a time
_FEWEST_TRIALS = 8
_MORE_PERMUTATIONS = 20  # times as many, where too few would hide a rare tuned cell


@dataclass(frozen=True)
class PlaneCells:
    clock: Clock
    traces: Traces
    rows: Array  # the rows of the traces that are cells
    sign: int = 1  # -1 if they dim when they fire


@dataclass(frozen=True)
class ShownValues:
    """The trials of one session."""

    name: str  # of the session, for messages
    design: Design
    values: Array  # each trial's value in the mapped column, or NaN for a blank


@dataclass(frozen=True, kw_only=True)
class CellTuning:
    """The columns that ``map`` adds to the cells."""

    tuned: Array  # significant at the false discovery rate LEVEL, with a positive response
    preferred: Array  # in the unit of the trials' column
    width: Array  # the full width at half height, in the units of the axis; NaN unless the data bound it
    at_limit: Array  # whether it prefers the lowest or highest value shown
    window: Array  # the name of the time window in which its response is clearest
    response: Array  # the fitted curve's peak, in dF/F per second
    r2: Array  # the share of the variance between values that the curve explains
    p_tuned: Array
    q_tuned: Array
    dsi: Array | None = None  # selectivity for direction and for orientation, if the values are angles
    osi: Array | None = None
    preferred_low: Array | None = None  # the ends of 95% intervals, which only tuned cells have
    preferred_high: Array | None = None
    width_low: Array | None = None
    width_high: Array | None = None

    @classmethod
    def of_values(cls, values: Array, known: Array) -> "CellTuning":
        """Return a record that holds any measure of the cells as their preferred value, to be mapped.

        ``known`` marks the cells that have the measure.
        """
        none = dict.fromkeys(("width", "response", "r2", "p_tuned", "q_tuned"), np.full(len(values), np.nan))
        return cls(
            tuned=known, preferred=values, at_limit=known & False, window=np.full(len(values), ""), **none
        )


@dataclass(frozen=True)
class Tuning:
    cells: CellTuning
    values: Array  # on the axis
    means: Array  # (cells, onset and offset and its clearest window, values); NaN where there is none
    errors: Array  # (cells, values): the standard errors of the means in the clearest window
    findings: list[Finding]


@dataclass(frozen=True)
class _Measured:
    fit: CurveFit
    p: Array
    means: Array
    repeats: Repeats  # in the clearest window


def session_tuning(
    planes: list[PlaneCells], shown: ShownValues, model: Kinetics, scale: Scale, recipe: MapRecipe
) -> Tuning:
    axis = scale.axis(shown.values.copy())
    _check_enough(axis[np.isfinite(axis)], shown, scale)
    levels, names = Levels.of(axis[np.isfinite(axis)]), [n for n, _ in spans_of(shown.design, recipe.window)]
    axis[np.isfinite(axis)] = levels.values[levels.codes]
    tools = [_PlaneTools(plane, shown, model, axis, scale, recipe) for plane in planes]
    chunks = [
        (own, own.plane.rows[first : first + _CELLS])
        for own in tools
        for first in range(0, max(len(own.plane.rows), 1), _CELLS)
    ]
    parts = Runner().run("Fitting", [partial(own.measure, rows) for own, rows in chunks])
    found = concatenate(parts)
    fit, p, floor = found.fit, found.p, 1 / (recipe.permutations + 1)
    if ((p <= floor) & (adjusted(p) > LEVEL / 2)).any():
        tasks = [partial(own.retest, rows, part.p) for (own, rows), part in zip(chunks, parts, strict=True)]
        p = np.concatenate(Runner().run("Fitting", tasks))
    q, (dsi, osi) = adjusted(p), selectivity(found.means[:, -1], levels.values, scale)
    tuned = (q <= LEVEL) & (fit.response > 0)
    ends = tuning_intervals(found.repeats, fit.centre, levels.values, scale, tuned)
    preferred_ends = ends.centre if scale.kind == "circular" else scale.value(ends.centre)
    cells = CellTuning(
        tuned=tuned,
        preferred=scale.value(fit.centre),
        width=bounded_width(fit.width, ends.width),
        at_limit=np.isin(fit.centre, levels.values[[0, -1]]) & (scale.kind != "circular"),
        window=np.array(names)[fit.window],
        response=fit.response,
        r2=fit.r2,
        p_tuned=p,
        q_tuned=q,
        dsi=dsi,
        osi=osi,
        preferred_low=preferred_ends[:, 0],
        preferred_high=preferred_ends[:, 1],
        width_low=ends.width[:, 0],
        width_high=ends.width[:, 1],
    )
    return Tuning(
        cells, levels.values, found.means, found.repeats.errors, _order_findings(shown.design, axis)
    )


def _check_enough(axis: Array, shown: ShownValues, scale: Scale) -> None:
    if (values := len(np.unique(axis))) < FEWEST_VALUES or len(axis) < _FEWEST_TRIALS:
        raise AcimgError(
            f"{shown.name} has {count(len(axis), 'usable trial')} with "
            f"{count(values, 'value')} of {scale.column}. A tuning curve needs {_FEWEST_TRIALS} trials and "
            f"{FEWEST_VALUES} values. Check --by."
        )


def _order_findings(design: Design, axis: Array) -> list[Finding]:
    in_order = axis[np.argsort(design.onsets)]
    return blocks_or_fixed_order(in_order[np.isfinite(in_order)])


class _PlaneTools:
    """Measures the tuning of one plane's cells. It never changes, so threads may share it."""

    def __init__(
        self,
        plane: PlaneCells,
        shown: ShownValues,
        model: Kinetics,
        axis: Array,
        scale: Scale,
        recipe: MapRecipe,
    ) -> None:
        design, self.plane, self._scale, self._recipe = shown.design, plane, scale, recipe
        design = replace(design, window=None) if recipe.window else design
        spans = spans_of(design, recipe.window)
        make, period = partial(estimator, plane.clock, design, model), plane.clock.period
        self._resting = resting_weights(plane.clock, design, model)
        self._windows = [
            make(in_pieces(span, period) if np.median(span[1] - span[0]) > _LONG else [span])
            for _, span in spans
        ]
        forms = [likely_times(name, span, period) for name, span in spans]
        every = [form for own in forms for form in own]
        self._forms = [make([form], over=every) for form in every]
        self._kinds = np.repeat(np.arange(len(forms)), [len(own) for own in forms])
        # For the grids, what a cell does between onset and offset belongs to neither.
        edges = {name: in_pieces(span, period) for name, span in spans if name in EDGES}
        between = []
        if OFFSET in edges:  # a brief stimulus's onset window ends where its offset's begins
            (early, (start, stop)), late = edges[ONSET], edges[OFFSET][0][0]
            edges[ONSET] = [early, (start, np.minimum(stop, np.maximum(late, start + period)))]
            between = [(stop, np.maximum(late, stop))]
        self._edges = [
            make(own, [*between, *(s for other in edges.values() if other is not own for s in other)])
            for own in edges.values()
        ]
        valid = np.all([own.valid for own in self._windows + self._edges], axis=0)
        self._trials = np.flatnonzero(valid & (np.isfinite(axis) | (design.codes < 0)))
        self._shown = design.codes[self._trials] >= 0
        _check_enough(values := axis[self._trials][self._shown], shown, scale)
        self._levels, self._all = Levels.of(values), np.unique(axis[np.isfinite(axis)])
        self._groups = np.full(len(self._trials), len(self._levels.values))
        self._groups[self._shown] = self._levels.codes
        self._in_time = np.argsort(design.onsets[self._trials][self._shown], kind="stable")

    def _amplitudes(self, estimators: list[Estimator], rows: Array) -> Array:
        """Return amplitudes above the baseline and the blanks, as (windows, cells, non-blank trials)."""
        amplitudes, neuropil = (
            np.array(
                [
                    estimate(traces - (traces @ self._resting)[:, None])[:, self._trials]
                    for estimate in estimators
                ]
            )
            for traces in (
                np.nan_to_num(t[rows]) for t in (self.plane.traces.dff, self.plane.traces.f_neuropil)
            )
        )
        amplitudes = self.plane.sign * without_neuropil(amplitudes, neuropil, self._groups)
        rest = 0 if self._shown.all() else amplitudes[..., ~self._shown].mean(axis=-1, keepdims=True)
        return np.asarray(amplitudes[..., self._shown] - rest)

    def measure(self, rows: Array) -> _Measured:
        amplitudes, levels, members = (
            self._amplitudes(self._windows, rows),
            self._levels,
            self._levels.members,
        )
        means = np.full((len(EDGES) + 1, len(rows), len(self._all)), np.nan, np.float32)
        places = np.abs(self._all[:, None] - levels.values).argmin(axis=0)
        means[: len(self._edges), :, places] = (
            self._amplitudes(self._edges, rows) @ members / members.sum(axis=0)
        )
        p = tuning_p(
            amplitudes, levels, self._scale, self._recipe.permutations, self._recipe.seed, self._in_time
        )
        clarity = (
            self._amplitudes(self._forms, rows) / np.array([own.noise for own in self._forms])[:, None, None]
        )
        fit = fit_tuning(amplitudes, clarity, self._kinds, levels, self._scale)
        means[-1][:, places] = fit.means
        repeats = Repeats(means[-1], *np.zeros((2, *means[-1].shape)))
        repeats.squares[:, places], repeats.counts[:, places] = fit.squares, members.sum(axis=0)
        fit = replace(fit, means=fit.means[:, :0], squares=fit.squares[:, :0])  # planes may lack some values
        return _Measured(fit, p, means.swapaxes(0, 1), repeats)

    def retest(self, rows: Array, p: Array) -> Array:
        """Return ``p`` with its smallest values computed again, from the same permutations and many more."""
        draws, p = self._recipe.permutations, p.copy()
        if (low := p * (draws + 1) < 5.5).any():
            amplitudes, draws = self._amplitudes(self._windows, rows[low]), _MORE_PERMUTATIONS * draws
            p[low] = tuning_p(amplitudes, self._levels, self._scale, draws, self._recipe.seed, self._in_time)
        return p
