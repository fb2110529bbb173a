"""Join the candidates from activity and from anatomy into one list without repeats."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import judge

_SAME = 0.45  # intersection over union of two outlines of one cell
_SOUND = 0.9  # score from which a source keeps its own outline
_COVERED = 0.4  # share of an anatomical outline under better ROIs at which it is dropped
_NESTED = 0.72  # share of the smaller of two outlines that lies in the larger
_CONCENTRIC = 0.5  # distance between centres, in radii
_OUTSHONE = 5.0  # ratio of their activities
_LISTED_SCORE = 0.1
_LISTED_ACTIVITY = 4.0  # clear sources are listed whatever their shape, so that they are demixed


def combine(active: list[Candidate], still: list[Candidate], shape: tuple[int, ...]) -> list[Candidate]:
    """Each soma once. Where both found it, it takes the outline that scores better."""
    active, still = list(active), _distinct(still, shape)
    union = overlaps(still, active, shape).toarray()
    areas = [np.array([c.footprint.area for c in group]) for group in (still, active)]
    union = union / np.maximum(areas[0][:, None] + areas[1] - union, 1)
    alone = []
    for i, soma in enumerate(still):
        if not active or union[i].max() < _SAME:
            alone.append(soma)
            continue
        j = int(union[i].argmax())
        union[:, j] = 0
        if judge(soma, somata=True).score < 0.25:
            continue
        source = replace(active[j], anatomy=soma.anatomy)
        sound = _SOUND if soma.darkness < 0 else 0.5  # a ring's outline is less sure than a disc's
        if judge(source, somata=True).score < min(judge(soma, somata=True).score, sound):
            source = replace(soma, activity=source.activity)
        active[j] = source
    taken = np.zeros(shape, bool)
    for candidate in active:
        if judge(candidate, somata=True).score >= 0.5:
            taken[_inside(candidate)] = True
    return active + [soma for soma in alone if taken[_inside(soma)].mean() < _COVERED]


def _distinct(still: list[Candidate], shape: tuple[int, ...]) -> list[Candidate]:
    """The best first, without those that reach far into a better one."""
    taken, kept = np.zeros(shape, bool), []
    for soma in sorted(still, key=lambda c: -judge(c, somata=True).score):
        # A bright neighbour lends a dark spot beside it a false rim.
        if taken[_inside(soma)].mean() < (_COVERED if soma.darkness < 0 else _COVERED / 2):
            kept.append(soma)
            taken[_inside(soma)] = True
    return kept


def without_leftovers(candidates: list[Candidate], shape: tuple[int, ...]) -> list[Candidate]:
    """Drop a source that lies within, or around, a soma that is far more active.

    A footprint never describes a bright cell exactly, and what it misses looks like a source.
    """
    if not candidates:
        return []
    common = sparse.coo_array(overlaps(candidates, candidates, shape))
    area = np.array([c.footprint.area for c in candidates])
    activity = np.array([c.activity for c in candidates])
    soma = np.array([judge(c, somata=True).score >= 0.5 for c in candidates])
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


def worth_listing(candidate: Candidate, *, somata: bool) -> bool:
    """Clear non-cells are listed only if they are sharp sources. The rest stay part of the neuropil."""
    if judge(candidate, somata=somata).score >= _LISTED_SCORE:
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
