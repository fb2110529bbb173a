"""Join the candidates from activity and from anatomy into one list without repeats."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import AT_LIMIT, Tests, judge, soma_tests

_SAME = 0.45  # intersection over union of two outlines of one cell
_WITHIN = 0.3  # or of one that lies within the other
_SOUND, _CLEAR = 0.8, 25.0  # score and clarity from which a source keeps its own outline
_SURE = 1.6  # a soma's evidence
_COVERED = 0.4, 0.6  # share of a soma under active cells at which it is dropped: any, and a sure one
_NESTED = 0.72  # share of the smaller of two outlines that lies in the larger
_CONCENTRIC = 0.5  # distance between centres, in radii
_OUTSHONE = 5.0  # ratio of their activities
_LISTED_ANATOMY = 0.6  # fainter somata only lend support to a source
_LISTED_SCORE = 0.1
_LISTED_ACTIVITY = 4.0  # clear sources are listed whatever their shape, so that they are demixed


def combine(active: list[Candidate], still: list[Candidate], shape: tuple[int, ...]) -> list[Candidate]:
    """Return the candidates from activity and from the image, with each soma once.

    Where both found a soma, a clear source with a sound score keeps its outline.
    """
    active, common = list(active), sparse.coo_array(overlaps(still, active, shape))
    soma_area, source_area = (
        np.array([c.footprint.area for c in group])[rows]
        for group, rows in ((still, common.row), (active, common.col))
    )
    union = common.data / (soma_area + source_area - common.data)
    nested = common.data > _NESTED * np.minimum(soma_area, source_area)
    scores = np.array([judge(c, soma_tests).score for c in active])
    # A source that is a cell by itself, and only lies partly on a soma, is another one.
    same = (union >= _SAME) | (
        nested & (union >= _WITHIN) & ((scores[common.col] < AT_LIMIT) | (source_area > soma_area))
    )
    pairs: dict[int, int] = {}
    for i in np.flatnonzero(same)[np.argsort(-union[same], kind="stable")]:
        if (soma := int(common.row[i])) not in pairs and (source := int(common.col[i])) not in pairs.values():
            pairs[soma] = source
            active[source] = _joined(still[soma], active[source], whole=union[i] >= _SAME)
    taken = np.zeros(shape, bool)
    for candidate in active:
        if judge(candidate, soma_tests).score >= AT_LIMIT:
            taken[_inside(candidate)] = True
    alone = [soma for row, soma in enumerate(still) if row not in pairs and soma.anatomy >= _LISTED_ANATOMY]
    return active + [
        soma for soma in alone if taken[_inside(soma)].mean() < _COVERED[bool(soma.anatomy >= _SURE)]
    ]


def _joined(soma: Candidate, source: Candidate, *, whole: bool) -> Candidate:
    soma, source = replace(soma, activity=source.activity), replace(source, anatomy=soma.anatomy)
    seen, heard = (judge(c, soma_tests).score for c in (soma, source))
    sound = _SOUND if source.clarity >= _CLEAR else 1
    return soma if seen >= AT_LIMIT and (not whole or heard < min(seen, sound)) else source


def without_leftovers(candidates: list[Candidate], shape: tuple[int, ...]) -> list[Candidate]:
    """Drop a source that lies within, or around, a soma that is far more active.

    A footprint never describes a bright cell exactly, and what it misses looks like a source.
    """
    if not candidates:
        return []
    common = sparse.coo_array(overlaps(candidates, candidates, shape))
    area = np.array([c.footprint.area for c in candidates])
    activity = np.array([c.activity for c in candidates])
    soma = np.array([judge(c, soma_tests).score >= AT_LIMIT for c in candidates])
    weak, strong = common.row, common.col
    nested = common.data > _NESTED * np.minimum(area[weak], area[strong])
    centres = np.array([c.footprint.centre for c in candidates])
    concentric = (
        np.square(centres[weak] - centres[strong]).sum(axis=1) < _CONCENTRIC**2 * area[strong] / np.pi
    )
    similar = concentric | (common.data > _SAME * (area[weak] + area[strong] - common.data))
    outshone = activity[strong] > np.where(similar, 1, _OUTSHONE) * activity[weak]
    leftovers = set(weak[nested & outshone & soma[strong] & (activity[weak] > 0)].tolist())
    return [c for i, c in enumerate(candidates) if i not in leftovers]


def worth_listing(candidate: Candidate, tests: Tests) -> bool:
    """Return whether a candidate becomes an ROI. Otherwise it stays part of the neuropil.

    One that clearly fails the ``tests`` is listed only if it is a compact, active source.
    """
    if judge(candidate, tests).score >= _LISTED_SCORE:
        return True
    compact = candidate.size < 1.3 and candidate.containment > 0.5
    return compact and candidate.activity >= _LISTED_ACTIVITY


def without_repeats(candidates: list[Candidate], tiles: Array, shape: tuple[int, ...]) -> list[Candidate]:
    """Of two candidates that neighbouring tiles found at one place, keep the earlier."""
    common = sparse.coo_array(sparse.tril(overlaps(candidates, candidates, shape), -1))
    area = np.array([c.footprint.area for c in candidates])
    same = common.data / (area[common.row] + area[common.col] - common.data) > _SAME
    repeats = set(common.row[same & (tiles[common.row] != tiles[common.col])].tolist())
    return [c for i, c in enumerate(candidates) if i not in repeats]


def overlaps(one: list[Candidate], other: list[Candidate], shape: tuple[int, ...]) -> sparse.csr_array:
    """The number of pixels that each pair of outlines shares."""
    a, b = (outline_matrix([c.footprint for c in group], shape) for group in (one, other))
    return sparse.csr_array(a @ b.T)


def _inside(candidate: Candidate) -> tuple[Array, Array]:
    footprint = candidate.footprint
    return footprint.y[footprint.inside], footprint.x[footprint.inside]
