"""Cells that show in two planes: because both planes cut them, or because one leaks into the other."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from acimg.base.numerics import Array
from acimg.stages.outputs import AutomaticTable, Traces
from acimg.stages.roi_table import Crosstalk

_APART = 0.5  # share of two ROIs' mean diameter; centres further apart are not one soma's
_DEEPEST = 35.0  # µm between two planes that can share a soma
_SAME = 0.8  # the noise-corrected correlation above which two traces are one cell's
_LEAST_SIGNAL = 0.5  # variance over that of the noise, below which a trace tells nothing
_BIN_SECONDS, _BIN_FRAMES = 0.5, 3  # at least, since the planes are not scanned at one time
_CLEAREST = 20  # cells of each plane, whose ghosts are sought first
_FEWEST_GHOSTS = 2
_MARGIN = 0.15  # by which a ghost correlates better with its source than with that plane's other cells


@dataclass(frozen=True)
class Duplicates:
    duplicate_of: Array  # for each ROI, the id of the same cell's clearest ROI in another plane, or -1
    crosstalk: tuple[Crosstalk, ...]


def duplicates_across_planes(
    rois: AutomaticTable, traces: list[Traces], depths: Array, fs: float
) -> Duplicates:
    """Return the accepted ROIs that are a second view of a cell in another plane.

    Two views share a place and a time course, so a silent cell is not recognised. In planes that lie far
    apart they count only if there is crosstalk. ``rois`` runs through the planes, each of which has its
    ``traces`` and a depth in µm or NaN.
    """
    cells = np.flatnonzero(rois.accepted)
    cells = cells[np.argsort(-rois.snr[cells], kind="stable")]
    pairs, courses = _at_one_place(rois, cells), _Courses(rois, traces, fs)
    planes = np.sort(rois.plane[pairs], axis=1)
    possible = ~(np.abs(depths[planes[:, 0]] - depths[planes[:, 1]]) > _DEEPEST)
    clearest = [cells[rois.plane[cells] == plane][:_CLEAREST] for plane in range(len(traces))]
    leaks = {}
    for one, other in np.unique(planes[~possible], axis=0).tolist():
        between = (planes == (one, other)).all(axis=1)
        if (share := _leak(pairs[between], clearest, courses)) is not None:
            leaks[one, other] = share
            possible |= between

    best: dict[int, int] = {}
    ghosts: dict[tuple[int, int], list[int]] = {key: [] for key in leaks}
    for (better, worse), (one, other) in zip(
        pairs[possible].tolist(), planes[possible].tolist(), strict=True
    ):
        if worse not in best and courses.alike(better, worse):
            best[worse] = best.get(better, better)
            ghosts.get((one, other), []).append(worse)
    found = np.full(len(rois.roi), -1)
    found[list(best)] = rois.roi[list(best.values())]
    crosstalk = (
        Crosstalk(key, float(np.ptp(depths[list(key)])), leaks[key], np.sort(rois.roi[rows]))
        for key, rows in ghosts.items()
        if rows
    )
    return Duplicates(found, tuple(crosstalk))


def _at_one_place(rois: AutomaticTable, cells: Array) -> Array:
    """Return the pairs of ``cells`` that lie at one place in two planes, as rows of the table.

    ``cells`` starts with the clearest. The clearer of a pair comes first, and pairs are sorted by the other.
    """
    places, sizes, planes = np.c_[rois.y_um, rois.x_um][cells], rois.diameter_um[cells], rois.plane[cells]
    pairs = spatial.KDTree(places).query_pairs(_APART * sizes.max(initial=0), output_type="ndarray")
    one, other = pairs.T
    near = np.linalg.norm(places[one] - places[other], axis=1) < _APART * sizes[pairs].mean(axis=1)
    pairs = pairs[near & (planes[one] != planes[other])]
    return np.asarray(cells[pairs[np.lexsort(pairs.T)]])


class _Courses:
    """The traces of the table's rows, averaged in time bins."""

    def __init__(self, rois: AutomaticTable, traces: list[Traces], fs: float) -> None:
        self.rois, self._traces = rois, traces
        self._firsts = np.searchsorted(rois.plane, np.arange(len(traces)))
        self._width = max(round(_BIN_SECONDS * fs), _BIN_FRAMES)

    def of(self, row: int, name: str = "dff") -> Array:
        plane, width = self.rois.plane[row], self._width
        trace = self._traces[plane].named(name)[row - self._firsts[plane]]
        return np.asarray(trace[: len(trace) // width * width].reshape(-1, width).mean(axis=1, dtype=float))

    def light(self, row: int) -> Array:
        """Return the fluorescence without the neuropil."""
        return np.asarray(
            self.of(row, "f") - self.rois.neuropil_coefficient[row] * self.of(row, "f_neuropil")
        )

    def alike(self, one: int, other: int) -> bool:
        if len(course := self.of(one)) < 8:
            return False
        moments, noise = np.cov(course, self.of(other)), self.rois.noise[[one, other]] ** 2 / self._width
        signal = moments.diagonal() - noise
        return bool((signal > _LEAST_SIGNAL * noise).all() and moments[0, 1] > _SAME * np.sqrt(signal.prod()))


def _leak(pairs: Array, clearest: list[Array], courses: _Courses) -> float | None:
    """Return the share of the light that leaks between two planes, or None if their clearest cells show none.

    Cells that fire together are alike wherever they lie. A ghost resembles only the cell at its place.
    """
    shares = []
    for source, ghost in pairs.tolist():
        peers = clearest[courses.rois.plane[source]]
        if source not in peers or not courses.alike(source, ghost):
            continue
        with np.errstate(invalid="ignore", divide="ignore"):  # a trace may be constant
            likeness = np.corrcoef([courses.of(row) for row in (ghost, *peers)])[0, 1:]
        if likeness[peers == source][0] > np.fmax.reduce(likeness[peers != source], initial=0) + _MARGIN:
            moments = np.cov([courses.of(source), courses.light(source), courses.light(ghost)])
            shares.append(moments[0, 2] / moments[0, 1])
    return float(np.median(shares)) if len(shares) >= _FEWEST_GHOSTS else None
