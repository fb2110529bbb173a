"""One plane's way from a raw frame to its cells' traces."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acimg.base.numerics import Array
from acimg.pipeline.live.cells import Cells
from acimg.pipeline.live.channel import Channel
from acimg.pipeline.live.reference import Reference
from acimg.stages.registration.aperture import beyond_field
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Motion, Resampler
from acimg.stages.registration.running import DARK, RunningAligner
from acimg.stages.traces.deconvolution import linear_rate
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.running import RunningBaseline, RunningRate
from acimg.stages.traces.signals import TraceRecipe

_REMEMBERED_SHIFTS = 256  # whole-pixel ones, for which it is kept which part of each cell is in view


@dataclass(frozen=True)
class PlaneUpdate:
    """What registration found in one plane's frame."""

    shift: Array  # (y, x) in pixels; in a bad frame, the last good one
    flag: FrameFlag
    brightness: float  # as in Alignment, like the next
    focus: float

    @property
    def bad(self) -> bool:
        return self.flag != FrameFlag.GOOD


class _Traced:
    """Some cells with their running baseline and rate."""

    def __init__(self, cells: Cells, reference: Reference, recipe: TraceRecipe) -> None:
        self.cells, self._reference = cells, reference
        self._baseline = RunningBaseline(cells.resting, recipe, fresh=cells.fresh)
        self.rate = RunningRate(linear_rate(recipe.fs, recipe.kinetics, recipe.sign), len(cells.ids))
        outlines, field = cells.outlines, reference.aperture
        self._beyond = None
        if field is not None:
            self._beyond = lru_cache(_REMEMBERED_SHIFTS)(
                lambda *shift: beyond_field(outlines, field, np.array([shift]))[:, 0]
            )

    def traces(self, channel: Channel, other: Channel | None, motion: Motion, resampler: Resampler) -> Array:
        """Return F, dF/F, the rate and the structural channel of a good frame, as (4, cells)."""
        cells, reference, plan = self.cells, self._reference, resampler.plan(motion)
        found = np.full((4, count := len(cells.ids)), np.nan, np.float32)

        def summed(extractor: Extractor, source: Channel, dark_level: float) -> Array:
            raw = extractor.extract(source.frame, *plan, source.holes)[..., 0] - np.float32(dark_level)
            extractor.forget_windows(_REMEMBERED_SHIFTS)
            if self._beyond:
                raw[:, self._beyond(*np.rint(motion.shifts[0]).tolist())] = np.nan
            return raw

        f, neuropil = summed(cells.extractor, channel, reference.dark_level)
        dff = self._baseline.dff(f, neuropil)
        if cells.shafts is not None:
            dff = dff - cells.shafts @ dff
        found[0], found[1] = f[:count], dff[:count]
        found[2] = self.rate.rate(found[1])
        if other is not None and cells.structural:
            found[3] = summed(cells.structural, other, reference.structural_dark_level)[0, :count]
        return found


class LivePlane:
    def __init__(self, reference: Reference, recipe: TraceRecipe) -> None:
        self.reference, self._recipe, guide = reference, recipe, reference.guide
        self._functional = Channel(reference, reference.mean)
        other = reference.structural_mean
        self._structural = None if other is None else Channel(reference, other)
        self._aligner, grid = RunningAligner(guide), guide.blocks.grid if guide.blocks else (1, 1)
        self._resampler = Resampler((reference.mean.shape[0], reference.mean.shape[1]), grid)
        self._motion = Motion(np.zeros((1, *grid, 2)), self._functional.window, guide.template.line_offset)
        self._traced: _Traced | None = None

    @property
    def ids(self) -> Array:
        return self._traced.cells.ids if self._traced else np.zeros(0, int)

    def set_cells(self, cells: Cells | None) -> None:
        traced = _Traced(cells, self.reference, self._recipe) if cells else None
        if traced and self._traced:
            _, rows, earlier_rows = np.intersect1d(traced.cells.ids, self.ids, return_indices=True)
            traced.rate.continue_from(self._traced.rate, rows, earlier_rows)
        self._traced = traced

    def push(self, frame: Array, structural: Array | None) -> tuple[PlaneUpdate, Array]:
        """Return what registration finds in a frame, and F, dF/F, the rate and the structural channel."""
        channel = guiding = self._functional
        channel.take(frame)
        other = None
        if structural is not None and self._structural:
            self._structural.take(structural)
            other = None if self._structural.missing else self._structural
            guiding = self._structural if self.reference.on_structural else channel
        found = self._aligner.align(guiding.frame, guiding.window)
        flag = FrameFlag.BLANK if channel.missing or guiding.missing else found.flag
        if guiding is not channel and not flag and self._is_blank(channel.frame):
            flag = FrameFlag.BLANK
        field = self._motion.field if flag else found.field
        self._motion = motion = Motion(field, guiding.window, self._motion.line_offset)
        if self._traced and not flag:
            traces = self._traced.traces(channel, other, motion, self._resampler)
        else:
            traces = np.full((4, len(self.ids)), np.nan, np.float32)
            if self._traced:
                self._traced.rate.rate(traces[1])
        return PlaneUpdate(motion.shifts[0].astype(float), flag, found.brightness, found.focus), traces

    def _is_blank(self, frame: Array) -> bool:
        """Return whether the functional channel is dark, as when its detector alone is switched off."""
        reference, lines = self.reference, np.s_[..., ::8, :]
        usual = reference.mean[lines].mean() - reference.dark_level
        light = frame[lines].mean() - reference.dark_level
        return bool(reference.guide.flag_frames and usual > 0 and light <= DARK * usual)

    def registered(self) -> tuple[Array, Array]:
        """Return the last frame on the template's grid, and the window of it that is in view.

        The mean image stands in for the rest. A bad frame is moved like the last good one.
        """
        image = self.reference.mean.astype(np.float32)
        return image, self._resampler.move(self._functional.frame[0], self._motion, 0, image)
