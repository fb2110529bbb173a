"""The selected ROI's trial averages."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt

from acimg.analysis.responses.averages import Averager
from acimg.figures.words import RATE
from acimg.pipeline.responses.measured import SMOOTHING, Responses
from acimg_napari.session import Session

_LABELS = 10


class Averages(pg.PlotWidget):  # type: ignore[misc]
    """Plots the selected ROI's mean response to each stimulus, with a tick at each onset.

    The averages are computed only while the plot is shown.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(background="#16181d", enableMenu=False)
        self._session, self._responses = session, Responses(session.stored)
        self._grid, self._averagers = self._responses.grid(), dict[tuple[int, float], Averager]()
        self.curve = self.plot(pen="#4cc9f0", connect="finite")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setLabel("left", f"{RATE}<br>above the baseline")
        self.setMouseEnabled(y=False)
        self.getAxis("left").enableAutoSIPrefix(False)
        names, onset = self._responses.design.names, int((self._grid < 0).sum())
        ticks = [(n * (len(self._grid) + 1) + onset, name) for n, name in enumerate(names)]
        some = ticks[:: -(-len(ticks) // _LABELS)]
        self.getAxis("bottom").setTicks([some, [tick for tick in ticks if tick not in some]])
        self.showGrid(x=True, alpha=0.25)
        session.selected.connect(self._show)

    def showEvent(self, event: object) -> None:
        super().showEvent(event)
        self._show()

    def _show(self) -> None:
        now, roi, responses = self._session.now, self._session.current, self._responses
        if roi is None or not self.isVisible() or np.isnan(now.trace(roi, "rate")[0]):
            self.curve.setData([])
            return
        plane = now.plane_of(roi)
        band = plane, float(responses.band_of(now.table.y[now.rows[roi]]))
        if band not in self._averagers:
            clock = responses.clock(now.planes[plane].base, band[1])
            self._averagers[band] = Averager(clock, responses.design, self._grid, SMOOTHING)
        rate = responses.linear_rate(now.planes[plane].base, now.trace(roi, "dff")[None])
        mean = self._averagers[band](rate).mean[0]
        self.curve.setData(np.c_[mean, np.full(len(mean), np.nan)].ravel())
