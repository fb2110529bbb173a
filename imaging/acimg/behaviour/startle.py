"""The smallest step in frequency that an animal hears, from the inhibition of its startle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, fdtri

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.behaviour.sigmoids import CLEAR_GAIN, LIMIT_95, fit_sigmoid, interval

if TYPE_CHECKING:
    import pandas as pd

FOUND = "found"
_FEWEST_STEPS = 5  # including 0, since the curve has four parameters
_LEVELLED = 0.9  # share of its maximum that the curve must reach at the largest step


@dataclass(frozen=True)
class StartleThreshold:
    """The prepulse inhibition against the size of the step, as ``startle_threshold`` gives it.

    Attributes
    ----------
    steps : pandas.DataFrame
        One row per ``step``, with its number of ``trials``, the mean ``startle``, the ``inhibition``, and
        ``inhibition_sem``, the standard error that comes from this step's trials.
    fitted : pandas.DataFrame
        The fitted sigmoid's ``inhibition`` at 200 values of ``step``. It is NaN if there is no threshold.
    status : str
        "found" if the trials show a threshold. Otherwise it says why the numbers below are NaN:
        "no inhibition", "below the smallest step" or "not levelled off".
    maximum : float
        The inhibition at which the sigmoid levels off, from 0 to 1.
    threshold : float
        The step at which the sigmoid has half its maximum, in the unit of the steps.
    interval : (float, float)
        The threshold's 95% confidence interval.
    """

    steps: "pd.DataFrame"
    fitted: "pd.DataFrame"
    status: str
    maximum: float = np.nan
    threshold: float = np.nan
    interval: tuple[float, float] = (np.nan, np.nan)


def startle_threshold(step: ArrayLike, startle: ArrayLike) -> StartleThreshold:
    """Return the prepulse inhibition for each step in frequency, and the step that gives half its maximum.

    The inhibition is ``1 - startle(step) / startle(0)``. The threshold is NaN unless the inhibition rises and
    levels off among the steps that were tried. docs/learning.md describes the fit.

    Parameters
    ----------
    step : array
        The change of frequency that came before the loud noise in each trial, in any unit. It is 0 in the
        trials without a prepulse. If all steps go downwards, their sizes are used.
    startle : array
        The size of the startle in each trial, in any unit in which 0 means no movement. The trials' column
        ``startle`` has it from an attached signal. A trial that is NaN in either array is left out.

    Returns
    -------
    StartleThreshold
        The table of steps, the fitted sigmoid, and the threshold with its interval.

    Examples
    --------
    >>> step = np.tile([0, 2, 4, 6, 8, 12, 16, 32], 30)
    >>> inhibition = 0.7 / (1 + np.exp((7 - step) / 1.5))
    >>> startle = (1 - inhibition) * np.random.default_rng(0).lognormal(0, 0.1, len(step))
    >>> round(behaviour.startle_threshold(step, startle).threshold)
    7
    """
    import pandas as pd

    sizes, counts, means, squares = _by_step(as_numbers("step", step), as_numbers("startle", startle))
    relative, squares = means / means[0], squares / means[0] ** 2
    sem = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan) / counts)
    steps = pd.DataFrame(
        {"step": sizes, "trials": counts, "startle": means, "inhibition": 1 - relative, "inhibition_sem": sem}
    )
    fit = fit_sigmoid(
        sizes,
        relative,
        counts / _variances(relative, counts, squares),
        middles=np.r_[sizes, 2 * sizes[-1]],
        widths=(np.diff(sizes).min() / 10, sizes[-1]),
        finals=(0, np.inf),
    )
    grid = np.linspace(0, sizes[-1], 200)
    curve = fit(grid)
    threshold = float(_half_point(fit.middle, fit.width))
    bounds = interval(_half_point(fit.middles, fit.widths))
    if fit.gain < CLEAR_GAIN or curve[-1] >= curve[0]:
        status = "no inhibition"
    elif curve[0] - curve[-1] < _LEVELLED * (curve[0] - fit.final) or bounds[1] > sizes[-1]:
        status = "not levelled off"
    elif threshold < sizes[1] or bounds[0] < sizes[1] / 2:
        status = "below the smallest step"
    else:
        fitted = pd.DataFrame({"step": grid, "inhibition": 1 - curve / curve[0]})
        return StartleThreshold(steps, fitted, FOUND, float(1 - fit.final / curve[0]), threshold, bounds)
    return StartleThreshold(steps, pd.DataFrame({"step": grid, "inhibition": np.nan}), status)


def _by_step(step: Array, startle: Array) -> tuple[Array, Array, Array, Array]:
    """Return the sizes of the steps, and for each its trials' number, mean, and sum of squared deviations."""
    if step.ndim != 1 or step.shape != startle.shape:
        raise SettingsError(
            f"step has the shape {step.shape} and startle {startle.shape}. Give one value each for every "
            "trial."
        )
    known = np.isfinite(step) & np.isfinite(startle)
    step, startle = step[known], startle[known]
    if (step < 0).any() and (step > 0).any():
        raise SettingsError(
            "The steps go both up and down. Pass one direction at a time, or np.abs(step) to pool them."
        )
    sizes, codes, counts = np.unique(np.abs(step).round(12), return_inverse=True, return_counts=True)
    if len(sizes) < _FEWEST_STEPS or sizes[0] != 0 or np.median(counts) < 2:
        shown = listed([f"{size:g}" for size in sizes], 8) or "none"
        raise SettingsError(
            f"A threshold needs repeated trials with a step of 0, and with at least {_FEWEST_STEPS - 1} "
            f"other steps. The {len(step):,} known trials have: {shown}."
        )
    means = np.bincount(codes, startle) / counts
    if means[0] <= 0:
        raise SettingsError(
            f"The mean startle without a prepulse is {means[0]:.3g}. Give sizes of the startle, above 0."
        )
    return sizes, counts, means, np.bincount(codes, (startle - means[codes]) ** 2)


def _variances(means: Array, counts: Array, squares: Array) -> Array:
    """Return the variance of one trial at each step, as a constant plus a part that grows with the startle.

    It is raised by as much as Student's t asks for, since it is estimated from these same trials.
    """
    from scipy.optimize import nnls

    freedom, terms = counts - 1, np.c_[np.ones(len(means)), means**2]
    root = np.sqrt(freedom)
    fitted = terms @ nnls(terms * root[:, None], squares / np.maximum(root, 1))[0]
    shape = np.maximum(fitted, 0.05 * fitted.max() + 1e-12)
    variances = np.maximum(shape * np.sum(squares / shape) / freedom.sum(), 1e-4)
    return np.asarray(variances * fdtri(1, freedom.sum(), 0.95) / LIMIT_95)


def _half_point(middle: Array | float, width: Array | float) -> Array:
    """Return the step at which a logistic curve is halfway from its value at 0 to its end."""
    at_zero = expit(-middle / width)
    return np.asarray(middle + width * np.log((1 + at_zero) / (1 - at_zero)))
