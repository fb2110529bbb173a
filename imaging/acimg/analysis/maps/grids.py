"""Cells averaged on a square grid over the cortex."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.analysis.maps.scales import Scale
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array

_LEAST_WEIGHT = 1.5  # cells, where a smoothed map is drawn
_MOST_SQUARES = 1_000_000


@dataclass(frozen=True)
class Grid:
    """A grid of squares whose centres lie at multiples of ``step``, in µm."""

    first: Array
    shape: tuple[int, ...]
    step: float

    @classmethod
    def over(cls, places: Array, step: float) -> "Grid":
        low, high = (np.rint(edge / step).astype(int) for edge in (places.min(axis=0), places.max(axis=0)))
        if np.prod(high - low + 1) > _MOST_SQUARES:
            raise SettingsError(f"The cells span {np.ptp(places, axis=0).max():,.0f} µm. Raise --grid.")
        return cls(low * step, tuple((high - low + 1).tolist()), step)

    def centres(self, axis: int) -> Array:
        return np.asarray(self.first[axis] + self.step * np.arange(self.shape[axis]))

    def sums(self, places: Array, values: Array) -> Array:
        """Return the sum of the cells' values in each square, as (y, x, ...) from (cells, ...)."""
        sums = np.zeros((*self.shape, *values.shape[1:]), np.result_type(values, float))
        squares = np.rint(places / self.step).astype(int) - np.rint(self.first / self.step).astype(int)
        np.add.at(sums, tuple(squares.T), values)
        return sums

    def means(self, places: Array, values: Array) -> Array:
        """Return the mean of the cells' values in each square, ignoring NaN. An empty square is NaN."""
        number = self.sums(places, np.isfinite(values))
        return np.asarray(self.sums(places, np.nan_to_num(values)) / np.where(number > 0, number, np.nan))

    def smoothed(self, places: Array, axis: Array, scale: Scale, sigma: float) -> Array:
        """Return the Gaussian-weighted mean of the values on the ``axis``, as (y, x).

        ``sigma`` is in µm. A cell weighs 1 in its own square, and a square with too little weight is NaN.
        """
        reach = int(np.ceil(3 * sigma / self.step))
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) * self.step / sigma) ** 2)
        total, weight = (self.sums(places, values) for values in (scale.summable(axis), np.ones(len(axis))))
        for way in (0, 1):
            total, weight = (ndimage.convolve1d(sums, taps, way, mode="constant") for sums in (total, weight))
        return np.where(weight >= _LEAST_WEIGHT, scale.unsummed(total / np.maximum(weight, 1)), np.nan)
