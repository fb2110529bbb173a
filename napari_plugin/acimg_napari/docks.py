"""The plugin's docks in napari's window."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

REVIEW, PROCESS, FIELDS = "Review ROIs", "Process a recording", "Fields"


def opened(viewer: Any, name: str) -> Any:
    """Open the plugin's widget of this name, bring it to the front, and return it."""
    dock, widget = viewer.window.add_plugin_dock_widget("acimg", name, tabify=True)
    to_front(viewer, dock)
    return widget


def process_form(viewer: Any) -> Any:
    return opened(viewer, PROCESS)


def to_front(viewer: Any, dock: QDockWidget) -> None:
    """Show a dock in front, as a tab beside the plugin's other docks.

    One above the other, two of them would not fit on a laptop's screen.
    """
    if isinstance(window := dock.parent(), QMainWindow):
        for name in (REVIEW, PROCESS):
            other = viewer.window.dock_widgets.get(f"{name} (acimg)")
            if (
                other
                and other.parent() is not dock
                and other.parent() not in window.tabifiedDockWidgets(dock)
            ):
                window.tabifyDockWidget(other.parent(), dock)
    dock.show()
    dock.raise_()
    QTimer.singleShot(50, dock, dock.raise_)  # Qt chooses a tab itself once it has laid them out


def name_window(viewer: Any, folder: Path) -> None:
    viewer.title = f"acimg: {folder.absolute().name}"
