"""Tell which ROIs belong to one axon or dendrite: those whose traces are the same but for scale and noise.

Noise is independent between frames, so it adds nothing to the product of one frame with the frames around it.
Such products give the correlation that two traces would have without noise, and its standard error.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import squareform

from acimg.base.numerics import Array
from acimg.base.rows import Rows

_NEAR_SECONDS = 0.15  # sigma of the frames around one frame
_WIDER = 8  # times that, the sigma of the slow changes that do not count
_MOST_SAMPLES = 20_000  # longer traces are averaged in bins
_ROWS = 64  # that are read at a time
_LEAST_Z = 5.0  # standard errors of a trace's signal, below which it resembles no other
# The distance between two traces is 1 minus their correlation.
_TOLERANCE = 0.12  # the distance that ROIs of one axon may have, beyond what noise explains
_FARTHEST = 0.3  # and that they may have at all
_ERRORS = 3.0  # standard errors that noise may explain
# Two sets of ROIs are different axons if they are this many times further apart than the ROIs within each.
_TIGHTER, _LEAST_TOLERANCE = 3.0, 0.02
_MIXED = 0.04  # the distance from a mixture of two other groups within which a trace is no axon's own
_FOLLOWING = 0.95  # the correlation with the neuropil above which an ROI may show nothing else
_OUTSHINING = 3.0  # unless it varies this many times as much, and so is what lights the neuropil


def find_groups(dff: Rows, f: Rows, neuropil: Rows, good: Array, fs: float, rows: Array) -> Array:
    """Return, for each of some ``rows`` of the traces, the first of those rows that is in its group.

    Only the ``good`` frames count.
    """
    groups, size = rows.copy(), max(int(_NEAR_SECONDS * fs / 2), -(-int(good.sum()) // _MOST_SAMPLES), 1)
    taps = _taps(max(_NEAR_SECONDS * fs / size, 1))
    if len(rows) < 2 or good.sum() // size < 2 * _WIDER:
        return groups
    kept, errors, traces = [], [], []
    for part in np.array_split(np.arange(len(rows)), -(-len(rows) // _ROWS)):
        own, light, around = (_binned(kind[rows[part]][:, good], size) for kind in (dff, f, neuropil))
        signal, z = _products(own, own, taps), _noise_of_products(own, taps)
        telling = (signal > _LEAST_Z * z) & ~_only_neuropil(light, around, taps)
        kept.append(part[telling])
        errors.append(z[telling] / signal[telling])
        traces.append(own[telling] / np.sqrt(signal[telling, None]))
    places, scaled = np.concatenate(kept), np.concatenate(traces)
    alike = scaled @ ndimage.correlate1d(scaled, taps, mode="wrap").T
    alike, error = (alike + alike.T) / 2, np.concatenate(errors)
    for members in _without_mixtures(_clusters(1 - alike, error), alike, error):
        groups[places[members]] = rows[places[members]].min()
    return groups


def _taps(sigma: float) -> Array:
    """Return the weights of the frames around one frame: near ones less far ones, and 0 for itself."""
    lags = np.arange(-round(3 * _WIDER * sigma), round(3 * _WIDER * sigma) + 1)
    near, far = (np.exp(-0.5 * (lags / width) ** 2) * (lags != 0) for width in (sigma, _WIDER * sigma))
    return np.asarray(near / near.sum() - far / far.sum())


def _binned(traces: Array, size: int) -> Array:
    means = traces[:, : traces.shape[1] // size * size].reshape(len(traces), -1, size).mean(axis=2)
    return np.asarray(np.nan_to_num(means - means.mean(axis=1, keepdims=True)), np.float32)


def _products(one: Array, other: Array, taps: Array) -> Array:
    """Return the covariance of the signals in each pair of rows, summed over time."""
    return np.asarray((one * ndimage.correlate1d(other, taps, mode="wrap")).sum(axis=1, dtype=float))


def _noise_of_products(traces: Array, taps: Array) -> Array:
    """Return the standard deviation that noise gives to the products of each row with itself."""
    variance = np.diff(traces, 2).var(axis=1, dtype=float) / 6
    return np.asarray(variance * np.sqrt(2 * traces.shape[1] * (taps @ taps)))


def _only_neuropil(light: Array, neuropil: Array, taps: Array) -> Array:
    """Return whether each ROI's light merely follows its neuropil, as that of all silent ROIs does."""
    own, around = (np.sqrt(_products(rows, rows, taps).clip(0)) for rows in (light, neuropil))
    return np.asarray(
        (_products(light, neuropil, taps) > _FOLLOWING * own * around) & (own < _OUTSHINING * around)
    )


def _clusters(distance: Array, errors: Array) -> list[list[int]]:
    """Return the sets of traces that are one signal. ``errors`` are those of their variances, as shares."""
    from scipy.cluster import hierarchy  # it is slow to import, and few recordings need it

    if len(errors) < 2:
        return []
    error = (errors[:, None] + errors) / 2
    weights = (1 - np.eye(len(errors))) / (error**2 + _LEAST_TOLERANCE**2)

    def mean(values: Array, one: list[int], other: list[int]) -> float:
        return float(np.average(values[np.ix_(one, other)], weights=weights[np.ix_(one, other)]))

    # Noise can make a distance too small, so one that is less sure is ranked as if it were larger.
    tree = hierarchy.linkage(squareform((distance + error).clip(0), checks=False), "average")
    sets, closed = [[row] for row in range(len(errors))], []
    for one, other in ((sets[a], sets[b]) for a, b in tree[:, :2].astype(int).tolist()):
        if one and other:
            apart, tolerance = mean(distance, one, other), _TOLERANCE
            if min(len(one), len(other)) > 1:
                within = max(mean(distance, own, own) for own in (one, other))
                tolerance = float(np.clip(_TIGHTER * within, _LEAST_TOLERANCE, _TOLERANCE))
            if apart <= min(tolerance + _ERRORS * mean(error, one, other), _FARTHEST):
                sets.append(one + other)
                continue
        closed += [own for own in (one, other) if own]
        sets.append([])
    return closed + [own for own in sets[-1:] if own]


def _without_mixtures(sets: list[list[int]], alike: Array, errors: Array) -> list[list[int]]:
    """Add each set whose trace is a mixture of those of two larger sets to the one that it is more like.

    Where boutons of two axons lie on top of each other, their ROI would otherwise pass for a third axon.
    """
    weights = np.zeros((len(sets), len(errors)))
    for own, members in zip(weights, sets, strict=True):
        own[members] = 1 / (errors[members] + _LEAST_TOLERANCE)
    weights /= weights.sum(axis=1, keepdims=True)
    between, error, sizes = (
        weights @ alike @ weights.T,
        weights @ errors,
        np.array([len(own) for own in sets]),
    )
    scale = np.sqrt(between.diagonal().clip(1e-6))
    between = between / np.outer(scale, scale)
    joined = [list(own) for own in sets]
    for row in np.argsort(sizes, kind="stable").tolist():
        if len(larger := np.flatnonzero(sizes > sizes[row])) < 2:
            break
        first = larger[between[row, larger].argmax()]
        near, others = between[row, first], larger[larger != first]
        overlap = between[first, others].clip(-0.99, 0.99)
        added = (between[row, others] - near * overlap).clip(0) ** 2 / (1 - overlap**2)
        apart = 1 - np.sqrt(near**2 + added.max())
        if near > 0 and apart <= min(_MIXED + error[row] + error[first], _TOLERANCE):
            joined[first] += joined[row]
            joined[row] = []
    return [own for own in joined if own]
