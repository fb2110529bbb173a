"""Tuning curves that are corrected for occupancy, their information, and how alike two of them are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from acimg.analysis.places.visits import Visits
from acimg.base.numerics import Array

_TINY = np.float32(1e-30)
_FEWEST_BINS = 3  # for a correlation


@dataclass(frozen=True)
class Activity:
    """Some cells' activity in the frames that are used. Arrays are (frames, cells)."""

    centred: Array  # less each cell's mean, and 0 where it was not measured
    known: Array  # 1 where it was measured, and else 0
    mean: Array  # (cells,)

    @classmethod
    def of(cls, values: Array) -> "Activity":
        """``values`` is (cells, frames), with NaN where a cell was not measured."""
        known = np.isfinite(values)
        mean = ratio(np.where(known, values, 0).sum(axis=1, dtype=float), known.sum(axis=1), 0)
        centred = np.where(known, values - mean[:, None].astype(np.float32), 0)
        centred, known = (np.ascontiguousarray(array.T, np.float32) for array in (centred, known))
        return cls(centred, known, mean.astype(np.float32))


@dataclass(frozen=True)
class Binned:
    """Activity that is added up for each part of the time and each bin. Arrays are (parts, bins, cells)."""

    visits: Visits
    sums: Array  # of the centred activity
    counts: Array  # of the frames
    mean: Array  # (cells,)

    @classmethod
    def of(cls, visits: Visits, adder: sparse.csc_array, activity: Activity) -> "Binned":
        shape = -1, visits.grid.size, len(activity.mean)
        sums, counts = ((adder @ values).reshape(shape) for values in (activity.centred, activity.known))
        return cls(visits, sums, counts, activity.mean)

    @cached_property
    def smoothed(self) -> tuple[Array, Array]:
        """The sums and the counts, smoothed over the bins."""
        return self.visits.grid.smoothed(self.sums), self.visits.grid.smoothed(self.counts)

    def curves(self, parts: slice = np.s_[:], share: float = 1.0) -> Array:
        """Return the mean activity (bins, cells) over some parts, which hold this ``share`` of the time.

        A bin is NaN if it was not visited in them, or if its value would rest on too little time.
        """
        sums, counts = (values[parts].sum(axis=0) for values in self.smoothed)
        enough = counts * self.visits.frame_s >= share * self.visits.min_time
        usable = enough & self.counts[parts].any(axis=0) & self.visits.visited[:, None]
        return ratio(sums, counts * usable) + self.mean

    def each(self) -> Array:
        """Return the curve of each part alone. It is NaN in bins that are not near any of its frames."""
        sums, counts = self.smoothed
        return ratio(sums, counts * (counts > 0.3) * self.visits.visited[:, None]) + self.mean


def ratio(above: Array, below: Array, otherwise: float = np.nan) -> Array:
    """Return ``above / below`` where ``below`` is positive, and else ``otherwise``."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def information(curves: Array, occupancy: Array) -> tuple[Array, Array]:
    """Return the information of Skaggs et al. (1993) in bits per event, and the curves' mean levels.

    ``curves`` is (..., bins, cells), and finite. Their negative values count as 0. ``occupancy`` is the time
    in each bin as (bins, cells) or (bins, 1), and is 0 for a bin that is left out.
    """
    shares, rates = ratio(occupancy, occupancy.sum(axis=0), 0), np.maximum(curves, _TINY)
    shares = np.broadcast_to(shares, curves.shape[-2:])
    level = np.einsum("...bc,bc->...c", rates, shares)
    rates /= np.maximum(level, _TINY)[..., None, :]
    return np.einsum("...bc,...bc,bc->...c", rates, np.log2(rates + _TINY), shares).clip(0), level


def standardised(curves: Array, usable: Array) -> Array:
    """Return curves (bins, cells) with mean 0 and length 1 over the ``usable`` bins, and 0 in the others.

    Their products are correlations. A curve that is flat, or has too few such bins, is NaN.
    """
    usable, values = usable & np.isfinite(curves), np.nan_to_num(curves).astype(float)
    centred = (values - ratio((values * usable).sum(axis=0), usable.sum(axis=0), 0)) * usable
    return ratio(centred, np.linalg.norm(centred, axis=0) * (usable.sum(axis=0) >= _FEWEST_BINS))


def correlations(curves: Array, others: Array) -> Array:
    """Return the correlation of each cell's two curves, over the bins that both have."""
    both = np.isfinite(curves) & np.isfinite(others)
    return np.asarray((standardised(curves, both) * standardised(others, both)).sum(axis=0).clip(-1, 1))
