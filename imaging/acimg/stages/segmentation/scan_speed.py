"""Tell from the shapes of the somata whether the scan slows down towards both ends of a line.

A resonant mirror swings like a sine. If pixels are even in time, the pixel at u, from -1 to 1 along the line,
shows the tissue at sin(u·θ) / sin(θ), where sin(θ) is the share of the swing that is recorded. A soma there
is 1 / cos(u·θ) times as wide as in the middle, and just as high.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.footprints import Pixels, bounds
from acimg.base.numerics import Array

_FEWEST = 15  # somata
_SIDE, _FEWEST_AT_SIDE = 0.5, 3  # u from which a soma lies at a side, and how many each side needs
_ANGLES = np.linspace(0.02, 1.45, 144)  # θ
_LEAST_SCATTER = 0.04  # of the logarithm of a soma's width over its height


@dataclass(frozen=True)
class Swing:
    """The sine that best explains how the somata widen towards both sides."""

    fill: float  # the share of the swing that is recorded
    widening: float  # a soma's width at the ends of a line over that in the middle
    error: float  # the largest error of a place along the line, in pixels
    clarity: float  # the widening in standard errors, at the side where it is less clear


def outline_shapes(pixels: Pixels, chosen: Array, visible: Array) -> tuple[Array, Array]:
    """Return the centres and the sides, both as (y, x), of the chosen outlines that no edge cuts."""
    if not chosen.any() or not visible.any():
        return np.zeros((0, 2)), np.zeros((0, 2))
    inner = Pixels(*(values[pixels.inside] for values in vars(pixels).values()))
    areas, (low, high) = np.bincount(inner.index), bounds(inner)
    centres, squares = (
        np.array([np.bincount(inner.index, axis.astype(float) ** n) / areas for axis in (inner.y, inner.x)]).T
        for n in (1, 2)
    )
    seen = np.array([np.flatnonzero(visible.any(axis=axis))[[0, -1]] for axis in (1, 0)])
    whole = chosen & ((low > seen[:, 0]) & (high < seen[:, 1])).all(axis=1)
    return centres[whole], 4 * np.sqrt(squares - centres**2 + 1 / 12)[whole]


def fit_swing(centres: Array, sides: Array, shape: tuple[int, ...]) -> Swing | None:
    """Return the swing that fits the somata's ``sides``, or None if too few lie at either side of the frame.

    A lens draws out somata away from the middle in every direction. What the somata gain in height towards
    the top and the bottom is therefore not counted as widening.
    """
    v, u = (2 * centres / (np.array(shape) - 1) - 1).T
    left, right = u < -_SIDE, u > _SIDE
    if len(u) < _FEWEST or min(left.sum(), right.sum(), (~left & ~right).sum()) < _FEWEST_AT_SIDE:
        return None
    ratios = np.log(sides[:, 1] / sides[:, 0])
    radial = (v * shape[0] / shape[1]) ** 2
    by_lens = np.linalg.lstsq(np.c_[np.ones(len(u)), u**2, -radial], ratios)[0][2]
    # The lens's share is uncertain in a low frame, which has no far top and bottom.
    ratios = ratios - max(by_lens, 0) * min(shape[0] / shape[1], 1) ** 2 * (u**2 - radial)
    curves = -np.log(np.cos(_ANGLES[:, None] * u))
    rests = ratios - curves
    rests -= np.median(rests, axis=1, keepdims=True)
    best = int(np.abs(rests).mean(axis=1).argmin())
    angle, scatter = _ANGLES[best], max(1.48 * float(np.median(np.abs(rests[best]))), _LEAST_SCATTER)
    tamed = curves[best] + rests[best].clip(-2.5 * scatter, 2.5 * scatter)  # merged somata are far too wide
    clarity = min(_slope_in_errors(u[half] ** 2, tamed[half], scatter) for half in (~left, ~right))
    line = np.linspace(0, 1, 101)
    error = (shape[1] - 1) / 2 * np.abs(np.sin(angle * line) / np.sin(angle) - line).max()
    return Swing(float(np.sin(angle)), float(1 / np.cos(angle)), float(error), clarity)


def _slope_in_errors(x: Array, y: Array, scatter: float) -> float:
    x = x - x.mean()
    return float(x @ y / np.linalg.norm(x) / scatter)
