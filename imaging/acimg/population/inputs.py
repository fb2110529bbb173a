"""Labelled or plain responses, and their labels, in the one form that the analyses use."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from acimg.analysis.responses.design import as_window
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import column_named, stimulus_order
from acimg.base.numerics import Array
from acimg.base.text import count

Responses = xr.DataArray | ArrayLike
Labels = str | ArrayLike
Window = tuple[float, float] | None
DIMS = "cell", "trial", "time"
SMOOTHING = 0.06  # s


@dataclass(frozen=True)
class LabelledResponses:
    """The responses of the trials that have a label, in the order of time."""

    values: Array  # (trials, times, cells)
    times: Array
    cells: Array
    rows: Array  # of the given array
    codes: Array
    classes: Array
    name: str
    timed: bool  # whether times are seconds, and the trials' order is known to be theirs
    window: Window = None  # the response window, if the user has set one for the trials

    def only(self, chosen: Array) -> "LabelledResponses":
        return replace(self, values=self.values[chosen], rows=self.rows[chosen], codes=self.codes[chosen])

    def code(self, label: object) -> int:
        if label not in (classes := self.classes.tolist()):
            raise SettingsError(f"No trial has the {self.name} {label!r}. There are {_listed(classes)}.")
        return int(classes.index(label))

    def during(self, window: Window) -> Array:
        start, stop = (self.window or (0, np.inf)) if window is None else as_window(window)
        if not (chosen := (self.times >= start - 1e-9) & (self.times < stop - 1e-9)).any():
            raise SettingsError(
                f"The window from {start:g} to {stop:g} holds none of the times, which run from "
                f"{self.times[0]:g} to {self.times[-1]:g}. Move it."
            )
        return np.asarray(chosen)

    def mean(self, window: Window) -> Array:
        """Return the mean over the window as (trials, cells), or NaN where over half of it is missing."""
        values = self.values[:, self.during(window)]
        usual = known_mean(values, 0)  # or a trial would differ merely by which times it lacks
        means = (
            known_mean(values - usual, 1) + known_mean(usual, 0)
            if np.isnan(values).any()
            else values.mean(axis=1)
        )
        return np.where(np.isnan(values).mean(axis=1) <= 0.5, means, np.nan)

    def above_baseline(self) -> "LabelledResponses":
        """Return the responses minus each cell's mean before time 0, if there are such times."""
        early = np.flatnonzero(self.times < -1e-9)  # the last may hold the start of a response
        before = self.values[:, early[:-1] if self.timed and len(early) > 2 else early].reshape(
            -1, len(self.cells)
        )
        return replace(self, values=self.values - np.nan_to_num(known_mean(before, 0)))

    def smoothed(self, sigma: float | None) -> "LabelledResponses":
        """Return the responses smoothed over time by a Gaussian with the standard deviation ``sigma``.

        None means 60 ms if the times are seconds, and no smoothing otherwise. Values from after time 0 never
        spread to times before it.
        """
        sigma = SMOOTHING * self.timed if sigma is None else sigma
        if sigma <= 0 or len(self.times) < 2:
            return self
        known, steps = np.isfinite(self.values), sigma / np.median(np.diff(self.times))
        early = self.times < -1e-9

        def calm(values: Array) -> Array:
            whole = ndimage.gaussian_filter1d(values, steps, axis=1, mode="constant")
            whole[:, early] = ndimage.gaussian_filter1d(values[:, early], steps, axis=1, mode="constant")
            return np.asarray(whole)

        total, weight = calm(np.nan_to_num(self.values)), calm(known.astype(np.float32))
        return replace(self, values=total / np.where(known, weight, np.nan))

    def averages(self) -> Array:
        """Return the trial average of each class, as (classes, times, cells)."""
        return np.array([known_mean(self.values[self.codes == code], 0) for code in range(len(self.classes))])

    def require(
        self, trials: int, classes: int = 2, remedy: str = "Leave out rare values"
    ) -> "LabelledResponses":
        if len(self.classes) < classes:
            raise AcimgError(
                f"{self.name} has only {count(len(self.classes), 'value')} "
                f"({_listed(self.classes.tolist())}), and this needs {classes}. Choose a column that "
                "differs between trials."
            )
        counts = np.bincount(self.codes, minlength=len(self.classes))
        if counts.min() < trials:
            raise AcimgError(
                f"Too few trials: the {self.name} {_listed([self.classes[counts.argmin()].item()])} has "
                f"{count(counts.min(), 'usable trial')}, and each value needs {trials}. {remedy}, or "
                "group them."
            )
        return self


def known_mean(values: Array, axis: int) -> Array:
    """Return the mean without the NaNs, like ``np.nanmean`` but with no warning for an empty slice."""
    number = np.isfinite(values).sum(axis=axis, dtype=values.dtype)
    return np.asarray(np.nansum(values, axis=axis) / np.where(number > 0, number, np.nan))


def _listed(values: list[Any]) -> str:
    names = [f"{value:g}" if isinstance(value, float) else repr(value) for value in values]
    return ", ".join(names[:8]) + ", ..." * (len(names) > 8)


def as_labelled(responses: Responses) -> xr.DataArray:
    """Return the responses as a DataArray (cell, trial, time), without the cells that have no value."""
    if isinstance(responses, pd.DataFrame) and (
        responses.index.name == "trial" or responses.columns.name == "cell"
    ):
        responses = responses.T
    if not isinstance(responses, xr.DataArray):
        masked = isinstance(responses, np.ma.MaskedArray)
        values = np.ma.filled(np.ma.asarray(responses, float), np.nan) if masked else np.asarray(responses)
        responses = xr.DataArray(values, dims=DIMS[: values.ndim] if values.ndim <= 3 else None)
    if (
        set(responses.dims) not in (set(DIMS), set(DIMS[:2]))
        or responses.dtype.kind not in "biuf"
        or not responses.size
    ):
        raise SettingsError(
            "Responses must be numbers by (cell, trial, time) or (cell, trial), and these are "
            f"{dict(responses.sizes)} of {responses.dtype}. Pass result.responses(), or an array with its "
            "axes in that order."
        )
    if "time" not in responses.dims:
        responses = responses.drop_vars("time", errors="ignore").expand_dims("time")
    responses = responses.assign_coords({name: responses[name] for name in DIMS}).transpose(*DIMS)
    seen = responses.notnull().any(DIMS[1:]).to_numpy()
    return responses if seen.all() or not seen.any() else responses[seen]


def time_step(array: xr.DataArray) -> float | None:
    """Return the seconds between an array's times, or None if they are only the numbers of its bins."""
    times = array["time"].to_numpy()
    if times.dtype.kind != "f" or len(times) < 2:
        return None
    step = float(times[-1] - times[0]) / (len(times) - 1)
    if not (step > 0 and np.allclose(np.diff(times), step, rtol=0.05, atol=0)):
        raise SettingsError("The times must rise in equal steps. Keep the missing ones, with NaN as values.")
    return step


def per_trial(responses: xr.DataArray, labels: Labels) -> Array:
    if isinstance(labels, str):
        columns = {
            str(name): column.to_numpy()
            for name, column in responses.coords.items()
            if column.dims == ("trial",)
        }
        return columns[labels] if labels in columns else column_named(labels, columns)
    if np.ma.is_masked(labels):
        labels = np.where(np.ma.asarray(labels).mask, np.array(None), np.asarray(labels, object))
    if (values := np.asarray(labels)).shape != (responses.sizes["trial"],):
        raise SettingsError(
            f"There are {count(responses.sizes['trial'], 'trial')}, but labels of the shape {values.shape}. "
            "Give one per trial, and check that the axes are (cell, trial, time)."
        )
    return np.asarray(labels, object) if values.dtype.kind == "U" else values  # NaN must not become text


def has_label(labels: Array) -> Array:
    return np.asarray(~pd.isna(labels) & (labels.astype(str) != ""))


def classes_of(labels: Array) -> tuple[Array, Array]:
    """Return the distinct labels in their natural order, and each label's index among them."""
    labels = np.array(labels.tolist())
    classes = np.unique(labels)
    classes = np.array(stimulus_order(classes.tolist()), str) if classes.dtype.kind == "U" else classes
    return classes, pd.Index(classes).get_indexer(pd.Index(labels))


def trials_of(responses: Responses, labels: Labels) -> LabelledResponses:
    array = as_labelled(responses)
    given, timed = per_trial(array, labels), "onset_s" in array.coords
    rows = np.argsort(array["onset_s"].to_numpy(), kind="stable") if timed else np.arange(len(given))
    values = np.moveaxis(array.to_numpy(), 0, -1).astype(np.float32)
    values[np.isinf(values)] = np.nan
    classes, codes = classes_of(given[rows := rows[has_label(given[rows])]])
    times, cells = array["time"].to_numpy(), array["cell"].to_numpy()
    name = labels if isinstance(labels, str) else "label"
    return LabelledResponses(
        values[rows], times, cells, rows, codes, classes, name, timed, array.attrs.get("window")
    )
