"""Outline the one cell that a person points at."""

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.stages.segmentation.activity import LEAST_BINS, find_sources, least_energy
from acimg.stages.segmentation.anatomy import cleared
from acimg.stages.segmentation.outlines import Mean, outline_sources
from acimg.stages.segmentation.processes.joining import whole_processes
from acimg.stages.segmentation.score import judge
from acimg.stages.segmentation.sources import Source, grown
from acimg.stages.segmentation.tiles import Field, enlarged, field_pieces

_REACH = 4.0  # soma diameters around the point, so that neighbours and neuropil can be taken away
_SEED = 0.25  # soma diameters
_PLAUSIBLE = 0.1  # score of a source that may be a soma


def box_around(point: Array, field: Field) -> tuple[slice, slice]:
    reach, factor = round(_REACH * field.sides.max()), field.factor
    rows, columns = (
        slice(max(c - reach, 0) // factor * factor, min(c + reach, n) // factor * factor)
        for c, n in zip(np.rint(point).astype(int).tolist(), field.mean.shape, strict=True)
    )
    return rows, columns


def grow_cell(movie: Array, field: Field, point: Array) -> list[Footprint]:
    """Return the outlines that hold ``point``, the likeliest first. ``movie`` is as for ``segment_tile``.

    The pixels that covary with the point come first. A silent soma has none, and takes its outline
    from the image of the somata.
    """
    diameter, (mean, visible) = field.diameter / field.factor, field.reduced()
    y, x = np.minimum(np.rint(point).astype(int) // field.factor, np.array(mean.shape) - 1).tolist()
    if not visible[y, x]:
        return []
    if assemble := field.target.assemble:
        pieces = field_pieces(movie, field, (y, x))[0]
        either = *assemble(pieces, field.view), *whole_processes(pieces, field.view)
        found = (c.footprint for c in either if c.anatomy or c.activity >= 1)
        return [own for own in found if _holds(own, *np.rint(point).astype(int).tolist())]
    residual = field.residual(movie)
    still, least = field.seen_somata(), least_energy(movie.shape[2])
    sources = find_sources(residual, [soma.footprint for soma in still if soma.anatomy >= 1])[0]
    # A source that was too weak to be seeded by the search may still grow from the right place.
    if movie.shape[2] >= LEAST_BINS:
        sources += grown([Source(residual, y, x, max(_SEED * diameter, 1))], least)
    look = Mean.of(mean, visible)
    active = outline_sources(sources, residual, look, least)
    ranked = [(judge(c, field.target.tests).score, c.footprint) for c in active]
    ranked += [(_PLAUSIBLE, soma.footprint) for soma in cleared(still, residual, mean)]
    return [
        enlarged(footprint, field.factor).within(field.mean.shape)
        for _, footprint in sorted(ranked, key=lambda entry: -entry[0])
        if _holds(footprint, y, x)
    ]


def _holds(footprint: Footprint, y: int, x: int) -> bool:
    return bool((footprint.inside & (footprint.y == y) & (footprint.x == x)).any())
