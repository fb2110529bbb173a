"""The review's part in napari's canvas: the layers, the sliders and the mouse."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from acimg.base.numerics import Array
from acimg.pipeline.curation.inspection import rois_at
from acimg_napari.docks import process_form
from acimg_napari.layers import MOVIE, ROIS
from acimg_napari.movie import RegisteredMovie
from acimg_napari.outlines import Outlines
from acimg_napari.session import Session

TOOLS = {
    "draw": "Drag around the new cell.",
    "redraw": "Drag around the cell to give it a new outline.",
    "split": "Drag a line right across the ROI.",
    "grow": "Click on the new cell.",
}
_CLICK = 4  # screen pixels that the mouse may move


class Canvas(QObject):
    backdrop_changed = Signal(str)

    def __init__(self, viewer: Any, session: Session, layers: dict[str, Any]) -> None:
        super().__init__()
        self._viewer, self._session, self.layers = viewer, session, layers
        self._tool, self.outlines = "", Outlines(viewer, session, layers[ROIS])
        self._planes = len(session.stored.planes)
        self.movie: RegisteredMovie | None = layers[MOVIE].data if MOVIE in layers else None
        self.backdrops = [role for role in layers if role != ROIS]
        layers[ROIS].events.mode.connect(self._refuse_painting)
        viewer.layers.selection.active = layers[self.backdrops[0]]
        axes = [*["frame"] * bool(self.movie), *["plane"] * (self._planes > 1), "y", "x"]
        viewer.dims.set_axis_label(range(viewer.dims.ndim - len(axes), viewer.dims.ndim), axes)
        if self.movie:
            viewer.dims.set_point(-self.movie.ndim, 0)
        viewer.dims.events.point.connect(self._on_slider)
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        self.outlines.plane = self.plane
        session.selected.connect(self._show_selection)

    def close(self) -> None:
        self.use("")
        self.outlines.close()
        self._viewer.dims.events.point.disconnect(self._on_slider)
        self._viewer.mouse_drag_callbacks.remove(self._on_mouse)

    @property
    def plane(self) -> int:
        return (
            int(np.clip(round(self._viewer.dims.point[-3]), 0, self._planes - 1)) if self._planes > 1 else 0
        )

    def forget(self, role: str) -> None:
        """Stop using an image layer that the user is deleting."""
        del self.layers[role]
        self.backdrops.remove(role)
        self.movie = None if role == MOVIE else self.movie

    def show_backdrop(self, role: str) -> None:
        if role not in self.backdrops:
            return
        for name in self.backdrops:
            if self.layers[name].visible != (name == role):
                self.layers[name].visible = name == role
        self._viewer.layers.selection.active = self.layers[role]
        self.backdrop_changed.emit(role)

    def show_frame(self, frame: int) -> None:
        if self.movie:
            self._viewer.dims.set_point(-self.movie.ndim, frame)

    def average(self, frames: int) -> None:
        if self.movie:
            self.movie.average = frames
            self.layers[MOVIE].refresh()

    def open_form(self) -> None:
        process_form(self._viewer)

    def toggle_outlines(self) -> None:
        self.layers[ROIS].visible = not self.layers[ROIS].visible

    def use(self, tool: str) -> None:
        """Choose one of the TOOLS for the next stroke of the mouse. An empty name cancels the tool."""
        if tool in ("redraw", "split") and len(self._session.selection) != 1:
            self._session.said.emit(f"Select the one ROI to {tool} first.", True)
            return
        if tool or self._tool:
            self._session.said.emit(f"{TOOLS[tool]} Esc cancels." if tool else "", False)
        self._tool = tool
        self._viewer.scene.camera.mouse_pan = not tool
        self._viewer.cursor.style = "cross" if tool else "standard"

    def _show_selection(self) -> None:
        session = self._session
        if (current := session.current) is not None:
            if (plane := session.now.plane_of(current)) != self.plane:
                self._viewer.dims.set_point(-3, plane)
            self._bring_into_view(session.now.footprint(current).centre * self.layers[ROIS].scale[-2:])

    def _bring_into_view(self, centre: Array) -> None:
        camera = self._viewer.scene.camera
        half = np.array(self._viewer.canvas.size) / 2 / camera.zoom
        if (np.abs(centre - camera.center[-2:]) > half).any():
            camera.center = tuple(centre)

    def _on_slider(self, _: object = None) -> None:
        if self._viewer.dims.ndim >= self.layers[ROIS].ndim:
            self.outlines.show_plane(self.plane)
        if self.movie and self._viewer.dims.ndim >= self.movie.ndim:
            frame = int(np.clip(round(self._viewer.dims.point[-self.movie.ndim]), 0, len(self.movie) - 1))
            if frame != self._session.frame:
                self._session.move(frame)
                if not self.layers[MOVIE].visible:
                    self.show_backdrop(MOVIE)

    def _on_mouse(self, _: object, event: Any) -> Iterator[None]:
        if event.button != 1 or self._viewer.dims.ndisplay != 2:
            return
        tool, start, path = self._tool, np.array(event.pos), [self._point(event)]
        yield
        while event.type == "mouse_move":
            path.append(self._point(event))
            if tool and tool != "grow":
                self.outlines.trail(path)
            yield
        if tool and self._tool:
            self.use("")
            self._apply(tool, [*path, self._point(event)])
        elif not tool and np.abs(event.pos - start).max() <= _CLICK:
            self._pick(
                path[0], adding=bool({"Shift", "Control", "Meta"} & {key.name for key in event.modifiers})
            )
        elif tool:
            self.outlines.mark()

    def _point(self, event: Any) -> Array:
        return np.array(self.layers[ROIS].world_to_data(event.position)[-2:], float)

    def _apply(self, tool: str, path: list[Array]) -> None:
        session, plane, roi = self._session, self.plane, self._session.current
        if tool == "grow":
            session.grow(path[0][0], path[0][1], plane)
        elif tool == "draw":
            session.edit(lambda curation: curation.draw(path, plane))
        elif roi is not None and session.now.plane_of(roi) != plane:
            session.select(session.selection)
            session.said.emit(f"ROI {roi} lies in this other plane. Try again here.", True)
        elif roi is not None and tool == "redraw":
            session.redraw(roi, path)
        elif roi is not None:
            session.edit(lambda curation: curation.split(roi, path))

    def _pick(self, point: Array, *, adding: bool) -> None:
        """Select the ROI under the pointer. Where several overlap, each click goes on to the next."""
        session = self._session
        here = [
            roi
            for roi in rois_at(session.now.planes[self.plane], *point)
            if session.shown[session.now.rows[roi]]
        ]
        drawn, now = self.outlines.drawn, session.now
        here.sort(
            key=lambda roi: (not drawn[now.rows[roi]], not now.is_accepted(roi), now.footprint(roi).area)
        )
        if adding and here:
            session.toggle(next((roi for roi in here if roi not in session.selection), here[0]))
        elif not adding:
            place = here.index(session.current) + 1 if session.current in here else 0
            session.select([here[place % len(here)]] if here else [])
            if len(here) > 1:
                session.said.emit(f"{len(here)} ROIs overlap here. Click again for the next.", False)

    def _refuse_painting(self, event: Any) -> None:
        if event.source.mode != "pan_zoom":
            event.source.mode = "pan_zoom"
            self._session.said.emit("Painting on this layer would not be saved. Use Draw or Redraw.", True)
