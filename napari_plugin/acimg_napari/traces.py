"""The selected ROIs' traces, and the recording's motion."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QTimer

from acimg.base.numerics import Array
from acimg.figures.colours import DOUBTFUL_EVENT, EVENT, NEUROPIL
from acimg.figures.words import UNITS, signal_label
from acimg.pipeline.curation.inspection import matched_events
from acimg.pipeline.derived.spike_warnings import spike_warnings
from acimg.pipeline.derived.views import calm_axial, calm_rate
from acimg.pipeline.planes.spikes import spikes_of, why_no_spikes
from acimg.stages.traces.shapes import DOUBTFUL_MATCH
from acimg_napari.colours import KINDS
from acimg_napari.session import Session
from acimg_napari.time_plots import TimePlots, coloured

_PLAIN = "#e8eaed"
_LINK = "#9aa3b0"
_OTHER = {"spikes": "rate", "rate": "spikes"}
_MOST = 8  # traces at once


class Traces(TimePlots):
    """Plots of F, dF/F and the spikes per second, which a click exchanges for the deconvolved rate.

    The dF/F of several selected ROIs is stacked. The other plots show the ROI that was selected last.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session, [f"F<br>{coloured('neuropil', NEUROPIL)}", "ΔF/F", ""])
        raw, relative, rate = self.plots
        pens = {"f_neuropil": (raw, NEUROPIL), "f": (raw, _PLAIN), **dict.fromkeys(_OTHER, (rate, _PLAIN))}
        self.curves = {name: self.add_curve(*own) for name, own in pens.items()}
        self.stack = [self.add_curve(relative, colour) for colour in KINDS[:_MOST]]
        self.events = pg.ScatterPlotItem(symbol="t", size=7, pen=None, brush=EVENT)
        rate.addItem(self.events)
        key = f"{coloured('▼ events', EVENT)} {coloured('▼ doubtful', DOUBTFUL_EVENT)}"
        rate.addItem(note := pg.TextItem(html=key, anchor=(1, 0)), ignoreBounds=True)
        note.setParentItem(rate.vb)
        rate.vb.sigResized.connect(lambda box: note.setPos(box.width(), -6))
        self.switch = pg.TextItem(color=_LINK)
        self.switch.setParentItem(rate.vb)
        self.switch.setPos(8, -6)
        self.switch.setVisible(not why_no_spikes(session.stored))
        self._choose("rate" if spike_warnings(session.stored) else "spikes")
        for row, share in enumerate((3, 5, 4)):
            self.ci.layout.setRowStretchFactor(row, share)
        self._later = QTimer(self, interval=120, singleShot=True)  # once the traces are painted
        self._later.timeout.connect(self._mark_events)
        session.selected.connect(self._show)

    def _choose(self, signal: str) -> None:
        """Give the lowest plot to the spikes or to the rate."""
        self._signal = signal
        label = signal_label(signal, self._session.stored.rate_unit)
        self.plots[2].setLabel("left", label.replace(" (", "<br>("))
        self.switch.setText(f"⇄ show {UNITS[_OTHER[signal]]}")

    def _on_click(self, event: Any) -> None:
        if self.switch.isVisible() and self.switch.sceneBoundingRect().contains(event.scenePos()):
            self._choose(_OTHER[self._signal])
            self._show()
        else:
            super()._on_click(event)

    def _show(self) -> None:
        session, roi = self._session, self._session.current
        self._show_stack(session.selection[::-1][:_MOST])
        self.events.clear()
        for name, curve in self.curves.items():
            self.set_curve(curve, None if roi is None or name in _OTHER else session.now.trace(roi, name))
        self.fit(self.plots[0])
        if roi is not None and np.isfinite((rate := self._inferred(roi))[0]):
            self.set_curve(
                self.curves[self._signal], calm_rate(session.stored, session.now.locate(roi)[0].base, rate)
            )
            self.fit(self.plots[2], 0.45)
            self._later.start()

    def _inferred(self, roi: int) -> Array:
        now, stored = self._session.now, self._session.stored
        if self._signal == "rate":
            return now.trace(roi, "rate")
        return np.asarray(spikes_of(stored, now.locate(roi)[0].base, now.trace(roi, "dff")[None])[0])

    def _mark_events(self) -> None:
        session, roi, rate = self._session, self._session.current, self.values.get(self.curves[self._signal])
        if roi is not None and rate is not None:
            found, match = matched_events(session.now, session.stored, roi)
            height, doubtful = rate.max() + 0.12 * np.ptp(rate), (match < DOUBTFUL_MATCH).tolist()
            brushes = pg.mkBrush(EVENT), pg.mkBrush(DOUBTFUL_EVENT)
            self.events.setData(
                self._time[found.onset], np.full(len(match), height), brush=[brushes[own] for own in doubtful]
            )

    def _show_stack(self, rois: list[int]) -> None:
        traces = [self._session.now.trace(roi, "dff") for roi in rois]
        gap = max((float(np.ptp(own)) for own in traces if np.isfinite(own[0])), default=1) * 0.8
        for n, curve in enumerate(self.stack):
            self.set_curve(curve, traces[n] - n * gap if n < len(traces) else None)
        names = [[(-n * gap, f"ROI {roi}") for n, roi in enumerate(rois)]]
        self.plots[1].getAxis("left").setTicks(names if len(rois) > 1 else None)
        self.ci.layout.setRowStretchFactor(1, 5 if len(rois) < 3 else 14)
        self.fit(self.plots[1])


class Motion(TimePlots):
    """Plots of the shifts, the match to the template and the axial motion of the selected ROI's plane."""

    def __init__(self, session: Session) -> None:
        shifts = f"Shift (µm)<br>{coloured('y', KINDS[0])}, {coloured('x', KINDS[1])}"
        super().__init__(session, [shifts, "Match", "Axial"])
        pens = (0, KINDS[0]), (0, KINDS[1]), (1, _PLAIN), (2, _PLAIN)
        self.curves = [self.add_curve(self.plots[plot], colour) for plot, colour in pens]
        self._plane = -1
        session.selected.connect(self._show)

    def showEvent(self, event: object) -> None:
        super().showEvent(event)
        self._show()

    def _show(self) -> None:
        session = self._session
        number = max(self._plane, 0) if session.current is None else session.now.plane_of(session.current)
        if number != self._plane and self.isVisible():
            self._plane, plane = number, session.stored.planes[number]
            match, shifts = plane.registration.match, (plane.shifts * session.stored.settings.pixel_sides).T
            known = [np.nan_to_num(match) if np.isfinite(match).any() else None]
            known += [calm_axial(plane) if np.isfinite(plane.axial).any() else None]
            for curve, values in zip(self.curves, (*shifts, *known), strict=True):
                self.set_curve(curve, values)
            for plot in self.plots:
                self.fit(plot)
