"""Does the focus move with the trials? Cells then brighten and dim as if they responded."""

import numpy as np

from acimg.base.numerics import Array

_UNSTATED = 1.0  # s, for a stimulus without a duration
_BEFORE = 1.0  # s
_LEAST = 0.03  # of the evidence. Only a rise counts, since active dendrites lower it
_SURE = 4.0, 5.0  # standard errors: over all trials, and over one stimulus's
_FEWEST = 4  # trials


def axial_by_trial(axial: Array, times: Array, onsets: Array, durations: Array) -> tuple[Array, Array]:
    """The mean of ``axial`` (planes, frames) during each stimulus, and just before it. NaN if unknown."""
    known, period = np.isfinite(axial), np.median(np.diff(times))
    sums, counts = (
        np.r_[0, np.cumsum(own.sum(axis=0), dtype=float)] for own in (np.where(known, axial, 0), known)
    )

    def mean(start: Array, stop: Array) -> Array:
        first, last = np.searchsorted(times, [start, stop])
        return np.asarray((sums[last] - sums[first]) / np.where(n := counts[last] - counts[first], n, np.nan))

    lasting = np.maximum(np.nan_to_num(durations, nan=_UNSTATED), max(_UNSTATED / 2, period))
    return mean(onsets, onsets + lasting), mean(onsets - max(_BEFORE, period), onsets)


def shift_with_trials(during: Array, before: Array, stimuli: Array) -> float:
    """Return the mean rise of the evidence for axial motion from ``before`` to ``during`` the trials.

    It is the rise over all trials if that is beyond chance, or else that of the first stimulus whose rise is,
    or else 0.
    """
    known = np.isfinite(changes := during - before)
    groups = [(known, _SURE[0]), *((known & (stimuli == name), _SURE[1]) for name in np.unique(stimuli))]
    for trials, sure in groups:
        if len(rises := changes[trials]) >= _FEWEST:
            # A few trials may happen to scatter little.
            others = (
                np.median(np.abs(changes[known] - np.median(changes[known]))) * 1.48 * (trials is not known)
            )
            mean, error = rises.mean(), max(rises.std(ddof=1), others) / np.sqrt(len(rises))
            if mean > max(_LEAST, sure * error) and during[trials].mean() > _LEAST / 2:
                return float(mean)
    return 0.0
