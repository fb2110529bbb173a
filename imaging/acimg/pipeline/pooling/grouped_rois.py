"""Apply ``--once-per-group``: which ROI stands for each axon or dendrite?"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg.base.numerics import Array
from acimg.stages.roi_table import RoiTable


@dataclass(frozen=True)
class Grouped:
    """One session's accepted ROIs. Somata have no groups, so each is one of its own."""

    group: Array  # numbers from 0; groups that share an ROI across planes are one
    is_spine: Array
    snr: Array

    @classmethod
    def of(cls, rois: RoiTable) -> "Grouped":
        groups, seen_twice = rois.roi if rois.group is None else rois.group, rois.duplicate_of >= 0
        ends = np.r_[rois.roi, rois.roi[seen_twice]], np.r_[groups, rois.duplicate_of[seen_twice]]
        links = sparse.coo_array((np.ones(len(ends[0])), ends), (rois.roi.max(initial=0) + 1,) * 2)
        labels = sparse.csgraph.connected_components(links, directed=False)[1][rois.roi]
        spines = np.zeros(len(labels), bool) if rois.parent is None else rois.parent >= 0
        return cls(labels[rois.accepted], spines[rois.accepted], rois.snr[rois.accepted])

    def clearest(self, usable: Array, counted: Array) -> Array:
        """Return a mask with one ``usable`` ROI of each group: a shaft before a spine, then by ``snr``.

        A group gets none if one of its ROIs is ``counted`` already, in an earlier session.
        """
        rows = np.flatnonzero(usable & ~np.isin(self.group, self.group[counted]))
        rows = rows[np.lexsort((-self.snr[rows], self.is_spine[rows]))]
        return np.isin(np.arange(len(usable)), rows[np.unique(self.group[rows], return_index=True)[1]])

    def repeats(self, kept: Array) -> int:
        """Return how many of the ``kept`` ROIs repeat another. Spines have signals of their own."""
        groups = self.group[kept & ~self.is_spine]
        return len(groups) - len(np.unique(groups))
