"""All cells' activity as an image, with alike cells together."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Qt, QTimer

from acimg.analysis.likeness import order_by_likeness
from acimg.base.numerics import Array
from acimg_napari.behaviour import draw_behaviour
from acimg_napari.session import Session
from acimg_napari.time_plots import TimePlots
from acimg_napari.worker import Worker

_MARKED = 30  # rows at most


class Raster(TimePlots):
    """An image of all cells' activity, with each row scaled by its own spread.

    A click on a row selects its cell. The image is computed only while it is shown. The behaviour's
    signals and events are under it, where a click moves the movie.
    """

    def __init__(self, session: Session) -> None:
        behaviour = session.stored.behaviour
        super().__init__(session, ["Cells, sorted<br>by similarity", *[""] * bool(behaviour)])
        if behaviour:
            draw_behaviour(self, behaviour)
        self.worker, self.rois, self._asked = Worker(), list[int](), b""
        self.image = pg.ImageItem(axisOrder="row-major", autoDownsample=True, colorMap="magma")
        self.marks = pg.PlotCurveItem(pen=pg.mkPen("#ffffffb0"), connect="pairs")
        self.plots[0].addItem(self.image)
        self.plots[0].addItem(self.marks)
        self.plots[0].invertY()
        self._later = QTimer(self, interval=400, singleShot=True)  # so that deciding is not held up
        self._later.timeout.connect(self._ask)
        session.changed.connect(self._later.start)
        session.selected.connect(self._mark)

    def stop(self) -> None:
        self._later.stop()
        self.worker.stop()

    def showEvent(self, event: object) -> None:
        super().showEvent(event)
        self._ask()

    def _ask(self) -> None:
        session, now = self._session, self._session.now
        cells = now.table.roi[now.table.accepted & np.isfinite(now.table.noise)]
        if not self.isVisible() or cells.tobytes() == self._asked:
            return
        self._asked = cells.tobytes()

        def work() -> tuple[Array, Array]:
            means = session.stored.settings.sign * session.activity.of(now, cells.tolist())
            order = order_by_likeness(means)
            above = means - np.median(means, axis=1, keepdims=True)
            return cells[order], (above / np.maximum(means.std(axis=1, keepdims=True), 1e-30))[order]

        self.worker.submit(work, lambda found: self._draw(*found))

    def _draw(self, rois: Array, rows: Array) -> None:
        bins, self.rois = self._session.activity.bins, rois.tolist()
        self.image.setVisible(bool(self.rois))
        if self.rois:
            self.image.setImage(np.nan_to_num(bins.spread(rows)), levels=(0, 4))
            self.image.setRect(QRectF(bins.ends[0], 0, np.ptp(bins.ends), len(rows)))
            self.plots[0].setYRange(0, len(rows), padding=0)
        self._mark()

    def _mark(self) -> None:
        """A line above and below each selected row."""
        rows = [self.rois.index(roi) for roi in self._session.selection[-_MARKED:] if roi in self.rois]
        edges = np.add.outer(rows, [0, 0, 1, 1]).ravel()
        self.marks.setData(np.resize(self._time[[0, -1]], len(edges)), edges.astype(float))

    def _on_click(self, event: Any) -> None:
        row = int(np.floor(self.plots[0].vb.mapSceneToView(event.scenePos()).y()))
        if any(plot.vb.sceneBoundingRect().contains(event.scenePos()) for plot in self.plots[1:]):
            super()._on_click(event)
        elif 0 <= row < len(self.rois):
            if event.modifiers() & (Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier):
                self._session.toggle(self.rois[row])
            else:
                self._session.select([self.rois[row]])
