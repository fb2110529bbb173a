"""The test of tuning: each stretch of time is shifted in a circle against the signal, by its own amount.

One shift of the whole session would only move the fields of an animal that runs with a steady lap time.
Shifts that differ between stretches scatter them, and keep the trace's own bursts and slow changes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from acimg.analysis.places.curves import Activity, information, ratio
from acimg.analysis.places.visits import Visits, adding
from acimg.base.numerics import Array

_SHIFTS = 16  # of each stretch, of which the first is none. A shuffle takes one of them for each stretch.
_AGREEMENT = 0.01  # the p-value with which the stretches must agree for the information to count
_PLAINLY_EXPLAINED = 0.1  # the share of held-out variance that shows as well that a curve repeats
_VALUES = 2**19  # of shuffled curves at a time


@dataclass(frozen=True, kw_only=True)
class Tested:
    """The test's answer, with a row for each cell."""

    p: Array  # of the information, or of the agreement between the stretches if that fails and is larger
    shifted_bits: Array  # the mean information of the shuffled curves


class Shuffles:
    """Random shifts of one session's stretches. All its cells are tested with the same ones."""

    def __init__(self, visits: Visits, number: int, random: np.random.Generator) -> None:
        self._visits, stretches = visits, len(visits.spans)
        # (frames, shifts): the frame whose signal each frame is paired with
        self.partners = np.concatenate([_shifted(span, random) for span in visits.spans]).astype(np.int32)
        # (1 + shuffles, stretches): the shift that each shuffle takes. The first row is the data themselves.
        self.choices = random.integers(_SHIFTS, size=(1 + number, stretches))
        self.choices[0] = 0
        variants = visits.stretches[:, None] * _SHIFTS + np.arange(_SHIFTS)
        rows = stretches * _SHIFTS
        self._adder = adding(
            variants * visits.grid.size + visits.bins[self.partners], rows * visits.grid.size
        )
        self._chooser = sparse.csr_array(adding(np.arange(stretches) * _SHIFTS + self.choices, rows).T)

    def test(self, activity: Activity, explained: Array) -> Tested:
        """Return whether each cell's curve holds more information, and repeats better, than shuffled ones.

        Information alone is fooled by a cell that follows the speed: each slow spell puts many like frames
        into one bin, which a shift spreads out. The stretches then disagree about where those bins are.
        ``explained`` is the share of each cell's held-out variance that its curve explains.
        """
        visits, cells = self._visits, len(activity.mean)
        sums = (self._adder @ _without_trends(activity, visits)).reshape(-1, visits.grid.size, cells)
        # What each shift of each stretch adds to the curve
        terms = visits.grid.smoothed(sums)[:, visits.visited] / visits.support[visits.visited, None]
        occupancy, mean = visits.occupancy[visits.visited], activity.mean.clip(0)
        alone = self._chooser @ np.einsum("sbc,sbc,b->sc", terms, terms, occupancy)
        bits, level, together = np.empty((3, *alone.shape), np.float32)
        flat, size = np.ascontiguousarray(terms).reshape(len(terms), -1), max(_VALUES // terms[0].size, 1)
        for some in (np.s_[first : first + size] for first in range(0, len(alone), size)):
            curves = (self._chooser[some] @ flat).reshape(-1, *terms.shape[1:])
            together[some] = occupancy @ curves**2
            bits[some], level[some] = information(curves + mean, occupancy[:, None])
        p, agreement = p_values(bits * level), p_values(ratio(together, alone, 0))
        repeats = (agreement <= _AGREEMENT) | (explained >= _PLAINLY_EXPLAINED)
        p = np.where(repeats, p, np.maximum(p, agreement))
        return Tested(p=p, shifted_bits=bits[1:].mean(axis=0, dtype=float))


def p_values(scores: Array) -> Array:
    """Return the probability of the first row of scores (1 + shuffles, cells), or more, among the shuffles.

    A score beyond all shuffles is placed on a gamma distribution with their mean, spread and skewness.
    Otherwise, a few clearly tuned cells among thousands could never pass the correction for their number.
    """
    observed, shuffled = scores[0].astype(float), scores[1:].astype(float)
    reached, spread = (shuffled >= observed).sum(axis=0), shuffled.std(axis=0)
    p = (1 + reached) / len(scores)
    if (beyond := (reached == 0) & (spread > 0)).any():
        mean, spread = shuffled[:, beyond].mean(axis=0), spread[beyond]
        skew = (((shuffled[:, beyond] - mean) / spread) ** 3).mean(axis=0).clip(0.1)
        p[beyond] = np.minimum(p[beyond], stats.pearson3.sf(observed[beyond], skew, mean, spread))
    return np.asarray(p)


def _shifted(span: slice, random: np.random.Generator) -> Array:
    length = span.stop - span.start
    shifts = np.r_[0, random.integers(length, size=_SHIFTS - 1)]
    return np.asarray(span.start + (np.arange(length)[:, None] + shifts) % length)


def _without_trends(activity: Activity, visits: Visits) -> Array:
    """Return the activity less a straight line in each stretch, so that slow drift is not tested."""
    left = np.empty_like(activity.centred)
    for span in visits.spans:
        values, known = activity.centred[span], activity.known[span]
        time = np.linspace(-1, 1, len(values), dtype=np.float32)
        basis = np.stack([np.ones_like(time), time, time**2])
        (count, first, second), (total, moment) = basis @ known, basis[:2] @ values
        slope = ratio(count * moment - first * total, count * second - first**2 - 1e-4 * count**2, 0)
        left[span] = values - known * (
            basis[:2].T @ np.stack([ratio(total - slope * first, count, 0), slope])
        )
    return left
