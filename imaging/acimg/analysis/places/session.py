"""All that is measured of one session's tuning, from its cells' activity and the signal's values."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acimg.analysis.places.curves import Activity, Binned, correlations, information
from acimg.analysis.places.decoding import Decoded, Decoder
from acimg.analysis.places.shifts import Shuffles
from acimg.analysis.places.visits import Visits
from acimg.analysis.responses.significance import adjusted
from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.rows import Rows

_CELLS = 32  # at a time
_MOST_ROWS = 100  # of a picture of the laps


@dataclass(frozen=True, kw_only=True)
class TuningRecipe:
    level: float  # the q-value up to which a cell is tuned
    min_explained: float  # the share of the variance that its curve must also explain
    permutations: int
    step_s: float  # between the moments that are decoded
    seed: int


@dataclass(frozen=True, kw_only=True)
class CellFields:
    """Each cell's tuning, with a row for each. All but ``tuned`` is NaN for a cell without a trace."""

    tuned: Array
    preferred: Array  # (cells, signals), like the next
    width: Array
    p: Array
    q: Array
    explained: Array  # the share of the held-out variance
    information_bits: Array
    shifted_bits: Array  # the mean information of shuffles
    stability: Array  # the correlation between the first and the second half
    mean: Array
    peak: Array
    curves: Array  # (cells, bins)
    halves: Array  # (cells, 2, bins): from the first, third... stretch, and from the others


@dataclass(frozen=True, kw_only=True)
class SessionFields:
    cells: CellFields
    occupancy_s: Array  # of each bin
    visited: Array  # the bins that have values
    course: Array  # (cells, rows, bins): the curves lap by lap, or else by stretch or by half
    laps: int  # 0 if the signal makes none
    decoded: Decoded


def session_fields(
    activity: Rows, visits: Visits, recipe: TuningRecipe, tell: Callable[[int, int], None] = lambda *_: None
) -> SessionFields | None:
    """Return the tuning of cells whose ``activity`` is (cells, all frames), with NaN where not measured.

    ``tell`` is called with the number of cells that are done, and the number of all. The result is None if
    no cell has a curve.
    """
    random = np.random.default_rng(recipe.seed)
    shuffles = Shuffles(visits, recipe.permutations, random)
    decoder, (rows, laps) = Decoder(visits, recipe.step_s), _course(visits)
    adders = [visits.adder(labels) for labels in (visits.stretches, visits.halves, rows)]
    parts, courses = [], []
    for first in range(0, len(activity), _CELLS):
        tell(first, len(activity))
        values = activity[first : first + _CELLS][:, visits.frames]
        some = Activity.of(values)
        by_stretch, by_half, by_row = (Binned.of(visits, adder, some) for adder in adders)
        parts.append(_measured(some, by_stretch, by_half, shuffles, decoder))
        courses.append(np.moveaxis(by_row.each(), -1, 0))
    tell(len(activity), len(activity))
    cells = concatenate(parts)
    if np.isnan(q := adjusted(cells.p)).all():
        return None
    return SessionFields(
        cells=replace(cells, q=q, tuned=(q <= recipe.level) & (cells.explained >= recipe.min_explained)),
        occupancy_s=visits.occupancy.astype(float) * visits.frame_s,
        visited=visits.visited,
        course=np.concatenate(courses),
        laps=laps,
        decoded=decoder.answer(shuffles, random),
    )


def _course(visits: Visits) -> tuple[Array, int]:
    """Return each frame's row in the picture of a cell over time, and the number of laps or 0."""
    if (laps := visits.laps()) is None:
        return (visits.stretches if len(visits.grid.axes) == 1 else visits.halves), 0
    number = int(laps[-1]) + 1
    return laps * min(number, _MOST_ROWS) // number, number


def _measured(
    activity: Activity, by_stretch: Binned, by_half: Binned, shuffles: Shuffles, decoder: Decoder
) -> CellFields:
    """Return the measures of some cells. Their ``q`` and ``tuned`` have to wait for all the others."""
    curves, explained = by_stretch.curves(), decoder.add(activity, by_stretch)
    known, tested = np.isfinite(curves), shuffles.test(activity, explained)
    preferred, width = by_stretch.visits.grid.peaks_and_widths(curves)
    bits = information(np.nan_to_num(curves).astype(float), by_stretch.counts.sum(axis=0) * known)[0]
    peak, blank = np.fmax.reduce(curves).astype(float), np.where(known.any(axis=0), 0, np.nan)
    return CellFields(
        tuned=np.zeros(len(blank), bool),
        preferred=preferred,
        width=width,
        p=tested.p + blank,
        q=blank,
        explained=explained + blank,
        information_bits=np.where(peak > 0, bits, np.nan),
        shifted_bits=np.where(peak > 0, tested.shifted_bits, np.nan),
        stability=correlations(by_half.curves(np.s_[:1], 0.5), by_half.curves(np.s_[1:], 0.5)),
        mean=activity.mean + blank,
        peak=peak,
        curves=curves.T,
        halves=np.stack([by_stretch.curves(np.s_[start::2], 0.5).T for start in (0, 1)], axis=1),
    )
