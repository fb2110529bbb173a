"""What a person needs in order to judge an ROI: its turn, its neighbours and its close-ups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, pearson
from acimg.formats.movies.recording import Movie
from acimg.pipeline.curation.edited_plane import EditedPlane
from acimg.pipeline.curation.ledger import Snapshot
from acimg.pipeline.derived.views import TimeBins, events_in
from acimg.pipeline.planes.raw_movie import average_frame
from acimg.stages.segmentation import drawn
from acimg.stages.traces.events import Events, event_matches
from acimg.stages.traces.shapes import DOUBTFUL_MATCH
from acimg.store.results import Stored

_NEAR = 5.0  # soma diameters
_MOST_NEIGHBOURS = 20
_CORRELATED = 0.4
_BIN_SECONDS = 0.5
_APART_SECONDS = 4.0
_MOST_BINS = 2000


@dataclass(frozen=True)
class Neighbour:
    roi: int
    correlation: float  # of dF/F in half-second bins
    overlap: float  # share of the smaller outline


@dataclass(frozen=True)
class Moment:
    """A transient that gets a close-up."""

    frame: int
    match: float | None = None  # with the ROI's shape, if that is so low that the light may be another's


def label_image(plane: EditedPlane, shown: Array, on_top: Array) -> Array:
    """Return an image of each pixel's ROI id plus 1, for the rows that ``shown`` marks.

    The rows ``on_top`` lie over the others. Otherwise small ROIs lie over large ones, so that none is hidden.
    """
    image = np.zeros(plane.base.shape, np.min_scalar_type(plane.ids.max(initial=256) + 1))
    rows, y, x = plane.outline_pixels
    rank = np.where(on_top, 2 * image.size, image.size) - np.bincount(rows, minlength=len(shown))
    order = np.flatnonzero(shown[rows])
    order = order[np.argsort(rank[rows[order]], kind="stable")]
    image[y[order], x[order]] = plane.ids[rows[order]] + 1
    return image


def rois_at(plane: EditedPlane, y: float, x: float) -> list[int]:
    rows, ys, xs = plane.outline_pixels
    return [int(roi) for roi in plane.ids[rows[(ys == round(y)) & (xs == round(x))]]]


def touches(now: Snapshot, roi: int, outline: Any) -> bool:
    """Whether an outline, given as for ``draw``, shares a pixel with an ROI."""
    new = drawn.outlined(outline, now.locate(roi)[0].base.shape)
    return not _pixel_set(new).isdisjoint(_pixel_set(now.footprint(roi)))


class Activity:
    """The ROIs' dF/F in time bins. Each is read once, unless an edit changes it."""

    def __init__(self, stored: Stored) -> None:
        self.bins = TimeBins.of(stored.planes[0].time_s, _MOST_BINS, _BIN_SECONDS / 2)
        self._known: dict[tuple[int, float], Array] = {}

    def of(self, now: Snapshot, rois: list[int]) -> Array:
        keys = [(roi, float(np.nan_to_num(now.table.noise[now.rows[roi]]))) for roi in rois]
        for key in set(keys) - self._known.keys():
            self._known[key] = self.bins.means(now.trace(key[0], "dff"))
        return np.array([self._known[key] for key in keys]).reshape(len(rois), len(self.bins.filled))


def neighbours(now: Snapshot, stored: Stored, roi: int) -> list[Neighbour]:
    """Return the ROIs that overlap this one, and the correlated ones nearby in any plane.

    The most correlated come first.
    """
    table, row = now.table, now.rows[roi]
    distance = np.hypot(table.y_um - table.y_um[row], table.x_um - table.x_um[row])
    reach = np.maximum(_NEAR * stored.settings.cell_diameter, table.diameter_um + table.diameter_um[row])
    near = [r for r in np.argsort(distance)[: _MOST_NEIGHBOURS + 1] if r != row and distance[r] <= reach[r]]
    width = _bin_frames(stored)
    activity, pixels = _binned(now.trace(roi, "dff"), width), _pixel_set(now.footprint(roi))
    found = []
    for other in table.roi[near].tolist():
        theirs = _pixel_set(now.footprint(other))
        shared = len(pixels & theirs) * (now.plane_of(other) == now.plane_of(roi))
        correlation = pearson(activity, _binned(now.trace(other, "dff"), width))
        if shared or correlation >= _CORRELATED:
            found.append(Neighbour(other, correlation, shared / min(len(pixels), len(theirs))))
    return sorted(found, key=lambda neighbour: -neighbour.correlation)


def matched_events(now: Snapshot, stored: Stored, roi: int) -> tuple[Events, Array]:
    """Return an ROI's events, and how well the light of each has the ROI's shape."""
    plane, row = now.locate(roi)
    events = events_in(stored, plane.base, plane.trace(row, "dff"))
    return events, event_matches(events, plane.match(row), stored.settings.fs)


def moments_to_show(now: Snapshot, stored: Stored, roi: int, number: int) -> list[Moment]:
    """Return an ROI's strongest transients, followed by its doubtful events, the largest first.

    Doubtful events take all places but the first if need be, which is left to compare them with.
    """
    events, match = matched_events(now, stored, roi)
    doubtful = np.flatnonzero(match < DOUBTFUL_MATCH)
    doubtful = doubtful[np.argsort(-events.amplitude[doubtful], kind="stable")]
    last = [Moment(int(events.peak[n]), float(match[n])) for n in doubtful]
    apart = _APART_SECONDS / 2 * stored.settings.fs
    frames = _strongest_frames(now.trace(roi, "dff"), stored, number + len(last))
    first = [Moment(frame) for frame in frames if not (np.abs(events.peak[doubtful] - frame) < apart).any()]
    return (first[: max(number - len(last), 1)] + last)[:number]


def _strongest_frames(dff: Array, stored: Stored, number: int) -> list[int]:
    """The frames at the peaks of the strongest transients, well apart from each other."""
    width = _bin_frames(stored)
    level = stored.settings.sign * _binned(dff, width)
    apart = max(round(_APART_SECONDS * stored.settings.fs / width), 1)
    frames: list[int] = []
    while len(frames) < number and np.isfinite(level).any():
        peak = int(np.nanargmax(level))
        frames.append(peak * width + width // 2)
        level[max(peak - apart, 0) : peak + apart + 1] = np.nan
    return frames


def close_up_box(footprint: Footprint, stored: Stored) -> tuple[slice, slice]:
    """A square around the ROI, moved into the field where it would reach beyond."""
    diameter, pixel = stored.settings.cell_diameter, np.array(stored.settings.pixel_sides)
    extent = (pixel * (np.ptp(footprint.y), np.ptp(footprint.x))).max()
    sides = np.rint((max(extent, diameter) + 1.5 * diameter) / pixel).astype(int)
    starts = np.maximum(np.minimum(np.rint(footprint.centre - sides / 2), stored.planes[0].shape - sides), 0)
    rows, columns = (slice(int(start), int(start + side)) for start, side in zip(starts, sides, strict=True))
    return rows, columns


def transient_image(stored: Stored, movie: Movie, plane: int, frame: int, box: tuple[slice, slice]) -> Array:
    """Return the mean of the half second around a frame less the mean image, smoothed, within ``box``."""
    base = stored.planes[plane]
    change = average_frame(movie, base, frame, _bin_frames(stored))[box] - base.registration.mean_image[box]
    sigma = 0.06 * stored.settings.cell_diameter / np.array(stored.settings.pixel_sides)
    return np.asarray(ndimage.gaussian_filter(change, sigma))


def _bin_frames(stored: Stored) -> int:
    return int(np.clip(round(_BIN_SECONDS * stored.settings.fs), 1, len(stored.planes[0].time_s) // 2))


def _binned(trace: Array, width: int) -> Array:
    whole = trace[: len(trace) // width * width].reshape(-1, width)
    return np.asarray(whole @ np.full(width, 1 / width, np.float32))


def _pixel_set(footprint: Footprint) -> set[tuple[int, int]]:
    return set(
        zip(footprint.y[footprint.inside].tolist(), footprint.x[footprint.inside].tolist(), strict=True)
    )
