"""Read the signal back from the cells, in each stretch of time with the curves of the other stretches."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acimg.analysis.places.curves import Activity, Binned, ratio
from acimg.analysis.places.shifts import Shuffles
from acimg.analysis.places.visits import Visits
from acimg.base.numerics import Array

_LEAST_TRUST = 0.01  # in a cell's curve, so that there is an answer even if no cell is tuned
_MOST_SHUFFLES = 1000
_PAIRINGS = 20  # of each answer with a random moment, for the error of chance


@dataclass(frozen=True, kw_only=True)
class Decoded:
    """The decoder's answers at regular moments of one session, and how good they are."""

    frames: Array  # of the moments
    true: Array  # (moments, signals)
    decoded: Array
    median_error: float  # as ``Grid.distances`` measures it
    chance_error: float  # the same against the values at random moments
    p: float  # of so small an error when each stretch is shifted in time
    errors_along: Array  # the median error of each signal
    chance_along: Array


class Decoder:
    """Adds up the evidence of a few cells at a time. It takes their noise to be Gaussian and independent."""

    def __init__(self, visits: Visits, step_s: float) -> None:
        self._visits, step = visits, max(round(step_s / visits.frame_s), 1)
        self._moments = np.arange(0, len(visits.frames), step)  # among the frames that are used
        self._averager = _triangles(visits, self._moments, step)
        self._evidence = np.zeros((len(self._moments), visits.grid.size), np.float32)
        self._measured = np.zeros(len(self._moments), bool)

    def add(self, activity: Activity, binned: Binned) -> Array:
        """Add some cells' evidence, and return the share of held-out variance that each one's curve explains.

        ``binned`` holds their sums by stretch.
        """
        visits, weight = self._visits, self._averager @ activity.known
        seen, known = ratio(self._averager @ activity.centred, weight, 0), (weight > 0).astype(np.float32)
        self._measured |= known.any(axis=1)
        missed, total = np.zeros((2, seen.shape[1]))
        for stretch in range(len(visits.spans)):
            held = visits.stretches[self._moments] == stretch
            mean, curves = _trained(binned, np.arange(len(visits.spans)) != stretch)
            change = (seen - mean) * known
            precision = ratio(known[~held].sum(axis=0), (change[~held] ** 2).sum(axis=0), 0)
            weighted = curves * precision
            self._evidence[held] += change[held] @ weighted.T - known[held] @ (weighted * curves).T / 2
            expected = curves[visits.bins[self._moments[held]]] * known[held]
            missed += ((change[held] - expected) ** 2).sum(axis=0)
            total += (change[held] ** 2).sum(axis=0)
        return 1 - ratio(missed, total)

    def answer(self, shuffles: Shuffles, random: np.random.Generator) -> Decoded:
        """Return the most likely value at each moment, and its error beside that of chance."""
        visits, grid, moments = self._visits, self._visits.grid, self._moments[self._measured]
        decoded = grid.peaks_and_widths(np.where(visits.visited, self._evidence[self._measured], np.nan).T)[0]
        true, stretches = visits.values[moments], visits.stretches[moments]
        errors = [
            np.median(grid.distances(decoded, visits.values[shuffles.partners[moments, choice[stretches]]]))
            for choice in shuffles.choices[: 1 + _MOST_SHUFFLES]
        ]
        unrelated = true[random.integers(len(true), size=(_PAIRINGS, len(true)))]
        return Decoded(
            frames=visits.frames[moments],
            true=true,
            decoded=decoded,
            median_error=float(errors[0]),
            chance_error=float(np.median(grid.distances(decoded, unrelated))),
            p=float(np.mean(np.array(errors) <= errors[0])),
            errors_along=np.median(np.abs(grid.differences(decoded, true)), axis=0),
            chance_along=np.median(np.abs(grid.differences(decoded, unrelated)), axis=(0, 1)),
        )


def _triangles(visits: Visits, moments: Array, step: int) -> sparse.csr_array:
    """Return weights (moments, frames) that fall to 0 at ``step`` frames, and stay within each stretch.

    The noise of a deconvolved trace nearly cancels under such weights, but not under a sharp window.
    """
    near = moments[:, None] + np.arange(1 - step, step)
    inside = (near >= 0) & (near < len(visits.frames))
    near = near.clip(0, len(visits.frames) - 1)
    weights = 1 - np.abs(visits.frames[near] - visits.frames[moments, None]) / step
    inside &= (weights > 0) & (visits.stretches[near] == visits.stretches[moments, None])
    places = inside.nonzero()[0], near[inside]
    return sparse.csr_array((weights[inside].astype(np.float32), places), (len(moments), len(visits.frames)))


def _trained(binned: Binned, used: Array) -> tuple[Array, Array]:
    """Return each cell's mean in the ``used`` stretches, and its curve (bins, cells) around that mean.

    A curve is flattened by the share of its variance that is noise, as the stretches' disagreement tells it.
    It is also flattened in bins that have few frames.
    """
    sums, counts = (values[used] for values in binned.smoothed)
    totals, frames = binned.sums[used].sum(axis=1), binned.counts[used].sum(axis=1)
    support = counts.sum(axis=0) + np.float32(max(binned.visits.min_time / binned.visits.frame_s, 1))
    terms = (sums - ratio(totals, frames, 0)[:, None] * counts) / support
    alone, together = (
        (support * part).sum(axis=0) for part in ((terms**2).sum(axis=0), terms.sum(axis=0) ** 2)
    )
    mean = ratio(totals.sum(axis=0), frames.sum(axis=0), 0)
    trust = (1 - ratio(alone, together, 1)).clip(_LEAST_TRUST)
    return mean, trust * (sums.sum(axis=0) - mean * counts.sum(axis=0)) / support
