"""The frames in which a single trace was filled in, such as while its ROI was out of view."""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array

_STRAIGHT = 0.01  # of a trace's mean bend, below which it runs straight
_SHORTEST = 3  # straight frames in a row, which noise gives once in a million


def filled_frames(dff: Array) -> Array:
    """Return which frames of finite traces (ROIs, frames) were interpolated or padded.

    A result does not store them, but they show as straight stretches in a noisy trace. A trace without noise
    is straight wherever it rests, so none of its frames count.
    """
    filled = np.zeros(dff.shape, bool)
    if dff.shape[1] < _SHORTEST + 2:
        return filled
    bends = np.diff(dff, 2, axis=1)
    sizes = np.abs(bends)
    straight = ndimage.grey_opening(sizes < _STRAIGHT * sizes.mean(axis=1, keepdims=True), (1, _SHORTEST))
    bent = ~(straight[:, 1:] | straight[:, :-1])
    zigzags = bent & ((bends[:, 1:] > 0) != (bends[:, :-1] > 0))  # in white noise, 73% of the frames
    filled[:, 1:-1] = straight & (2 * zigzags.sum(axis=1) > bent.sum(axis=1))[:, None]
    return filled
