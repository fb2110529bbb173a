"""The selected ROI's traces, with a cursor that is tied to the movie."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from acimg_napari.colours import NEIGHBOUR
from acimg_napari.session import Session

_PLOTS = {
    "F": {"f": "#e8eaed", "f_neuropil": "#e69f00"},
    "ΔF/F": {"other": NEIGHBOUR, "dff": "#4cc9f0"},
    "rate": {"rate": "#e8eaed"},
}


class Traces(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Scroll to zoom in time and drag to pan. A click or the cursor moves the movie."""

    sought = Signal(int)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._time = session, session.stored.planes[0].time_s
        self._gaps = session.stored.planes[0].traces.block_starts[1:]
        self.curves: dict[str, Any] = {}
        self.cursors: list[Any] = []
        self.plots: list[Any] = []
        self.setBackground("#16181d")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setSpacing(6)
        self.ci.setContentsMargins(2, 2, 6, 2)
        for label, pens in _PLOTS.items():
            self._add_plot(label, pens)
        self.plots[0].setLabel("left", "F, <span style='color: #e69f00'>np</span>")
        self.plots[-1].showAxis("bottom")
        self.plots[-1].getAxis("bottom").tickStrings = lambda values, *_: [f"{value:g} s" for value in values]
        self.ci.layout.setRowStretchFactor(1, 3)
        self.scene().sigMouseClicked.connect(self._on_click)
        session.selected.connect(self._show)
        session.moved.connect(self._place_cursors)

    def _add_plot(self, label: str, pens: dict[str, str]) -> None:
        plot = self.addPlot(row=len(self.plots), col=0, enableMenu=False)
        plot.setLabel("left", label)
        plot.getAxis("left").setWidth(58)
        plot.getAxis("left").enableAutoSIPrefix(False)
        plot.getAxis("left").setStyle(maxTickLevel=0)
        plot.hideAxis("bottom")
        plot.hideButtons()
        plot.disableAutoRange()
        plot.setMouseEnabled(y=False)
        plot.setLimits(xMin=self._time[0], xMax=self._time[-1])
        plot.setXRange(self._time[0], self._time[-1], padding=0)
        if self.plots:
            plot.setXLink(self.plots[0])
        gaps = len(self._gaps) > 0
        for name, colour in pens.items():
            self.curves[name] = curve = plot.plot(
                pen=colour, connect="finite" if gaps else "all", skipFiniteCheck=not gaps
            )
            curve.setDynamicRangeLimit(None)
            curve.setDownsampling(auto=True, method="peak")
            curve.setClipToView(True)
            curve.opts["autoDownsampleFactor"] = 1.0
        cursor = pg.InfiniteLine(
            self._time[0], movable=True, pen="#ff5d8f", bounds=self._time[[0, -1]].tolist()
        )
        cursor.sigDragged.connect(lambda line: self._seek(line.value()))
        plot.addItem(cursor, ignoreBounds=True)
        self.plots.append(plot)
        self.cursors.append(cursor)

    def _show(self) -> None:
        """Beside its dF/F stands that of the ROI selected before it, to compare them."""
        session, time = self._session, np.insert(self._time, self._gaps, self._time[self._gaps])
        for plot, names in zip(self.plots, _PLOTS.values(), strict=True):
            limits = []
            for name in names:
                rois = session.selection[-2:-1] if name == "other" else session.selection[-1:]
                trace = (
                    session.now.trace(rois[0], name.replace("other", "dff")) if rois else np.full(1, np.nan)
                )
                self.curves[name].setVisible(bool(np.isfinite(trace[0])))
                if np.isfinite(trace[0]):
                    self.curves[name].setData(time, np.insert(trace, self._gaps, np.nan))
                    limits += [float(trace.min()), float(trace.max())]
            if limits:
                plot.setYRange(min(limits), max(limits), padding=0.04)

    def _on_click(self, event: Any) -> None:
        self._seek(self.plots[0].vb.mapSceneToView(event.scenePos()).x())

    def _seek(self, seconds: float) -> None:
        self.sought.emit(int(np.abs(self._time - seconds).argmin()))

    def _place_cursors(self, frame: int) -> None:
        for cursor in self.cursors:
            cursor.setValue(self._time[frame])
