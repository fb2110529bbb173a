"""The search for cells in the frames that have arrived. The functions here are jobs for the side process.

It is the search of ``process``, on the latest time bins of the registered frames.
"""

from collections import deque
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, ESTIMATED
from acimg.base.settings import Settings, UsedSettings
from acimg.base.short_floats import unpack
from acimg.base.tasks import Runner
from acimg.pipeline.live.cells import Cells, cells_from_images
from acimg.pipeline.live.reference import Reference, reference_from_frames
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE, SearchedMovie, segment
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.watching.bins import Bin
from acimg.stages.outputs import Registration
from acimg.stages.registration.brightness_steps import sudden_steps
from acimg.stages.registration.resample import count_windows
from acimg.stages.segmentation.given import GivenRois
from acimg.stages.traces.weights import RankedRois

FEWEST_BINS = 16
_MOST_BINS, _SPARING_BINS = 600, 100  # that are kept, and that are kept even of very large frames
_BIN_BYTES = 300 * 2**20  # for all planes together
_BASELINE_BINS = 120  # from which the cells' baselines start
_IN_VIEW = 0.9  # share of the frames, for a pixel to be searched
_SAME = 0.5  # share of the smaller outline that two outlines of one cell have in common
_LASTING = 20  # time bins for which a step in brightness must last
_QUICK = 5.0  # Hz, from which such a step can be told from activity
_ONE_THREAD = Runner(1)


@dataclass(frozen=True)
class FirstFrames:
    """What a search starts from."""

    functional: Array  # raw, as (planes, frames, y, x)
    structural: Array | None  # likewise, if the shifts are measured in that channel
    mask: Array | None
    given: list[GivenRois | None]  # each plane's ROIs, if the user supplies them


@dataclass(frozen=True)
class Addition:
    """The cells that a search adds to one plane."""

    plane: int
    ids: Array
    footprints: list[Footprint]
    cells: Cells | None  # all of the plane's, as the engine takes them


def used_settings(known: Provenance, reference: Reference) -> UsedSettings:
    """Return the settings with a value for each that the traces need."""
    known = known.settled("pixel_size", ASSUMED_PIXEL_SIZE, ASSUMED)
    return known.settled("dark_level", reference.dark_level, ESTIMATED).used


def start_search(first: FirstFrames, known: Provenance, size: int, kept: dict[Any, Any]) -> list[Reference]:
    """Return each plane's reference, and begin the search afresh with bins of ``size`` frames."""
    settings, (planes, _, height, width), others = known.settings, first.functional.shape, first.structural
    references = [
        reference_from_frames(frames, settings, None if others is None else others[n], first.mask)
        for n, frames in enumerate(first.functional)
    ]
    room = min(_BIN_BYTES, (settings.memory or np.inf) * 1e9 / 4) / planes
    bins = int(np.clip(room // (2 * height * width), _SPARING_BINS, _MOST_BINS))
    kept["searches"] = [
        _PlaneSearch(reference, given, settings, used_settings(known, reference), size, bins)
        for reference, given in zip(references, first.given, strict=True)
    ]
    return references


def add_bin(plane: int, latest: Bin, kept: dict[Any, Any]) -> None:
    kept["searches"][plane].add(latest)


def find_cells(kept: dict[Any, Any]) -> list[Addition]:
    """Search every plane, and return what is new. Ids count up from 0, over all planes and searches."""
    searches: list[_PlaneSearch] = kept["searches"]
    additions, next_id = [], sum(len(search.ids) for search in searches)
    for plane, search in enumerate(searches):
        if addition := search.run(plane, next_id):
            additions.append(addition)
            next_id += len(addition.ids)
    for addition in additions:  # only now, so that a search that fails hands out no id
        searches[addition.plane].known += addition.footprints
        searches[addition.plane].ids += addition.ids.tolist()
    return additions


class _PlaneSearch:
    """One plane's latest time bins, and the cells that have been handed out."""

    def __init__(
        self,
        reference: Reference,
        given: GivenRois | None,
        settings: Settings,
        used: UsedSettings,
        size: int,
        most_bins: int,
    ) -> None:
        self._reference, self._given, self._settings, self._used = reference, given, settings, used
        shape = reference.mean.shape
        self._held = np.empty((most_bins, *shape), np.uint16)
        self._store = BinnedMovie(Path(), shape, size, held=self._held, reference=reference.mean)
        self._bins: deque[Bin] = deque()  # without their images, which are packed in the store
        self._before: list[Footprint] = []
        self.known: list[Footprint] = []
        self.ids: list[int] = []

    def add(self, latest: Bin) -> None:
        if len(self._bins) == len(self._held):
            dropped = len(self._held) // 8
            for index in range(len(self._held) - dropped):  # one by one, or NumPy would first copy them all
                self._held[index] = self._held[index + dropped]
            for _ in range(dropped):
                self._bins.popleft()
        self._store.write(len(self._bins), latest.image)
        self._bins.append(replace(latest, image=latest.image[:0].copy()))

    def run(self, plane: int, first_id: int) -> Addition | None:
        if self._reference.featureless or len(self._bins) < FEWEST_BINS // 2 or (self._given and self.ids):
            return None
        if not (searched := self._searched()).registration.visible.any():
            return None
        found = segment(searched, None, self._settings, self._used.fs, self._given, _ONE_THREAD)
        rois, shape = RankedRois.of(found, self._settings.min_score), self._store.shape
        accepted = list(compress(rois.footprints, rois.accepted))
        # Two searches in a row must agree, or the chance finds of all searches would add up.
        before, self._before = accepted if self._given else self._before, accepted
        unknown = ~_among(rois.footprints, self.known, shape)
        if not (new := unknown & rois.accepted & _among(rois.footprints, before, shape)).any():
            return None
        footprints, ids = list(compress(rois.footprints, new)), first_id + np.arange(new.sum())
        all_ids = np.r_[self.ids, ids].astype(int)
        others, sure = unknown & ~new, np.ones(len(all_ids), bool)
        every = RankedRois(
            [*self.known, *footprints, *compress(rois.footprints, others)],
            np.r_[sure, rois.scores[others]],
            np.r_[sure, rois.accepted[others]],
        )
        used = self._used
        if np.isfinite(found.estimated_pixel_size):
            used = used.model_copy(update={"pixel_size": float(found.estimated_pixel_size)})
        images = self._images(range(len(self._bins))[-_BASELINE_BINS:])
        rows, size = np.arange(len(all_ids)), self._store.frames_per_bin
        cells = cells_from_images(self._reference, every, rows, all_ids, images, size, used)
        return Addition(plane, ids, footprints, cells)

    def _images(self, bins: range) -> Array:
        images = np.empty((len(bins), *self._store.shape), np.float32)
        unpack(self._held, np.array(bins), 0, 0, self._reference.mean, images)
        return images

    def _searched(self) -> SearchedMovie:
        """Return the bins as a recording of their own."""
        reference, size, bins = self._reference, self._store.frames_per_bin, range(len(self._bins))
        windows, light, structure = (
            np.concatenate([getattr(one, name) for one in self._bins])
            for name in ("windows", "light", "structure")
        )
        mean = np.zeros(self._store.shape)
        for index in bins:
            mean += self._images(bins[index : index + 1])[0] / len(bins)
        in_view = count_windows(windows, mean.shape) >= _IN_VIEW * len(windows)
        steps = sudden_steps(light, structure, _LASTING * size).of_gain
        registration = Registration(  # the search reads only the images, the dark level and the steps
            mean_image=mean.astype(np.float32),
            visible=reference.visible & in_view,
            dark_level=reference.dark_level,
            steps=steps if self._used.fs >= _QUICK else steps[:0],
            max_image=reference.mean,
            field=np.zeros((len(light), 1, 1, 2), np.float32),
            line_offset=reference.template.line_offset,
            flags=np.zeros(len(light), np.uint8),
            match=structure,
            live=np.array([0, mean.shape[0], 0, mean.shape[1]]),
            featureless=False,
            distortion=np.nan,
            likeness=np.full(1, np.nan),
            incomplete_frames=0,
        )
        return SearchedMovie(replace(self._store, counts=np.full(len(bins), size)), registration)


def _among(cells: list[Footprint], others: list[Footprint], shape: tuple[int, ...]) -> Array:
    """Return whether each of the ``cells`` is one of the ``others``."""
    ours, theirs = outline_matrix(cells, shape), outline_matrix(others, shape)
    both = (ours @ theirs.T).tocoo()
    smaller = np.minimum(ours.sum(axis=1)[both.row], theirs.sum(axis=1)[both.col])
    return np.isin(np.arange(len(cells)), both.row[both.data >= _SAME * smaller])
