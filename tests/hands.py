"""A user's hands: the X server's own key presses and clicks, sent with xdotool."""

import subprocess
import time

import numpy as np


def wait(condition, seconds=60):
    from qtpy.QtWidgets import QApplication

    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        QApplication.processEvents()
        time.sleep(0.005)


def settle(seconds=0.15):
    from qtpy.QtWidgets import QApplication

    end = time.monotonic() + seconds
    wait(lambda: time.monotonic() > end)
    QApplication.processEvents()


def xdotool(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)
    settle()


def press(*keys):
    for key in keys:
        xdotool("key", key)


def click(widget, point=None, holding=None):
    """The pause keeps two clicks from being a double click."""
    place = widget.mapToGlobal(point or widget.rect().center())
    down, up = (["keydown", holding], ["keyup", holding]) if holding else ([], [])
    xdotool("mousemove", place.x(), place.y(), *down, "click", 1, *up)
    settle(0.3)


def on_canvas(viewer, y, x):
    """The canvas, and the point on it that shows a pixel."""
    from qtpy.QtCore import QPoint

    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    place = (np.array([y, x]) - camera.center[-2:]) * camera.zoom + (canvas.height() / 2, canvas.width() / 2)
    return canvas, QPoint(round(place[1]), round(place[0]))


def drag(viewer, path):
    for number, (y, x) in enumerate(path):
        canvas, point = on_canvas(viewer, y, x)
        place = canvas.mapToGlobal(point)
        xdotool("mousemove", place.x(), place.y(), *(["mousedown", 1] if number == 0 else []))
    xdotool("mouseup", 1)


def opened(viewer, folder):
    """As dropping the folder does."""
    viewer.open(folder, plugin="acimg")
    widget = viewer.window.dock_widgets["Review ROIs (acimg)"]
    wait(lambda: widget.current and widget.current.session.stored.folder == folder)
    settle(0.3)
    settle(0.3)  # the docks take their room, and then the field is fitted into what is left
    return widget.current
