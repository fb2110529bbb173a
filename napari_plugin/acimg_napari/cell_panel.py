"""The panel under the canvas, with all there is to see of the selected ROI."""

from typing import cast

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QHBoxLayout,
    QListWidget,
    QListWidgetItem,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from acimg_napari.canvas import Canvas
from acimg_napari.closeups import CloseUps
from acimg_napari.colours import STATUS, STATUSES
from acimg_napari.controls import Message
from acimg_napari.session import Session
from acimg_napari.traces import Traces


class CellPanel(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.title, self.traces, self.close_ups = Message(), Traces(session), CloseUps(session, canvas.movie)
        self.title.setWordWrap(False)
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.neighbours = QListWidget()
        self.neighbours.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.neighbours.setFixedWidth(215)
        self.neighbours.setToolTip("Overlapping or correlated ROIs. Click one to add it to the selection.")
        self.neighbours.itemClicked.connect(self._compare)
        views, layout = QHBoxLayout(), QVBoxLayout(self)
        views.addWidget(self.close_ups, 3)
        views.addWidget(self._plots(), 8)
        views.addWidget(self.neighbours)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.addWidget(self.title)
        layout.addLayout(views, 1)
        for view in (self.traces, self.close_ups):
            view.sought.connect(self._seek)
        session.selected.connect(self._show)

    def _plots(self) -> QWidget:
        if not (trials := self._session.stored.trials) or not trials.stimulated.any():
            return cast(QWidget, self.traces)
        from acimg_napari.averages import Averages

        self.averages, self.tabs = Averages(self._session), QTabWidget()
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.setTabPosition(QTabWidget.TabPosition.East)
        self.tabs.addTab(self.traces, "Traces")
        self.tabs.addTab(self.averages, "Trials")
        return self.tabs

    def _seek(self, frame: int) -> None:
        self._canvas.show_frame(frame)
        self._session.move(frame)

    def _compare(self, item: QListWidgetItem) -> None:
        """The neighbour goes before the current ROI, so that the list stays as it is."""
        if (roi := item.data(Qt.ItemDataRole.UserRole)) is not None:
            chosen = self._session.selection
            others = [other for other in chosen if other != roi]
            self._session.select(others if roi in chosen else [*others[:-1], roi, *others[-1:]])

    def _show(self) -> None:
        session, roi = self._session, self._session.current
        self.neighbours.clear()
        if roi is None:
            self.title.say("Click an ROI in the image or in the list.")
            return
        row = {name: column[session.now.rows[roi]] for name, column in session.table.items()}
        waiting = roi in session.now.waiting
        parts = (
            f"ROI {roi}" + f" and {len(session.selection) - 1:,} more" * (len(session.selection) > 1),
            f"{row['status']} ({row['reason']})",
            f"score {row['score']:.2f}",
            "traces to come" if waiting else f"SNR {row['snr']:.1f}",
            f"{row['diameter_um']:.1f} µm",
            row["flags"],
        )
        self.title.say("   ·   ".join(filter(None, parts)))
        self.neighbours.addItem("Neighbours" if session.neighbours else "No neighbour is like it")
        for neighbour in session.neighbours:
            plane = session.now.plane_of(neighbour.roi)
            where = f"plane {plane}" if plane != row["plane"] else f"{neighbour.overlap:.0%} shared"
            item = QListWidgetItem(f"{neighbour.roi}:  r {neighbour.correlation:.2f},  {where}")
            status = session.table[STATUS][session.now.rows[neighbour.roi]]
            item.setData(Qt.ItemDataRole.DecorationRole, QColor(STATUSES[status]))
            item.setData(Qt.ItemDataRole.UserRole, neighbour.roi)
            self.neighbours.addItem(item)
            item.setSelected(neighbour.roi in session.selection)
