"""Plots against the recording's time, with a cursor that is tied to the movie."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from acimg.base.numerics import Array
from acimg_napari.colours import BACKGROUND
from acimg_napari.session import Session

_LOW, _SMALL_LETTERS = 230, 9  # px


class TimePlots(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Plots that share the recording's time axis.

    Scrolling zooms and dragging pans. A click, or dragging the cursor, moves the movie to that time.
    """

    sought = Signal(int)

    def __init__(self, session: Session, labels: list[str]) -> None:
        super().__init__()
        self._session, self._time = session, session.stored.planes[0].time_s
        self._gaps = session.stored.planes[0].traces.block_starts[1:]
        self.cursors: list[Any] = []
        self.plots: list[Any] = []
        self.values: dict[Any, Array] = {}  # of each curve, by frame
        self.setBackground(BACKGROUND)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setSpacing(6)
        self.ci.setContentsMargins(2, 2, 6, 2)
        for label in labels:
            self._add_plot(label)
        self.plots[-1].showAxis("bottom")
        self.plots[-1].getAxis("bottom").tickStrings = lambda values, *_: [f"{value:g} s" for value in values]
        self.plots[0].vb.sigResized.connect(self._thin_all)
        self.plots[0].vb.sigResized.connect(self._size_labels)
        self.plots[0].vb.sigXRangeChanged.connect(self._thin_all)
        self.scene().sigMouseClicked.connect(self._on_click)
        session.moved.connect(self._place_cursors)

    def set_curve(self, curve: Any, values: Array | None, *, with_gaps: bool = False) -> None:
        """Give a curve one value per frame.

        It is hidden if ``values`` is None, or starts with NaN although it is not one ``with_gaps``.
        """
        self.values.pop(curve, None)
        if values is not None and (with_gaps or np.isfinite(values[0])):
            self.values[curve] = values
            self._thin(curve)
        curve.setVisible(curve in self.values)

    def fit(self, plot: Any, above: float = 0.04) -> None:
        if shown := [own for curve, own in self.values.items() if curve in plot.items]:
            low, high = min(float(own.min()) for own in shown), max(float(own.max()) for own in shown)
            plot.setYRange(low - 0.04 * (high - low), high + above * (high - low), padding=0)

    def add_curve(self, plot: Any, colour: str) -> Any:
        plot.addItem(curve := pg.PlotCurveItem(pen=colour, connect="finite" if len(self._gaps) else "all"))
        return curve

    def _add_plot(self, label: str) -> None:
        plot = still_plot(self, len(self.plots), label)
        plot.setMouseEnabled(y=False)
        plot.setLimits(xMin=self._time[0], xMax=self._time[-1])
        plot.setXRange(self._time[0], self._time[-1], padding=0)
        if self.plots:
            plot.setXLink(self.plots[0])
        cursor = pg.InfiniteLine(
            self._time[0], movable=True, pen="#9aa3b0", bounds=self._time[[0, -1]].tolist()
        )
        cursor.sigDragged.connect(lambda line: self._seek(line.value()))
        plot.addItem(cursor, ignoreBounds=True)
        self.plots.append(plot)
        self.cursors.append(cursor)

    def _size_labels(self) -> None:
        """Use smaller letters in a low panel, where the plots' labels would run into each other."""
        font = self.font()
        if self.height() < _LOW:
            font.setPixelSize(_SMALL_LETTERS)
        for plot in self.plots:
            plot.getAxis("left").label.setFont(font)
            plot.getAxis("left").setTickFont(font)

    def _thin_all(self, *_: object) -> None:
        for curve in self.values:
            self._thin(curve)

    def _thin(self, curve: Any) -> None:
        """Draw the part of a curve that is in view, with the lowest and highest value in each pixel."""
        box = self.plots[0].vb
        first, stop = np.searchsorted(self._time, box.viewRange()[0]) + np.array([-1, 1])
        frames = np.arange(max(first, 0), min(stop, len(self._time)))
        values, step = self.values[curve][frames[0] : frames[-1] + 1], len(frames) // max(int(box.width()), 1)
        if step > 2:
            starts = np.arange(0, len(frames), step)
            extremes = [pick.reduceat(values, starts) for pick in (np.fmin, np.fmax)]
            frames, values = frames[starts].repeat(2), np.stack(extremes, axis=1).ravel()
        gaps = np.searchsorted(frames, self._gaps)
        curve.setData(
            np.insert(self._time[frames], gaps, self._time[self._gaps]), np.insert(values, gaps, np.nan)
        )

    def _on_click(self, event: Any) -> None:
        self._seek(self.plots[0].vb.mapSceneToView(event.scenePos()).x())

    def _seek(self, seconds: float) -> None:
        self.sought.emit(int(np.abs(self._time - seconds).argmin()))

    def _place_cursors(self, frame: int) -> None:
        for cursor in self.cursors:
            cursor.setValue(self._time[frame])


def still_plot(widget: Any, row: int, label: str) -> Any:
    """Add a plot to a layout widget, and return it. It has no menu, no x axis and no automatic range."""
    plot = widget.addPlot(row=row, col=0, enableMenu=False)
    plot.setLabel("left", label)
    plot.getAxis("left").setWidth(76)
    plot.getAxis("left").enableAutoSIPrefix(False)
    plot.getAxis("left").setStyle(maxTickLevel=0)
    plot.hideAxis("bottom")
    plot.hideButtons()
    plot.disableAutoRange()
    return plot


def coloured(text: str, colour: str) -> str:
    return f"<span style='color: {colour}'>{text}</span>"
