"""Assembles the panels of a watch in a napari window, and renews them from the watch's state."""

import time
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from acimg.base.numerics import Array
from acimg.checks.finding import by_severity, warning_texts
from acimg.pipeline.responses.running import RunningTuning
from acimg.pipeline.watching.state import Recent, WatchState
from acimg_napari import colours
from acimg_napari.controls import Legend, Message, Notes, button, choice
from acimg_napari.live.field import BRIGHTEST, LiveField
from acimg_napari.live.plots import RunningMotion, RunningTraces, TuningCurves
from acimg_napari.live.status import status_text
from acimg_napari.napari_internals import hide_close_button
from acimg_napari.review_docks import left_docks

if TYPE_CHECKING:
    from acimg.pipeline.watching.loop import Watch

_INTERVAL = 0.1  # s between looks at the state
_REST = 4  # times as long as a look took, if that is longer, so that the window leaves the watch its time
_CHOOSING, _TUNING = 10.0, 1.0  # s of the recording between choices of cells, and between tuning curves
_CALM = 0.2  # s over which dF/F is averaged for the outlines, and for choosing cells


class LiveWindow(QWidget):
    """The panel beside the canvas. It owns the canvas's layers and the plots below it."""

    def __init__(self, viewer: Any, watch: "Watch") -> None:
        super().__init__()
        self._viewer, self._watch, self._ending = viewer, watch, watch.start()
        self._state: WatchState | None = None
        self._running, self._chosen_at, self._tuned_at = RunningTuning(), -np.inf, -np.inf
        self.clicked: list[int] = []  # ids, the latest first
        self._active: list[int] = []
        self.field: LiveField | None = None
        self.status, self.findings, self.trials = Message(), Notes(), Message()
        self.planes = choice([], lambda _: self._look_again())
        self.stop = button("Stop, and write the result", watch.stop, "Closing the window does not stop it.")
        self.traces, self.motion, self.tuning = RunningTraces(), RunningMotion(), TuningCurves()
        self._lay_out()
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._look)
        self._timer.start(0)

    def _lay_out(self) -> None:
        (legend := Legend()).show_colours(colours.shades(np.zeros(1), 0, BRIGHTEST)[1])
        hint = Message("Outlines show ΔF/F. Click a cell to keep its trace in view.")
        side, below = QVBoxLayout(self), QHBoxLayout(plots := QWidget())
        for widget in (self.status, self.stop, self.planes, hint, legend):
            side.addWidget(widget)
        for panel, share in ((self.findings, 1), (self.trials, 0), (self.tuning, 4)):
            side.addWidget(panel, share)
        for widget in (self.planes, self.trials, self.tuning):
            widget.hide()
        plots.setMinimumHeight(200)
        below.setContentsMargins(0, 0, 0, 0)
        below.addWidget(self.traces, 3)
        below.addWidget(self.motion, 2)
        docks = [
            self._viewer.window.add_dock_widget(widget, name=name, area=area, add_vertical_stretch=False)
            for widget, name, area in ((self, "Watch", "right"), (plots, "The last minute", "bottom"))
        ]
        self._window = window = docks[0].parent()
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.BottomDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        for pair in pairwise(left_docks(window)[::-1]):  # one above the other, they leave the plots no height
            window.tabifyDockWidget(*pair)
        for dock in docks:
            hide_close_button(dock)

        def share_room() -> None:
            window.resizeDocks(docks[:1], [round(0.28 * window.width())], Qt.Orientation.Horizontal)
            window.resizeDocks(docks[1:], [round(0.37 * window.height())], Qt.Orientation.Vertical)
            QTimer.singleShot(100, self, self._viewer.fit_to_view)

        QTimer.singleShot(100, self, share_room)

    def _look(self) -> None:
        if self._ending.done() and self._ending.exception():  # the command prints it
            self._window.close()
            return
        started = time.monotonic()
        if (state := self._watch.state) is not self._state:
            self._state = state
            self._show(state)
        self._timer.start(round(1000 * max(_INTERVAL, _REST * (time.monotonic() - started))))

    def _look_again(self) -> None:
        self._state, self._chosen_at, self._tuned_at = None, -np.inf, -np.inf

    def _on_click(self, roi: int) -> None:
        others = [other for other in self.clicked if other != roi]
        self.clicked = (others if roi in self.clicked else [roi, *others])[: len(colours.KINDS)]
        self._look_again()

    def _show(self, state: WatchState) -> None:
        self.planes.addItems([f"Plane {number}" for number in range(self.planes.count(), len(state.planes))])
        self.planes.setVisible(len(state.planes) > 1)
        number, texts = max(self.planes.currentIndex(), 0), warning_texts(by_severity(state.findings))
        self.status.say(status_text(state, number))
        self.stop.setEnabled(state.phase not in ("processing", "done"))
        if (text := "\n\n".join(texts) or "There are no warnings.") != self.findings.text():
            self.findings.say(text, bool(texts))
        if not state.planes:
            return
        plane, recent = state.planes[number], state.recent
        activity, marked = np.full(len(plane.ids), np.nan), dict[int, str]()
        if recent is not None and len(recent.time_s) > 1:
            row_of, calm = {roi: row for row, roi in enumerate(recent.ids.tolist())}, _calm(recent)
            traced = np.isin(plane.ids, recent.ids)
            activity[traced] = calm[[row_of[roi] for roi in plane.ids[traced].tolist()], -1]
            marked = dict(zip(self._shown(recent, calm, plane.ids), colours.KINDS, strict=False))
            rows = [row_of[roi] for roi in marked]
            self.traces.renew(recent, rows, state.onsets)
            self.motion.renew(recent, number, state.pixel_sides)
            self._show_tuning(state, recent, rows)
        self.field = self.field or LiveField(self._viewer, plane, self._on_click)
        height, width = state.pixel_sides or (1, 1)
        self.field.show(plane, height / width, activity, marked)

    def _shown(self, recent: Recent, calm: Array, in_plane: Array) -> list[int]:
        """Return the cells that were clicked, and then the plane's most active ones."""
        most, now = len(colours.KINDS), recent.time_s[-1]
        if now >= self._chosen_at + _CHOOSING or len(self._active) < min(most, len(in_plane)):
            ranked = recent.ids[np.argsort(-calm.max(axis=1), kind="stable")]
            best = ranked[np.isin(ranked, in_plane)][:most].tolist()
            self._active = sorted(best)
            self._chosen_at, self._tuned_at = now, -np.inf
        return [roi for roi in dict.fromkeys(self.clicked + self._active) if roi in recent.ids][:most]

    def _show_tuning(self, state: WatchState, recent: Recent, rows: list[int]) -> None:
        now = recent.time_s[-1]
        if (
            state.trials is None
            or not rows
            or (now < self._tuned_at + _TUNING and state.phase == "following")
        ):
            return
        self._tuned_at = now
        found = self._running.update(state.trials, state.onsets, recent.time_s, recent.dff)
        if found.names:
            self.trials.say(f"Tuning so far, from {found.measured:,} of {found.planned:,} trials")
            self.tuning.renew(found, rows)
            self.trials.show()
            self.tuning.show()


def _calm(recent: Recent) -> Array:
    """Return the size of dF/F as (cells, short bins), of which the last ends at the latest frame."""
    cells, frames = recent.dff.shape
    width = min(max(round(_CALM * recent.fs), 1), frames)
    binned = np.nan_to_num(recent.dff[:, frames % width :]).reshape(cells, frames // width, width)
    return np.asarray(np.abs(binned.mean(axis=2)))
