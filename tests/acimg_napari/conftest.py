"""A real napari window on a virtual screen."""

import gc
import os
import shutil
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the viewer's tests need xvfb and xdotool")
    read, write = os.pipe()
    command = [
        "Xvfb",
        "-displayfd",
        str(write),
        "-screen",
        "0",
        "1440x900x24",
        "-nolisten",
        "tcp",
        "-terminate",
        "5",
    ]
    subprocess.Popen(command, pass_fds=[write], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    os.close(write)
    with os.fdopen(read) as pipe:
        os.environ["DISPLAY"] = f":{int(pipe.readline())}"
    os.environ["QT_QPA_PLATFORM"] = "xcb"
    os.environ["NAPARI_CONFIG"] = str(tmp_path_factory.mktemp("napari") / "settings.yaml")
    from napari.qt import get_qapp

    return get_qapp()  # Xvfb ends when this, its last client, does


@pytest.fixture
def viewer(screen, monkeypatch):
    """An exception in a slot, which Qt would only print, fails the test."""
    import napari
    from qtpy.QtTest import QTest

    gc.freeze()  # napari collects garbage for each layer that it removes, which is slow on a full heap
    made, errors = napari.Viewer(), []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: errors.append(error))
    window = made.window._qt_window
    window.setGeometry(0, 0, 1440, 900)
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)
    yield made
    made.close()
    if errors:
        raise errors[0]
