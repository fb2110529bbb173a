"""Compare the curves of tracked cells between sessions."""

from dataclasses import dataclass

import numpy as np

from acimg.analysis.places.curves import correlations, ratio, standardised
from acimg.analysis.places.grid import Grid
from acimg.analysis.places.session import CellFields
from acimg.base.numerics import Array


@dataclass(frozen=True, kw_only=True)
class Compared:
    """The cells that two sessions share, with a row for each."""

    tuned: Array
    later_tuned: Array
    correlation: Array  # of the cell's two curves
    chance_correlation: Array  # the mean for its earlier curve with the other cells' later ones
    p: Array  # the share of all cells whose later curve fits its earlier one at least as well
    moved: Array  # how far its peak has moved: with a sign along one signal, and without in a plane


def compared(grid: Grid, earlier: CellFields, later: CellFields) -> Compared:
    """Return how each cell's tuning differs between two sessions, whose rows are the same cells."""
    before, after = earlier.curves.T, later.curves.T
    shared = np.c_[np.isfinite(before).any(axis=1) & np.isfinite(after).any(axis=1)]
    alike = standardised(before, shared).T @ standardised(after, shared)
    own, known = np.diagonal(alike), np.isfinite(alike)
    others = (known.sum(axis=1) - 1) * np.isfinite(own)
    return Compared(
        tuned=earlier.tuned,
        later_tuned=later.tuned,
        correlation=correlations(before, after),
        chance_correlation=ratio(np.nansum(alike, axis=1) - own, others),
        p=ratio((alike >= own[:, None]).sum(axis=1), (others + 1) * (others > 0)),
        moved=grid.distances(later.preferred, earlier.preferred)
        if grid.is_plane
        else grid.differences(later.preferred, earlier.preferred)[:, 0],
    )
