"""Measure the size of somata by their activity, for fields whose image does not show them well."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.segmentation.activity import least_energy, strongest_sources
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import Mean, outline_sources
from acimg.stages.segmentation.resolution import UNMEASURABLE, coarseness
from acimg.stages.segmentation.scale import disagree
from acimg.stages.segmentation.score import AT_LIMIT, judge, soma_tests
from acimg.stages.segmentation.somata import SomaSize
from acimg.stages.segmentation.tiles import Field

ReadTile = Callable[[tuple[slice, slice], int], Array]
"""Returns a box of the binned movie, reduced by a factor, as (y, x, bins)."""

_GUESSES = 4.0, 12.0  # px
_VIEW = 160  # reduced pixels a side, in the middle of the field
_ROUNDS = 6
_SETTLED = 1.1  # ratio of the measured diameter to the one that was sought
_CLEAR = 20.0  # clarity from which a source's size can be trusted
_MANY = (
    6.0  # somata in an image that settle their size; fewer are outvoted by this many times as many sources
)
_FEWEST = 4  # clear sources that pass as somata
_MOSTLY = 0.4  # their share of all clear sources, by weight; in a field of dendrites it is less


def needs_activity(seen: SomaSize | None, stated: float | None) -> bool:
    """Return whether neither the size ``seen`` in the image nor a ``stated`` one can be relied on.

    With coarse pixels the size is the only sign of a soma, so a stated diameter is not exact enough.
    """
    if stated and stated < UNMEASURABLE:
        return bool(seen)
    if stated and not coarseness(stated):
        return bool(seen and coarseness(seen.diameter))
    return seen is None or coarseness(seen.diameter) > 0 or seen.count < _MANY


def better_size(active: SomaSize | None, seen: SomaSize | None) -> bool:
    """Return whether the size that activity gives is to be taken in place of that ``seen`` in the image."""
    if active is None or seen is None:
        return active is not None
    return coarseness(seen.diameter) > 0 or active.count > _MANY * seen.count


def size_by_activity(read: ReadTile, field: Field, guess: float | None) -> SomaSize | None:
    """Return the typical size of the clearly active somata, or None if too few sources look like somata.

    Without a ``guess`` of their diameter, a small and a large one are tried, since a search for small somata
    takes large ones for neuropil. The size whose somata cover more of the field wins.
    """
    sizes = [_settled_size(read, field, start) for start in ((guess,) if guess else _GUESSES)]
    return max(filter(None, sizes), key=lambda size: size.count * size.diameter**2, default=None)


def _settled_size(read: ReadTile, field: Field, diameter: float) -> SomaSize | None:
    """Repeat the search at the size that it measures.

    Large and clear sources weigh most, since boutons and cut dendrites are many but small.
    """
    for _ in range(_ROUNDS):
        if 2 * diameter > min(field.mean.shape):
            return None
        if len(clear := _clear_sources(read, replace(field, diameter=diameter))) < _FEWEST:
            return None
        sizes, clarity = np.array([(c.size, c.clarity) for c in clear]).T
        weights = clarity * sizes**2
        typical = float(np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf"))
        diameter *= typical
        if not disagree(typical, 1, _SETTLED):
            scores = [judge(replace(c, size=c.size / typical), soma_tests).score for c in clear]
            somata = np.greater_equal(scores, AT_LIMIT)
            enough = somata.sum() >= _FEWEST and weights[somata].sum() >= _MOSTLY * weights.sum()
            return SomaSize(diameter, 1 / field.aspect, float(somata.sum())) if enough else None
    return None


def _clear_sources(read: ReadTile, field: Field) -> list[Candidate]:
    """Return the clearest sources in the middle of the field."""
    shape, factor = field.mean.shape, field.factor
    sides = [min(_VIEW, n // factor) * factor for n in shape]
    rows, columns = (slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True))
    part = field.cut((rows, columns))
    residual = part.residual(read((rows, columns), factor))
    least, look = least_energy(residual.movie.shape[2]), Mean.of(*part.reduced())
    found = outline_sources(strongest_sources(residual), residual, look, least)
    return [c for c in found if c.clarity >= _CLEAR]
