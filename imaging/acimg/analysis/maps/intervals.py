"""How well the trials determine a cell's preferred value and tuning width: 95% intervals for both.

An interval holds the values of all bell-shaped curves that fit the cell's mean responses nearly as well as
the best one does. This is a profile of the quasi-likelihood, in which trials vary more where the cell
responds more. Resampling the trials would not do: three repeats that happen to agree look exact to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from acimg.analysis.maps.scales import Scale
from acimg.analysis.maps.tuning_curves import FWHM, has_opposite
from acimg.base.numerics import Array

WIDEST_RATIO = 4.0  # of the ends of a width's interval, beyond which the width is left out
_PARAMETERS = 4  # of a curve: its floor, height, centre and width
_SPARE_PER_FREEDOM = 8  # values without repeats tell little of the noise at the few that drive the cell
_RATIOS = np.geomspace(0.25, 256, 11)  # the variance that a response adds at the peak, over that at rest
_USUAL_RATIO, _RATIO_SPREAD = 8.0, 1.5  # a weak log-normal prior, which decides when there are few repeats


@dataclass(frozen=True)
class Repeats:
    """A summary of the cells' trials at each value. Each field is (cells, values)."""

    means: Array
    squares: Array  # the sum of the squared deviations from the mean
    counts: Array  # of trials, which may be 0

    @property
    def errors(self) -> Array:
        """The standard errors of the means, which are NaN without two trials."""
        return np.asarray(
            np.sqrt(self.squares / np.where(self.counts > 1, self.counts * (self.counts - 1), np.nan))
        )


@dataclass(frozen=True)
class Intervals:
    """The ends of each cell's intervals on the axis, as (cells, 2).

    An end that the data do not bound is infinite, or 0 for the lower end of a width. On a circle, the ends
    are not wrapped, so that the centre always lies between them.
    """

    centre: Array
    width: Array  # at half height


def tuning_intervals(
    repeats: Repeats, centres: Array, values: Array, scale: Scale, wanted: Array
) -> Intervals:
    """Return the 95% intervals of the ``wanted`` cells, and NaN for the others.

    ``values`` are those that were shown, on the axis. Each interval includes the cell's fitted centre.
    """
    places, sigmas, seconds = _candidates(values, scale)
    shapes = np.stack(np.meshgrid(places, sigmas, seconds, indexing="ij"), axis=-1)
    curves = _shapes_at(values, shapes.reshape(-1, 3), scale)
    found = Intervals(*np.full((2, len(centres), 2), np.nan))
    for cell in np.flatnonzero(wanted):
        seen = repeats.counts[cell] > 0
        summary = (column[cell, seen] for column in (repeats.means, repeats.squares, repeats.counts))
        fits = _plausible(curves[seen], *summary).reshape(shapes.shape[:3])
        by_place, by_width = np.asarray(fits.any(axis=(1, 2))), np.asarray(fits.any(axis=(0, 2)))
        if scale.kind == "circular":
            found.centre[cell] = _arc(places[by_place], centres[cell], places[1], scale.period)
        else:
            low, high = _ends(places, by_place)
            low, high = min(low, centres[cell]), max(high, centres[cell])
            first, last = values[seen][[0, -1]]
            found.centre[cell] = low if low >= first else -np.inf, high if high <= last else np.inf
        found.width[cell] = FWHM * np.exp(_ends(np.log(sigmas), by_width))
    return found


def bounded_width(width: Array, ends: Array) -> Array:
    """Return each width within its interval, or NaN if that interval is too long for it to mean anything."""
    return np.where(ends[:, 1] <= WIDEST_RATIO * ends[:, 0], np.clip(width, *ends.T), np.nan)


def _candidates(values: Array, scale: Scale) -> tuple[Array, Array, Array]:
    """Return the centres, standard deviations and opposite peaks of the curves that are tried.

    They reach beyond what the values can resolve, so that a cell's trials must rule out the extremes.
    """
    number, step = max(72, 2 * len(values)), np.median(np.diff(values))
    if scale.kind == "circular":
        places, span = np.arange(number) / number * scale.period, scale.period / 3
    else:
        beyond = (span := np.ptp(values)) * np.geomspace(1 / number, 0.5, 8)
        places = np.r_[
            values[0] - beyond[::-1], np.linspace(values[0], values[-1], number), values[-1] + beyond
        ]
    sigmas = np.geomspace(np.clip(step / 4, span / 160, span / 4), span, 32)
    return places, sigmas, np.linspace(0, 1, 5) if has_opposite(scale) else np.zeros(1)


def _shapes_at(values: Array, shapes: Array, scale: Scale) -> Array:
    """Return the curves of these ``shapes`` as (values, curves), each scaled to reach from 0 to 1.

    On a circle, a Gaussian's tails go on round it. Cutting them off would leave kinks, which are all that
    remains of two broad opposite peaks, and which noise can match.
    """
    centre, sigma, second = shapes.T
    apart, peaks = scale.wrapped(values[:, None] - centre), [(0.0, np.ones(1))]
    if scale.kind == "circular":
        halves = range(-4, 5, 1 if has_opposite(scale) else 2)
        peaks = [(half * scale.period / 2, second if half % 2 else np.ones(1)) for half in halves]
    curves = sum(height * np.exp(-0.5 * ((apart - place) / sigma) ** 2) for place, height in peaks)
    curves = curves - np.min(curves, axis=0)
    return np.asarray(curves / np.maximum(curves.max(axis=0), 1e-300), np.float32)


def _plausible(curves: Array, means: Array, squares: Array, counts: Array) -> Array:
    """Return a mask of the ``curves`` (values, curves) that one cell's trials do not rule out."""
    rest = np.percentile(means, 25)
    height, spare = max(means.max() - rest, 1e-12), len(means) - _PARAMETERS
    response = (means - rest) / height
    ratio, variance, freedom = _noise(response.clip(0), squares / height**2, counts - 1)
    misfit = _misfit(curves, response.astype(np.float32), counts.astype(np.float32), ratio)
    if spare > 0:  # means that scatter about the best curve by more than their errors widen the intervals
        variance, freedom = max(variance, misfit.min() / spare), max(freedom, spare / _SPARE_PER_FREEDOM)
    if freedom < 1:
        return np.ones(len(misfit), bool)
    return np.asarray(misfit <= misfit.min() + variance * stats.t.isf(0.025, freedom) ** 2)


def _noise(response: Array, squares: Array, freedoms: Array) -> tuple[float, float, float]:
    """Fit the variance of single trials as ``variance * (1 + ratio * response)``.

    Return the ratio, the variance, and the degrees of freedom at the values to which the cell responds.
    """
    if not (total := freedoms.sum()):
        return _USUAL_RATIO, 0.0, 0.0
    growth = 1 + _RATIOS[:, None] * response
    variances = np.maximum((squares / growth).sum(axis=1) / total, 1e-12)
    cost = total * np.log(variances) + np.log(growth) @ freedoms
    best = (cost + (np.log(_RATIOS / _USUAL_RATIO) / _RATIO_SPREAD) ** 2).argmin()
    freedom = (growth[best] @ freedoms) ** 2 / (growth[best] ** 2 @ freedoms)
    return float(_RATIOS[best]), float(variances[best]), float(freedom)


def _misfit(curves: Array, response: Array, counts: Array, ratio: float) -> Array:
    """Return the deviance of the mean responses from each curve, once its floor and height are fitted.

    Taking the variance two thirds of the way from a mean to the curve approximates the deviance closely.
    """
    weights = (counts / (1 + ratio * response.clip(0)))[:, None]
    for _ in range(2):
        total, weighted = weights.sum(axis=0), weights * curves
        curve_mean, mean = weighted.sum(axis=0) / total, response @ weights / total
        spread = np.einsum("vc,vc->c", weighted, curves) - total * curve_mean**2
        gain = ((response @ weighted - total * curve_mean * mean) / np.maximum(spread, 1e-6 * total)).clip(0)
        errors = (mean - gain * curve_mean) + gain * curves - response[:, None]
        weights = counts[:, None] / np.maximum(1 + ratio * response[:, None] + 2 / 3 * ratio * errors, 1)
    return np.asarray(np.einsum("vc,vc,vc->c", weights, errors, errors))


def _ends(grid: Array, inside: Array) -> tuple[float, float]:
    """Return the nearest points of the grid on either side of all that are ``inside``, or infinity."""
    edges, chosen = np.r_[-np.inf, grid, np.inf], np.flatnonzero(inside)
    return edges[chosen[0]], edges[chosen[-1] + 2]


def _arc(places: Array, centre: float, step: float, period: float) -> tuple[float, float]:
    """Return the shortest arc that holds the ``centre`` and the ``places``, and a ``step`` more."""
    ahead = np.r_[0, np.sort((places - centre) % period), period]
    gap = np.diff(ahead).argmax()
    if ahead[gap + 1] - ahead[gap] < 2.5 * step:
        return centre - period / 2, centre + period / 2
    return centre + ahead[gap + 1] - period - step, centre + ahead[gap] + step
