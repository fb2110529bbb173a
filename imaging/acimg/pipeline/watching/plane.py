"""What is measured in one plane after its traces have been handed out: its health, its depth and its bins."""

from collections import deque

import numpy as np

from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.checks.finding import Finding
from acimg.pipeline.live.plane import LivePlane, PlaneUpdate
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.planes.soma_size import soma_pixels
from acimg.pipeline.watching.bins import Bin, Binner
from acimg.pipeline.watching.health import Health, Scale
from acimg.pipeline.watching.notes import Cell
from acimg.pipeline.watching.state import PlaneState
from acimg.stages.depth.gauge import DepthGauge

_SHOWN_SECONDS = 0.1  # whose frames are averaged for the viewer


def pixel_sides(settings: Settings) -> tuple[float, float] | None:
    """Return a pixel's height and width in µm, if they are known."""
    return (settings.pixel_size * settings.aspect, settings.pixel_size) if settings.pixel_size else None


class WatchedPlane:
    def __init__(self, plane: LivePlane, settings: Settings, fs: float, frames_per_bin: int) -> None:
        self._plane, self._sides, self._size = plane, pixel_sides(settings), frames_per_bin
        soma = soma_pixels(settings, settings.pixel_size or ASSUMED_PIXEL_SIZE, settings.aspect)
        self._binner, self._since_bin = Binner(frames_per_bin), 0
        self._shown: deque[Array] = deque([plane.reference.mean], max(round(_SHOWN_SECONDS * fs), 1))
        self.health = Health(fs, Scale(self._sides, soma, plane.reference.template.max_shift))
        self._gauge: DepthGauge | None = None
        self.depth_um = self._template_depth = np.nan

    def use_gauge(self, gauge: DepthGauge) -> None:
        self._gauge, self._template_depth = gauge, gauge.depth(self._plane.reference.mean)

    def follow(self, time: float, raw: Array, update: PlaneUpdate) -> tuple[list[Finding], Bin | None]:
        """Return the findings that the engine's last frame has made true, and the bin that it completes."""
        image, window = self._plane.registered()
        self._shown.append(image)
        light, done = update.brightness, None
        if not update.bad:
            done = self._binner.add(image, window, light, light * update.focus)
        self._since_bin += 1
        if done or self._since_bin >= 2 * self._size:
            self._since_bin = 0
            if self._gauge:
                self.depth_um = self._gauge.depth(done.image, done.window) if done else np.nan
                if np.isnan(self.depth_um):
                    self.depth_um = self._gauge.search(image, window)
        if self._plane.reference.featureless:  # such as a plane that is scanned while the focus flies back
            return [], None
        return self.health.add(time, raw, update.shift, update.bad, light, update.focus), done

    def state(self, cells: list[Cell], *, with_offset: bool) -> PlaneState:
        health, image = self.health, self._shown[0].copy()
        for other in list(self._shown)[1:]:
            image += other
        y, x = (health.place * (self._sides or np.nan)).tolist()
        return PlaneState(
            image=image / np.float32(len(self._shown)),
            footprints=tuple(cell.footprint for cell in cells),
            ids=np.array([cell.id for cell in cells], int),
            motion=health.motion,
            focus=health.focus,
            depth_um=self.depth_um,
            offset_um=(y, x) if with_offset and self._sides else None,
            offset_z_um=self.depth_um - self._template_depth if with_offset else np.nan,
        )
