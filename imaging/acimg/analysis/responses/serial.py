"""Tests that hold when the trials did not come in a random order.

Neighbouring trials are alike, because activity is slow and cells drift. If the labels come in blocks or in a
fixed order, that alone sets them apart, and shuffling them makes chance look smaller than it is. Such labels
change with a rhythm. So their effect is compared with what the same cell shows at neighbouring rhythms.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from acimg.base.numerics import Array

_SHUFFLES, _MOST_TRIALS = 200, 2000
_FORESEEABLE = 0.2  # share of the labels that follow from the one before, beyond chance
_COARSE = 6  # groups of neighbouring values
_NEIGHBOURS = 10  # rhythms from which the chance level at each rhythm is taken


def is_patterned(codes: Array) -> bool:
    """Return whether labels, numbered from 0 and in the order of time, tend to follow from the one before.

    They are also tried with neighbouring labels joined, since a sweep through values that never repeat is a
    pattern too.
    """
    first = np.asarray(codes[:_MOST_TRIALS], np.int64)
    return _is_patterned(first.tobytes()) or _is_patterned(_joined(first, _COARSE).tobytes())


def _joined(levels: Array, most: int) -> Array:
    kinds = levels.max(initial=0) + 1
    return np.asarray(levels * min(most, kinds) // kinds)


@lru_cache(32)
def _is_patterned(key: bytes) -> bool:
    codes, random = np.unique(np.frombuffer(key, np.int64), return_inverse=True)[1], np.random.default_rng(0)
    if len(codes) < 4:
        return False
    chance = np.array([_foreseen(random.permutation(codes)) for _ in range(_SHUFFLES)])
    seen = _foreseen(codes)
    return bool((chance >= seen).mean() < 0.01 and seen - chance.mean() > _FORESEEABLE * (1 - chance.mean()))


def _foreseen(codes: Array) -> float:
    """Return the share of the labels that are the most frequent successor of the label before them."""
    kinds = codes.max() + 1
    pairs, counts = np.unique(codes[:-1] * kinds + codes[1:], return_counts=True)
    return float(
        np.maximum.reduceat(counts, np.unique(pairs // kinds, return_index=True)[1]).sum() / counts.sum()
    )


def tuning_floor(scores: Array, levels: Array) -> Array:
    """Return the least p-value that each cell's tuning may get, given the order of the trials.

    ``scores`` is (windows, cells, trials) in the order of time, and ``levels`` numbers the trials' values
    from the lowest. For a random order it is zero.
    """
    if not is_patterned(levels):
        return np.zeros(scores.shape[1])
    return simes(np.array([serial_p(window, _joined(levels, max(len(levels) // 2, 2))) for window in scores]))


def simes(p: Array) -> Array:
    """Combine p-values over the first axis by Simes's method, which tests whether any null is false."""
    return np.asarray((np.sort(p, axis=0) * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0))


def serial_p(values: Array, codes: Array, weights: Array | None = None, *, trend: bool = True) -> Array:
    """Return each cell's p-value for a difference between labels, allowing for slow activity.

    ``values`` is (cells, trials) in the order of time, and ``codes`` numbers the trials' labels. With
    ``weights`` for the labels, their weighted sum is tested instead. With ``trend``, a steady drift through
    the session counts as no difference. This is an F test in the cosine transform over trials, with
    Satterthwaite's degrees of freedom.
    """
    model, tested = _bases(
        np.asarray(codes, np.int64).tobytes(), None if weights is None else tuple(weights.tolist()), trend
    )
    share, free = (tested**2).sum(axis=1), np.maximum(1 - (model**2).sum(axis=1), 0)
    if free.sum() < 0.5 or not tested.size:
        return np.ones(len(values))
    spectrum = fft.dct(values.astype(float), norm="ortho")
    left = (spectrum - spectrum @ model @ model.T) ** 2
    # Each rhythm's neighbours reach as far as it takes to find rhythms that the labels have left free.
    before = np.r_[0, np.cumsum(free)]
    low = np.clip(before[:-1] + (free - _NEIGHBOURS) / 2, 0, max(before[-1] - _NEIGHBOURS, 0))
    first = np.searchsorted(before, low + 1e-9, "right").clip(1, len(free)) - 1
    stop = np.searchsorted(before, low + _NEIGHBOURS - 1e-9).clip(first + 1, len(free))
    counted, sums = before[stop] - before[first], np.cumsum(np.pad(left, ((0, 0), (1, 0))), axis=1)
    power = np.maximum((sums[:, stop] - sums[:, first]) / counted, 1e-30)
    steps = np.bincount(np.r_[first, stop], np.r_[share / counted, -share / counted], len(free) + 1)
    drawn_on, expected = np.cumsum(steps)[:-1], power @ share
    above = expected**2 / (power**2 @ share)
    below = (power @ (drawn_on * free)) ** 2 / (power**2 @ (drawn_on**2 * free))
    return np.asarray(special.fdtrc(above, below, ((spectrum @ tested) ** 2).sum(axis=1) / expected))


@lru_cache(8)
def _bases(key: bytes, weights: tuple[float, ...] | None, trend: bool) -> tuple[Array, Array]:
    """Return orthonormal bases (rhythms, directions) of all that is fitted, and of its tested part."""
    codes = np.unique(np.frombuffer(key, np.int64), return_inverse=True)[1]
    members = np.eye(codes.max() + 1)[codes]
    steady = np.vander(np.linspace(-1, 1, len(codes)), 1 + trend)
    fitted = np.c_[steady, members[:, 1:]]
    model = np.linalg.qr(fitted)[0]
    if weights is None:
        tested = model[:, steady.shape[1] :]
    else:
        estimate = np.array(weights) @ np.linalg.pinv(np.c_[members, steady[:, :-1]])[: len(weights)]
        tested = estimate[:, None] / np.linalg.norm(estimate)
    return fft.dct(model, axis=0, norm="ortho"), fft.dct(tested, axis=0, norm="ortho")
