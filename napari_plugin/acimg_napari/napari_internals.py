"""Every use of a name that is private to napari, and of vispy, which napari draws with.

Any release of napari may drop these names, so each function says what it does without them.
"""

import contextlib
from operator import attrgetter
from typing import Any

from qtpy.QtGui import QGuiApplication
from qtpy.QtWidgets import QDockWidget


def unwrapped(viewer: Any) -> Any:
    """Return the viewer behind the proxy that napari hands to plugins, or the argument if it is no proxy.

    The proxy warns of private names, and wraps each layer anew, so layers cannot be compared with ``is``.
    """
    return _find(viewer, "__wrapped__") or viewer


def fill_screen(viewer: Any) -> None:
    """Maximise the window. Without napari's Qt window, the viewer is resized to cover the primary screen."""
    if (window := _find(viewer, "window._qt_window")) is not None:
        window.showMaximized()
    else:
        room = QGuiApplication.primaryScreen().availableGeometry()
        viewer.window.set_geometry(room.x(), room.y(), room.width(), room.height())


def hide_close_button(dock: QDockWidget) -> None:
    """Hide the close button in the title bar that napari gives a dock, if it can be found."""
    if (button := _find(dock.titleBarWidget(), "close_button")) is not None:
        button.hide()


def line_over_canvas(viewer: Any, width: float, order: int) -> Any | None:
    """Return a hidden vispy ``Line`` above all layers, or None if the canvas's scene cannot be found.

    ``width`` is in screen pixels. A line of a higher ``order`` is drawn over one of a lower.
    """
    if (scene := _find(viewer, "window._qt_viewer.canvas.view.scene")) is None:
        return None
    from vispy.scene import Line

    line = Line(parent=scene, connect="segments", width=width)
    line.order, line.visible = 10**6 + order, False
    line.set_gl_state("translucent", depth_test=False)
    return line


def skip_if_transparent(viewer: Any, layer: Any) -> None:
    """Keep napari from drawing a layer while its opacity is 0, which takes long without a graphics card.

    If the layer's visual cannot be found, the picture is the same and only slower.
    """
    visuals = _find(viewer, "window._qt_viewer.canvas.layer_to_visual") or {}
    if (node := _find(visuals.get(layer), "node")) is not None:
        node.visible = layer.visible and layer.opacity > 0


def without_refresh(layer: Any) -> contextlib.AbstractContextManager[object]:
    """Return a context in which napari does not slice the layer again, or else one that does nothing."""
    block: Any = _find(layer, "_block_refresh") or contextlib.nullcontext
    context: contextlib.AbstractContextManager[object] = block()
    return context


def _find(owner: object, dotted_name: str) -> Any:
    try:
        return attrgetter(dotted_name)(owner)
    except AttributeError:
        return None
