"""Tell spines from shafts, give each spine its shaft, and fit that shaft's share in its dF/F.

A spike of the neuron lights up the shaft and all of its spines. What is left of a spine's dF/F without that
share is the input at its own synapse.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import spatial

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, pearson
from acimg.base.smoothing import smooth
from acimg.stages.thin_shapes import NECK_UM, is_shaft, places_of
from acimg.stages.traces.baseline import noise_level

_SMOOTHING = 0.2  # s
_PER_UM = 0.1  # by which a shaft must correlate better with a spine, for each µm that it lies further away
_LOW = 0.25  # the quantile that the first fit follows, since a spine's own events only add light
_MISFIT = 0.08  # share of the shaft's transient by which its copy in a spine may differ in shape
_OWN_EVENT = 3.0  # standard deviations above the fit, from which a frame does not count
_STEPS = 20


class Shafts:
    """The shafts among some ROIs, which are given by their ids. ``dff`` returns the trace of an id."""

    def __init__(
        self, footprints: Mapping[int, Footprint], dff: Callable[[int], Array], sides: Array
    ) -> None:
        self.dff, self._sides = dff, sides
        self._trees = {
            roi: spatial.KDTree(places_of(footprint, sides))
            for roi, footprint in footprints.items()
            if is_shaft(footprint, sides)
        }

    def parent_of(self, footprint: Footprint, dff: Array, fs: float) -> int | None:
        """Return the id of an ROI's shaft, or None if it is a shaft itself or has none beside it.

        Where two shafts are within reach, the one whose events show in the spine wins.
        """
        if is_shaft(footprint, self._sides):
            return None
        gaps = {roi: tree.query(footprint.centre * self._sides)[0] for roi, tree in self._trees.items()}
        if len(near := [roi for roi, gap in gaps.items() if gap <= NECK_UM]) < 2:
            return near[0] if near else None
        own = smooth(dff, _SMOOTHING * fs)
        alike = {roi: pearson(own, smooth(self.dff(roi), _SMOOTHING * fs)) for roi in near}
        return max(near, key=lambda roi: alike[roi] - _PER_UM * gaps[roi])


def shaft_coefficient(spine: Array, shaft: Array, fs: float) -> float:
    """Return the slope of a spine's dF/F on that of its shaft, from the times without events of its own.

    Transients must point upwards. The slope is 0 if the shaft shows no signal, and is never negative.
    """
    sigma, pair = _SMOOTHING * fs, np.array([spine, shaft], np.float32)
    y, x = smooth(pair, sigma).astype(float)
    noise, shaft_noise = noise_level(pair) / np.sqrt(max(2 * np.sqrt(np.pi) * sigma, 1))
    if not x.var() > 2 * shaft_noise**2:
        return 0.0
    noise, weights = max(noise, 1e-3 * y.std(), 1e-9), np.ones(len(x))
    for step in range(2 * _STEPS + 1):
        middle = weights @ x / weights.sum()
        variance = weights @ (x - middle) ** 2
        # Noise in the shaft's trace adds to its variance, which would flatten the line.
        slope = max(weights @ ((x - middle) * y), 0) / max(
            variance - weights.sum() * shaft_noise**2, variance / 2, 1e-30
        )
        rest = y - slope * x
        share = slope * np.maximum(x, 0)  # more light brings more photon noise
        spread = np.sqrt(noise**2 * (1 + share) + (slope * shaft_noise) ** 2 + (_MISFIT * share) ** 2)
        z = (rest - weights @ rest / weights.sum()) / spread
        if step < _STEPS:
            weights = np.where(z > 0, _LOW, 1 - _LOW) / np.maximum(np.abs(z), 0.5) / spread**2
        else:  # Tukey's weights above the line, and Huber's below it
            weights = (
                np.where(z > 0, (1 - (z / _OWN_EVENT) ** 2).clip(0) ** 2, 1 / np.maximum(-z, 1)) / spread**2
            )
    return float(slope)
