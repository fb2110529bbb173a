"""Responses as the labelled arrays and tables that a result hands out."""

import math
from collections.abc import Iterable, Sequence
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
from acimg.pipeline.planes.spikes import RATE_UNIT, SPIKES_UNIT
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

_DIMENSIONS = "cell", "trial", "time"
_MOST_COMBINATIONS = 10_000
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
    measures = responses.measures(responses.grid(), test=test, own_windows=True)
    return pd.DataFrame(
        columns(verdicts(measures).within(responses.can_tell(test))), pd.Index(_cells(stored), name="roi")
    )


def tuning_curves(
    stored: Stored, by: str | Sequence[str], window: tuple[float, float] | None, signal: str
) -> xr.Dataset:
    """Return the mean responses by cell and by each of the columns ``by``.

    A combination of values that was never shown has no trials, and a response of NaN.
    """
    responses = Responses(stored, signal=signal)
    factors = {
        name: column_named(name, responses.trials.columns)[responses.rows] for name in factor_names(by)
    }
    if window is not None and as_window(window)[0] < 0:
        raise SettingsError("The window of a tuning curve starts at the onset, time 0, or later.")
    blank = responses.design.codes < 0
    has_value = [np.isfinite(own) if own.dtype.kind == "f" else own != "" for own in factors.values()]
    known = ~blank & np.all(has_value, axis=0)
    if len(factors) > 1 and not known.any():
        raise SettingsError(f"No trial has a value in each of {', '.join(factors)}. Check the columns.")
    levels = [_levels(column[known]) for column in factors.values()]
    shape = tuple(map(len, levels))
    if len(factors) > 1 and math.prod(shape) > _MOST_COMBINATIONS:
        raise SettingsError(
            f"The columns {', '.join(factors)} have {math.prod(shape):,} combinations of values, for "
            f"{known.sum():,} trials. Choose columns whose values repeat, or round them."
        )
    places = [pd.Index(own).get_indexer(pd.Index(c)) for own, c in zip(levels, factors.values(), strict=True)]
    codes = np.full(len(known), -1)
    codes[known] = np.ravel_multi_index([place[known] for place in places], shape) if known.any() else 0
    amplitude = responses.averages(responses.grid(window), 0, own_windows=window is None).amplitude
    shown = np.unique(codes[known])
    means = group_means(amplitude.astype(float), [codes == code for code in shown], blank)
    taken = "cell", "response", "sem", "trials"
    dims = [n if n not in taken else f"{n}_given" if len(factors) > 1 else "value" for n in factors]
    variables = {}
    for name, array in columns(means).items():
        whole = np.full((len(array), math.prod(shape)), 0 if name == "trials" else np.nan, array.dtype)
        whole[:, shown] = array
        unit = {} if name == "trials" else unit_of(signal)
        variables[name] = ("cell", *dims), whole.reshape(len(array), *shape), unit
    return xr.Dataset(variables, {"cell": _cells(stored), **dict(zip(dims, levels, strict=True))})


def factor_names(by: str | Sequence[str]) -> list[str]:
    """Return the plain names of one trial column or of several."""
    given = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    if not given or not all(isinstance(name, str) for name in given):
        raise SettingsError(
            f"by cannot be {by!r}: it should name a column of the trials, or several, as in "
            "['frequency_khz', 'level_db']."
        )
    if len(set(names := list(map(plain_name, given)))) < len(names):
        raise SettingsError(f"The columns {', '.join(given)} name one column twice. Name each once.")
    return names


def _levels(column: Array) -> list[Any]:
    values: list[Any] = np.unique(column).tolist()
    return stimulus_order(values) if column.dtype.kind == "U" else values


def _cells(stored: Stored) -> Array:
    return np.asarray(stored.rois.roi[stored.rois.accepted])
