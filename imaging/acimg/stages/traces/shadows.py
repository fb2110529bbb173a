"""Keep passing shadows, such as a bubble in the immersion water, out of a running baseline.

The baseline is the lowest level of a window, so one dim moment would make dF/F too high for all of it. A
shadow darkens the neuropil around a cell too. A cell that only comes to rest leaves the neuropil at rest.
"""

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.traces.resting import Resting

_DIM = 0.08  # the share by which the neuropil must lie under its resting level
_LASTING = 10.0  # s for which a shadow must have stayed, before the baseline follows it


class Shadows:
    """Tells which of the levels that a running baseline keeps were taken in a shadow.

    For an indicator that dims when a cell fires, with a ``sign`` of -1, a passing brightening is meant.
    """

    def __init__(self, resting: Resting, levels: int, span: int, sign: int, bin_s: float) -> None:
        """The baseline keeps so many ``levels`` of each cell, each of which is the mean of ``span`` bins."""
        self._sign, self._lasting, cells = sign, _LASTING / bin_s, len(resting.neuropil)
        self._usual = sign * resting.neuropil  # all light is mirrored like that of the cells
        self._noise = resting.noise / np.sqrt(bin_s)  # of a cell, which is several times that of its neuropil
        self._bins, self._dim = np.full((span, cells), np.nan), np.zeros((span, cells), bool)
        self._levels, self._shaded = np.full((cells, levels), np.inf), np.zeros((cells, levels), bool)
        self._dim_for = np.zeros(cells, int)  # bins, up to the latest
        self._rest = np.full(cells, np.nan)

    def add_bin(self, place: int, neuropil: Array) -> None:
        """Take the neuropil of the bin that the baseline keeps in this ``place`` among its last ones."""
        self._bins[place] = self._sign * neuropil
        self._dim[place] = self._rest - self._bins[place] > np.maximum(_DIM * np.abs(self._rest), self._noise)
        self._dim_for = (self._dim_for + 1) * self._dim[place]

    def add_level(self, place: int) -> None:
        """Note that the baseline keeps the mean of its last bins in this ``place`` among its levels."""
        self._levels[:, place] = np.nan_to_num(self._bins.mean(axis=0), nan=np.inf)
        self._shaded[:, place] = self._dim.any(axis=0)
        self._shaded[~(np.isfinite(self._levels) & ~self._shaded).any(axis=1)] = False  # nothing else is left
        lowest = np.where(self._shaded, np.inf, self._levels).min(axis=1)
        self._rest = np.where(np.isfinite(lowest), np.fmin(lowest, self._usual), np.nan)

    def left_out(self) -> Array:
        """Return, as (cells, levels), those that lie in a shadow which has passed, or may yet pass soon."""
        return np.asarray(self._shaded & (self._dim_for < self._lasting)[:, None])
