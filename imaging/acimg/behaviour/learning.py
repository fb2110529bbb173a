"""How fast an animal learns a go/no-go task."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array
from acimg.behaviour.sigmoids import CLEAR_GAIN, LIMIT_95, Sigmoid, fit_sigmoid, interval

if TYPE_CHECKING:
    import pandas as pd

CHANCE = 0.5
LEARNT = "learnt"
_HALF_PHASE = float(np.log(4))  # widths of a logistic curve from 20% to its midpoint, and from there to 80%
_BALANCED = 100  # trials, within which go and no-go trials are given the same total weight
_BINS, _STRETCHES = 200, 20  # into which the trials are divided for the fit, and to measure their scatter
_LONGEST_RUN = 20  # trials of one kind in a row, on average
_FEWEST = 40  # trials
_UNKNOWN = np.nan, np.nan


@dataclass(frozen=True)
class LearningCurve:
    """An animal's performance over its training, as ``learning_curve`` gives it.

    Attributes
    ----------
    blocks : pandas.DataFrame
        One row per block. ``trial`` is its middle, and ``trials`` its number of known trials. The measures
        are ``hit_rate``, ``false_alarm_rate``, ``performance`` (the mean of the hit and the correct-rejection
        rate), ``both_correct`` (their product) and ``d_prime``. The standard errors are ``performance_sem``
        and ``d_prime_sem``.
    fitted : numpy.ndarray
        The performance at each trial according to the fitted sigmoid. It is NaN if there are no phases.
    status : str
        "learnt" if the trials show both phases. Otherwise it says why the numbers below are NaN:
        "at chance", "already above chance" or "unfinished".
    final_performance : float
        The level at which the sigmoid ends, from 0.5 to 1.
    delay_trials : float
        The number of trials until the sigmoid has made 20% of its rise above chance.
    learning_trials : float
        The number of trials that it takes from 20% to 80% of that rise.
    delay_interval, learning_interval : (float, float)
        Their 95% confidence intervals.
    """

    blocks: "pd.DataFrame"
    fitted: Array
    status: str
    final_performance: float = np.nan
    delay_trials: float = np.nan
    learning_trials: float = np.nan
    delay_interval: tuple[float, float] = _UNKNOWN
    learning_interval: tuple[float, float] = _UNKNOWN


def learning_curve(go: ArrayLike, licked: ArrayLike, *, block: int = 100) -> LearningCurve:
    """Return the performance in a go/no-go task by block, and the lengths of its delay and learning phases.

    The phases are NaN unless the trials show the whole rise from chance to a steady level. docs/learning.md
    describes the fit.

    Parameters
    ----------
    go : array of bool
        Whether the animal should have licked, for each trial of all sessions in the order of time.
    licked : array of bool
        Whether it did lick. Both arrays may hold 1 and 0 instead. A trial that is NaN in either is not used,
        but still counts towards the lengths of the phases.
    block : int
        The number of trials in each row of ``blocks``. The fit does not depend on it.

    Returns
    -------
    LearningCurve
        The table of blocks, the fitted sigmoid, and the two phases with their intervals.

    Examples
    --------
    >>> random, trial = np.random.default_rng(0), np.arange(2000)
    >>> go = random.random(2000) < 0.5
    >>> correct = random.random(2000) < 0.5 + 0.45 / (1 + np.exp((750 - trial) / 108))
    >>> curve = behaviour.learning_curve(go, licked=go == correct)
    >>> curve.status, round(curve.delay_trials, -2), round(curve.learning_trials, -2)
    ('learnt', 600.0, 300.0)
    """
    wanted, did = _yes_or_no("go", go), _yes_or_no("licked", licked)
    if len(wanted) != len(did):
        raise SettingsError(
            f"go has {len(wanted):,} trials and licked has {len(did):,}. Give one value each."
        )
    if not isinstance(block, int | np.integer) or block < 2:
        raise SettingsError(f"block cannot be {block!r}: it should be a whole number of trials, such as 100.")
    trial = np.flatnonzero(np.isfinite(wanted + did))
    is_go, correct = wanted[trial] == 1, wanted[trial] == did[trial]
    if np.count_nonzero(weights := _balancing_weights(is_go)) < _FEWEST:
        raise SettingsError(
            f"A learning curve needs at least {_FEWEST} trials in which go and no-go are mixed, but there "
            f"are {is_go.sum():,} go and {np.sum(~is_go):,} no-go trials. Join the trials of all sessions, "
            "in the order of time."
        )
    if (changes := np.count_nonzero(np.diff(is_go))) * _LONGEST_RUN < len(is_go):
        raise SettingsError(
            f"Go and no-go alternate only {changes:,} times in {len(is_go):,} trials. In such long blocks, a "
            "habit of licking looks like learning. Give interleaved trials, in the order of time."
        )
    blocks, used = _blocks(trial, is_go, correct, block, len(did)), weights > 0
    status, fit = _fitted(trial[used] + 0.5, correct[used], weights[used])
    if status != LEARNT:
        return LearningCurve(blocks, np.full(len(did), np.nan), status)
    return LearningCurve(
        blocks,
        fit(np.arange(len(did)) + 0.5),
        status,
        fit.final,
        fit.middle - _HALF_PHASE * fit.width,
        2 * _HALF_PHASE * fit.width,
        interval(np.maximum(fit.middles - _HALF_PHASE * fit.widths, 0)),
        interval(2 * _HALF_PHASE * fit.widths),
    )


def _yes_or_no(name: str, given: ArrayLike) -> Array:
    values = as_numbers(name, given)
    if values.ndim != 1 or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise SettingsError(f"{name} should hold True or False for each trial, or 1 or 0, in one row.")
    return values


def _balancing_weights(is_go: Array) -> Array:
    """Return weights under which a habit of licking gives chance, whatever the share of go trials is.

    They are 0 in a stretch that has only one kind of trial.
    """
    stretch = np.arange(len(is_go)) * max(len(is_go) // _BALANCED, 1) // max(len(is_go), 1)
    share = (np.bincount(stretch, is_go) / np.bincount(stretch))[stretch]
    return np.asarray((share > 0) * (share < 1) * 0.5 / np.where(is_go, share, 1 - share))


def _blocks(trial: Array, is_go: Array, correct: Array, block: int, trials: int) -> "pd.DataFrame":
    import pandas as pd

    starts = np.arange(0, trials, block)
    shown, right = (
        np.array(
            [np.bincount(trial[kind & counted] // block, minlength=len(starts)) for kind in (is_go, ~is_go)]
        )
        for counted in (True, correct)
    )
    number = np.where(shown > 0, shown, np.nan)
    rates, inner = right / number, (right + 0.5) / (number + 1)  # the second is never 0 or 1
    variance, z = inner * (1 - inner) / number, ndtri(inner)
    return pd.DataFrame(
        {
            "trial": (starts + np.minimum(starts + block, trials)) / 2,
            "trials": shown.sum(axis=0),
            "hit_rate": rates[0],
            "false_alarm_rate": 1 - rates[1],
            "performance": rates.mean(axis=0),
            "performance_sem": np.sqrt(variance.sum(axis=0)) / 2,
            "both_correct": rates.prod(axis=0),
            "d_prime": z.sum(axis=0),
            "d_prime_sem": np.sqrt(np.sum(variance * 2 * np.pi * np.exp(z**2), axis=0)),
        }
    )


def _fitted(trial: Array, correct: Array, weights: Array) -> tuple[str, Sigmoid]:
    """Return the status of the learning, and the sigmoid that rises from chance."""
    bins = np.arange(len(trial)) * min(_BINS, len(trial)) // len(trial)
    totals = np.bincount(bins, weights)
    x, y = (np.bincount(bins, weights * values) / totals for values in (trial, correct))
    counts = totals * weights.sum() / (weights @ weights)  # unequal weights are worth fewer trials
    first, last, span = trial[0], trial[-1], trial[-1] - trial[0]
    middles = np.r_[first - span, np.linspace(first, last, 9), last + span]
    fit_to = partial(fit_sigmoid, x, y, middles=middles, widths=(0.25, span), finals=(CHANCE, 1))
    rough = fit_to(4 * counts, start=CHANCE)(x)
    precision = counts / np.maximum(rough * (1 - rough), 0.02)
    precision /= _excess_scatter(y - rough, precision)
    fit, free = fit_to(precision, start=CHANCE), fit_to(precision)
    if fit.gain < CLEAR_GAIN:
        above = np.average(y - CHANCE, weights=precision) * np.sqrt(precision.sum())
        return "already above chance" if above > np.sqrt(CLEAR_GAIN) else "at chance", fit
    # An animal that starts well above chance, and improves later, is only fitted with a free start.
    opening = free if fit.misfit - free.misfit > LIMIT_95 else fit
    if max(curve(first) - CHANCE - 0.2 * (curve.final - CHANCE) for curve in (fit, opening)) > 0:
        return "already above chance", fit
    return "unfinished" if np.max(fit.middles + _HALF_PHASE * fit.widths) > last else LEARNT, fit


def _excess_scatter(residuals: Array, precision: Array) -> float:
    """Return the factor, at least 1, by which good and bad spells raise the variance around the sigmoid."""
    stretch = np.arange(len(residuals)) * _STRETCHES // len(residuals)
    squares = np.bincount(stretch, precision * residuals) ** 2 / np.bincount(stretch, precision)
    return max(float(squares.sum()) / (_STRETCHES - 3), 1.0)
