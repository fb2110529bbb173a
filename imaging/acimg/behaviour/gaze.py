"""How far the eye moves in each trial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array

_UNSTATED = 1.0  # s, for a stimulus without a duration
_SHORTEST = 2.5  # samples, to which a briefer stimulus is lengthened
MOST_UNSEEN = 0.5  # share of a trial
_DIRECTIONS = 360  # along which the width of a path is measured; the largest is then right to 1 in 100,000


@dataclass(frozen=True)
class EyeMovement:
    """The movement of the eye in each trial, as ``eye_movement`` gives it.

    Attributes
    ----------
    distance : numpy.ndarray
        The largest distance between any two places of the pupil, in the unit of those places. It is NaN if
        the pupil was unseen for over half of the trial.
    unseen : numpy.ndarray
        The share of the trial in which the pupil's place is unknown, from 0 to 1.
    """

    distance: Array
    unseen: Array


def eye_movement(
    time_s: ArrayLike, x: ArrayLike, y: ArrayLike, *, onsets: ArrayLike, durations: ArrayLike = np.nan
) -> EyeMovement:
    """Return the largest movement of the eye during each stimulus.

    Parameters
    ----------
    time_s : array
        The time of each sample in seconds, in rising order.
    x, y : array
        The pupil's centre at those times, in any unit. NaN marks a sample in which it was not seen.
    onsets : array
        The start of each stimulus in seconds.
    durations : array or float, optional
        The length of each stimulus in seconds, or of all. One that is NaN counts as 1 s, and none counts as
        shorter than 2.5 samples.

    Returns
    -------
    EyeMovement
        The distance for each trial, and the share of the trial in which the pupil was not seen.

    Examples
    --------
    >>> time_s = np.arange(100) / 25
    >>> x, y = 3.0 * (time_s > 2.5), 4.0 * (time_s > 2.5)
    >>> behaviour.eye_movement(time_s, x, y, onsets=[0, 2], durations=1).distance.round(2).tolist()
    [0.0, 5.0]
    """
    given = {"time_s": time_s, "x": x, "y": y, "onsets": onsets, "durations": durations}
    times, xs, ys, starts, lengths = (np.atleast_1d(as_numbers(*item)) for item in given.items())
    if not (times.shape == xs.shape == ys.shape and times.ndim == 1 and len(times) > 1):
        raise SettingsError(
            "time_s, x and y must be equally long, with one value for each of several samples."
        )
    if not ((steps := np.diff(times)) >= 0).all() or not steps.any():
        raise SettingsError(
            "time_s must rise from sample to sample. Sort the samples, and drop those without a time."
        )
    if starts.ndim > 1 or lengths.shape not in (starts.shape, (1,)):
        raise SettingsError("Give one onset for each trial, and either as many durations or a single one.")
    period = float(np.median(steps[steps > 0]))
    lengths = np.maximum(np.nan_to_num(lengths, nan=_UNSTATED), _SHORTEST * period)
    known = np.isfinite(xs + ys)
    places, angles = np.c_[xs, ys][known], np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    firsts, stops = np.searchsorted(times[known], [starts, starts + lengths])
    unseen = np.clip(1 - (stops - firsts) / np.floor(lengths / period + 1e-6), 0, 1)
    distance, directions = np.full(len(starts), np.nan), np.array([np.cos(angles), np.sin(angles)])
    for trial in np.flatnonzero((unseen <= MOST_UNSEEN) & (stops - firsts > 1)):
        distance[trial] = np.ptp(places[firsts[trial] : stops[trial]] @ directions, axis=0).max()
    return EyeMovement(distance, unseen)
