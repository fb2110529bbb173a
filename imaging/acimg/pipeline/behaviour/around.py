"""The accepted cells' traces around the events of a result's behaviour."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from acimg.analysis.responses.design import Clock, as_window, time_grid
from acimg.analysis.responses.samplers import Sampler, sampler
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.formats.streams import meant_by
from acimg.pipeline.responses.arrays import unit_of
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

if TYPE_CHECKING:
    import xarray as xr

WINDOW = (-2.0, 5.0)  # s from the event


def kind_named(stored: Stored, name: str) -> str:
    """Return the kind of event that a name stands for, whatever its case, spaces and underscores."""
    if not (events := stored.behaviour.events):
        raise AcimgError(f"{stored.folder} has no events. Attach some with `acimg behaviour`.")
    if len(alike := meant_by(name, events)) != 1:
        raise SettingsError(f"There is no event {name!r}. Choose one of: {listed(list(events), 20)}.")
    return alike[0]


def window_grid(stored: Stored, window: tuple[float, float], step: float | None = None) -> Array:
    """Return the times from an event at which traces are read, in seconds."""
    start, stop = as_window(window)
    if step is not None and not step > 0:
        raise SettingsError(f"step cannot be {step}: it should be a time above 0, in seconds.")
    period, length = stored.behaviour.period, float(np.ptp(stored.recording_times))
    if not 0 < stop - start < max(2 * length, np.ptp(WINDOW) + 1) or not len(
        grid := time_grid(start, stop, step or period)
    ):
        raise SettingsError(
            f"The window from {start:g} to {stop:g} s holds no time point, or is far longer than the "
            "recording. Give a start and a later stop in seconds, such as (-2, 5)."
        )
    return grid


def around_array(
    stored: Stored, event: str | Iterable[float], window: tuple[float, float], trace: str, step: float | None
) -> "xr.DataArray":
    import xarray as xr

    times, grid = _times(stored, event), window_grid(stored, window, step)
    (values,) = Responses(stored).sampled(trace, lambda clock: [sampler(clock, times, grid)])
    coords = {
        "cell": stored.rois.roi[stored.rois.accepted],
        "event": np.arange(len(times)),
        "time": grid,
        "time_s": ("event", times),
    }
    return xr.DataArray(values, coords, ("cell", "event", "time"), trace, unit_of(trace))


def mean_around(stored: Stored, kinds: list[str], grid: Array, trace: str) -> Array:
    """Return each accepted cell's mean around each kind of event, as (cells, kinds, times).

    Single events are never held in memory, since a session can have thousands of licks.
    """

    def averaging(clock: Clock, times: Array) -> Sampler:
        single = sampler(clock, times, grid)
        counts = single.valid.sum(axis=0)
        weights = sparse.kron(np.ones((1, len(times))), sparse.diags_array(1 / np.maximum(counts, 1)), "csr")
        return Sampler(sparse.csr_array(weights @ single.matrix), (counts > 0)[None])

    events = [stored.behaviour.events[kind] for kind in kinds]
    means = Responses(stored).sampled(trace, lambda clock: [averaging(clock, times) for times in events])
    return np.concatenate(means, axis=1)


def above_baseline(values: Array, grid: Array) -> Array:
    """Return traces (..., times) less their mean before time 0, if the grid has such times."""
    if not (grid < 0).any():
        return values
    return np.asarray(values - mean_and_error(np.moveaxis(values[..., grid < 0], -1, 0))[0][..., None])


def mean_and_error(rows: Array) -> tuple[Array, Array]:
    """Return the mean over the first axis and its standard error, from the values that are not NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmean(rows, axis=0), np.nanstd(rows, axis=0, ddof=1) / np.sqrt(
            np.isfinite(rows).sum(axis=0)
        )


def _times(stored: Stored, event: str | Iterable[float]) -> Array:
    if isinstance(event, str) or not isinstance(event, Iterable):
        return stored.behaviour.events[kind_named(stored, str(event))].copy()
    times = np.array(list(event))
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise SettingsError("Give the name of one kind of event, or a list of times in seconds.")
    return times.astype(float)
