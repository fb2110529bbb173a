"""Two accepted outlines that share most of their pixels are one cell if they share their time course too.

Their own pixels tell, since shared ones would make any two alike.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import AT_LIMIT, judge, soma_tests
from acimg.stages.segmentation.time_courses import step_noise

_MOST = 0.5  # share of the smaller outline
_SAME, _DIFFERENT = 0.85, 0.5  # correlations, corrected for noise; between them, a person should look
_LEAST_SIGNAL = 0.3  # variance over that of the noise, below which a trace tells nothing


def without_duplicates(candidates: list[Candidate], movie: Array) -> list[Candidate]:
    """Return the candidates without the worse of any two that are one soma.

    ``movie`` is (y, x, bins), without the neuropil. Doubtful pairs stay, and are marked as ``twin``.
    """
    candidates = list(candidates)
    scores = np.array([judge(c, soma_tests).score for c in candidates])
    cells = [row for row in np.argsort(-scores, kind="stable").tolist() if scores[row] >= AT_LIMIT]
    outlines = outline_matrix([candidates[row].footprint for row in cells], movie.shape[:2])
    common, areas = sparse.coo_array(sparse.triu(outlines @ outlines.T, 1)), outlines.sum(axis=1)
    close = common.data > _MOST * np.minimum(areas[common.row], areas[common.col])
    pixels, dropped, twins = np.split(outlines.indices, outlines.indptr[1:-1]), set[int](), []
    for better, worse in sorted(zip(common.row[close], common.col[close], strict=True)):
        if cells[better] not in dropped:
            alike = _likeness(pixels[better], pixels[worse], movie.reshape(-1, movie.shape[2]))
            if alike >= _SAME:
                dropped.add(cells[worse])
                candidates[cells[better]] = _with_evidence(
                    candidates[cells[better]], candidates[cells[worse]]
                )
            twins += [] if alike < _DIFFERENT else [{cells[better], cells[worse]}]
    marked = set[int]().union(*(pair for pair in twins if not pair & dropped))
    return [replace(c, twin=row in marked) for row, c in enumerate(candidates) if row not in dropped]


def _with_evidence(kept: Candidate, other: Candidate) -> Candidate:
    return replace(
        kept, activity=max(kept.activity, other.activity), anatomy=max(kept.anatomy, other.anatomy)
    )


def _likeness(one: Array, other: Array, traces: Array) -> float:
    """Return the correlation, corrected for noise, between the time courses of two overlapping outlines.

    Shared pixels are left out, unless the smaller outline has few others. It is NaN if both are silent.
    """
    small, large = sorted((one, other), key=len)
    unshared = np.setdiff1d(small, large)
    parts = unshared if len(unshared) >= 0.2 * len(small) else small, np.setdiff1d(large, small)
    if len(parts[1]) < 0.1 * len(large):
        return 1.0
    a, b = (traces[part].mean(axis=0) for part in parts)
    noise = np.array([step_noise(a), step_noise(b)]) ** 2
    signal = np.array([a.var(), b.var()]) - noise
    if not (heard := signal > _LEAST_SIGNAL * noise).all():
        return 0.0 if heard.any() else np.nan
    return float(np.mean((a - a.mean()) * (b - b.mean())) / np.sqrt(signal.prod()))
