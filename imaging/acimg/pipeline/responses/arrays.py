"""Responses as the labelled arrays and tables that a result hands out."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.responses.amplitudes import trial_amplitudes, whole_span
from acimg.analysis.responses.design import SLACK, Clock, as_window
from acimg.analysis.responses.group_means import group_means
from acimg.analysis.responses.samplers import Sampler, baseline_sampler, sampler, window_sampler
from acimg.analysis.responses.significance import verdicts
from acimg.base.errors import SettingsError
from acimg.base.names import column_named, plain_name, stimulus_order
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.pipeline.derived.spikes import RATE_UNIT, SPIKES_UNIT
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

_DIMENSIONS = "cell", "trial", "time"
_SEEN = 0.49  # the share of its window above which a trial counts


def response_array(
    stored: Stored, signal: str, window: tuple[float, float] | None, step: float | None
) -> xr.DataArray:
    responses = Responses(stored)
    grid = responses.grid(window, step)
    return _courses(responses, signal, responses.single_trials(signal, grid), grid)


def amplitude_array(stored: Stored, window: tuple[float, float] | None, signal: str = "rate") -> xr.DataArray:
    responses, parts = Responses(stored, signal=signal), []
    design, model = responses.design, responses.kinetics
    window = None if window is None else as_window(window)
    if window is not None and not 0 <= window[0] < window[1] < np.inf:
        raise SettingsError(
            "The window starts at the onset, time 0, or later, and stops some seconds after that."
        )
    if signal == "spikes":
        return _spike_amplitudes(responses, window, [])[0]
    for band in responses.bands:
        rising = stored.settings.sign * band.plane.traces.dff[band.rows]
        parts.append(trial_amplitudes(rising, band.clock, design, model, window))
    return _amplitudes(responses, np.concatenate(parts)[responses.order])


def amplitudes_and_courses(
    responses: Responses, window: tuple[float, float] | None, grid: Array
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the amplitudes in a ``window`` and the trials on a ``grid``, inferring spikes only once."""
    if responses.signal == "spikes":
        amplitudes, (trials,) = _spike_amplitudes(responses, window, [grid])
    else:
        amplitudes, trials = amplitude_array(responses.stored, window), responses.single_trials("rate", grid)
    return amplitudes, _courses(responses, responses.signal, trials, grid)


def _spike_amplitudes(
    responses: Responses, window: tuple[float, float] | None, grids: list[Array]
) -> tuple[xr.DataArray, list[Array]]:
    """Return each trial's mean spikes per second above that before trials, and the trials on ``grids``."""
    design = responses.design
    start, stop = whole_span(design, window)

    def samplers(clock: Clock) -> list[Sampler]:
        first = np.where(start > 0, start / clock.period, -SLACK)
        return [
            window_sampler(clock, design.onsets, first, stop / clock.period, _SEEN),
            baseline_sampler(clock, design.onsets, design.baseline),
            *(sampler(clock, design.onsets, grid) for grid in grids),
        ]

    during, before, *trials = responses.sampled("spikes", samplers)
    rest = np.nansum(before, axis=1) / np.maximum(np.isfinite(before).sum(axis=1), 1).astype(np.float32)
    return _amplitudes(responses, during[..., 0] - rest), trials


def _amplitudes(responses: Responses, values: Array) -> xr.DataArray:
    return xr.DataArray(values, _coords(responses), _DIMENSIONS[:2], "amplitude", unit_of(responses.signal))


def _courses(responses: Responses, signal: str, values: Array, grid: Array) -> xr.DataArray:
    attrs = unit_of(signal) | ({"window": responses.design.window} if responses.design.window else {})
    return xr.DataArray(values, _coords(responses) | {"time": grid}, _DIMENSIONS, signal, attrs)


def unit_of(signal: str) -> dict[str, str]:
    """Return the attributes that tell responses in spikes per second from those in dF/F per second."""
    units = {"rate": RATE_UNIT, "spikes": SPIKES_UNIT}
    return {"units": units[signal]} if signal in units else {}


def _coords(responses: Responses) -> dict[str, Any]:
    marks = {
        f"{name}_given" if name in _DIMENSIONS else name: ("trial", column[responses.rows])
        for name, column in responses.trials.columns.items()
        if name != "excluded"
    }
    return {"cell": _cells(responses.stored), "trial": responses.rows} | marks


def responsiveness(stored: Stored, test: str) -> pd.DataFrame:
    if test not in ("shift", "wilcoxon"):
        raise SettingsError(f"The test {test!r} is unknown. Choose shift or wilcoxon.")
    responses = Responses(stored)
    measures = responses.measures(responses.grid(), test=test)
    return pd.DataFrame(columns(verdicts(measures)), pd.Index(_cells(stored), name="roi"))


def tuning_curves(stored: Stored, by: str, window: tuple[float, float] | None, signal: str) -> xr.Dataset:
    responses = Responses(stored, signal=signal)
    column, blank = column_named(by, responses.trials.columns)[responses.rows], responses.design.codes < 0
    if window is not None and as_window(window)[0] < 0:
        raise SettingsError("The window of a tuning curve starts at the onset, time 0, or later.")
    amplitude = responses.averages(responses.grid(window), 0).amplitude.astype(float)
    known = ~blank & (np.isfinite(column) if column.dtype.kind == "f" else column != "")
    values = np.unique(column[known]).tolist()
    values = stimulus_order(values) if column.dtype.kind == "U" else values
    arrays = columns(group_means(amplitude, [known & (column == value) for value in values], blank))
    dims = "cell", "value" if plain_name(by) in ("cell", "response", "sem", "trials") else plain_name(by)
    variables = {
        name: (dims, array, {} if name == "trials" else unit_of(signal)) for name, array in arrays.items()
    }
    return xr.Dataset(variables, {"cell": _cells(stored), dims[1]: values})


def _cells(stored: Stored) -> Array:
    return np.asarray(stored.rois.roi[stored.rois.accepted])
