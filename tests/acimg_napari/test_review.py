import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile

import acimg
from days import write_days
from hands import click, drag, on_canvas, opened, press, settle, wait, xdotool
from planted import prototypes, session
from truth import circle, free_spot


def decided(folder):
    return acimg.curate(folder).rois.query("decided_by == 'person'").accepted.to_dict()


def colour_share(viewer, colour):
    """How much of the painted canvas is near a colour."""
    picture = viewer.screenshot(flash=False)[..., :3].astype(int)
    return (np.abs(picture - list(bytes.fromhex(colour[1:]))).max(axis=2) < 45).mean()


def test_the_keyboard_decides_the_most_doubtful_first(viewer, folder, clean):
    review, order = opened(viewer, folder), (clean.rois.score - 0.5).abs().sort_values(kind="stable").index
    assert review.session.current == order[0]
    assert colour_share(viewer, "#4cc9f0") == 0
    press("r", "a", "n", "a")
    assert decided(folder) == {order[0]: False, order[1]: True, order[3]: True}
    assert f"{len(order) - 3} left" in review.count.text()
    assert colour_share(viewer, "#4cc9f0") > 0
    press("b", "c")
    assert order[3] not in decided(folder)

    viewer.layers.clear()
    review = opened(viewer, folder)
    press("ctrl+z", "ctrl+z", "ctrl+z", "ctrl+shift+z")
    assert decided(folder) == {order[0]: False, order[1]: True}
    assert review.session.current == order[1]


def test_image_list_traces_and_movie_are_tied_together(viewer, folder, clean, tmp_path):
    from qtpy.QtCore import QPoint

    review, rois = opened(viewer, folder), clean.rois
    best, other = rois.snr.nlargest(2).index
    click(*on_canvas(viewer, *rois.loc[best, ["y", "x"]]))
    assert review.table.selectionModel().selectedRows()[0].data() == str(best)
    traces = review.cell.traces
    for name, curve in (
        ("f", traces.curves["f"]),
        ("f_neuropil", traces.curves["f_neuropil"]),
        ("dff", traces.stack[0]),
    ):
        np.testing.assert_array_equal(curve.yData, getattr(clean, name).sel(roi=best))
    np.testing.assert_allclose(traces.curves["spikes"].yData.mean(), clean.spikes[best].mean(), rtol=0.05)
    assert "(spikes/s)" in traces.plots[2].getAxis("left").labelText
    click(traces.viewport(), traces.mapFromScene(traces.switch.sceneBoundingRect().center()))
    assert "(ΔF/F per s)" in traces.plots[2].getAxis("left").labelText
    assert not traces.curves["spikes"].isVisible()
    assert np.diff(traces.curves["rate"].yData).std() < 0.5 * np.diff(clean.rate.sel(roi=best)).std()
    onsets = clean.events.onset_s[clean.events.roi == best] - clean.dff.time_offset_s.sel(roi=best).item()
    np.testing.assert_allclose(traces.events.getData()[0], onsets)

    close_ups = review.cell.close_ups
    wait(lambda: len(close_ups.frames) == 3)
    assert abs(close_ups.frames[0] - clean.dff.sel(roi=best).values.argmax()) < 10
    click(close_ups, close_ups.place(3).center().toPoint())
    frame, movie = close_ups.frames[0], viewer.layers["movie"]
    assert (viewer.dims.point[0], movie.visible) == (frame, True)
    registered = tifffile.imread(acimg.export(folder, tmp_path / "movie.tif"))
    np.testing.assert_allclose(movie.data[frame], registered[frame], atol=0.51)
    review.looks.average.setCurrentText("5 frames")
    np.testing.assert_allclose(movie.data[50], registered[48:53].mean(axis=0), atol=0.51)
    viewer.dims.set_point(0, 123)
    assert review.cell.traces.cursors[0].value() == pytest.approx(12.3)
    click(review.cell.traces)
    assert 200 < viewer.dims.point[0] < 320

    click(*on_canvas(viewer, *rois.loc[other, ["y", "x"]]), holding="shift")
    assert [curve.isVisible() for curve in traces.stack[:3]] == [True, True, False]
    press("r")
    assert decided(folder) == {best: False, other: False}
    header = review.table.horizontalHeader()
    click(header.viewport(), QPoint(header.sectionViewportPosition(4) + 15, 8))
    review.table.scrollToTop()
    click(review.table.viewport(), QPoint(20, 8))
    assert review.session.current == rois.snr.idxmin()

    click(review.filters.limits[0][2])
    xdotool("type", "8,5\n")
    weak = set(rois.index[rois.snr <= 8.5])
    assert set(np.unique(viewer.layers["ROIs"].data)[1:] - 1) == weak != set()
    assert review.session.current in weak
    click(review.filters.bulk["reject"])
    assert set(decided(folder)) == weak | {best, other}
    review.looks.colour.setCurrentText("snr")
    shades = [
        viewer.layers["ROIs"].get_color(roi + 1)[:3].sum()
        for roi in (rois.snr.idxmin(), rois.snr[list(weak)].idxmax())
    ]
    assert shades[0] < shades[1]


def test_the_mouse_edits(viewer, folder, clean):
    review, (y, x) = opened(viewer, folder), clean.rois.loc[0, ["y", "x"]]
    session = review.session

    def made():
        wait(lambda: not session.worker.pending)
        return [session.now.table.reason[session.now.rows[roi]] for roi in session.selection]

    click(*on_canvas(viewer, y, x))
    press("s")
    drag(viewer, [(y - 7, x), (y, x), (y + 7, x)])
    assert made() == ["split", "split"]
    press("m")
    assert made() == ["merged"]
    press("e")
    drag(viewer, circle(y, x, 4)[::3])
    assert made() == ["redrawn"]
    redrawn = session.current
    np.testing.assert_array_equal(review.cell.traces.stack[0].yData, acimg.load(folder).dff.sel(roi=redrawn))

    press("d")
    drag(viewer, circle(y + 4, x, 4)[::3])
    assert made() == ["drawn"]
    assert redrawn in [neighbour.roi for neighbour in session.neighbours]
    drawn = session.current
    for expected in (redrawn, drawn):
        click(*on_canvas(viewer, y + 2, x))
        assert session.current == expected

    acimg.curate(folder).reject(1)
    wait(lambda: not session.now.is_accepted(1))
    press("g")
    click(*on_canvas(viewer, *clean.rois.loc[1, ["y", "x"]]))
    assert made() == ["grown"]
    press("d", "Escape")
    centre = viewer.scene.camera.center
    drag(viewer, circle(*free_spot(clean), 4)[:9:3])
    assert viewer.scene.camera.center != centre
    assert list(acimg.load(folder).rois.query("found_by == 'drawn'").reason) == ["redrawn", "drawn", "grown"]


def test_all_planes_are_reached_without_the_raw_movie(viewer, tmp_path):
    folder = shutil.copytree(
        os.path.join(os.path.dirname(__file__), "../acimg/store/format-1.acimg"), tmp_path / "r"
    )
    review, rois = opened(viewer, folder), acimg.load(folder).rois
    assert [layer.name for layer in viewer.layers] == [
        "mean",
        "enhanced",
        "maximum",
        "covariance",
        "structural",
        "ROIs",
    ]
    visited = set()
    for _ in range(len(rois)):
        visited.add(viewer.dims.point[0])
        assert viewer.dims.point[0] == rois.plane[review.session.current]
        press("a")
    assert (visited, len(decided(folder))) == ({0, 1}, len(rois))
    viewer.layers.remove("mean")
    press("v", "d")
    assert [layer.name for layer in viewer.layers[:3] if layer.visible] == ["enhanced"]
    drag(viewer, circle(10, 10, 4)[::6])
    assert "raw movie" in review.message.text()


def test_the_form_processes_and_the_sample_opens(viewer, movie_file, tmp_path):
    _, form = viewer.window.add_plugin_dock_widget("acimg", "Process a recording")
    form.input.setText(f'"{movie_file}"')
    form.out.setText(str(tmp_path / "r"))
    form.fields["tau"].setText("fast")
    settle()
    click(form.start)
    wait(lambda: "--tau cannot be 'fast'" in form.message.text())
    form.fields["tau"].setText("1.5")
    form.fields["anatomy"].setCurrentText("off")
    click(form.start)
    wait(lambda: "ROIs" in viewer.layers, 200)
    given = {
        name: entry["value"]
        for name, entry in acimg.load(tmp_path / "r").settings.items()
        if entry["origin"] == "given"
    }
    assert given == {"tau": 1.5, "anatomy": False}
    assert viewer.title == "acimg: r"

    viewer.open_sample("acimg", "session")
    widget = viewer.window.dock_widgets["Review ROIs (acimg)"]
    wait(lambda: widget.current.session.stored.folder.name == "session.acimg")
    assert len(viewer.layers) == 6
    assert widget.current.session.table["accepted"].sum() > 15


def test_the_buttons_learn_and_classify(viewer, folder, clean, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "taste.json"), ""))
    ranked, curation = clean.rois.snr.sort_values().index, acimg.curate(folder)
    curation.reject(ranked[:5])
    curation.accept(ranked[-5:])
    review = opened(viewer, folder)
    click(review.commands.buttons["Learn…"])
    wait(lambda: "Learnt from 5 accepted and 5 rejected" in review.message.text())
    learnt = curation.rois
    changed = (learnt.accepted != clean.rois.accepted)[ranked[5:-5]].sum()
    assert review.message.text().startswith(f"{changed} verdict")
    table = review.session.table
    assert ((table["score"] >= 0.5) == table["accepted"])[table["decided_by"] == "classifier"].all()
    assert set(learnt.decided_by[ranked[5:-5]]) == {"classifier"}
    press("ctrl+z")
    assert "probability" not in curation.rois
    click(review.commands.buttons["Classify…"])
    wait(lambda: "Applied taste.json" in review.message.text())
    assert curation.rois.equals(learnt)


def test_the_command_keeps_decisions_through_kill_9(screen, folder):
    with subprocess.Popen([sys.executable, "-m", "acimg_cli", "view", folder]) as command:
        deadline = time.monotonic() + 120
        while len(before := decided(folder)) < 3 and time.monotonic() < deadline and command.poll() is None:
            keys = [
                "search",
                "--onlyvisible",
                "--name",
                "acimg: copy",
                "windowfocus",
                "key",
                "--window",
                "0",
                "r",
            ]
            subprocess.run(["xdotool", *keys], check=False)
            time.sleep(0.5)
        command.kill()
    assert len(before) >= 3
    assert before.items() <= decided(folder).items()


@pytest.mark.usefixtures("unrendered")
def test_tracked_days_lie_on_each_other(viewer, tmp_path):
    acimg.track(write_days(tmp_path, 1, side=128, cells=50, shift=10, images=True)[0], tmp_path / "out")
    labels = viewer.open(tmp_path / "out", plugin="acimg")[1].data
    both = (labels[0] > 0) & (labels[2] > 0)
    assert (labels[0] == labels[2])[both].mean() > 0.9
    assert viewer.dims.axis_labels[0] == "session"


@pytest.mark.usefixtures("unrendered")
def test_trial_averages_and_cluster_colours(viewer, tmp_path):
    labels = np.repeat([0, 1], 15)
    result = session(tmp_path, 1, labels, prototypes(np.random.default_rng(0), 2, 4), strength=4)
    cell = opened(viewer, result.folder).cell
    click(cell.tabs.tabBar(), cell.tabs.tabBar().tabRect(1).center())
    strokes = cell.averages.curve.yData.reshape(4, -1)
    expected = result.tuning().response.sel(cell=cell._session.current)
    np.testing.assert_allclose(strokes[:, 15:30].mean(axis=1), expected, atol=0.1 * float(expected.max()))

    viewer.layers.clear()
    outcome = acimg.cluster(result, tmp_path / "out", permutations=19)
    layer = viewer.open(outcome.folder, plugin="acimg")[1]
    assert outcome.clusters.colour[1] in viewer.window.dock_widgets["Fields"].legend.text()
    for row in outcome.cells.groupby("cluster").tail(1).query("cluster >= 0").itertuples():
        shown = layer.get_color(layer.data[0, round(row.y_um), round(row.x_um)])
        assert (
            "#" + bytes(np.rint(255 * shown[:3]).astype(np.uint8)).hex()
            == outcome.clusters.colour[row.cluster]
        )
    assert len(outcome.clusters) == 2


def test_oblong_pixels_are_shown_in_their_true_shape(viewer, simulation, tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", simulation.movie[:, ::2])
    result = acimg.process(tmp_path / "movie.tif", fs=10, pixel_size=1.3, pixel_aspect=2)
    review, cell = opened(viewer, result.folder), result.rois.loc[0]
    assert all(layer.scale[-2:].tolist() == [2, 1] for layer in viewer.layers)
    click(*on_canvas(viewer, 2 * cell.y, cell.x))
    assert review.session.current == 0
