"""What a whole trace says about its cell: its noise, its resting level, and how it rises and falls.

The network sees only a few seconds at a time. This summary tells it how large and how long the cell's
transients are. The weights were fitted to these very numbers, so a change here needs a new fit.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array

_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)  # frames, over which changes of the trace are measured
_CHANGE_SHARES = np.array([0.02, 0.16, 0.5, 0.84, 0.98, 0.997])
_LEVEL_SHARES = np.array([0.1, 0.02, 0.3, 0.5, 0.75, 0.9, 0.99])  # the first is taken as the resting level
_LEVEL_SECONDS = 0.5  # over which the trace is averaged before its levels are taken
_LEAST_NOISE = 0.002  # dF/F per root Hz, which is less than that of any real recording
_LONGEST = 300.0  # s; few fitted recordings are longer, so greater lengths are not told apart
_STEP_PER_NOISE = 0.9539  # the median step of white noise with a standard deviation of 1
FEATURES = len(_WIDTHS) * (len(_CHANGE_SHARES) + 2) + 2 * (len(_LEVEL_SHARES) - 1) + 5


@dataclass(frozen=True)
class Summary:
    """One row per trace."""

    rest: Array  # the dF/F of the cell at rest
    noise: Array  # the standard deviation of the white noise in one frame
    spread: Array  # the root mean square of the trace about its resting level, with the noise
    evidence: Array  # that the trace is more than white noise, in standard deviations
    features: Array  # (traces, FEATURES), each roughly between -3 and 3


def summarise(dff: Array, known: Array, starts: Array, fs: float) -> Summary:
    """Return the summary of traces (traces, frames), from their ``known`` frames.

    No change is measured across an unknown frame, or across one of the ``starts`` of blocks.
    """
    known = np.insert(np.broadcast_to(known, dff.shape), starts[1:], False, axis=1)
    values = np.where(known, np.insert(dff, starts[1:], 0, axis=1), 0)
    counts = np.maximum(known.sum(axis=1), 1)
    sums, unknown = _running_sums(values, np.float64), _running_sums(~known, np.int32)

    def means(width: int, stride: int) -> Array:
        later, earlier = np.s_[:, width::stride], np.s_[:, :-width:stride]
        found = ((sums[later] - sums[earlier]) / width).astype(np.float32)
        found[unknown[later] != unknown[earlier]] = np.nan
        return np.asarray(found)

    def changes(width: int) -> Array:
        found, apart = means(width, max(width // 2, 1)), min(width, 2)
        return np.asarray(found[:, apart:] - found[:, :-apart])

    steps = changes(1)
    noise = _quantiles(np.abs(steps), np.array([0.5])) / _STEP_PER_NOISE
    noise = np.maximum(noise, _LEAST_NOISE * np.sqrt(fs)).astype(np.float32)
    width = max(min(round(_LEVEL_SECONDS * fs), dff.shape[1] // 4), 1)
    levels = _quantiles(means(width, max(width // 2, 1)), _LEVEL_SHARES)
    rest, above = levels[:, :1], levels[:, 1:] - levels[:, :1]
    power = np.square(np.where(known, values - rest, 0)).sum(axis=1, dtype=float) / counts
    spread = np.maximum(np.sqrt(power[:, None]), noise)
    parts = [
        *(_shape_of((steps if w == 1 else changes(w)) / (noise * (2 / w) ** 0.5)) for w in _WIDTHS),
        np.arcsinh(above * width**0.5 / noise) / 2,
        np.arcsinh(above / 0.2),
        np.full(noise.shape, np.log(fs / 15)),
        np.log(noise / (0.02 * np.sqrt(fs))),
        np.log(spread / 0.3),
        np.log(spread / noise),
        np.log(np.minimum(counts[:, None] / fs, _LONGEST) / 100),
    ]
    evidence = np.max([_against_noise(means(width, width)) for width in _WIDTHS[:6]], axis=0)
    return Summary(rest[:, 0], noise[:, 0], spread[:, 0], evidence, np.hstack(parts).astype(np.float32))


def _against_noise(means: Array) -> Array:
    """Return each row's skewness or its correlation of neighbours, whichever is larger as a z-score."""
    known = np.isfinite(means)
    counts, values = np.maximum(known.sum(axis=1), 1), np.where(known, means, 0)
    values = np.where(known, values - (values.sum(axis=1) / counts)[:, None], 0)
    squares = values * values
    power = squares.sum(axis=1) / counts + 1e-20
    alike = (values[:, 1:] * values[:, :-1]).sum(axis=1) / power
    skewed = (squares * values).sum(axis=1) / power**1.5 / 6**0.5
    return np.asarray(np.maximum(alike, skewed) / np.sqrt(counts))


def _running_sums(values: Array, dtype: type) -> Array:
    sums: Array = np.zeros((len(values), values.shape[1] + 1), dtype)
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums


def _shape_of(changes: Array) -> Array:
    """Return the quantiles, size and skewness of each row's changes, given in units of white noise."""
    known = np.isfinite(changes)
    values, counts = np.where(known, changes, 0), np.maximum(known.sum(axis=1), 1)
    squares = values * values
    power = squares.sum(axis=1) / counts + 0.05
    skew = (squares * values).sum(axis=1) / counts / power**1.5
    return np.column_stack(
        [np.arcsinh(_quantiles(changes, _CHANGE_SHARES)), np.log(power) / 2, np.arcsinh(skew)]
    )


def _quantiles(rows: Array, shares: Array) -> Array:
    """Return the quantiles (rows, shares) of each row without its NaNs, or zeros if it has nothing else."""
    if not rows.shape[1]:
        return np.zeros((len(rows), len(shares)), np.float32)
    last = np.maximum(np.isfinite(rows).sum(axis=1, keepdims=True) - 1, 0)
    found = np.take_along_axis(np.sort(rows, axis=1), np.rint(shares * last).astype(int), axis=1)
    return np.asarray(np.where(np.isfinite(found), found, 0))
