"""A model of reinforcement learning, in which a sound that recruits more activity is learnt faster."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.behaviour.learning import CHANCE

if TYPE_CHECKING:
    import xarray as xr

_RATE, _SIGMA = 0.01, 0.6195  # of learning; the reward that one unit of drive predicts
_ASYMMETRY = 6.0  # by which an unexpected reward teaches more than a disappointment
_FIRST_WEIGHT = 0.01  # of the two sounds' inputs
_REWARDS = np.array([1.0, -1.0])  # for a lick at the go and at the no-go sound
_LEAST_RUN = 6000  # trials, so that the level at which the performance ends is known even if fewer are wanted
_LEAST_RISE, _LATE_GAIN = 0.25, 0.03  # of a run that has levelled off; the gain is in its last fifth


@dataclass(frozen=True)
class SimulatedLearning:
    """The course of the model's learning, as ``simulate_learning`` gives it.

    Attributes
    ----------
    performance : numpy.ndarray
        The mean of the hit and the correct-rejection rate at each trial.
    hit_rate, false_alarm_rate : numpy.ndarray
        The chance of a lick at the go and at the no-go sound, at each trial.
    common_rate : numpy.ndarray
        The chance of a lick at the common input alone, as for a new sound that is like neither of the two.
    delay_trials, learning_trials : float
        The number of trials until 20% of the rise above chance, and from there to 80%. They are NaN if the
        learning is not finished within ``trials``. Ask for more trials then.
    recruitment : (float, float)
        The strengths of the go and the no-go input that were used.
    """

    performance: Array
    hit_rate: Array
    false_alarm_rate: Array
    common_rate: Array
    delay_trials: float
    learning_trials: float
    recruitment: tuple[float, float]


def simulate_learning(
    *,
    go: float | str,
    no_go: float | str,
    common: tuple[float, float] = (2.0, 1.0),
    trials: int = 6000,
    tuning: "xr.Dataset | None" = None,
) -> SimulatedLearning:
    """Return the performance of a model that learns a go/no-go task from two sounds of given strengths.

    The model follows the average over all outcomes of each trial, so nothing in it is random.
    docs/learning.md has its equations.

    Parameters
    ----------
    go, no_go : float or str
        The recruitment of the rewarded and of the other sound, on a scale where the input that is common to
        both is 1. With ``tuning``, they are instead the names of two of its stimuli.
    common : (float, float)
        The first excitatory and inhibitory weight of the common input.
    trials : int
        The number of trials to run.
    tuning : xarray.Dataset, optional
        A session's ``result.tuning("stimulus")``. The recruitment of each sound is then its mean response
        over all cells, divided by the mean of the two sounds.

    Returns
    -------
    SimulatedLearning
        The performance at each trial, and the lengths of the delay and learning phases.

    Examples
    --------
    >>> weak_go = behaviour.simulate_learning(go=0.66, no_go=1.33)
    >>> strong_go = behaviour.simulate_learning(go=1.33, no_go=0.66)
    >>> weak_go.learning_trials < strong_go.learning_trials
    True
    """
    if tuning is None and (isinstance(go, str) or isinstance(no_go, str)):
        raise SettingsError('To give the sounds by their names, also pass tuning=result.tuning("stimulus").')
    strengths = _pair("go and no_go", (go, no_go)) if tuning is None else _recruitment(tuning, go, no_go)
    if not isinstance(trials, int | np.integer) or not 1 <= trials <= 1_000_000:
        raise SettingsError(f"trials cannot be {trials!r}: it should be a whole number from 1 to a million.")
    exciting, inhibiting = (np.r_[weight, _FIRST_WEIGHT, _FIRST_WEIGHT] for weight in _pair("common", common))
    inputs = np.array([[1, strengths[0], 0], [1, 0, strengths[1]], [1, 0, 0]])  # go, no-go, common alone
    licks = np.empty((max(trials, _LEAST_RUN), 3))
    for trial in range(len(licks)):
        drive = inputs @ (exciting - inhibiting)
        licks[trial], error = ndtr(drive), _REWARDS - _SIGMA * drive[:2]
        change = _RATE / 2 * (np.where(error > 0, _ASYMMETRY * error, error) * licks[trial, :2]) @ inputs[:2]
        if np.abs(change).max() >= 1:
            raise SettingsError(
                "The model is unstable with such large numbers. Scale go and no_go so that their mean is "
                "about 1, and keep common near (2, 1)."
            )
        exciting, inhibiting = exciting * (1 + change), inhibiting * (1 - change)
    performance = (licks[:, 0] + 1 - licks[:, 1]) / 2
    (hits, false_alarms, alone), phases = licks[:trials].T, _phases(performance - CHANCE, trials)
    used = float(strengths[0]), float(strengths[1])
    return SimulatedLearning(performance[:trials], hits, false_alarms, alone, *phases, used)


def _phases(rise: Array, trials: int) -> tuple[float, float]:
    if rise[-1] < _LEAST_RISE or rise[-1] - rise[int(0.8 * len(rise))] > _LATE_GAIN * rise[-1]:
        return np.nan, np.nan
    start, stop = (float(np.argmax(rise >= share * rise[-1])) for share in (0.2, 0.8))
    return (start, stop - start) if stop < trials else (np.nan, np.nan)


def _pair(name: str, given: object) -> Array:
    values = as_numbers(name, given)
    if values.shape != (2,) or not (np.isfinite(values) & (values >= 0)).all():
        raise SettingsError(f"{name} cannot be {given!r}. Give two numbers that are not negative.")
    return values


def _recruitment(tuning: "xr.Dataset", *sounds: float | str) -> Array:
    """Return the mean responses to two sounds, scaled so that their mean is 1."""
    response = getattr(tuning, "response", None)
    if response is None or response.ndim != 2 or "cell" not in response.dims:
        raise SettingsError('tuning should be by one column, as result.tuning("stimulus") gives it.')
    means = response.mean("cell").to_series()
    by_key = {stimulus_key(str(name)): mean for name, mean in means.items()}
    for sound in sounds:
        if (mean := by_key.get(stimulus_key(str(sound)))) is None:
            raise SettingsError(
                f"There is no stimulus {sound!r}. Choose from: {listed(list(means.index), 12)}."
            )
        if not mean > 0:
            raise SettingsError(
                f"The cells' mean response to {sound!r} is {mean:.3g}, but the model needs sounds that raise "
                "the activity. Check the response window, or select the cells that are excited."
            )
    measured = np.array([by_key[stimulus_key(str(sound))] for sound in sounds], float)
    return np.asarray(measured / measured.mean())
