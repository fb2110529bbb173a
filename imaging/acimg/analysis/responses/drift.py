"""Do the responses slide away from the onsets as the session goes on? Then the two clocks differ in speed."""

import numpy as np

from acimg.base.numerics import Array

_FEWEST, _MOST_SEARCHED = 18, 150  # trials
_MOST_ERROR, _MOST_TRIED = 0.05, 3000  # of the frame rate, as a share, and how many are tried either way
_STEP = 0.12  # s; a response's rise is at least this wide
_LAGS = -1.0, 3.0  # s from the onset in which the first responses are sought
_SURE, _SURE_IN_THIRD, _SURE_GAIN = 6.0, 2.5, 3.5  # standard errors
_LEAST_SLIDE = 0.25  # s through the session


def clock_drift(rise: Array, times: Array, onsets: Array) -> float:
    """Return the share by which the frames' clock runs ahead of that of the onsets, or 0 if that is unclear.

    ``rise`` is ``population_rise`` at the frames' ``times``. The onsets are stretched until the rises line up
    best. That must beat the table as it is, and must hold in each third of the session.
    """
    period, onsets = float(np.median(np.diff(times))), np.sort(onsets)
    step = max(_STEP, period)
    if len(onsets) < _FEWEST or (span := np.ptp(onsets)) < 10 * step:
        return 0.0
    steps = np.arange(times[0], times[-1], fine := step / 4)
    even = np.pad(np.interp(steps, times, rise), 1).astype(np.float32)

    def rises(chosen: Array, error: Array | float, lag: Array | float) -> Array:
        places = (chosen * (1 + error) + lag - times[0]) / fine + 1.5
        return np.asarray(even[places.astype(int).clip(0, len(even) - 1)])

    def best(chosen: Array, errors: Array, lags: Array) -> tuple[float, float]:
        means = np.array([rises(chosen, errors[:, None], lag).mean(axis=1) for lag in lags.tolist()])
        row, column = np.unravel_index(means.argmax(), means.shape)
        return float(errors[column]), float(lags[row])

    tried = min(int(_MOST_ERROR * span / step), _MOST_TRIED)
    some = onsets[np.unique(np.linspace(0, len(onsets) - 1, _MOST_SEARCHED).astype(int))]
    error, lag = best(some, np.arange(-tried, tried + 1) * step / span, np.arange(*_LAGS, step))
    near = np.linspace(-2, 2, 17) * step
    error, lag = best(onsets, error + near / span, lag + near)
    stretched = rises(onsets, error, lag)
    unstretched = rises(onsets, *best(onsets, np.zeros(1), np.arange(_LAGS[0], _LAGS[1], fine)))
    gain = stretched - unstretched
    clear = (
        abs(error) * span > max(_LEAST_SLIDE, 2 * period)
        and stretched.sum() > _SURE * np.sqrt(len(onsets))
        and all(third.sum() > _SURE_IN_THIRD * np.sqrt(len(third)) for third in np.array_split(stretched, 3))
        and gain.sum() > _SURE_GAIN * gain.std() * np.sqrt(len(onsets))
    )
    return error if clear else 0.0
