"""Do two sessions list the same cells in the same order? Their places and their activity can tell."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial, stats

from acimg.analysis.tracking.outputs import Matches, SessionFits, Tracks
from acimg.base.numerics import Array
from acimg.base.records import stack
from acimg.checks.same_rows import RowEvidence

FEWEST_PLACES = 8  # a fit of one field to another would lay fewer cells on any partners
_SHUFFLES = 1999
_MOST_SLIP, _SHORTEST_STRETCH = 3, 8  # rows
_CLEAR_SLIP = 5.0  # standard deviations
_SAME_FIELD = 0.9  # the share of rows in place from which two sessions are taken to show one field


@dataclass(frozen=True)
class RowTraits:
    """What each ROI of a session is like. All ROIs have a row, accepted or not."""

    places: Array  # (rows, 2) in pixels, or NaN
    planes: Array
    traces: dict[str, Array]  # properties of a cell's trace that tend to last, such as its noise
    responses: dict[str, Array]  # the mean response to each stimulus, or NaN


def row_evidence(first: RowTraits, others: list[RowTraits]) -> RowEvidence:
    """Return the evidence that each of the ``others`` has the rows of the ``first`` session."""
    found = []
    for other in others:
        one, two = _profiles(first, other)
        slip, row = _slip(one, two)
        numbers = {"rows": len(one), "in_place": _in_place(first, other), "p_alike": _p_alike(one, two)}
        numbers |= {"slip": slip, "slip_row": row}
        found.append(RowEvidence(**{name: np.array(value) for name, value in numbers.items()}))
    return stack(found)


def look_the_same(one: RowTraits, other: RowTraits) -> bool:
    """Whether two sessions with equally many rows clearly list the same cells. Places decide, if known."""
    if np.isfinite(one.places).all() and np.isfinite(other.places).all():
        return _in_place(one, other) >= _SAME_FIELD or np.array_equal(one.places, other.places)
    return _p_alike(*_profiles(one, other)) <= 1 / (_SHUFFLES + 1)


def _in_place(first: RowTraits, other: RowTraits) -> float:
    """Return the share of rows that have no nearer cell than their partner, after an affine fit per plane."""
    found = []
    for plane in np.unique(first.planes):
        target, places = (traits.places[first.planes == plane] for traits in (first, other))
        if len(places) < FEWEST_PLACES or not np.isfinite([target, places]).all():
            continue
        design, used = np.c_[places, np.ones(len(places))], np.ones(len(places), bool)
        for _ in range(6):  # each time without the rows that fit worst
            moved = design @ np.linalg.lstsq(design[used], target[used], rcond=None)[0]
            apart = np.linalg.norm(moved - target, axis=1)
            used = apart <= 1.5 * np.median(apart) + 1e-9
        nearest = spatial.KDTree(target).query(moved, 2)[0][:, 0]
        spacing = np.median(spatial.KDTree(target).query(target, 2)[0][:, 1])
        found.append(apart <= np.maximum(nearest, spacing / 2) + 1e-6)  # close neighbours may swap by jitter
    return float(np.concatenate(found).mean()) if found else np.nan


def _profiles(first: RowTraits, other: RowTraits) -> tuple[Array, Array]:
    """Return the traits that both sessions have as normal scores, each as (rows, traits).

    Any trend over the rows is removed, since many programs sort the cells of every field by their quality.
    """
    names = [name for name in first.traces if name in other.traces]
    stimuli = [name for name in first.responses if name in other.responses]
    rows, profiles = len(first.planes), []
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, rows), min(1 + rows // 10, 4)))[0]
    for traits in first, other:
        tuning = np.array([traits.responses[name] for name in stimuli]).reshape(-1, rows)
        tuning = (
            np.r_[tuning - tuning.mean(axis=0), tuning.mean(axis=0)[None]] if len(stimuli) > 1 else tuning
        )
        values = np.array([*(traits.traces[name] for name in names), *tuning]).reshape(-1, rows).T
        ranks = stats.rankdata(values, axis=0, nan_policy="omit")
        scores = np.nan_to_num(stats.norm.ppf(ranks / (np.isfinite(values).sum(axis=0) + 1)))
        scores[:, len(names) :] *= min(
            np.sqrt(4 / max(len(tuning), 1)), 1
        )  # so that many do not drown the rest
        profiles.append(scores - trend @ (trend.T @ scores))
    return profiles[0], profiles[1]


def _p_alike(one: Array, other: Array) -> float:
    if not one.any() or not other.any():
        return np.nan
    random, observed = np.random.default_rng(0), np.vdot(one, other)
    shuffled = np.array([np.vdot(one, random.permutation(other)) for _ in range(_SHUFFLES)])
    return float((1 + (shuffled >= observed - 1e-9).sum()) / (_SHUFFLES + 1))


def _slip(one: Array, other: Array) -> tuple[int, int]:
    """Return by how many rows a stretch of ``other`` has slipped, and its middle row, or else zeros.

    This is what dropping a cell from one list, and adding another further down, leaves behind.
    """
    rows, best = len(one), (_CLEAR_SLIP, 0, 0)
    one, other = (a / np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-12) for a in (one, other))
    spread = max(np.sqrt(np.vdot(one.T @ one, other.T @ other)) / rows, 1e-12)  # of unrelated rows' likeness
    stated = (one * other).sum(axis=1)
    lengths = np.unique(np.geomspace(_SHORTEST_STRETCH, rows, 16).round().astype(int))
    for slip in (n for n in range(-_MOST_SLIP, _MOST_SLIP + 1) if n):
        slipped = (one * np.roll(other, -slip, axis=0)).sum(axis=1)
        sums = np.c_[np.zeros(2), np.cumsum([slipped, stated], axis=1)]
        for length in lengths[(lengths >= _SHORTEST_STRETCH) & (lengths <= rows)]:
            moved, unmoved = (sums[:, length:] - sums[:, :-length]) / (spread * np.sqrt(length))
            gain = np.where(moved > 2 * unmoved, moved, 0)
            best = max(best, (gain.max(), slip, int(gain.argmax() + length // 2)))
    return best[1], best[2]


def tracks_by_row(cells: list[Array], planes: list[Array], evidence: RowEvidence) -> Tracks:
    """Return the tracks in which ROIs with one id are one cell.

    For each session, ``cells`` has the id, y and x of the accepted ROIs, and ``planes`` their planes.
    """
    (roi, y, x), plane = np.concatenate(cells).T, np.concatenate(planes)
    session = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    _, first, cell, found = np.unique(roi, return_index=True, return_inverse=True, return_counts=True)
    matches = Matches(
        cell=cell,
        session=session,
        roi=roi.astype(int),
        score=np.full(len(roi), np.nan),
        plane=plane,
        y=y[first][cell],
        x=x[first][cell],
        own_y=y,
        own_x=x,
    )
    pairs, rows, sizes = np.unique(np.c_[session, plane], axis=0, return_inverse=True, return_counts=True)
    unmeasured = "distance_px", "shift_y", "shift_x", "rotation_deg", "warp_px", "clarity"
    fits = SessionFits(
        session=pairs[:, 0],
        plane=pairs[:, 1],
        cells=sizes,
        in_view=sizes,
        matched=np.bincount(rows.ravel(), found[cell] > 1).astype(int),
        **dict.fromkeys(unmeasured, np.full(len(pairs), np.nan)),
    )
    nothing = np.zeros((len(cells), plane.max() + 1, 0, 0), np.float32)
    return Tracks(matches, fits, nothing, nothing.astype(np.int32), [], evidence)
