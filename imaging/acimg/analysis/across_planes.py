"""Planes that lie closer than a soma is tall cut some cells twice."""

import numpy as np
from scipy import spatial

from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.stages.outputs import AutomaticTable

_APART = 0.5  # share of two ROIs' mean diameter; centres further apart are not one soma's
_DEEPEST = 35.0  # µm between two planes that can share a soma
_SAME = 0.8  # the noise-corrected correlation above which two traces are one cell's
_LEAST_SIGNAL = 0.5  # variance over that of the noise, below which a trace tells nothing
_BIN_SECONDS, _BIN_FRAMES = 0.5, 3  # at least, since the planes are not scanned at one time


def duplicates_across_planes(rois: AutomaticTable, dff: list[Rows], depths: Array, fs: float) -> Array:
    """For each ROI, the id of the clearest accepted one of the same cell in another plane, or -1.

    They share a place and a time course, so a silent cell is not recognised. ``rois`` runs through the
    planes, each of which has its ``dff`` and a depth in µm or NaN.
    """
    found, firsts = np.full(len(rois.roi), -1), np.searchsorted(rois.plane, np.arange(len(dff)))
    cells = np.flatnonzero(rois.accepted)
    cells = cells[np.argsort(-rois.snr[cells], kind="stable")]
    places, sizes, planes = np.c_[rois.y_um, rois.x_um][cells], rois.diameter_um[cells], rois.plane[cells]
    pairs = spatial.KDTree(places).query_pairs(_APART * sizes.max(initial=0), output_type="ndarray")
    one, other = pairs.T
    near = np.linalg.norm(places[one] - places[other], axis=1) < _APART * sizes[pairs].mean(axis=1)
    near &= (planes[one] != planes[other]) & ~(np.abs(depths[planes[one]] - depths[planes[other]]) > _DEEPEST)
    width = max(round(_BIN_SECONDS * fs), _BIN_FRAMES)

    def course(row: int) -> Array:
        trace = dff[rois.plane[row]][row - firsts[rois.plane[row]]]
        return np.asarray(trace[: len(trace) // width * width].reshape(-1, width).mean(axis=1, dtype=float))

    best: dict[int, int] = {}
    for better, worse in cells[pairs[near][np.lexsort(pairs[near].T)]].tolist():
        noise = rois.noise[[better, worse]] ** 2 / width
        if worse not in best and _alike(course(better), course(worse), noise):
            best[worse] = best.get(better, better)
    found[list(best)] = rois.roi[list(best.values())]
    return found


def _alike(one: Array, other: Array, noise: Array) -> bool:
    if len(one) < 8:
        return False
    moments = np.cov(one, other)
    signal = moments.diagonal() - noise
    return bool((signal > _LEAST_SIGNAL * noise).all() and moments[0, 1] > _SAME * np.sqrt(signal.prod()))
