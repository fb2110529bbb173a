"""Responses as the labelled arrays and tables that a result hands out."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.responses.amplitudes import trial_amplitudes
from acimg.analysis.responses.design import as_window
from acimg.analysis.responses.group_means import group_means
from acimg.analysis.responses.significance import verdicts
from acimg.base.errors import SettingsError
from acimg.base.names import column_named, plain_name, stimulus_order
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

_DIMENSIONS = "cell", "trial", "time"


def response_array(
    stored: Stored, signal: str, window: tuple[float, float] | None, step: float | None
) -> xr.DataArray:
    responses = Responses(stored)
    grid = responses.grid(window, step)
    return xr.DataArray(
        responses.single_trials(signal, grid), _coords(responses) | {"time": grid}, _DIMENSIONS, signal
    )


def amplitude_array(stored: Stored, window: tuple[float, float] | None) -> xr.DataArray:
    responses, parts = Responses(stored), []
    design, model = responses.design, responses.kinetics
    window = None if window is None else as_window(window)
    if window is not None and not 0 <= window[0] < window[1] < np.inf:
        raise SettingsError(
            "The window starts at the onset, time 0, or later, and stops some seconds after that."
        )
    for band in responses.bands:
        rising = stored.settings.sign * band.plane.traces.dff[band.rows]
        parts.append(trial_amplitudes(rising, band.clock, design, model, window))
    return xr.DataArray(
        np.concatenate(parts)[responses.order], _coords(responses), _DIMENSIONS[:2], "amplitude"
    )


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


def tuning_curves(stored: Stored, by: str, window: tuple[float, float] | None) -> xr.Dataset:
    responses = Responses(stored)
    column, blank = column_named(by, responses.trials.columns)[responses.rows], responses.design.codes < 0
    if window is not None and as_window(window)[0] < 0:
        raise SettingsError("The window of a tuning curve starts at the onset, time 0, or later.")
    amplitude = responses.averages(responses.grid(window), 0).amplitude.astype(float)
    known = ~blank & (np.isfinite(column) if column.dtype.kind == "f" else column != "")
    values = np.unique(column[known]).tolist()
    values = stimulus_order(values) if column.dtype.kind == "U" else values
    arrays = columns(group_means(amplitude, [known & (column == value) for value in values], blank))
    dims = "cell", "value" if plain_name(by) in ("cell", "response", "sem", "trials") else plain_name(by)
    return xr.Dataset(
        {name: (dims, array) for name, array in arrays.items()}, {"cell": _cells(stored), dims[1]: values}
    )


def _cells(stored: Stored) -> Array:
    return np.asarray(stored.rois.roi[stored.rois.accepted])
