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
    """Return a table of each cell's response, latency, level tuning and other measures.

    A trial's response R is the activity above the baseline and any blank trials, integrated from the onset
    until 0.5 s after the stimulus ends. docs/encoding.md defines each column.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial, time): ``Result.responses()``, or a plain array that starts at the onset and has
        its baseline subtracted. With the shape (cell, trial), the values are R itself.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    fs : float, optional
        The sampling rate in Hz. Only a plain array with several times needs it.
    durations : str, array_like or float, optional
        The stimuli's durations in seconds: a trial column, one per trial, or one for all. The default is the
        column ``duration_s``. Without durations, R extends to the last time.
    levels : str or array_like, optional
        Each trial's sound level in dB, or its column. The default is the column ``level_db``.
    ramps : str or array_like, optional
        Each trial's direction of ramp, "up" or "down", or its column. The default is the column ``ramp``.
    contrasts : mapping of str to str, optional
        Named weighted sums of the labels' mean R, such as ``{"difference": "a - 0.5 * b"}``.
    permutations : int
        The number of shuffles that test each contrast.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        One row per cell, with ``response`` and ``best_stimulus``. Where the trials allow, it also has
        ``latency_s``, ``onset_offset_index``, ``best_level_db``, ``monotonicity`` and ``ramp_asymmetry``,
        which are NaN if the response is lost in the noise. A cell whose response has reached half its peak by
        the onset is marked in ``starts_early``, and has no latency. Each contrast adds ``NAME`` and
        ``p_NAME``.

    Examples
    --------
    >>> labels = np.tile(["a", "b"], 10)
    >>> responses = np.random.default_rng(0).normal(0, 0.01, (1, 20, 20))
    >>> responses[0, labels == "b", 3:8] += 1  # from 0.3 s on, for 0.5 s
    >>> cell = population.cell_measures(responses, labels, fs=10).loc[0]
    >>> print(cell.best_stimulus, round(cell.response, 1), round(cell.latency_s, 2))
    b 0.5 0.25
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
    start, stop = trials.window or (0, np.nan_to_num(lasting, nan=np.inf) + _AFTER)
    sums = _summed(trials, np.full(len(lasting), start), np.broadcast_to(stop, len(lasting)), step)
    means = _by(sums, trials.codes)
    best = np.nan_to_num(means, nan=-np.inf).argmax(axis=0)
    table = {"response": means[best, np.arange(len(best))], "best_stimulus": trials.classes[best]}
    table |= _latency(trials, best, np.broadcast_to(stop, len(lasting))) if len(trials.times) > 2 else {}
    table |= _edges(trials, lasting, step) | _level_tuning(
        sums, _column(array, levels, "level_db")[trials.rows]
    )
    table |= _ramps(sums, _column(array, ramps, "ramp")[trials.rows], lasting)
    for name, text in (contrasts or {}).items():
        weights = parse_contrast(
            text,
            [f"{label:g}" if isinstance(label, float) else str(label) for label in trials.classes.tolist()],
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
    """Return the responses minus each cell's mean response in the blank trials.

    One number is subtracted per cell, so that the blanks' noise does not shape the time course.
    """
    level = 0 if blanks is None else np.nan_to_num(known_mean(blanks.above_baseline().mean(None), 0))
    return replace(trials, values=trials.values - level)


def _summed(trials: LabelledResponses, start: Array, stop: Array, step: float) -> Array:
    """Return the integral from each trial's ``start`` to its ``stop``, as (trials, cells).

    It is NaN where over half of the samples are missing.
    """
    inside = ((trials.times >= start[:, None] - 1e-9) & (trials.times < stop[:, None] - 1e-9))[..., None]
    seen = (inside & np.isfinite(trials.values)).sum(axis=1)
    scale = step * inside.sum(axis=1) / np.where((2 * seen >= inside.sum(axis=1)) & (seen > 0), seen, np.nan)
    return np.asarray(np.nansum(trials.values * inside, axis=1, dtype=float) * scale)


def _by(values: Array, codes: Array) -> Array:
    return np.array([known_mean(values[codes == code], 0) for code in np.unique(codes)])


def _is_clear(values: Array) -> Array:
    """Return whether each cell's mean over these trials is more than three standard errors above zero."""
    mean, number = known_mean(values, 0), np.isfinite(values).sum(axis=0)
    return np.asarray(
        mean > _CLEAR * np.sqrt(known_mean((values - mean) ** 2, 0) / np.maximum(number - 1, 1))
    )


def _latency(trials: LabelledResponses, best: Array, stops: Array) -> dict[str, Array]:
    """Return the columns ``latency_s`` and ``starts_early``, from each cell's best stimulus.

    The response is smoothed only as much as it takes for its peak to stand out of the noise. One that has
    reached half its peak by the onset starts early, and has no latency. Times well after the trials'
    ``stops`` do not count, since they may belong to the next trial.
    """
    found, step = np.full(len(best), np.nan), float(np.median(np.diff(trials.times)))
    for width in (samples for samples in (0, 1, 2, 4, 8) if samples <= len(trials.times) / 10):
        left = np.flatnonzero(np.isnan(found))
        calm = replace(trials, values=trials.values[..., left]).smoothed(width * step).values
        for column, cell in enumerate(left):
            shown = trials.codes == best[cell]
            times = trials.times[trials.times < stops[shown].max() + 2 * step]
            if (high := _above_half(calm[shown, : len(times), column], times)) is not None:
                mean = np.nan_to_num(known_mean(trials.values[shown, : len(times), cell], 0))
                found[cell] = (
                    _start_of_step(mean, times, high, width) if width else _half_peak(mean, times, high)
                )
    return {"latency_s": np.where(found > 1e-9, found, np.nan), "starts_early": found <= 1e-9}


def _above_half(courses: Array, times: Array) -> slice | None:
    """Return the first stretch after the onset in which the mean of ``courses`` exceeds half its peak.

    ``courses`` is (trials, times). The stretch reaches back before the onset if the mean was that high
    already. It is None if the peak does not stand out of the noise, or comes from a single trial.
    """
    mean, after = np.nan_to_num(known_mean(courses, 0)), np.flatnonzero(times >= -1e-9)
    errors = np.sqrt(np.nan_to_num(known_mean((courses - mean) ** 2, 0)) / max(len(courses) - 1, 1))
    peak = after[mean[after].argmax()]
    if not mean[peak] > _CLEAR * max(2 * np.median(errors), errors[peak]):
        return None
    high = mean >= mean[peak] / 2
    first, low = after[high[after].argmax()], np.r_[-1, np.flatnonzero(~high), len(times)]
    return slice(low[low < first].max() + 1, low[low > first].min())


def _half_peak(mean: Array, times: Array, high: slice) -> float:
    """Return the time at which the mean rises through half its peak, between two samples."""
    rise = slice(max(high.start - 1, 0), high.start + 1)
    return float(np.interp(mean[times >= -1e-9].max() / 2, mean[rise], times[rise]))


def _start_of_step(mean: Array, times: Array, high: slice, width: int) -> float:
    """Return the time at which the rectangular pulse starts that best fits the mean within ``high``.

    Smoothing spreads a brief response to earlier times, so the smoothed mean passes half its peak too soon,
    by up to 1.2 times the ``width`` of the smoothing, in samples.
    """
    sums = np.r_[0, np.cumsum(mean[high])]
    starts, stops = np.triu_indices(min(len(sums), round(1.2 * width) + 2), 1, len(sums))
    first = high.start + starts[((sums[stops] - sums[starts]) / np.sqrt(stops - starts)).argmax()]
    return float(times[max(first - 1, 0) : first + 1].mean())


def _edges(trials: LabelledResponses, lasting: Array, step: float) -> dict[str, Array]:
    """Return the column ``onset_offset_index``, from the stimuli long enough to tell the two edges apart."""
    width = max(_EDGE, 2 * step)
    if not (long := (lasting >= width - 1e-9) & (lasting + width <= trials.times[-1] + 1.5 * step)).any():
        return {}
    long = clear if (clear := long & (lasting >= 2 * width - 1e-9)).any() else long
    on, off = (
        _summed(trials.only(long), start, start + width, step) for start in (0 * lasting[long], lasting[long])
    )
    one, other = (np.maximum(known_mean(sums, 0), 0) for sums in (on, off))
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
    """Return the column ``ramp_asymmetry``, from the durations that were played both up and down."""
    ways = np.array([_DIRECTIONS.get(str(ramp).strip().lower(), -1) for ramp in ramps.tolist()])
    kinds = np.nan_to_num(lasting).round(2)
    if not len(shared := np.intersect1d(kinds[ways == 0], kinds[ways == 1])):
        return {}
    sides = [(ways == way) & np.isin(kinds, shared) for way in (0, 1)]
    up, down = (np.maximum(_by(sums[side], kinds[side]).sum(axis=0), 0) for side in sides)
    return {"ramp_asymmetry": np.where(_is_clear(sums[sides[0] | sides[1]]), asymmetry(up, down), np.nan)}


def shares(
    table: pd.DataFrame,
    column: str,
    by: str | Sequence[str] | None = None,
    *,
    units: str | ArrayLike | None = None,
) -> pd.DataFrame:
    """Return the share of the cells that have a property, by group, with a 95% confidence interval.

    Cells of one animal or field are not independent, so the interval is a jackknife that leaves out one such
    unit at a time. It is never narrower than the interval for independent cells.

    Parameters
    ----------
    table : pandas.DataFrame
        One row per cell, such as the table of ``acimg.measures``.
    column : str
        A column of True and False, such as "responsive". Cells with NaN are left out.
    by : str or sequence of str, optional
        The columns that define the groups, such as "area", "z_um" or "labelled". By default all cells are one
        group.
    units : str or array_like, optional
        The column of the independent units, or one unit per cell. The default is "animal" if there are at
        least three animals, and "field" otherwise.

    Returns
    -------
    pandas.DataFrame
        One row per group: the columns of ``by``, the ``share`` from 0 to 1, the interval's ``low`` and
        ``high``, the numbers of ``cells`` and ``units``, and what was ``resampled``. The interval is NaN with
        fewer than three units.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"field": np.repeat([0, 1, 2], 4), "excited": [True, False, False, False] * 3})
    >>> population.shares(table, "excited")[["share", "cells", "units"]]
       share  cells  units
    0   0.25     12      3
    """
    keys = [] if by is None else [by] if isinstance(by, str) else list(by)
    if units is None:
        units = (
            "animal" if "animal" in table and table["animal"].replace("", None).nunique() >= 3 else "field"
        )
    if missing := [name for name in (column, *keys, units) if isinstance(name, str) and name not in table]:
        raise SettingsError(f"The table has no column {missing[0]!r}. It has {', '.join(map(str, table))}.")
    cells = table[keys].assign(
        _value=table[column].astype(float),
        _unit=table[units] if isinstance(units, str) else np.asarray(units),
    )
    cells = cells[np.isfinite(cells["_value"]) & has_label(cells["_unit"].to_numpy())]
    groups = cells.groupby(keys, dropna=False) if keys else [((), cells)]
    rows = [
        dict(zip(keys, key, strict=True))
        | _share(part.groupby("_unit")["_value"].agg(["sum", "size"]).to_numpy())
        for key, part in groups
    ]
    return pd.DataFrame(rows).assign(resampled=units if isinstance(units, str) else "units")


def _share(counts: Array) -> dict[str, float]:
    """Return one row of ``shares``, from each unit's number of positive cells and of all cells (units, 2)."""
    (total, cells), number = counts.sum(axis=0), len(counts)
    share, low, high = total / cells, np.nan, np.nan
    if number >= 3:
        without = (total - counts[:, 0]) / (cells - counts[:, 1])
        reach = stats.t.isf(0.025, number - 1) * np.sqrt((number - 1) * without.var())
        least = stats.beta.ppf([0.025, 0.975], total + 0.5, cells - total + 0.5)
        low, high = max(min(share - reach, least[0]), 0), min(max(share + reach, least[1]), 1)
    return {"share": share, "low": low, "high": high, "cells": int(cells), "units": number}
