"""Decide when the template is built and when cells are sought, and take over what comes back."""

import contextlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from acimg.base.numerics import Array
from acimg.checks import live
from acimg.checks.finding import Finding
from acimg.pipeline.live.engine import Engine
from acimg.pipeline.planes.traces import trace_recipe
from acimg.pipeline.run.plane_input import PlaneInput
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.watching.beside import Beside
from acimg.pipeline.watching.bins import Bin
from acimg.pipeline.watching.notes import Notes
from acimg.pipeline.watching.search import (
    FEWEST_BINS,
    Addition,
    FirstFrames,
    add_bin,
    find_cells,
    start_search,
    used_settings,
)

_TEMPLATE, _BINNING, _SEARCH = (
    "Building the template",
    "Keeping frames for the search",
    "The search for cells",
)
_SAMPLE_SECONDS, _SAMPLE_FRAMES = 4.0, (24, 192)  # for the template; and the fewest and the most frames
_SAMPLE_BYTES = _WAITING_BYTES = 128 * 2**20
_PATIENCE = 3  # templates without structure, after which the user is told
_GROWTH, _BETWEEN = 0.25, (8, 40)  # a search waits for this share of new bins; the fewest and the most


@dataclass(frozen=True)
class Volume:
    """One raw frame of each plane, as (planes, y, x)."""

    functional: Array
    structural: Array | None


class Finder:
    """Gives an ``engine`` once a template has been built, and then adds cells to it."""

    def __init__(
        self,
        known: Provenance,
        inputs: list[PlaneInput],
        first: Volume,
        beside: Beside,
        notes: Notes,
        tell: Callable[[Finding], None],
    ) -> None:
        self._known, self._beside, self._notes, self._tell = known, beside, notes, tell
        self._mask, self._given = inputs[0].mask, [plane.given for plane in inputs]
        fewest, most = _SAMPLE_FRAMES
        most = min(most, max(_SAMPLE_BYTES // first.functional.nbytes, fewest))
        self._sample: deque[Volume] = deque(
            maxlen=int(np.clip(round(_SAMPLE_SECONDS * known.fs), fewest, most))
        )
        self._most_waiting = max(_WAITING_BYTES // (4 * first.functional[0].size), FEWEST_BINS)
        self._planes, self._failures, self._frames = len(first.functional), 0, 0
        self._bins, self._searched = 0, 0.0  # of all planes, and of each plane at the last search
        self.frames_per_bin = max(round(known.settings.bin_duration * known.fs), 1)
        self.engine: Engine | None = None

    def offer(self, volume: Volume, frames: int) -> None:
        """Take a frame for the template. ``frames`` is how many there have been."""
        self._frames = frames
        self._sample.append(volume)
        if len(self._sample) == self._sample.maxlen and not self._beside.waiting(_TEMPLATE):
            self._beside.submit(_TEMPLATE, partial(self._build, list(self._sample)), self._built)
            self._sample.clear()

    def _build(self, sample: list[Volume]) -> Engine | None:
        on_structural = self._known.settings.register_on == "structural"
        functional = np.stack([volume.functional for volume in sample], axis=1)
        others = [volume.structural for volume in sample if on_structural and volume.structural is not None]
        first = FirstFrames(functional, np.stack(others, axis=1) if others else None, self._mask, self._given)
        job = partial(start_search, first, self._known, self.frames_per_bin)
        references = self._beside.run(job)
        if all(reference.featureless for reference in references):
            return None
        return Engine(references, trace_recipe(used_settings(self._known, references[0])))

    def _built(self, engine: Engine | None) -> None:
        self.engine, self._bins, self._searched = engine, 0, 0.0
        self._failures += engine is None
        if engine:
            self._sample.clear()
        elif self._failures == _PATIENCE:
            self._tell(live.no_template(self._frames / self._known.fs))

    def start_again(self) -> None:
        """Give up the template unless it has cells, as when the user was still looking for the field."""
        if self.engine and not len(self.engine.ids) and not self._beside.waiting(_SEARCH):
            self.engine = None

    def add(self, plane: int, latest: Bin) -> None:
        """Hand over a time bin unless too many are waiting, and start a search if one is due."""
        beside = self._beside
        if self.engine is None or beside.waiting(_BINNING) >= self._most_waiting:
            return
        beside.submit(_BINNING, partial(beside.run, partial(add_bin, plane, latest)))
        self._bins += 1
        bins = self._bins / self._planes
        due = bins >= max(FEWEST_BINS, self._searched + np.clip(_GROWTH * self._searched, *_BETWEEN))
        if due and not beside.waiting(_SEARCH):
            self._searched = bins
            beside.submit(_SEARCH, partial(self._search, self.engine), self._adopt)

    def _search(self, engine: Engine) -> list[Addition]:
        for addition in (additions := self._beside.run(find_cells)):
            engine.rehearse(addition.plane, addition.cells)
            self._notes.add_cells(addition.plane, addition.ids, addition.footprints)
        if additions:
            with contextlib.suppress(OSError):  # the cells are traced even if the disk is full
                self._notes.save()
        return additions

    def _adopt(self, additions: list[Addition]) -> None:
        for addition in additions:
            if self.engine:
                self.engine.set_cells(addition.plane, addition.cells)
