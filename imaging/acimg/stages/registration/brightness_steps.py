"""Steps in brightness where one file follows another, as when the laser or the gain was changed."""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array

_NEAR, _FAR = 3, 41  # frames on either side, over which a step is measured and over which it must last
_LEAST = 0.02  # of the light
_UNUSUAL = 1.2  # times what all but a hundredth of the changes within files stay under


def brightness_steps(levels: Array, joins: Array) -> Array:
    """Return those ``joins``, the first frames of files, at which the mean light steps and stays changed.

    ``levels`` are above the dark level, and NaN in bad frames. Activity changes them too, so the changes
    within files set the standard. With a file for every few frames there is none, and no step.
    """
    frames = np.flatnonzero(np.isfinite(levels))
    light, places = levels[frames], np.searchsorted(frames, joins)
    within = ~np.isin(np.arange(len(light)), places[:, None] + np.arange(-_NEAR, _NEAR + 1))
    if not len(joins) or within.sum() < max(0.3 * len(light), 4 * _NEAR):
        return joins[:0]
    sudden, lasting = _change(light, _NEAR), _change(light, _FAR)
    sizes = np.append(np.minimum(np.abs(sudden), np.abs(lasting)) * (sudden * lasting > 0), 0)
    least = max(_UNUSUAL * np.quantile(sizes[:-1][within], 0.99), _LEAST * abs(np.median(light)))
    return np.asarray(joins[sizes[places] > least])


def _change(light: Array, span: int) -> Array:
    """Return, at each frame, the median of the next ``span`` frames less that of as many frames before."""
    medians = ndimage.median_filter(np.pad(light, span, mode="symmetric"), span)[span // 2 :]
    return np.asarray(medians[span:][: len(light)] - medians[: len(light)])
