"""Where the selected ROI's panels go in napari's window.

The traces run along the bottom, from the window's left edge to the review's panel. Nothing else takes their
width, so they keep over half of it on a small laptop too. The close-ups are left of the canvas. Any other
panel on that side becomes a tab behind them, since there is no height for one above the other.
"""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

from acimg_napari.cell_panel import CellPanel
from acimg_napari.napari_internals import hide_close_button

_LEFT = Qt.DockWidgetArea.LeftDockWidgetArea
_BOTTOM_LEFT, _BOTTOM_RIGHT = Qt.Corner.BottomLeftCorner, Qt.Corner.BottomRightCorner
_TRACES_HEIGHT = 0.37  # as a fraction of the window's


def left_docks(window: QMainWindow) -> list[QDockWidget]:
    """Return the docks that are shown left of the canvas, from the top down."""
    return [
        dock
        for dock in sorted(window.findChildren(QDockWidget), key=QDockWidget.y)
        if window.dockWidgetArea(dock) == _LEFT and not (dock.isHidden() or dock.isFloating())
    ]


class ReviewDocks(QObject):
    """The docks of the traces and of the close-ups, for the length of one review."""

    def __init__(self, viewer: Any, cell: CellPanel) -> None:
        super().__init__(cell)
        self._viewer, self._panels = viewer, (cell, cell.side_panel)
        self._traces = viewer.window.add_dock_widget(cell, name="Selected ROI", area="bottom")
        self._window: QMainWindow = self._traces.parent()
        self._covered = left_docks(self._window)
        self._close_ups = viewer.window.add_dock_widget(
            cell.side_panel, name="Close-ups", area="left", add_vertical_stretch=False
        )
        for dock in self._covered:
            self._window.tabifyDockWidget(self._close_ups, dock)
        self._window.setCorner(_BOTTOM_LEFT, Qt.DockWidgetArea.BottomDockWidgetArea)
        self._window.setCorner(_BOTTOM_RIGHT, Qt.DockWidgetArea.RightDockWidgetArea)
        for dock in (self._traces, self._close_ups):
            hide_close_button(dock)  # the dock can still be hidden, and closes with the review
        QTimer.singleShot(0, self, self._arrange)
        self._window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:  # Qt would give all of the new height to the canvas
            QTimer.singleShot(0, self, self._share_room)
        return False

    def close(self) -> None:
        """Remove the two docks, and give the panels that were behind the close-ups their places back."""
        self._window.removeEventFilter(self)
        for panel in self._panels:
            if panel.parent() is not None:  # or else the user has closed its dock
                self._viewer.window.remove_dock_widget(panel)
        self._window.setCorner(_BOTTOM_LEFT, _LEFT)
        for dock in self._covered:
            if self._window.dockWidgetArea(dock) == _LEFT and not dock.isFloating():
                self._window.addDockWidget(_LEFT, dock)

    def _arrange(self) -> None:
        self._close_ups.raise_()
        self._share_room()
        QTimer.singleShot(100, self, self._viewer.fit_to_view)  # once the docks have taken their room

    def _share_room(self) -> None:
        height = round(_TRACES_HEIGHT * self._window.height())
        self._window.resizeDocks([self._traces], [height], Qt.Orientation.Vertical)
