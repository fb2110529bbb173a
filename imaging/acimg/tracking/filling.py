"""Traces at a tracked cell's place, in a session in which it was not detected."""

from typing import Any

import numpy as np
from scipy import ndimage

from acimg._numeric import Array
from acimg.footprints import Footprint, outline_matrix, shared_pixels
from acimg.pipeline.revisiting import retrace
from acimg.pipeline.runner import Runner
from acimg.results.stored import TRACES, Stored
from acimg.tracking.fields import Field
from acimg.tracking.matching import Matching
from acimg.tracking.warp import Warp

_IN_VIEW = 0.8  # share of the outline
_TAKEN = 0.5  # share of it under other cells from which its trace would be theirs
_ITSELF = 0.3  # intersection over union from which a rejected ROI is this cell


def fill_session(
    stored: Stored,
    plane: int,
    number: int,
    fields: list[Field],
    warps: list[Warp],
    matching: Matching,
    runner: Runner,
) -> dict[str, Any]:
    """``cell`` and the four traces, for the cells that session ``number`` lacks and has a clear view of."""
    own, base = fields[number], stored.planes[plane]
    every = [footprint for field in fields for footprint in field.footprints]
    taken = outline_matrix(own.footprints, own.shape).sum(axis=0).reshape(own.shape) > 0
    cells, placed = [], []
    for cell in np.setdiff1d(matching.cell, matching.cell[matching.session == number]):
        row = min(np.flatnonzero(matching.cell == cell), key=lambda r: abs(matching.session[r] - number))
        whole = _carried(every[row], warps[matching.session[row]], warps[number])
        part = whole.within(own.shape)
        part = part.keeping(base.registration["visible"][part.y, part.x])
        if part.area >= max(_IN_VIEW * whole.area, 1) and taken[part.y, part.x].mean() < _TAKEN:
            taken[part.y, part.x] = True
            cells.append(cell)
            placed.append(part)
    if not cells:
        return {"cell": np.zeros(0, int)} | dict.fromkeys(TRACES, np.zeros((0, len(base.time_s)), np.float32))
    _, rows, overlap = shared_pixels(placed, base.footprints, own.shape)
    kept = np.flatnonzero(
        base.rois["accepted"] | ~np.isin(np.arange(len(base.footprints)), rows[overlap >= _ITSELF])
    )
    footprints, scores = (
        [base.footprints[row] for row in kept] + placed,
        np.r_[base.rois["score"][kept], np.full(len(placed), 0.5)],
    )
    found = retrace(stored, plane, footprints, scores, len(kept) + np.arange(len(placed)), runner)
    return {"cell": np.array(cells)} | {name: found[name] for name in TRACES}


def _carried(footprint: Footprint, source: Warp, target: Warp) -> Footprint:
    moved = target.inverse(source(np.c_[footprint.y, footprint.x]))
    low, high = np.floor(moved.min(axis=0)).astype(int) - 1, np.ceil(moved.max(axis=0)).astype(int) + 2
    pixels: Array = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1)
    corner, weights, outline = footprint.patch(margin=1)
    places = (source.inverse(target(pixels.T)) - corner).T
    weight, cover = (
        ndimage.map_coordinates(image.astype(np.float32), places, order=1) for image in (weights, outline)
    )
    inside = cover >= 0.5
    y, x = pixels[:, inside]
    return Footprint(y, x, np.maximum(weight[inside] / cover[inside], 1e-3), np.ones(len(y), bool))
