"""Decide which ROIs of aligned sessions are one cell.

Each nearby pair gets the log odds that it is one cell, from a model that is fitted to the pairs
themselves. Sessions are then assigned in turn to the cells of all others, until nothing changes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, sparse, spatial
from scipy.special import expit

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.warp import Warp
from acimg.base.numerics import Array

_NEAR = 2.0  # cell diameters within which pairs inform the model
_FURTHEST = 0.6  # the most cell diameters between the centres of one cell in two sessions
_SPREAD = (0.06, 0.25)  # limits to the scatter of one cell's centre
_TAIL = 6.0  # degrees of freedom of that scatter
_NEVER = -12.0  # log odds of a pair that is too far apart
_SHAPE_SAY = 2.0  # the most that shape may add to the log odds, or take from them
_PATCH = np.linspace(-0.8, 0.8, 13)
_ROUNDS = 6


@dataclass(frozen=True)
class Matching:
    """The cell that each ROI was assigned to, with one entry per ROI, session after session."""

    session: Array
    centres: Array  # in the common frame
    cell: Array
    score: Array  # the probability of its match, or of its having none


def match_cells(fields: list[Field], warps: list[Warp]) -> Matching:
    session = np.repeat(np.arange(len(fields)), [len(field.ids) for field in fields])
    centres = np.concatenate([warp(field.centres) for field, warp in zip(fields, warps, strict=True)])
    sizes = np.array(
        [f.diameter * np.sqrt(np.linalg.det(w.matrix)) for f, w in zip(fields, warps, strict=True)]
    )
    diameter = float(np.median(sizes[np.unique(session)] if len(session) else sizes))
    looks = np.concatenate([_looks(field, warp, diameter) for field, warp in zip(fields, warps, strict=True)])
    a, b = spatial.KDTree(centres).query_pairs(_NEAR * diameter, output_type="ndarray").T
    distance, across = np.linalg.norm(centres[a] - centres[b], axis=1) / diameter, session[a] != session[b]
    a, b, distance, room = a[across], b[across], distance[across], _crowding(distance[~across])
    counts = np.bincount(session, minlength=len(fields))
    possible = np.triu(np.minimum.outer(counts, counts), 1).sum()
    unlike = np.log(1.02 - np.array([looks[i] @ looks[j] for i, j in zip(a, b, strict=True)]))
    odds = _log_odds(distance, unlike, possible, room) if len(a) else np.zeros(0)
    gains = sparse.csr_array((np.maximum(odds - _NEVER, 0), (a, b)), (len(session),) * 2)
    return Matching(session, centres, *_assign(sparse.csr_array(gains + gains.T), session))


def _looks(field: Field, warp: Warp, diameter: float) -> Array:
    """Return each footprint as a unit vector of samples around its centre, turned to the common frame."""
    grid = np.stack(np.meshgrid(_PATCH, _PATCH)).reshape(2, -1)
    offsets, looks = np.linalg.solve(warp.matrix, diameter * grid), np.zeros((len(field.ids), grid.shape[1]))
    for look, footprint in zip(looks, field.footprints, strict=True):
        corner, weights, _ = footprint.patch(margin=1)
        look[:] = ndimage.map_coordinates(weights, offsets + (footprint.centre - corner)[:, None], order=1)
    return np.asarray(looks / np.maximum(np.linalg.norm(looks, axis=1, keepdims=True), 1e-30))


def _crowding(distance: Array) -> float:
    """How often two cells of one session lie as close as a match would, relative to an even scatter."""
    expected = (distance > _NEAR / 2).sum() * _FURTHEST**2 / (0.75 * _NEAR**2)
    return float(np.clip(((distance < _FURTHEST).sum() + 2) / (expected + 2), 0.25, 1))


def _log_odds(distance: Array, unlike: Array, possible: int, room: float) -> Array:
    """Return the log odds that each pair of ROIs is one cell, from their distance and their shapes.

    ``distance`` is in cell diameters. In the model, one cell's centres scatter with a heavy tail, and other
    cells lie about evenly.
    """
    even = max((distance > _NEAR / 2).sum(), 1) / (0.75 * np.pi * _NEAR**2)
    same, spread = (distance < 0.3).astype(float), 0.12
    for _ in range(20):
        trust = same * (_TAIL + 2) / (_TAIL + (distance / spread) ** 2)
        spread = float(np.clip(np.sqrt((trust @ distance**2 + 0.1) / (2 * same.sum() + 4)), *_SPREAD))
        density = (1 + (distance / spread) ** 2 / _TAIL) ** (-_TAIL / 2 - 1) / (2 * np.pi * spread**2)
        odds = np.log((same.sum() + 1) * density / (room * even))
        same = expit(odds) * (distance < _FURTHEST)
    # A match also spares both ROIs from having no partner, which is the rarer the more cells return.
    odds -= 2 * np.log(1 - min(same.sum() / possible, 0.7))
    if min(same.sum(), (1 - same).sum()) >= 20:
        means = [np.average(unlike, weights=weights) for weights in (same, 1 - same)]
        variance = np.mean(
            [np.average((unlike - m) ** 2, weights=w) for m, w in zip(means, (same, 1 - same), strict=True)]
        )
        slope = min(means[0] - means[1], 0) / max(variance, 1e-3)
        odds += np.clip(slope * (unlike - np.mean(means)), -_SHAPE_SAY, _SHAPE_SAY)
    return np.where(distance < _FURTHEST, odds, _NEVER)


def _assign(gains: sparse.csr_array, session: Array) -> tuple[Array, Array]:
    """Return each ROI's cell number, and the probability of that assignment.

    ``gains`` holds each pair's log odds above _NEVER. An ROI's log odds for a cell are the mean over that
    cell's ROIs.
    """
    cell, score, placed = np.arange(len(session)), np.ones(len(session)), np.zeros(len(session), bool)
    for _ in range(_ROUNDS):
        before = cell.copy()
        for number in np.unique(session):
            rows = np.flatnonzero(session == number)
            others, placed[rows] = np.flatnonzero(placed & (session != number)), True
            names, column, sizes = np.unique(cell[others], return_inverse=True, return_counts=True)
            members = sparse.csr_array((1 / sizes[column], (others, column)), (len(session), len(names)))
            chosen, score[rows] = _best_partners((gains[rows] @ members).toarray() + _NEVER)
            cell[rows] = cell.max() + 1 + np.arange(len(rows))
            cell[rows[chosen >= 0]] = names[chosen[chosen >= 0]]
        _, firsts, inverse = np.unique(cell, return_index=True, return_inverse=True)
        cell = np.argsort(np.argsort(firsts))[inverse]
        if np.array_equal(cell, before):
            break
    return cell, score


def _best_partners(odds: Array) -> tuple[Array, Array]:
    """Return the column assigned to each row of log odds, or -1, and the probability of that choice.

    The probability allows for the rivals of both the row and the column.
    """
    rows, columns = optimize.linear_sum_assignment(np.maximum(odds, 0), maximize=True)
    rows, columns = rows[odds[rows, columns] > 0], columns[odds[rows, columns] > 0]
    weights = np.exp(odds) * (odds > _NEVER + 1e-9)
    share = weights.copy()
    for _ in range(10):  # belief propagation on the assignment
        claim = weights / (1 + share.sum(axis=1, keepdims=True) - share)
        share = weights / (1 + claim.sum(axis=0) - claim)
    chosen, mine = np.full(len(odds), -1), np.ones(len(odds))
    chosen[rows], mine[rows] = columns, share[rows, columns]
    return chosen, mine / (1 + share.sum(axis=1))
