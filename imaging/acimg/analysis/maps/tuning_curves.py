"""Is a cell tuned, and to what? Bell-shaped curves are matched to its single trials."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from acimg.analysis.maps.scales import Scale
from acimg.analysis.responses.serial import tuning_floor
from acimg.base.numerics import Array, robust_sd

FEWEST_VALUES = 3
_MOST_LEVELS = 64
FWHM = 2.3548  # standard deviations
_OPPOSITE = 0.0, 0.5, 0.9  # the response to the opposite direction, over that to the preferred one
_BLOCK = 2_000_000  # numbers at a time


@dataclass(frozen=True)
class Levels:
    """The distinct ``values`` on the axis, and in ``codes`` each trial's index among them."""

    values: Array
    codes: Array

    @classmethod
    def of(cls, axis: Array) -> "Levels":
        """Return the levels of the trials' values, rounded to an even grid if there are too many."""
        axis = np.round(axis, 9)
        if len(np.unique(axis)) > _MOST_LEVELS:
            step = np.ptp(axis) / (_MOST_LEVELS - 1)
            axis = axis.min() + np.rint((axis - axis.min()) / step) * step
        return cls(*np.unique(axis, return_inverse=True))

    @property
    def members(self) -> Array:
        return np.eye(len(self.values), dtype=np.float32)[self.codes]


@dataclass(frozen=True)
class CurveFit:
    """Each cell's best curve, in its clearest window."""

    centre: Array  # on the axis
    width: Array  # at half height
    window: Array  # the index of the clearest window
    response: Array  # at the peak
    r2: Array  # the share of the variance between values that the curve explains
    means: Array  # (cells, values): the mean responses themselves
    squares: Array  # (cells, values): the sums of the trials' squared deviations from those


def has_opposite(scale: Scale) -> bool:
    """Whether the values are directions, so that a cell may also respond opposite its preferred one."""
    return bool(np.isclose(scale.period, (360, 2 * np.pi), 1e-3).any())


def bells(values: Array, shapes: Array, scale: Scale) -> Array:
    """Return Gaussian curves of height 1 at the ``values``, as (curves, values).

    Each of the ``shapes`` (curves, 3) is a centre, a standard deviation, and the relative response to the
    opposite direction.
    """
    centre, sigma, second = shapes.T[..., None]
    curves = np.exp(-0.5 * (scale.wrapped(values - centre) / sigma) ** 2)
    if has_opposite(scale):
        curves += second * np.exp(-0.5 * (scale.wrapped(values - centre + scale.period / 2) / sigma) ** 2)
    return np.asarray(curves)


def _curves(levels: Levels, scale: Scale, centres: int, widths: int) -> tuple[Array, Array]:
    """Return candidate tuning curves as (curves, levels), and their shapes as (curves, 3).

    Each curve has a mean of zero and unit length over the trials. The shapes are those of ``bells``.
    """
    values, counts, circular = levels.values, np.bincount(levels.codes), scale.kind == "circular"
    span = scale.period / 3 if circular else np.ptp(values)
    narrowest = min(max(np.median(np.diff(values)) / 2, span / 40), span / 2)
    places = (
        np.arange(centres) / centres * scale.period
        if circular
        else np.linspace(values[0], values[-1], centres)
    )
    opposite = _OPPOSITE if has_opposite(scale) else (0,)
    shapes = np.array(list(product(places, np.geomspace(narrowest, span / 2, widths), opposite)))
    curves = bells(values, shapes, scale)
    seen = curves.max(axis=1) > 0.5  # a peak far from all tested values is a guess
    curves -= (curves @ counts / counts.sum())[:, None]
    curves /= np.maximum(np.sqrt(curves**2 @ counts), 1e-12)[:, None]
    return curves[seen].astype(np.float32), shapes[seen]


def _evidence(amplitudes: Array) -> Array:
    """Return the amplitudes as standardised scores of the evidence for an event in each trial.

    Most trials hold no event, so amplitudes within the noise count little. The largest are compressed.
    """
    centred = amplitudes - np.median(amplitudes, axis=-1, keepdims=True)
    noise = np.maximum(robust_sd(centred, -1), 1e-3 * centred.std(axis=-1) + 1e-20)[..., None]
    scores = np.arcsinh(np.logaddexp(0, 2 * (centred / noise - 1)) / 6)
    scores -= scores.mean(axis=-1, keepdims=True)
    return np.asarray(scores / np.maximum(scores.std(axis=-1, keepdims=True), 1e-6), np.float32)


def tuning_p(
    amplitudes: Array,
    levels: Levels,
    scale: Scale,
    permutations: int,
    seed: int,
    in_time: Array | None = None,
) -> Array:
    """Return each cell's permutation p-value for being tuned.

    ``amplitudes`` is (windows, cells, trials). The statistic is the best match over all windows and curves,
    and the null shuffles the trials' values. ``in_time`` sorts the trials by time. If their values then
    follow a pattern, the tuning must also stand out from the cell's slow activity.
    """
    scores, members, random = _evidence(amplitudes), levels.members, np.random.default_rng(seed)
    curves = _curves(levels, scale, min(2 * len(levels.values) - (scale.kind != "circular"), 24), 4)[0]
    windows, cells, trials = scores.shape

    def best(orders: Array) -> Array:
        sums = scores.reshape(-1, trials) @ members[orders.T].reshape(trials, -1)
        matches = curves @ sums.reshape(-1, curves.shape[1]).T
        return np.asarray(matches.max(axis=0).reshape(windows, cells, len(orders)).max(axis=0))

    observed, above = best(np.arange(trials)[None]), np.ones(cells)
    size = max(_BLOCK // max(windows * cells * len(curves), members.size), 1)
    for first in range(0, permutations, size):
        orders = random.permuted(np.tile(np.arange(trials), (min(size, permutations - first), 1)), axis=1)
        above += (best(orders) >= observed - 1e-4).sum(axis=1)
    floor = 0 if in_time is None else tuning_floor(scores[..., in_time], levels.codes[in_time])
    return np.asarray(np.maximum(above / (permutations + 1), floor))


def fit_tuning(amplitudes: Array, clarity: Array, kinds: Array, levels: Levels, scale: Scale) -> CurveFit:
    """Return each cell's best tuning curve, in the window in which its response is clearest.

    ``amplitudes`` is (windows, cells, trials). ``clarity`` holds the amplitudes of several possible time
    courses, in units of their noise, and ``kinds`` gives the window that each of those belongs to.
    """
    (curves, shapes), members = _curves(levels, scale, 120 + (scale.kind != "circular"), 12), levels.members
    counts, cells = members.sum(axis=0), np.arange(amplitudes.shape[1])
    first = (_evidence(amplitudes) @ members @ curves.T).max(axis=0).argmax(axis=1)
    window = kinds[(clarity @ members * curves[first]).sum(axis=2).argmax(axis=0)]
    in_window = amplitudes[window, cells]
    sums = (in_window - in_window.mean(axis=1, keepdims=True)) @ members
    best = (sums @ curves.T).argmax(axis=1)
    gain, means = (sums * curves[best]).sum(axis=1), in_window @ members / counts
    return CurveFit(
        centre=shapes[best, 0],
        width=FWHM * shapes[best, 1],
        window=window,
        response=in_window.mean(axis=1) + gain * curves[best].max(axis=1),
        r2=gain**2 / np.maximum((sums**2 / counts).sum(axis=1), 1e-30),
        means=means,
        squares=(in_window - means[:, levels.codes]) ** 2 @ members,
    )


def selectivity(means: Array, values: Array, scale: Scale) -> tuple[Array | None, Array | None]:
    """Return each cell's direction selectivity and orientation selectivity, from 0 to 1.

    Each is the length of the mean vector of the positive responses in ``means`` (cells, values). Both are
    None unless the values are angles. Orientations tell nothing of direction, whose selectivity is then NaN.
    """
    half = bool(np.isclose(scale.period, (180, np.pi), 1e-3).any())
    if not half and not has_opposite(scale):
        return None, None
    turns, positive = np.exp(2j * np.pi * values / scale.period), np.nan_to_num(np.maximum(means, 0))
    total = np.where(positive.any(axis=1), positive.sum(axis=1), np.nan)
    once, twice = (np.abs(positive @ turns**power) / total for power in (1, 2))
    return (np.nan * once, once) if half else (once, twice)
