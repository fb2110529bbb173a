"""The slow baseline of a binned time course: a piecewise linear curve that is fitted by least squares."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import AHEAD, LANES, filled, flat, load, load_until, prefetch, store, store_until, total

_KNOT_SECONDS = 45.0  # between the knots of the baseline
_MAX_KNOTS = 24
_NEW = 1e-6  # the length that a step must have beyond the other shapes, to count as another


class Drift(NamedTuple):
    """The shapes that a slow baseline is a sum of. Most are 0 in most bins, which makes the fit quick."""

    shapes: Array  # (shapes, bins), filled up with zeros to whole vectors
    spans: Array  # (shapes, 2): the start and the stop of the vectors in which each differs from 0
    solver: Array  # (shapes, shapes): the inverse of their products with each other, filled up likewise


def slow_drift(bins: int, bin_seconds: float, steps: tuple[int, ...] = ()) -> Drift:
    """Return the shapes of slow baselines over so many ``bins``, with sudden ``steps`` in some of them."""
    knots = int(np.clip(bins * bin_seconds / _KNOT_SECONDS + 1.5, 2, max(min(_MAX_KNOTS, bins // 12), 2)))
    shapes = np.maximum(1 - np.abs(np.linspace(0, knots - 1, bins)[:, None] - np.arange(knots)), 0)
    if steps:  # their shapes are made orthogonal to the others, so that the fit keeps its precision
        since = np.arange(bins)[:, None] - np.array(steps)
        sudden = np.c_[since == 0, since > 0].astype(float)
        beyond, lengths, _ = linalg.svd(
            sudden - shapes @ linalg.lstsq(shapes, sudden)[0], full_matrices=False
        )
        shapes = np.c_[shapes, beyond[:, lengths > _NEW]]
    used = shapes != 0
    spans = np.c_[used.argmax(axis=0) // LANES * LANES, bins - used[::-1].argmax(axis=0)]
    return Drift(_in_vectors(shapes.T), spans, _in_vectors(np.linalg.pinv(shapes.T @ shapes)))


def _in_vectors(rows: Array) -> Array:
    return np.ascontiguousarray(np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES))), np.float32)


@kernel
def room_for_amounts(drift: Drift) -> Array:
    """Return the array that ``subtract_drift`` works in."""
    return np.empty(drift.solver.shape[1], np.float32)


@kernel
def subtract_drift(drift: Drift, source: Array, scale: np.float32, target: Array, amounts: Array) -> None:
    """Fit the baseline of the trace ``source``, and subtract ``scale`` times that from ``target``.

    The two may be one array.
    """
    shapes, spans, solver = flat(drift.shapes), drift.spans, flat(drift.solver)
    bins, width = len(source), drift.shapes.shape[1]
    for k in range(len(spans)):
        products = filled(0.0)
        for t in range(spans[k, 0], spans[k, 1], LANES):
            prefetch(source, t + AHEAD)
            products += load(shapes, k * width + t) * load_until(source, t, bins)
        product = filled(scale * total(products))
        for i in range(0, len(amounts), LANES):
            earlier = load(amounts, i) if k else filled(0.0)
            store(amounts, i, earlier + product * load(solver, k * len(amounts) + i))
    for k in range(len(spans)):
        amount = filled(amounts[k])
        for t in range(spans[k, 0], spans[k, 1], LANES):
            if t + LANES <= bins:
                store(target, t, load(target, t) - amount * load(shapes, k * width + t))
            else:
                store_until(
                    target, t, bins, load_until(target, t, bins) - amount * load(shapes, k * width + t)
                )
