"""A result reduced to what its figures show. The report, the viewer and ``acimg.plot`` share this."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array, robust_sd
from acimg.base.origins import ASSUMED
from acimg.base.settings import UsedSettings
from acimg.base.smoothing import smooth
from acimg.pipeline.planes.spikes import spikes_of, why_no_spikes
from acimg.stages.misfit.over_time import LineMisfit, line_misfit
from acimg.stages.roi_table import PERSON, TWIN, RoiTable
from acimg.stages.segmentation.enhanced_image import enhanced
from acimg.stages.traces.events import Events, find_events
from acimg.store.results import Plane, Stored

DOUBTFUL = 0.25  # distance from the limit within which a score is worth a look
STATUSES = (
    "cell",
    "doubtful cell",
    "doubtful non-cell",
    "non-cell",
    "accepted in review",
    "rejected in review",
)
DISMISSED = "non-cell", "rejected in review"  # their outlines are hidden at first
_RATE_SECONDS = 0.25
_AXIAL_SECONDS = 0.2
_FASTEST_DECAY = 0.15  # s, of the light of many cells together
_FEWEST_FRAMES = 16
_MISFIT_COLUMNS = 600
MISFIT_LIMITS = 0.3, 1.0  # the ends of the colour scales, by time and by place
_SAMPLED = 100  # cells are enough to tell the bleaching


def scores(table: RoiTable) -> Array:
    """What each verdict rests on: a classifier's probability if it gave one, or else the automatic score."""
    return (
        table.score
        if table.probability is None
        else np.where(np.isnan(table.probability), table.score, table.probability)
    )


def certainty(table: RoiTable, min_score: float) -> Array:
    """Return each score's distance from the limit for acceptance, or 0 for a possible duplicate.

    Possible duplicates therefore come first in a review.
    """
    limit = min_score if table.probability is None else np.where(np.isnan(table.probability), min_score, 0.5)
    return np.where(np.char.find(table.flags, TWIN) >= 0, 0, np.abs(scores(table) - limit))


def statuses(table: RoiTable, min_score: float) -> Array:
    person, doubtful, cell = (
        table.decided_by == PERSON,
        certainty(table, min_score) < DOUBTFUL,
        table.accepted,
    )
    codes = np.select([person & cell, person, cell & doubtful, cell, doubtful], [4, 5, 1, 0, 2], 3)
    return np.asarray(np.array(STATUSES)[codes])


def summary_images(stored: Stored, plane: Plane) -> dict[str, Array]:
    """Return the plane's summary images by name, with the mean first."""
    registration, used = plane.registration, stored.settings
    images = {
        "enhanced": enhanced(plane.rimless_image, used.cell_diameter / np.array(used.pixel_sides)),
        "maximum": registration.max_image,
        "covariance": plane.segmentation.covariance_image,
    } | ({"structural": plane.structural.image} if plane.structural else {})
    return {"mean": registration.mean_image} | images


def events_in(stored: Stored, plane: Plane, dff: Array, *, clear_only: bool = False) -> Events:
    """Return the transients of one trace. The clear ones are found without the network, and far faster."""
    used, spikes = stored.settings, None
    if not (clear_only or used.target != "somata" or used.sign < 0 or why_no_spikes(stored)):
        spikes = spikes_of(stored, plane, dff[None])[0]
    good, starts = ~plane.bad_frames, plane.traces.block_starts
    return find_events(used.sign * dff, good, starts, used.fs, used.kinetics, spikes)


def calm_rate(stored: Stored, plane: Plane, rate: Array) -> Array:
    """Return the rate or the spikes smoothed within each block, since single frames are mostly noise."""
    sigma = max(_RATE_SECONDS * stored.settings.fs, 1)
    return np.concatenate(
        [
            smooth(np.ascontiguousarray(block), sigma)
            for block in np.split(rate, plane.traces.block_starts[1:])
        ]
    )


def unexplained_lines(plane: Plane, used: UsedSettings, indicator_origin: str) -> LineMisfit | None:
    """Return the light that activity cannot explain, or None for a result that has not measured it."""
    if (misfit := plane.registration.misfit) is None or (~plane.bad_frames).sum() < _FEWEST_FRAMES:
        return None
    # Transients often decay faster than the indicator's usual value, and an assumed one may be any.
    decay = _FASTEST_DECAY if indicator_origin == ASSUMED else min(used.tau / 3, _FASTEST_DECAY * 3)
    return line_misfit(
        misfit.light,
        ~plane.bad_frames,
        plane.time_s,
        plane.traces.block_starts,
        decay if used.sign > 0 else None,
    )


def calm_axial(plane: Plane) -> Array:
    return _calm(plane.axial, plane)


def axial_noise(plane: Plane) -> float:
    """Return the standard deviation that noise gives ``calm_axial``.

    Turning every other frame's sign cancels a change of focus once it is smoothed, but not the noise.
    """
    return float(robust_sd(_calm(plane.axial * (-1) ** np.arange(len(plane.axial)), plane)))


def _calm(values: Array, plane: Plane) -> Array:
    return smooth(np.nan_to_num(values), _AXIAL_SECONDS / np.median(np.diff(plane.time_s)))


@dataclass(frozen=True)
class TimeBins:
    """Even bins of real time. Those in gaps hold no frame."""

    start: float
    step: float
    filled: Array  # the bins that hold frames
    firsts: Array  # the first frame of each of those
    frames: Array  # and how many it has

    @classmethod
    def of(cls, time: Array, most: int, shortest: float = 0) -> "TimeBins":
        period = float(np.median(np.diff(time)))
        step = period * np.ceil(max(np.ptp(time) / (most - 1), shortest, period) / period - 1e-6)
        numbers = ((time - time[0] + period / 2) / step).astype(int)
        return cls(
            float(time[0] - period / 2),
            float(step),
            *np.unique(numbers, return_index=True, return_counts=True),
        )

    @property
    def ends(self) -> tuple[float, float]:
        return self.start, self.start + self.step * (int(self.filled[-1]) + 1)

    def means(self, traces: Array) -> Array:
        """Return the traces' means in the bins that hold frames, as (..., filled bins) from (..., frames)."""
        return np.asarray(np.add.reduceat(traces, self.firsts, axis=-1) / self.frames.astype(np.float32))

    def spread(self, means: Array) -> Array:
        """Return the ``means`` of the filled bins spread over all bins, with NaN in the empty ones."""
        whole = np.full((*means.shape[:-1], self.filled[-1] + 1), np.nan, np.float32)
        whole[..., self.filled] = means
        return whole


@dataclass(frozen=True)
class Unexplained:
    """The picture of what the model of the movie leaves. Both images are 0 where all is explained."""

    by_time: Array  # (bands of lines, time bins): the largest share of the light in each; NaN without frames
    times: tuple[float, float]  # of its left and right edges
    by_place: Array  # (blocks in y, blocks in x): the largest change in any period


def unexplained(stored: Stored, plane: Plane) -> Unexplained | None:
    """Return that picture, or None for a result that has not measured it."""
    lines, misfit = (
        unexplained_lines(plane, stored.settings, stored.origin("indicator")),
        plane.registration.misfit,
    )
    if lines is None or misfit is None:
        return None
    bins, light = (
        TimeBins.of(plane.time_s, _MISFIT_COLUMNS),
        np.where(plane.bad_frames[:, None], np.nan, lines.total),
    )
    highest, lowest = (pick.reduceat(light, bins.firsts).T for pick in (np.fmax, np.fmin))
    return Unexplained(
        bins.spread(np.where(highest > -lowest, highest, lowest)), bins.ends, misfit.places.max(axis=0)
    )


@dataclass(frozen=True)
class Bleaching:
    time: Array
    cells: Array  # their mean fluorescence, as a share of that at the start
    neuropil: Array

    @property
    def loss(self) -> float:
        """The share of the cells' fluorescence that is lost from the recording's first tenth to its last."""
        return 1 - _resting(self.cells[::-1])


def bleaching(plane: Plane) -> Bleaching | None:
    """Return the cells' mean fluorescence over time, or None without cells or absolute fluorescence."""
    rows = np.flatnonzero(plane.rois.accepted)
    if plane.traces.relative or not len(rows := rows[:: max(len(rows) // _SAMPLED, 1)]):
        return None
    bins = TimeBins.of(plane.time_s, 200, 1.0)
    cells, neuropil = (
        bins.means(traces[rows].mean(axis=0)) for traces in (plane.traces.f, plane.traces.f_neuropil)
    )
    if not _resting(cells) > 0 or len(cells) < 2:
        return None
    around = neuropil / _resting(neuropil) if _resting(neuropil) > 0 else np.full(len(cells), np.nan)
    return Bleaching(bins.means(plane.time_s), cells / _resting(cells), around)


def _resting(levels: Array) -> float:
    """Return the resting level of the first tenth: its lower quartile, which transients raise little."""
    return float(np.percentile(levels[: -(-len(levels) // 10)], 25))
