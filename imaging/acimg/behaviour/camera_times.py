"""The times of a camera's frames, and the frames that it dropped."""

import numpy as np

from acimg.base.numerics import Array


def dropped_before(times: Array) -> Array:
    """Return how many frames are missing just before each frame, by the gaps in their times.

    A stamp that is merely late is followed by a short step, and does not count. The usual step is a mean,
    since a coarse clock, such as that of Windows, stamps 30 Hz with steps of 31 and 47 ms.
    """
    steps = np.diff(times)
    if not (steps > 0).any():
        return np.zeros(len(times), int)
    rising = steps[steps > 0]
    steps = steps / rising[rising < 1.75 * np.median(rising)].mean()
    short = np.pad(np.minimum(steps - 1, 0), 1)
    missing = np.where(steps > 1.5, np.rint(steps - 1 + short[:-2] + short[2:]), 0)
    return np.asarray(np.r_[0, np.maximum(missing, 0)], int)


def paired_with_pulses(dropped: Array, pulses: Array) -> tuple[Array, int]:
    """Return the time of each frame's pulse, and the number of spare pulses, which is negative if some lack.

    ``dropped`` counts the frames that are missing before each frame. They may have had pulses or not, and the
    count decides. Frames beyond the last pulse get NaN.
    """
    options = np.arange(len(dropped)), np.arange(len(dropped)) + np.cumsum(dropped)
    numbers = min(options, key=lambda numbers: abs(len(pulses) - 1 - numbers[-1]))
    return np.r_[pulses, np.nan][np.minimum(numbers, len(pulses))], int(len(pulses) - 1 - numbers[-1])
