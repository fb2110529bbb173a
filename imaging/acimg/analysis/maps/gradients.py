"""How preferred values change with place: the plane through them, its test, and local scatter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import spatial, stats

from acimg.analysis.maps.scales import Scale
from acimg.base.numerics import Array

FEWEST_CELLS = 10
FEWEST_UNITS = 4  # fields or animals, for an interval over them
_FEWEST_NEIGHBOURS = 5
_MOST_TURNS = 1.5  # of a circular value, over the cells' extent
_BATCH = 100  # permutations at a time


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """The plane through preferred values. ``low`` and ``high`` bound 95% intervals."""

    slope: float  # in the axis's units per mm
    slope_low: float
    slope_high: float
    direction_deg: float  # the direction in which values rise, from x towards y
    direction_low: float  # NaN if the slope may be zero
    direction_high: float
    residual_sd: float  # of the values around the plane
    y_um: float  # the middle of the cells
    x_um: float


def fit_gradient(places: Array, axis: Array, units: Array, scale: Scale) -> Gradient:
    """Return the least-squares plane through the cells' values on the ``axis``.

    ``places`` is (cells, 2): y and x in mm. The intervals come from a jackknife, which leaves out each of the
    ``units`` in turn.
    """
    middle = places.mean(axis=0)
    design = np.c_[places - middle, np.ones(len(places))]
    axis = _unwrapped(design[:, :2], axis, scale) if scale.kind == "circular" else axis
    units = np.unique(units, return_inverse=True)[1]
    terms = np.zeros((number := units.max() + 1, 3, 4))
    np.add.at(terms, units, design[:, :, None] * np.c_[design, axis][:, None])
    sums = np.r_[[terms.sum(axis=0)], terms.sum(axis=0) - terms]
    fits = (np.linalg.pinv(sums[..., :3], 1e-10) @ sums[..., 3:])[..., 0]
    gradient, spread = fits[0, :2], np.cov(fits[1:, :2].T) * (number - 1) ** 2 / number
    slope, direction = float(np.hypot(*gradient)), float(np.arctan2(*gradient))
    along, across = (
        stats.t.ppf(0.975, number - 1) * np.sqrt(max(way @ spread @ way, 0))
        for way in (np.array([np.sin(angle), np.cos(angle)]) for angle in (direction, direction + np.pi / 2))
    )
    turn = np.degrees(np.arcsin(across / slope)) if max(along, across) < slope else np.nan
    direction = float(np.degrees(direction))
    return Gradient(
        slope=slope,
        slope_low=max(slope - along, 0),
        slope_high=slope + along,
        direction_deg=direction,
        direction_low=direction - turn,
        direction_high=direction + turn,
        residual_sd=float(np.sqrt(((axis - design @ fits[0]) ** 2).sum() / (len(axis) - 3))),
        y_um=1000 * middle[0],
        x_um=1000 * middle[1],
    )


def along_gradient(along: Array, axis: Array, slope: float, scale: Scale, line: Array) -> Array:
    """Return the values that a fitted gradient predicts at the positions ``line``.

    ``line`` and the cells' positions ``along`` the gradient are in µm, and ``slope`` is per mm.
    """
    middle = scale.unsummed(scale.summable(axis - slope * along / 1000).mean())
    return scale.value(middle + slope * line / 1000)


def _waves(places: Array) -> Array:
    """Gradients to try for a circular value, in turns per mm."""
    steps = np.linspace(-_MOST_TURNS, _MOST_TURNS, 19) / max(np.ptp(places, axis=0).max(), 1e-9)
    return np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)


def _unwrapped(places: Array, axis: Array, scale: Scale) -> Array:
    """Return circular values moved by whole periods, so that each lies nearest to the best plane."""
    waves = _waves(places)
    sums = np.exp(-2j * np.pi * waves @ places.T) @ scale.summable(axis)
    plane = scale.period * places @ waves[best := np.abs(sums).argmax()] + scale.unsummed(sums[best])
    return np.asarray(plane + scale.wrapped(axis - plane))


def gradient_p(
    places: Array, axis: Array, strata: Array, scale: Scale, permutations: int, seed: int
) -> float:
    """Return the permutation p-value of a gradient.

    Positions are shuffled only within ``strata``, so differences between strata count as no evidence.
    """
    strata, random = np.unique(strata, return_inverse=True)[1], np.random.default_rng(seed)
    order = np.argsort(strata, kind="stable")
    places, values, strata = places[order], scale.summable(axis[order]), strata[order]
    strength = _strength(places, strata, scale)
    observed, above = strength(values[:, None])[0], 1
    for first in range(0, permutations, _BATCH):
        draws = strata[:, None] + random.random((len(strata), min(_BATCH, permutations - first)))
        above += int((strength(values[draws.argsort(axis=0)]) >= observed * (1 - 1e-9) - 1e-12).sum())
    return above / (permutations + 1)


def _strength(places: Array, strata: Array, scale: Scale) -> Callable[[Array], Array]:
    """Return a function that scores how well the best gradient explains each column of (cells, draws)."""

    def centred(columns: Array) -> Array:
        sums = np.add.reduceat(columns, np.flatnonzero(np.diff(strata, prepend=-1)))
        return np.asarray(columns - (sums / np.bincount(strata)[:, None])[strata])

    if scale.kind == "circular":
        waves = centred(np.exp(-2j * np.pi * places @ _waves(places).T)).T
        return lambda values: np.asarray(np.abs(waves @ values).max(axis=0))
    basis, sizes, _ = np.linalg.svd(centred(places), full_matrices=False)
    return lambda values: np.asarray(((basis[:, sizes > 1e-9].T @ values) ** 2).sum(axis=0))


def local_scatter(places: Array, axis: Array, scale: Scale, radius: float) -> Array:
    """For each cell, the interquartile range of the values within ``radius``, or NaN if there are few."""
    scatter, tree = np.full(len(axis), np.nan), spatial.KDTree(places)
    for cell, place in enumerate(places):
        if len(near := axis[tree.query_ball_point(place, radius)]) >= _FEWEST_NEIGHBOURS:
            low, high = np.percentile(
                scale.wrapped(near - scale.unsummed(scale.summable(near).mean())), [25, 75]
            )
            scatter[cell] = high - low
    return scatter
