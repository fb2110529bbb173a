"""Where tracked cells lie in a session that did not detect them."""

import numpy as np
from scipy import ndimage

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.matches import Matching
from acimg.analysis.tracking.warp import Warp
from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.geometry import zoomed
from acimg.base.numerics import Array

_IN_VIEW = 0.8  # share of the outline

_TAKEN = 0.5  # share of it under other cells from which its trace would be theirs


def undetected_cells(
    number: int, fields: list[Field], warps: list[Warp], matching: Matching, visible: Array
) -> tuple[list[int], list[Footprint]]:
    """The cells that session ``number`` lacks and has a clear view of, and their outlines in its pixels."""
    zoom = np.array(fields[number].zoom)
    recorded, visible = visible.shape, zoomed(visible, zoom) > 0.5
    own, every = fields[number], [footprint for field in fields for footprint in field.footprints]
    taken = outline_matrix(own.footprints, own.shape).sum(axis=0).reshape(own.shape) > 0
    cells, placed = [], []
    for cell in np.setdiff1d(matching.cell, matching.cell[matching.session == number]).tolist():
        row = min(np.flatnonzero(matching.cell == cell), key=lambda r: abs(matching.session[r] - number))
        whole = _carried(every[row], warps[matching.session[row]], warps[number])
        part = whole.within(own.shape)
        part = part.keeping(visible[part.y, part.x])
        if part.area >= max(_IN_VIEW * whole.area, 1) and taken[part.y, part.x].mean() < _TAKEN:
            taken[part.y, part.x] = True
            cells.append(cell)
            placed.append(part.zoomed(1 / zoom).within(recorded))
    return cells, placed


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
