"""What the viewer shows, and that it holds still."""

import shutil

import numpy as np
import pandas as pd
import pytest

import acimg
from hands import click, drag, opened, press, settle, wait
from truth import cells, circle, free_spot


def test_nothing_moves_and_a_bulk_decision_asks_first(viewer, folder, clean):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication

    review, first = opened(viewer, folder), clean.rois.index[0]
    accept, asked = review.filters.bulk["accept"], []

    def place():
        return [widget.mapToGlobal(widget.rect().bottomRight()) for widget in (accept, review.table)]

    def answer(text):
        asked.append((box := QApplication.activeModalWidget()).text())
        next(button for button in box.buttons() if text in button.text()).click()

    before = place()
    review.session.said.emit("A long message. " * 100, True)
    review.session.worker.progressed.emit("Working", 1, 2)
    review.session.decide("reject", [first])
    settle()
    assert place() == before
    for text, accepted in (
        ("Cancel", len(cells(clean)) - 1),
        ("Keep", len(clean.rois) - 1),
        ("Override", len(clean.rois)),
    ):
        QTimer.singleShot(100, lambda text=text: answer(text))
        accept.click()
        assert review.session.table["accepted"].sum() == accepted
    assert "otherwise on 1 of" in asked[0]
    review.session.travel("undo")
    assert len(review.session.selection) == 1


def test_outlines_are_thin_and_non_cells_hidden(viewer, folder, clean):
    review = opened(viewer, folder)

    def yellow():
        return (
            np.abs(viewer.screenshot(flash=False)[..., :3] - np.array([255, 225, 77])).max(axis=2) < 30
        ).sum()

    lines = review.canvas.outlines.lines
    shown, length = len(lines.segments), np.abs(np.diff(lines.segments, axis=1)).max(axis=2).sum()
    assert 0.3 < yellow() / (length * viewer.scene.camera.zoom) < 1.3  # screen pixels across
    review.looks.everything.setChecked(True)
    assert len(lines.segments) > shown
    press("o")
    assert yellow() == 0


def test_an_edit_keeps_the_queue_and_a_far_redraw_is_refused(viewer, folder, clean):
    session = opened(viewer, folder).session
    listed = session.listed.tolist()
    session.select([roi := next(own for own in listed[2:] if clean.rois.accepted[own])])
    press("e")
    drag(viewer, circle(*free_spot(clean), 3)[::4])
    assert (session.current, session.now.done) == (roi, [])
    press("e")
    drag(viewer, circle(*clean.rois.loc[roi, ["y", "x"]], 3)[::4])
    assert session.current not in listed
    press("n")
    assert session.current == next(own for own in listed[listed.index(roi) + 1 :] if own in session.now.rows)


def test_the_traces_have_half_of_the_windows_width(viewer, folder):
    window, layer_list = viewer.window._qt_window, viewer.window._qt_viewer.dockLayerList
    window.resize(1200, 630)
    cell = opened(viewer, folder).cell
    for width, height in (1200, 630), (1366, 700), (1920, 1050), (1200, 630):
        window.resize(width, height)
        settle(0.3)
        assert (window.width(), window.height()) == (width, height)
        assert cell.traces.plots[0].vb.width() >= width / 2
        assert cell.traces.height() >= height / 5
        assert cell.close_ups.visibleRegion().boundingRect() == cell.close_ups.rect()
    assert window.tabifiedDockWidgets(layer_list)
    viewer.layers.remove("ROIs")  # this ends the review
    settle()
    assert (layer_list.isVisible(), window.tabifiedDockWidgets(layer_list)) == (True, [])


def test_the_raster_the_correlations_and_a_wider_window(viewer, tmp_path):
    from qtpy.QtCore import QPointF

    random = np.random.default_rng(0)
    dff = np.tile(random.normal(size=(2, 600)).repeat(20, axis=1), (6, 1)) + random.normal(size=(12, 12_000))
    places = {"y": np.arange(12) * 15.0 + 10, "x": np.arange(12) * 15.0 + 10}
    review = opened(viewer, acimg.from_traces(tmp_path / "r.acimg", fs=10, dff=dff, **places).folder)
    cell, window = review.cell, viewer.window._qt_window
    points = []
    for width in (1150, 1440):
        window.resize(width, 900)
        settle(0.3)
        points.append(len(cell.traces.stack[0].xData) / cell.traces.plots[0].vb.width())
    assert points == pytest.approx([2, 2], abs=0.25)

    cell.tabs.setCurrentWidget(raster := cell.raster)
    wait(lambda: raster.rois)
    assert np.count_nonzero(np.diff(np.array(raster.rois) % 2)) == 1
    click(raster.viewport(), raster.mapFromScene(raster.plots[0].vb.mapViewToScene(QPointF(500, 7.5))))
    assert (review.session.current, raster.marks.yData.tolist()) == (raster.rois[7], [7, 7, 8, 8])
    review.looks.colour.setCurrentIndex(1)
    bright = np.array([viewer.layers["ROIs"].get_color(roi + 1)[:3].sum() for roi in range(12)])
    same = np.arange(12) % 2 == review.session.current % 2
    assert bright[same].min() > bright[~same].max()


def test_lost_decisions_can_be_dismissed(viewer, tmp_path):
    source = __file__.replace("acimg_napari/test_panels.py", "acimg/pipeline/curation/format-1.acimg")
    folder = shutil.copytree(source, tmp_path / "r")
    cell = opened(viewer, folder).cell
    assert "could not be carried over" in cell.warnings.notes.text()
    cell.tabs.setCurrentWidget(cell.warnings)
    settle()
    click(cell.warnings.dismiss)
    assert acimg.curate(folder).not_carried.empty
    assert "carried over" not in cell.warnings.notes.text()
    press("ctrl+z")
    assert not acimg.curate(folder).not_carried.empty


def test_a_dropped_movie_brings_up_the_form(viewer, folder, movie_file):
    opened(viewer, folder)
    viewer.open(movie_file, plugin="acimg")
    settle(0.3)
    form = viewer.window.dock_widgets["Process a recording (acimg)"]
    assert (form.input.text(), form.start.visibleRegion().isEmpty()) == (str(movie_file), False)


@pytest.mark.usefixtures("unrendered")
def test_a_map_opens_at_its_fullest_field(viewer, tmp_path):
    random, table = np.random.default_rng(0), pd.DataFrame({"onset_s": np.arange(48) * 3 + 2.0})
    table["stimulus"] = table["frequency_hz"] = np.tile([4000, 8000, 16000, 32000], 12)
    frames, days = np.arange(1500), []
    for day, size in enumerate((12, 3, 4)):
        since = frames - 10 * table.onset_s[table.stimulus == 8000].to_numpy()[:, None]
        dff = (np.exp(-np.abs(since) / 10) * (since > 0)).sum(axis=0) + random.normal(0, 0.1, (size, 1500))
        y, x = random.uniform(10, 100, (2, size))
        days.append(acimg.from_traces(tmp_path / f"day{day}", fs=10, dff=dff, y=y, x=x, trials=table))
    viewer.open(acimg.map_cells(days, tmp_path / "map", by="frequency_hz").folder, plugin="acimg")
    settle(0.3)
    fields = viewer.window.dock_widgets["Fields"]
    assert (viewer.dims.point[0], fields.names.currentItem().text()) == (0, "day0: 12 cells")
    assert "8&nbsp;kHz" in fields.legend.text()
