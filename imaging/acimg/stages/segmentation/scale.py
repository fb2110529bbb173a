"""Estimate the size of somata in pixels, for recordings that do not state their scale."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import equivalent_diameter
from acimg.stages.segmentation.score import judge
from acimg.stages.segmentation.tiles import Field, Tile, middle_tile

_GUESSES = (6.0, 10.0, 17.0, 29.0, 50.0)  # px
_SURE = 0.85  # score
_SEEN, _PLAIN = 0.8, 1.5  # evidence in the mean image, with and without activity
_LEAST_CELLS = 4


def estimate_diameter(field: Field, search: Callable[[list[Tile]], list[list[Candidate]]]) -> float | None:
    """The median diameter of clear somata in pixels, or None if there are too few.

    The middle of the field is searched for somata of several sizes. The size whose clear finds
    cover most of the image wins, since cut dendrites are many but small. Only finds that show in
    the mean image count, since patches of neuropil are large and round too.
    """
    guesses = [d for d in _GUESSES if 3 * d <= min(field.mean.shape)]
    tiles = [middle_tile(replace(field, diameter=d, somata=True, anatomy=True)) for d in guesses]
    found = [_clear_diameters(candidates) for candidates in search(tiles)]
    cover = [
        (d**2).sum() / tile.field.mean.size * (len(d) >= _LEAST_CELLS)
        for d, tile in zip(found, tiles, strict=True)
    ]
    if not any(cover):
        return None
    diameters = np.sort(found[int(np.argmax(cover))])
    return float(diameters[np.searchsorted(np.cumsum(diameters), diameters.sum() / 2)])


def _clear_diameters(candidates: list[Candidate]) -> Array:
    clear = [c for c in candidates if c.anatomy > (_SEEN if c.activity else _PLAIN)]
    clear = [c for c in clear if judge(c, somata=True).score > _SURE]
    return np.array([equivalent_diameter(c.footprint) for c in clear])
