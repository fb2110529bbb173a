"""The panels that show the selected ROI."""

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QListWidget,
    QListWidgetItem,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from acimg.base.text import count
from acimg.figures.colours import STATUS_COLOURS
from acimg_napari.canvas import Canvas
from acimg_napari.closeups import CloseUps
from acimg_napari.colours import GROUP, STATUS
from acimg_napari.controls import Line
from acimg_napari.raster import Raster
from acimg_napari.session import Session
from acimg_napari.traces import Motion, Traces
from acimg_napari.warning_list import WarningList


class CellPanel(QWidget):
    """The selected ROI's traces and the other tabs. Its close-ups and neighbours are in ``side_panel``."""

    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.title, self.traces, self.close_ups = Line(), Traces(session), CloseUps(session, canvas.movie)
        self.raster, self.motion, self.warnings = Raster(session), Motion(session), WarningList(session)
        self.neighbours = QListWidget()
        self.neighbours.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.neighbours.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.neighbours.setIconSize(QSize(10, 10))
        self.neighbours.setToolTip("Overlapping or correlated ROIs. Click one to add it to the selection.")
        self.neighbours.itemClicked.connect(self._compare)
        self.side_panel = QWidget()
        side = QVBoxLayout(self.side_panel)
        side.setContentsMargins(4, 6, 4, 2)
        side.addWidget(self.close_ups, alignment=Qt.AlignmentFlag.AlignHCenter)
        side.addWidget(self.neighbours, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 2)
        layout.setSpacing(2)
        layout.addWidget(self.title)
        layout.addWidget(self._tabs(), 1)
        for view in (self.traces, self.motion, self.raster, self.close_ups):
            view.sought.connect(self._seek)
        session.selected.connect(self._show)

    def stop(self) -> None:
        self.close_ups.stop()
        self.raster.stop()

    def _tabs(self) -> QWidget:
        self.tabs = tabs = QTabWidget()
        tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        tabs.addTab(self.traces, "Traces")
        if (trials := self._session.stored.trials) and trials.stimulated.any():
            from acimg_napari.averages import Averages

            self.averages = Averages(self._session)
            tabs.addTab(self.averages, "Trials")
        tabs.addTab(self.raster, "All cells")
        tabs.addTab(self.motion, "Motion")
        last = tabs.addTab(self.warnings, "")
        self.warnings.counted.connect(lambda number: tabs.setTabText(last, f"Warnings ({number})"))
        self.warnings.renew()
        return tabs

    def _seek(self, frame: int) -> None:
        self._canvas.show_frame(frame)
        self._session.move(frame)

    def _compare(self, item: QListWidgetItem) -> None:
        """Add a neighbour to the selection, or remove it.

        It is inserted before the current ROI, so that the list of neighbours stays as it is.
        """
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
            f"{'classifier' if row['decided_by'] == 'classifier' else 'score'} {row['score']:.2f}",
            "traces to come" if waiting else f"SNR {row['snr']:.1f}",
            f"{row['diameter_um']:.1f} µm",
            f"group {row[GROUP]} ({count(len(session.relatives) + 1, 'ROI')})" if GROUP in row else "",
            f"spine of ROI {row['parent']}" if row.get("parent", -1) >= 0 else "",
            row["flags"],
        )
        self.title.say("   ·   ".join(filter(None, parts)))
        self.neighbours.addItem("Neighbours" if session.neighbours else "No neighbour is like it")
        for neighbour in session.neighbours:
            plane = session.now.plane_of(neighbour.roi)
            where = f"plane {plane}" if plane != row["plane"] else f"{neighbour.overlap:.0%} shared"
            item = QListWidgetItem(f"{neighbour.roi}:  r {neighbour.correlation:.2f},  {where}")
            status = session.table[STATUS][session.now.rows[neighbour.roi]]
            item.setData(Qt.ItemDataRole.DecorationRole, QColor(STATUS_COLOURS[status]))
            item.setData(Qt.ItemDataRole.UserRole, neighbour.roi)
            self.neighbours.addItem(item)
            item.setSelected(neighbour.roi in session.selection)
