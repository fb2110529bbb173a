"""What a watch shows of itself to other threads. Nothing in these records is ever changed."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.store.trials import TrialData

Phase = Literal["waiting", "template", "following", "processing", "done"]


@dataclass(frozen=True, kw_only=True)
class PlaneState:
    image: Array  # the mean of the latest few registered frames, or a raw frame while there is no template
    footprints: tuple[Footprint, ...] = ()  # later states only add to them
    ids: Array = field(default_factory=lambda: np.zeros(0, int))
    motion: float = np.nan  # px; the root mean square of the last second's shifts about their mean
    focus: float = np.nan  # the tissue's likeness to the start, which is 1 if nothing has changed
    depth_um: float = np.nan
    offset_um: tuple[float, float] | None = None  # (y, x) from the field of --like; NaN in frames unlike it
    offset_z_um: float = np.nan  # with a z-stack, the depth less that of the field of --like


@dataclass(frozen=True)
class Recent:
    """The latest frames. Their arrays are put together by the thread that asks for them."""

    rows: tuple[Array, ...]  # as they are stored
    first: int  # the number of the first row's frame
    fs: float
    ids: Array

    @property
    def frames(self) -> Array:
        return self.first + np.arange(len(self.rows))

    @property
    def time_s(self) -> Array:
        return self.frames / self.fs

    @cached_property
    def dff(self) -> Array:
        """(cells, frames), with NaN before a cell was found and in bad frames."""
        dff = np.full((len(self.rows), len(self.ids)), np.nan, np.float32)
        for line, row in zip(dff, self.rows, strict=True):
            line[: len(row["dff"])] = row["dff"]
        return dff.T

    @cached_property
    def shift(self) -> Array:
        """(frames, planes, 2) in pixels."""
        return self._stacked("shift")

    @cached_property
    def bad(self) -> Array:
        """Whether any plane of each frame is bad."""
        return np.asarray(self._stacked("bad").any(axis=1))

    @cached_property
    def focus(self) -> Array:
        """(frames, planes), like ``depth_um``."""
        return self._stacked("focus")

    @cached_property
    def depth_um(self) -> Array:
        return self._stacked("depth_um")

    def _stacked(self, name: str) -> Array:
        return np.array([row[name] for row in self.rows])


@dataclass(frozen=True, kw_only=True)
class WatchState:
    folder: Path  # it holds the result once the phase is "done"
    phase: Phase = "waiting"
    frames: int = 0  # those that have been measured
    fs: float = np.nan
    lag_s: float = 0.0  # how much of the recording is on the disk, but not measured yet
    cells: int = 0
    pixel_sides: tuple[float, float] | None = None  # a pixel's height and width in µm, if they are stated
    findings: tuple[Finding, ...] = ()  # all so far
    planes: tuple[PlaneState, ...] = ()
    recent: Recent | None = None
    trials: TrialData | None = None
    onsets: Array = field(default_factory=lambda: np.zeros(0))  # of the trials, in s from the first frame
