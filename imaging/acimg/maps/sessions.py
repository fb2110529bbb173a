"""The tuning of one result's accepted cells, and their mean responses to each value."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.maps.scales import Scale
from acimg.maps.settings import MapSettings
from acimg.maps.tuning import FEWEST_VALUES, Levels, fit_tuning, tuning_p
from acimg.pipeline.runner import Runner
from acimg.responses.amplitudes import (
    OFFSET,
    ONSET,
    Estimator,
    estimator,
    resting_weights,
    spans_of,
    without_neuropil,
)
from acimg.responses.design import Clock
from acimg.responses.session import Responses
from acimg.responses.testing import LEVEL, adjusted
from acimg.results.stored import Plane

EDGES = ONSET, OFFSET
_CELLS = 128  # at a time
_FEWEST_TRIALS = 8
_MORE_PERMUTATIONS = 20  # times as many, where too few would hide a rare tuned cell


@dataclass(frozen=True)
class Tuning:
    columns: dict[str, Array]
    values: Array  # on the axis
    means: Array  # (cells, onset and offset, values); NaN where there is none
    warnings: list[str]


def trial_values(responses: Responses, by: str) -> Array:
    """For each trial in use, and NaN for blanks."""
    column, shown = responses.column(by), responses.design.codes >= 0
    try:
        values = zip(column.tolist(), shown, strict=True)
        return np.array([float(value) if own and value != "" else np.nan for value, own in values])
    except ValueError:
        raise SettingsError(
            f"The column {by} of {responses.stored.folder} holds text, and a map needs numbers. Add a column "
            "such as frequency_hz or azimuth_deg to the trials, and attach them again."
        ) from None


def session_tuning(responses: Responses, scale: Scale, settings: MapSettings) -> Tuning:
    axis, stored = scale.axis(trial_values(responses, scale.column)), responses.stored
    _check_enough(axis[np.isfinite(axis)], responses, scale)
    levels, names = (
        Levels.of(axis[np.isfinite(axis)]),
        [n for n, _ in spans_of(responses.design, settings.window)],
    )
    axis[np.isfinite(axis)] = levels.values[levels.codes]
    tools = [
        _PlaneTools(responses, *pair, axis, scale, settings)
        for pair in zip(stored.planes, responses.clocks, strict=True)
    ]
    chunks = [
        (own, rows[first : first + _CELLS])
        for own in tools
        for rows in [np.flatnonzero(own.plane.rois["accepted"])]
        for first in range(0, max(len(rows), 1), _CELLS)
    ]
    parts = Runner().run("Fitting", [partial(own.measure, rows) for own, rows in chunks])
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    p, floor = found["p"], 1 / (settings.permutations + 1)
    if ((p <= floor) & (adjusted(p) > LEVEL / 2)).any():
        tasks = [
            partial(own.retest, rows, part["p"]) for (own, rows), part in zip(chunks, parts, strict=True)
        ]
        p = np.concatenate(Runner().run("Fitting", tasks))
    tuned = ((q := adjusted(p)) <= LEVEL) & (found["response"] > 0)
    columns = {
        "tuned": tuned,
        "preferred": scale.value(found["centre"]),
        "width": found["width"],
        "at_limit": np.isin(found["centre"], levels.values[[0, -1]]) & (scale.kind != "circular"),
        "window": np.array(names)[found["window"]],
        "response": found["response"],
        "r2": found["r2"],
        "p_tuned": p,
        "q_tuned": q,
    }
    return Tuning(columns, levels.values, found["means"], _doubts(responses, axis))


def _check_enough(axis: Array, responses: Responses, scale: Scale) -> None:
    if (values := len(np.unique(axis))) < FEWEST_VALUES or len(axis) < _FEWEST_TRIALS:
        raise AcimgError(
            f"{responses.stored.folder} has {count(len(axis), 'usable trial')} with "
            f"{count(values, 'value')} of {scale.column}. A tuning curve needs {_FEWEST_TRIALS} trials and "
            f"{FEWEST_VALUES} values. Check --by."
        )


def _doubts(responses: Responses, axis: Array) -> list[str]:
    in_order = axis[np.argsort(responses.design.onsets)]
    in_order = in_order[np.isfinite(in_order)]
    if np.count_nonzero(np.diff(in_order)) < min(2 * len(np.unique(in_order)), len(in_order) / 3):
        return [
            "Its values were shown in blocks, so anything else that changed between them counts as tuning."
        ]
    return []


class _PlaneTools:
    """It is not changed after it is made, so threads may share it."""

    def __init__(
        self,
        responses: Responses,
        plane: Plane,
        clock: Clock,
        axis: Array,
        scale: Scale,
        settings: MapSettings,
    ) -> None:
        design, self.plane, self._scale, self._settings = responses.design, plane, scale, settings
        spans = spans_of(design, settings.window)
        make = partial(estimator, clock, design, responses.kinetics)
        self._resting = resting_weights(clock, design, responses.kinetics)
        self._windows = [make(span) for _, span in spans]
        # For the grids, what a cell does between onset and offset belongs to neither.
        edges = {name: span for name, span in spans if name in EDGES}
        between = [(edges[ONSET][1], edges[OFFSET][0])] if OFFSET in edges else []
        self._edges = [
            make(own, [*between, *(s for s in edges.values() if s is not own)]) for own in edges.values()
        ]
        valid = np.all([own.valid for own in self._windows + self._edges], axis=0)
        self._trials = np.flatnonzero(valid & (np.isfinite(axis) | (design.codes < 0)))
        self._shown = design.codes[self._trials] >= 0
        _check_enough(values := axis[self._trials][self._shown], responses, scale)
        self._levels, self._all = Levels.of(values), np.unique(axis[np.isfinite(axis)])
        self._groups = np.full(len(self._trials), len(self._levels.values))
        self._groups[self._shown] = self._levels.codes

    def _amplitudes(self, estimators: list[Estimator], rows: Array) -> Array:
        """(windows, cells, trials that are not blank), above the baseline and the blanks."""
        own, neuropil = (
            np.array(
                [
                    estimate(traces - (traces @ self._resting)[:, None])[:, self._trials]
                    for estimate in estimators
                ]
            )
            for traces in (np.nan_to_num(self.plane.traces[name][rows]) for name in ("dff", "f_neuropil"))
        )
        own = without_neuropil(own, neuropil, self._groups)
        rest = 0 if self._shown.all() else own[..., ~self._shown].mean(axis=-1, keepdims=True)
        return np.asarray(own[..., self._shown] - rest)

    def measure(self, rows: Array) -> dict[str, Array]:
        amplitudes, levels, members = (
            self._amplitudes(self._windows, rows),
            self._levels,
            self._levels.members,
        )
        means = np.full((len(EDGES), len(rows), len(self._all)), np.nan, np.float32)
        places = np.abs(self._all[:, None] - levels.values).argmin(axis=0)
        means[: len(self._edges), :, places] = (
            self._amplitudes(self._edges, rows) @ members / members.sum(axis=0)
        )
        p = tuning_p(amplitudes, levels, self._scale, self._settings.permutations, self._settings.seed)
        return fit_tuning(amplitudes, levels, self._scale) | {"p": p, "means": means.swapaxes(0, 1)}

    def retest(self, rows: Array, p: Array) -> Array:
        """The same draws and many more, for the cells that few of them beat."""
        draws, p = self._settings.permutations, p.copy()
        if (low := p * (draws + 1) < 5.5).any():
            amplitudes, draws = self._amplitudes(self._windows, rows[low]), _MORE_PERMUTATIONS * draws
            p[low] = tuning_p(amplitudes, self._levels, self._scale, draws, self._settings.seed)
        return p
