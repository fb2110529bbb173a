"""Which ROIs are outlined on the canvas, and in which colours.

Outlines are ``Strokes``. If this napari cannot draw those, the labels layer shows its contours instead,
in the same colours. Only the ticks around the selected ROI and the trail of the mouse are then missing.
"""

import contextlib
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from acimg.analysis.likeness import standardised
from acimg.base.numerics import Array
from acimg.pipeline.derived.views import DISMISSED
from acimg_napari import colours
from acimg_napari.layers import roi_labels
from acimg_napari.napari_internals import skip_if_transparent, without_refresh
from acimg_napari.session import Session
from acimg_napari.strokes import NO_SEGMENTS, Strokes, along, around, pointing_at


class Outlines(QObject):
    coloured = Signal(object)  # the legend

    def __init__(self, viewer: Any, session: Session, layer: Any) -> None:
        super().__init__()
        self._viewer, self._session, self._layer = viewer, session, layer
        self.lines, self.marks = Strokes(viewer, layer, 1, 0), Strokes(viewer, layer, 2, 1)
        self._colour_by, self._all, self.plane = colours.STATUS, False, 0
        self._loops: dict[int, Array] = {}
        self._joined: tuple[bytes, Array, Array] = b"", NO_SEGMENTS, np.zeros(0, int)  # and each one's row
        self._unit: tuple[bytes, Array] = b"", np.zeros(0)  # all ROIs' standardised activity
        self._shades = np.zeros((0, 4))
        self._filled: tuple[object, ...] = ()
        self._show_areas(False)
        self._events = (
            layer.events.visible,
            layer.events.opacity,
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
        )
        for event in self._events:
            event.connect(self._redraw)
        session.changed.connect(self.paint)
        session.selected.connect(self._on_selection)

    def close(self) -> None:
        for event in self._events:
            event.disconnect(self._redraw)
        if not self.lines.drawable:
            self._layer.contour, self._layer.opacity = 0, 0.3
        self._layer.opacity = self._layer.opacity or 0.3
        self._layer.events.visible()
        self.lines.close()
        self.marks.close()

    def colour_by(self, column: str) -> None:
        self._colour_by = column
        self._show_areas(column != colours.STATUS)  # shades show better as areas
        self.paint()

    def show_all(self, wanted: bool) -> None:
        self._all = wanted
        self.paint()

    def show_plane(self, plane: int) -> None:
        if plane != self.plane:
            self.plane = plane
            self._redraw()

    @property
    def drawn(self) -> Array:
        """A mask of the table's rows that get an outline.

        Non-cells get one only if the user asks for that, or if a filter hides some ROIs.
        """
        session = self._session
        every = self._all or not session.shown.all()
        return np.asarray(session.shown & (every | ~np.isin(session.table[colours.STATUS], DISMISSED)))

    def paint(self) -> None:
        table = self._session.table
        if self._colour_by == colours.CORRELATION:
            self._shades, legend = colours.shades(self._correlations(), 0, 0.8)
        else:
            self._shades, legend = colours.colouring(
                table, self._colour_by if self._colour_by in table else colours.STATUS
            )
        self._draw_lines()
        self._fill()
        self.coloured.emit(legend)

    def trail(self, path: list[Array]) -> None:
        self.marks.show(along(np.array(path)), colours.rgba(colours.NEIGHBOUR))

    def mark(self) -> None:
        """Highlight the selected ROIs, their neighbours and their group."""
        session, parts = self._session, [(NO_SEGMENTS, colours.SELECTED)]
        if not self.marks.drawable:
            self.paint()
            return
        for colour, rois in self._highlights():
            parts += [(self._loop(roi), colour) for roi in rois if session.now.plane_of(roi) == self.plane]
        if (roi := session.current) is not None and session.now.plane_of(roi) == self.plane:
            parts.append(
                (pointing_at(session.now.footprint(roi), self._layer.data.shape[-2:]), colours.SELECTED)
            )
        shades = np.repeat(
            [colours.rgba(colour) for _, colour in parts], [len(segments) for segments, _ in parts], axis=0
        )
        self.marks.show(np.concatenate([segments for segments, _ in parts]), shades)

    def _highlights(self) -> list[tuple[str, list[int]]]:
        session = self._session
        return [
            (colours.NEIGHBOUR, session.rivals),
            (colours.RELATIVE, session.relatives),
            (colours.SELECTED, session.selection),
        ]

    def _show_areas(self, filled: bool) -> None:
        if self.lines.drawable:
            self._layer.opacity = 0.6 if filled else 0  # whoever raises it gets filled ROIs
        else:
            self._layer.contour, self._layer.opacity = (0, 0.6) if filled else (1, 1)

    def _redraw(self, _: object = None) -> None:
        self.paint()
        self.mark()

    def _on_selection(self) -> None:
        if self._colour_by == colours.CORRELATION:
            self.paint()
        self.mark()

    def _loop(self, roi: int) -> Array:
        if roi not in self._loops:
            self._loops[roi] = around(self._session.now.footprint(roi))
        return self._loops[roi]

    def _draw_lines(self) -> None:
        table = self._session.table
        if self._joined[0] != (key := table["roi"].tobytes()):
            loops = [self._loop(roi) for roi in table["roi"].tolist()]
            self._joined = (
                key,
                np.concatenate([NO_SEGMENTS, *loops]),
                np.repeat(np.arange(len(loops)), list(map(len, loops))),
            )
        _, segments, rows = self._joined
        wanted = (self.drawn & (table["plane"] == self.plane) & self._layer.visible)[rows]
        self.lines.show(segments.compress(wanted, 0), self._shades.astype(np.float32).take(rows[wanted], 0))

    def _fill(self) -> None:
        session, layer = self._session, self._layer
        if (looks := (session.table["roi"].tobytes(), session.shown.tobytes())) != self._filled:
            self._filled, layer.data = looks, roi_labels(session.now, session.shown)
        skip_if_transparent(self._viewer, layer)
        if layer.opacity:
            shades = self._shades * self.drawn[:, None]
            if not self.marks.drawable:
                for colour, rois in self._highlights():
                    shades[np.isin(session.table["roi"], rois)] = colours.rgba(colour)
            # 16-bit labels are coloured on the graphics card, so napari need not slice them again.
            with without_refresh(layer) if layer.data.dtype == np.uint16 else contextlib.nullcontext():
                layer.colormap = colours.label_colours(session.table["roi"], shades)

    def _correlations(self) -> Array:
        session, table = self._session, self._session.table
        if session.current is None:
            return np.full(len(table["roi"]), np.nan)
        if self._unit[0] != (key := table["roi"].tobytes() + table["noise"].tobytes()):
            self._unit = key, standardised(session.activity.of(session.now, table["roi"].tolist()))
        return np.asarray(self._unit[1] @ self._unit[1][session.now.rows[session.current]])
