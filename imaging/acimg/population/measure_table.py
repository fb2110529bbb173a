"""The measures of single cells that papers report, as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from acimg.analysis.clusters.contrasts import parse_contrast
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.encoding_scores import asymmetry
from acimg.population.inputs import (
    LabelledResponses,
    Labels,
    Responses,
    as_labelled,
    classes_of,
    has_label,
    known_mean,
    per_trial,
    trials_of,
)
from acimg.population.trial_tests import BLANK, contrast_test, index_of

_AFTER, _EDGE = 0.5, 0.25  # s beyond a stimulus that count as its response; the windows at its two edges
_CLEAR = 3.0  # standard errors, above which a response has a shape
_DIRECTIONS = {"up": 0, "rising": 0, "down": 1, "falling": 1}


def cell_measures(
    responses: Responses,
    labels: Labels = "stimulus",
    *,
    fs: float | None = None,
    durations: Labels | float | None = None,
    levels: Labels | None = None,
    ramps: Labels | None = None,
    contrasts: Mapping[str, str] | None = None,
    permutations: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """A row per cell. docs/encoding.md explains the columns.

    ``durations``, ``levels`` and ``ramps`` (up or down) are by trial, and by default the columns duration_s,
    level_db and ramp. ``contrasts`` gives sums of labels such as "a - 0.5 * b" by name. A plain array starts
    at the onset, is above its baseline, and needs its rate ``fs``.
    """
    array = as_labelled(responses)
    if not isinstance(responses, xr.DataArray) and array.sizes["time"] > 1:
        if not fs:
            raise SettingsError("A plain array has no times. Give its rate with fs=.")
        array = array.assign_coords(time=array["time"] / fs)
    shown = ~array[BLANK].to_numpy() if BLANK in array.coords else np.ones(array.sizes["trial"], bool)
    trials = trials_of(array, np.where(shown, per_trial(array, labels).astype(object), "")).require(
        1, classes=1
    )
    trials = _above_blanks(
        trials.above_baseline(), trials_of(array, np.where(shown, "", BLANK)) if not shown.all() else None
    )
    lasting = np.asarray(_column(array, durations, "duration_s")[trials.rows], float)
    step = float(np.median(np.diff(trials.times))) if len(trials.times) > 1 else 1.0
    sums = _summed(trials, np.zeros(len(lasting)), np.nan_to_num(lasting, nan=np.inf) + _AFTER, step)
    means = _by(sums, trials.codes)
    best = np.nan_to_num(means, nan=-np.inf).argmax(axis=0)
    table = {"response": means[best, np.arange(len(best))], "best_stimulus": trials.classes[best]}
    table |= {"latency_s": _latency(trials, best)} if len(trials.times) > 2 else {}
    table |= _edges(trials, lasting, step) | _level_tuning(
        sums, _column(array, levels, "level_db")[trials.rows]
    )
    table |= _ramps(sums, _column(array, ramps, "ramp")[trials.rows], lasting)
    for name, text in (contrasts or {}).items():
        weights = parse_contrast(
            text, [f"{own:g}" if isinstance(own, float) else str(own) for own in trials.classes.tolist()]
        )
        table[name], table[f"p_{name}"] = contrast_test(trials, sums, weights, permutations, seed)
    return pd.DataFrame(table, pd.Index(trials.cells, name="cell"))


def _column(array: xr.DataArray, given: Labels | float | None, usual: str) -> Array:
    if given is None and usual not in array.coords:
        return np.full(array.sizes["trial"], np.nan)
    if isinstance(given, int | float):
        return np.full(array.sizes["trial"], float(given))
    return per_trial(array, usual if given is None else given)


def _above_blanks(trials: LabelledResponses, blanks: LabelledResponses | None) -> LabelledResponses:
    """By one number per cell, so that the blanks' noise does not shape the time course."""
    level = 0 if blanks is None else np.nan_to_num(known_mean(blanks.above_baseline().mean(None), 0))
    return replace(trials, values=trials.values - level)


def _summed(trials: LabelledResponses, start: Array, stop: Array, step: float) -> Array:
    """(trials, cells): the integral between each trial's own times, or NaN if over half is missing."""
    inside = ((trials.times >= start[:, None] - 1e-9) & (trials.times < stop[:, None] - 1e-9))[..., None]
    seen = (inside & np.isfinite(trials.values)).sum(axis=1)
    scale = step * inside.sum(axis=1) / np.where((2 * seen >= inside.sum(axis=1)) & (seen > 0), seen, np.nan)
    return np.asarray(np.nansum(trials.values * inside, axis=1, dtype=float) * scale)


def _by(values: Array, codes: Array) -> Array:
    return np.array([known_mean(values[codes == code], 0) for code in np.unique(codes)])


def _is_clear(values: Array) -> Array:
    """Whether each cell's mean over these trials lies clearly above zero."""
    mean, number = known_mean(values, 0), np.isfinite(values).sum(axis=0)
    return np.asarray(
        mean > _CLEAR * np.sqrt(known_mean((values - mean) ** 2, 0) / np.maximum(number - 1, 1))
    )


def _latency(trials: LabelledResponses, best: Array) -> Array:
    """Of the mean response to the best stimulus, smoothed no more than it takes for its peak to be clear."""
    found, step = np.full(len(best), np.nan), float(np.median(np.diff(trials.times)))
    for width in (own for own in (0, 1, 2, 4, 8) if own <= len(trials.times) / 10):
        left = np.flatnonzero(np.isnan(found))
        calm = replace(trials, values=trials.values[..., left]).smoothed(width * step).values
        for column, cell in enumerate(left):
            found[cell] = _half_peak(calm[trials.codes == best[cell], :, column], trials.times)
    return found


def _half_peak(courses: Array, times: Array) -> float:
    """When the mean of these trials first reaches it. NaN unless it is clear, and not one trial's doing."""
    mean, after = np.nan_to_num(known_mean(courses, 0)), np.flatnonzero(times >= -1e-9)
    errors = np.sqrt(np.nan_to_num(known_mean((courses - mean) ** 2, 0)) / max(len(courses) - 1, 1))
    peak = after[mean[after].argmax()]
    if not mean[peak] > _CLEAR * max(2 * np.median(errors), errors[peak]):
        return np.nan
    first = after[(mean[after] >= mean[peak] / 2).argmax()]
    rise = (
        np.s_[first - 1 : first + 1]
        if first and mean[first - 1] < mean[peak] / 2
        else np.s_[first : first + 1]
    )
    return float(np.interp(mean[peak] / 2, mean[rise], times[rise]))


def _edges(trials: LabelledResponses, lasting: Array, step: float) -> dict[str, Array]:
    """Over the stimuli that are long enough to tell their onset from their offset."""
    width = max(_EDGE, 2 * step)
    if not (long := (lasting >= width - 1e-9) & (lasting + width <= trials.times[-1] + 1.5 * step)).any():
        return {}
    long = clear if (clear := long & (lasting >= 2 * width - 1e-9)).any() else long
    on, off = (
        _summed(trials.only(long), start, start + width, step) for start in (0 * lasting[long], lasting[long])
    )
    one, other = (np.maximum(known_mean(own, 0), 0) for own in (on, off))
    return {"onset_offset_index": np.where(_is_clear(on) | _is_clear(off), index_of(one, other), np.nan)}


def _level_tuning(sums: Array, levels: Array) -> dict[str, Array]:
    if levels.dtype.kind not in "fiu" or len(np.unique(levels[known := np.isfinite(levels)])) < 2:
        return {}
    values, codes = classes_of(levels[known])
    curve = np.nan_to_num(_by(sums[known], codes))
    best, clear = (
        curve.argmax(axis=0),
        np.array([_is_clear(sums[known][codes == n]) for n in range(len(values))]),
    )
    top = np.where(clear[best, np.arange(len(best))], curve.max(axis=0), np.nan)
    return {"best_level_db": np.where(top > 0, values[best], np.nan), "monotonicity": curve[-1].clip(0) / top}


def _ramps(sums: Array, ramps: Array, lasting: Array) -> dict[str, Array]:
    """Over the durations that were played both ways."""
    ways = np.array([_DIRECTIONS.get(str(own).strip().lower(), -1) for own in ramps.tolist()])
    kinds = np.nan_to_num(lasting).round(2)
    if not len(shared := np.intersect1d(kinds[ways == 0], kinds[ways == 1])):
        return {}
    sides = [(ways == way) & np.isin(kinds, shared) for way in (0, 1)]
    up, down = (np.maximum(_by(sums[own], kinds[own]).sum(axis=0), 0) for own in sides)
    return {"ramp_asymmetry": np.where(_is_clear(sums[sides[0] | sides[1]]), asymmetry(up, down), np.nan)}


def shares(
    table: pd.DataFrame,
    column: str,
    by: str | Sequence[str] | None = None,
    *,
    units: str | ArrayLike | None = None,
) -> pd.DataFrame:
    """The share of the cells for which ``column`` holds in each group, with a 95% interval.

    The interval leaves out each of the ``units`` in turn: by default the animals if there are three, or else
    the fields. With fewer than three it is NaN. ``by`` names columns such as z_um, area or labelled.
    """
    keys = [] if by is None else [by] if isinstance(by, str) else list(by)
    if units is None:
        units = (
            "animal" if "animal" in table and table["animal"].replace("", None).nunique() >= 3 else "field"
        )
    if missing := [name for name in (column, *keys, units) if isinstance(name, str) and name not in table]:
        raise SettingsError(f"The table has no column {missing[0]!r}. It has {', '.join(map(str, table))}.")
    own = table[keys].assign(
        _value=table[column].astype(float),
        _unit=table[units] if isinstance(units, str) else np.asarray(units),
    )
    own = own[np.isfinite(own["_value"]) & has_label(own["_unit"].to_numpy())]
    groups = own.groupby(keys, dropna=False) if keys else [((), own)]
    rows = [
        dict(zip(keys, key, strict=True))
        | _share(part.groupby("_unit")["_value"].agg(["sum", "size"]).to_numpy())
        for key, part in groups
    ]
    return pd.DataFrame(rows).assign(resampled=units if isinstance(units, str) else "units")


def _share(counts: Array) -> dict[str, float]:
    """``counts`` is each unit's sum and size. The interval is never narrower than independent cells give."""
    (total, cells), number = counts.sum(axis=0), len(counts)
    share, low, high = total / cells, np.nan, np.nan
    if number >= 3:
        without = (total - counts[:, 0]) / (cells - counts[:, 1])
        reach = stats.t.isf(0.025, number - 1) * np.sqrt((number - 1) * without.var())
        least = stats.beta.ppf([0.025, 0.975], total + 0.5, cells - total + 0.5)
        low, high = max(min(share - reach, least[0]), 0), min(max(share + reach, least[1]), 1)
    return {"share": share, "low": low, "high": high, "cells": int(cells), "units": number}
