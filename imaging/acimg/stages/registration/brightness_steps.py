"""Steps in brightness, as when the laser or the gain was changed, or the shutter opened late."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, robust_sd

_NEAR, _FAR = 3, 41  # frames on either side, over which a step is measured and over which it must last
_LEAST = 0.02  # of the light
_UNUSUAL = 1.2  # times what all but a hundredth of the changes within files stay under
_LEAST_GAIN_STEP, _SPREADS = (
    0.15,
    6,
)  # the logarithm of a step within a file, and its size among other changes
_BEYOND_ACTIVITY = 3  # times the usual change over a few seconds
_AGREEMENT = 1.6  # factor within which the sudden change, the lasting one and that of the match must agree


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


@dataclass(frozen=True)
class Steps:
    """The frames within files at which the light changes suddenly, and stays changed."""

    of_gain: Array  # all light is scaled
    of_offset: Array  # the same amount is added to every pixel, for the rest of the recording


def sudden_steps(levels: Array, match: Array, span: int) -> Steps:
    """Return the steps that last for at least ``span`` frames.

    ``levels`` are as for ``brightness_steps``, and ``match`` is the strength of the template in each frame.
    Activity takes longer than two frames to reach a plateau. Only a gain scales the ``match``.
    """
    frames = np.flatnonzero(np.isfinite(levels) & (levels > 0) & (match > 0))
    light, structure = np.log(levels[frames]), np.log(match[frames])
    gains, offsets = list[int](), list[int]()
    if len(light) < 4 * _NEAR:
        return Steps(frames[:0], frames[:0])
    jumps, lag = light[2:] - light[:-2], min(span, len(light)) // 4
    usual = robust_sd(light[lag:] - light[:-lag])
    for first in np.flatnonzero(np.abs(jumps) > max(_LEAST_GAIN_STEP, _SPREADS * robust_sd(jumps))):
        at = int(first) + 1 + int(np.abs(np.diff(light[first : first + 3])).argmax())
        if min(at, len(light) - at) < _NEAR or at - max(gains + offsets, default=-_NEAR) < _NEAR:
            continue
        lasting, scaled = (
            np.median(x[at : at + span]) - np.median(x[max(at - span, 0) : at]) for x in (light, structure)
        )
        if (
            abs(lasting) <= _BEYOND_ACTIVITY * usual
            or not 1 / _AGREEMENT < jumps[first] / lasting < _AGREEMENT
        ):
            continue
        if 1 / _AGREEMENT < scaled / lasting < _AGREEMENT:
            gains.append(at)
        elif (
            lasting > 0
            and lag <= at < len(light) - span  # a few quiet frames at the start show no level to step from
            and np.median(light[-span:]) > light[at - 1] + lasting / 2
        ):
            offsets.append(at)
    return Steps(frames[gains], frames[offsets])


def _change(light: Array, span: int) -> Array:
    """Return, at each frame, the median of the next ``span`` frames less that of as many frames before."""
    medians = ndimage.median_filter(np.pad(light, span, mode="symmetric"), span)[span // 2 :]
    return np.asarray(medians[span:][: len(light)] - medians[: len(light)])
