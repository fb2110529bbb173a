"""Small numerical tools that several stages share."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_MAD_TO_SD = 1.4826
_ENOUGH = 8000  # samples for a median


def row_quantiles(rows: Array, shares: tuple[float, ...]) -> Array:
    """Return each row's quantiles as (shares, rows), with the values that ``np.quantile`` gives.

    They are found one rank at a time, for which NumPy has a far faster way.
    """
    found, rows, done = [], np.array(rows, order="C"), 0
    for place in np.sort(shares) * (rows.shape[1] - 1):
        rows[:, done:].partition(int(place) - done, axis=1)
        low, done = rows[:, int(place)].copy(), int(place)
        high = rows[:, done + 1 :].min(axis=1) if place % 1 else low
        found.append(low + float(place % 1) * (high - low))
    return np.array(found)


def row_medians(rows: Array) -> Array:
    """Return the median of each row. That of a long row is taken from evenly spread samples."""
    return np.asarray(row_quantiles(rows[:, :: rows.shape[1] // _ENOUGH | 1], (0.5,))[0])


def robust_sd(values: Array, axis: int | None = None) -> Array:
    """The standard deviation that the median absolute deviation implies for Gaussian values."""
    deviation = np.abs(values - np.median(values, axis=axis, keepdims=True))
    return np.asarray(_MAD_TO_SD * np.median(deviation, axis=axis))


def even_edges(length: int, parts: int) -> Array:
    """The ``parts + 1`` borders that cut ``range(length)`` into nearly equal pieces."""
    return np.arange(parts + 1) * length // parts


def runs(labels: Array) -> list[slice]:
    """The stretches over which ``labels`` stay the same."""
    edges = [0, *((labels[1:] != labels[:-1]).nonzero()[0] + 1).tolist(), len(labels)]
    return [slice(a, b) for a, b in pairwise(edges) if a < b]


def block_mean(images: Array, factor: int) -> Array:
    """Average the last two axes over squares of ``factor`` pixels. A remainder is dropped."""
    if factor == 1:
        return images
    height, width = (n // factor * factor for n in images.shape[-2:])
    rows = sum(images[..., i:height:factor, :width] for i in range(factor))
    return np.asarray(sum(np.asarray(rows)[..., i::factor] for i in range(factor)) / factor**2)


def pearson(a: Array, b: Array) -> float:
    """The correlation of two arrays of one shape, or 0 if either is constant."""
    a, b = a.ravel() - a.mean(), b.ravel() - b.mean()
    scale = float(np.linalg.norm(a)) * float(np.linalg.norm(b))
    return float(a @ b) / scale if scale > 0 else 0.0
