"""Learn from the recording itself how many cells its noise makes, and raise the threshold if need be.

The search is repeated on a copy of the residual in which every few lines have their time bins in an order
of their own. That copy has the recording's noise, however skewed, but no transient that spans a cell.
What the search finds in it is called a decoy.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.segmentation.activity import least_energy, occupied, weakest_sources
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import Mean, outline_sources
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.score import AT_LIMIT, Tests, judge
from acimg.stages.segmentation.sources import Source, given_back
from acimg.stages.segmentation.time_courses import energies_of, noise_of

_WEAK = 4.0  # times the least energy; weaker sources may be noise, so they are part of the copy
_LINES = 4  # that keep one order, since registration spreads a photon over neighbouring lines
_BAND = 3.0  # soma diameters; the copy of a large tile is made of bands of lines this high
_WHOLE = 128 * 128  # pixels; a larger tile is sampled, down to one band in _SPARSEST
_SPARSEST = 6
_ALLOWED = 0.05  # share of the ROIs found by activity that noise may be expected to have made
_FACTORS = np.geomspace(1, 4, 15)  # by which the threshold may be raised


@dataclass(frozen=True)
class Decoy:
    candidate: Candidate
    weight: float  # how many it stands for, since only a part of the field may have been searched


@dataclass(frozen=True)
class Controlled:
    """Candidates whose activity has been weighed against that of the decoys."""

    candidates: list[Candidate]
    expected_false: float  # how many of the accepted ones noise alone is expected to have made


def find_decoys(sources: list[Source], residual: Residual, mean: Array, share: float) -> list[Decoy]:
    """Return what the last rounds of the search find in a scrambled copy of a tile.

    ``sources`` are subtracted from ``residual``. ``share`` is the part of the tile that is not margin.
    """
    if not sources:  # which is also so where nothing was sought
        return []
    (height, width, bins), band = residual.movie.shape, _LINES * round(_BAND * residual.diameter / _LINES)
    every, least = int(np.clip(height * width // _WHOLE, 1, _SPARSEST)), least_energy(bins)
    rows = np.flatnonzero(np.arange(height) // band % every == min(every // 2, (height - 1) // band))
    sure = _sure(sources, least)
    with given_back(list(compress(sources, ~sure))):
        null = residual.lines(rows)
    # What a sure source leaves of its transients is no noise, and the real search drops it.
    taken = occupied(list(compress(sources, sure)), residual)[rows]
    random = np.random.default_rng(0)
    for first in range(0, len(rows), _LINES):
        lines = null.movie[first : first + _LINES]
        lines[:] = lines.take(random.permutation(bins), axis=2)
    look = Mean.of(mean[rows], null.visible)
    found = outline_sources(weakest_sources(null), null, look, least)
    return [
        Decoy(candidate, share * height / len(rows)) for candidate in found if not _lies_on(candidate, taken)
    ]


def _sure(sources: list[Source], least: float) -> Array:
    """Return which sources are strong even without their highest bin, which one flash could have made."""
    traces = np.array([source.trace for source in sources])
    whole = energies_of(traces, noise := noise_of(traces))
    traces[np.arange(len(traces)), traces.argmax(axis=1)] = 0
    rest = energies_of(traces, noise)
    return np.asarray([source.energy for source in sources] * rest >= _WEAK * least * whole)


def _lies_on(candidate: Candidate, pixels: Array) -> bool:
    footprint = candidate.footprint
    return bool(np.average(pixels[footprint.y, footprint.x], weights=footprint.weight) > 0.5)


def controlled(candidates: list[Candidate], decoys: list[Decoy], tests: Tests) -> Controlled:
    """Return the candidates with their activity divided by the least factor that leaves few decoys accepted.

    A soma that the image shows needs no activity, and stays as it is. One decoy alone may be a fluke.
    """

    def weakened(c: Candidate, factor: float) -> Candidate:
        return (
            c if c.anatomy >= 1 else replace(c, clarity=c.clarity / factor, activity=c.activity / factor**2)
        )

    def passes(c: Candidate, factor: float) -> bool:
        return judge(weakened(c, factor), tests).score >= AT_LIMIT

    for factor in _FACTORS.tolist():
        decoys = [decoy for decoy in decoys if passes(decoy.candidate, factor)]
        expected = sum(decoy.weight for decoy in decoys)
        active = (c for c in candidates if c.activity > 0)
        if len(decoys) < 2 or expected <= _ALLOWED * sum(passes(c, factor) for c in active):
            break
    return Controlled([weakened(c, factor) for c in candidates], expected)
