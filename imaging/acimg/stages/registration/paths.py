"""The probable path of the tissue through a run of frames, from how well each frame fits at each shift.

This is a hidden Markov model. Its state is the shift, on a grid, and the pace at which that wanders. The pace
is inferred along with the shift, so many frames are pooled while the tissue rests, and few while it moves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from acimg.base.numerics import Array

_PACES = np.array([0.02, 0.12, 0.35, 0.8, 2.0, 8.0])  # px; the usual step from one frame to the next
_NEW_PACE = 0.005  # the chance, in each frame, that the pace is drawn anew
_JUMP = 0.0005  # and that the tissue jumps to any shift at all
_NEGLIGIBLE = 1e-12  # of a probability
_COARSE = 33  # most shifts along an axis of the first grid
_FINE, _SPACING = (28, 128), 0.5  # fewest and most along an axis of the second, and the px between them
_PLAUSIBLE = 0.1  # of the probability of a frame's best shift


@dataclass(frozen=True)
class TissuePath:
    shifts: Array  # (frames, 2): the expected ones, given all frames
    variance: Array  # (frames,) their expected squared error, in px squared


@dataclass(frozen=True)
class Axis:
    """The shifts that are considered along y or along x, in pixels."""

    shifts: Array  # evenly spaced
    centre: float  # the tissue stays around this shift
    spread: float  # with this standard deviation

    @property
    def spacing(self) -> float:
        return float(self.shifts[1] - self.shifts[0])

    @property
    def usual(self) -> Array:
        """The probability of each shift in a frame of which nothing is known."""
        density = np.exp(-0.5 * ((self.shifts - self.centre) / self.spread) ** 2) + _NEGLIGIBLE
        return np.asarray(density / density.sum())

    def steps(self) -> Array:
        """Return the chance of going from one shift to another within a frame, as (paces, from, to).

        The tissue diffuses, and is pulled back to the centre just enough to keep its spread.
        """
        up = self.usual[1:] / (self.usual[1:] + self.usual[:-1])
        rates = np.diag(up, 1) + np.diag(1 - up, -1)
        rates -= np.diag(rates.sum(axis=1))
        steps = linalg.expm(rates * (_PACES[:, None, None] / self.spacing) ** 2)
        return np.asarray(np.where(steps > _NEGLIGIBLE**0.5, steps, 0), np.float32)


def probable_path(fits: Array) -> TissuePath:
    """Return the shifts that are expected of some consecutive frames, and their errors.

    ``fits`` (frames, y, x) is each frame's log-likelihood at whole-pixel shifts, with no shift in the middle.
    It is 0 for a frame that tells nothing. A coarse grid of all shifts finds the range in which the tissue
    moves, and a fine grid then covers that range.
    """
    from scipy import interpolate  # it is slow to import, and few recordings need it

    whole = [np.arange(n) - n // 2 for n in fits.shape[1:]]
    dy, dx = (-(-len(shifts) // _COARSE) for shifts in whole)
    best = ndimage.maximum_filter(fits, (1, dy, dx))[:, dy // 2 :: dy, dx // 2 :: dx]
    coarse = [Axis(s[step // 2 :: step], 0, len(s) / 4) for s, step in zip(whole, (dy, dx), strict=True)]
    seen = np.flatnonzero(fits.any(axis=(1, 2))) if fits.any() else slice(None)
    rough = (chances[seen] for chances in shift_probabilities(best, coarse))
    fine = list(map(_narrowed, coarse, rough, whole))
    down, across = (
        interpolate.CubicSpline(shifts, np.eye(len(shifts)))(axis.shifts).astype(np.float32)
        for shifts, axis in zip(whole, fine, strict=True)
    )
    chances = shift_probabilities(down @ fits @ across.T, fine)
    means, variances = zip(*map(_moments, fine, chances), strict=True)
    return TissuePath(np.transpose(means), np.sum(variances, axis=0))


def shift_probabilities(fits: Array, axes: list[Axis]) -> tuple[Array, Array]:
    """Return the probability of each shift along y and along x, as (frames, shifts), given all frames.

    ``fits`` holds the log-likelihoods on the grid of the two ``axes``. The method is forward-backward.
    """
    likelihood = np.exp(
        np.maximum(fits - fits.max(axis=(1, 2), keepdims=True), np.log(_NEGLIGIBLE)), dtype=np.float32
    )
    down, across = (axis.steps() for axis in axes)
    up, back = (np.ascontiguousarray(steps.transpose(0, 2, 1)) for steps in (down, across))
    paces, shape = len(_PACES), (len(_PACES), *fits.shape[1:])
    new_pace = ((1 - _NEW_PACE) * np.eye(paces) + _NEW_PACE / paces).astype(np.float32)
    jump = np.float32(_JUMP / np.prod(shape))

    def paced(state: Array) -> Array:
        return np.asarray(new_pace @ state.reshape(paces, -1)).reshape(shape)

    def observed(state: Array, t: int) -> Array:
        state = state * likelihood[t]
        return np.asarray(state / state.sum())

    fresh = np.broadcast_to(np.outer(axes[0].usual, axes[1].usual).astype(np.float32) / paces, shape)
    earlier = np.empty((len(fits), *shape), np.float32)
    for t in range(len(fits)):
        before = fresh if t == 0 else paced(up @ earlier[t - 1] @ across)
        earlier[t] = observed(before + jump, t)
    later, chances = np.ones(shape, np.float32), np.empty_like(likelihood)
    for t in reversed(range(len(fits))):
        chances[t] = (earlier[t] * later).sum(axis=0)
        later = down @ paced(observed(later, t)) @ back + jump
    chances /= chances.sum(axis=(1, 2), keepdims=True)
    return chances.sum(axis=2), chances.sum(axis=1)


def _narrowed(axis: Axis, chances: Array, whole: Array) -> Axis:
    """Return a fine axis over the shifts that are plausible for any frame, within the ``whole`` range."""
    plausible = axis.shifts[(chances > _PLAUSIBLE * chances.max(axis=1, keepdims=True)).any(axis=0)]
    first, last = np.clip(plausible[[0, -1]] + axis.spacing * np.array([-1.5, 1.5]), whole[0], whole[-1])
    shifts = np.linspace(first, last, int(np.clip((last - first) / _SPACING + 1, *_FINE)))
    means, variances = _moments(axis, chances)
    spread = np.sqrt(means.var() + variances.mean() + axis.spacing**2 / 12)
    return Axis(shifts, float(means.mean()), float(spread))


def _moments(axis: Axis, chances: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of each frame's shift along an axis.

    A peak that is too narrow for the grid is taken to be a Gaussian through its three highest points.
    """
    means = chances @ axis.shifts
    variances = (chances * (axis.shifts - means[:, None]) ** 2).sum(axis=1)
    peaks = chances.argmax(axis=1).clip(1, len(axis.shifts) - 2)
    before, peak, after = np.log(np.take_along_axis(chances, peaks[:, None] + [-1, 0, 1], 1) + 1e-30).T
    bend = np.maximum(2 * peak - before - after, 1)
    narrow = (variances < (axis.spacing / 2) ** 2) & (peak >= np.maximum(before, after))
    vertices = axis.shifts[peaks] + axis.spacing * (after - before) / (2 * bend)
    return np.where(narrow, vertices, means), np.where(narrow, axis.spacing**2 / bend, variances)
