"""The viewer in a napari that lacks the private names which the plugin uses."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import acimg
import acimg_napari
from hands import click, drag, on_canvas, opened, press, settle, wait
from truth import circle, free_spot

PRIVATE = ("_qt_window", "_qt_viewer", "_block_refresh", "close_button")


@pytest.fixture
def withhold(screen, monkeypatch):
    """Return a function that hides names from the plugin. napari itself and the tests still need them."""
    from napari._qt.widgets.qt_viewer_dock_widget import QtCustomTitleBar
    from napari.layers import Labels
    from napari.window import Window

    def hide(*names):
        refused = set()
        for owner in (Window, Labels, QtCustomTitleBar):

            def look_up(self, name, original=owner.__getattribute__):
                if name in names and sys._getframe(1).f_globals["__name__"].startswith("acimg_napari"):
                    refused.add(name)
                    raise AttributeError(name)
                return original(self, name)

            monkeypatch.setattr(owner, "__getattribute__", look_up)
        return refused

    return hide


def colours_around(viewer, roi):
    """Return the set of RGB colours that the canvas shows within 9 pixels of an ROI's centre."""
    picture, (canvas, corner) = viewer.screenshot(flash=False), on_canvas(viewer, roi.y - 9, roi.x - 9)
    assert picture.shape[1] == canvas.width()
    _, end = on_canvas(viewer, roi.y + 9, roi.x + 9)
    patch = picture[max(corner.y(), 0) : end.y(), max(corner.x(), 0) : end.x(), :3]
    return {"#" + bytes(colour).hex() for colour in np.unique(patch.reshape(-1, 3), axis=0)}


def test_a_review_works_without_any_private_name(viewer, withhold, folder, clean):
    refused = withhold(*PRIVATE)
    review, rois = opened(viewer, folder), clean.rois
    best = rois.snr.idxmax()
    review.session.select([])
    viewer.layers["mean"].visible = False  # the brightest pixels are as white as the selection
    assert "#ffffff" not in colours_around(viewer, rois.loc[best])

    click(*on_canvas(viewer, *rois.loc[best, ["y", "x"]]))
    assert review.session.selection == [best]
    assert "#ffffff" in colours_around(viewer, rois.loc[best])
    press("a")
    assert acimg.curate(folder).rois.decided_by[best] == "person"
    review.session.select([])
    assert "#4cc9f0" in colours_around(viewer, rois.loc[best])

    review.canvas.use("draw")
    drag(viewer, circle(*free_spot(clean), 4)[::3])
    wait(lambda: not review.session.worker.pending)
    assert len(acimg.curate(folder).rois) == len(rois) + 1

    review.looks.colour.setCurrentText("snr")
    assert (viewer.layers["ROIs"].contour, viewer.layers["ROIs"].opacity) == (0, 0.6)
    assert refused == set(PRIVATE) - {"_qt_window"}

    review.cell.parent().titleBarWidget().close_button.click()  # which could not be hidden
    viewer.layers.clear()
    assert review.isHidden()


def test_view_fills_the_screen_without_any_private_name(withhold, folder, monkeypatch):
    import napari

    refused = withhold(*PRIVATE)
    monkeypatch.setattr(napari, "run", settle)
    viewer = acimg_napari.view(folder)
    try:
        assert viewer.window.geometry()[2] == 1440
        assert viewer.window.dock_widgets["Review ROIs (acimg)"].current.session.stored.folder == folder
        assert refused == set(PRIVATE)
    finally:
        viewer.close()


def test_the_installed_napari_needs_no_fallback(viewer, folder):
    """A fallback is silent, so this test tells when a new napari has made one necessary."""
    from acimg_napari.napari_internals import without_refresh

    review, window, layer = opened(viewer, folder), viewer.window._qt_viewer, viewer.layers["ROIs"]
    assert review.canvas.outlines.lines.drawable
    assert not window.canvas.layer_to_visual[layer].node.visible
    assert review.cell.parent().titleBarWidget().close_button.isHidden()
    with without_refresh(layer):
        assert layer._refresh_blocked


def test_only_one_module_uses_private_names():
    pattern = re.compile(rf"\b({'|'.join(PRIVATE)}|__wrapped__|vispy)\b|(napari|viewer)[\w.]*\._")
    files = Path(acimg_napari.__file__).parent.glob("*.py")
    assert [file.name for file in files if pattern.search(file.read_text())] == ["napari_internals.py"]
