import numpy as np

import acimg
from acimg.base.geometry import moved, similarity
from hands import click, on_canvas, settle


def test_a_refused_field_is_placed_with_three_pairs_of_clicks(viewer, folder, tmp_path):
    np.save(tmp_path / "vessels.npy", np.random.default_rng(0).random((100, 100)))
    target = acimg.widefield_import(
        tmp_path / "animal", vessels=tmp_path / "vessels.npy", pixel_size=14
    ).folder
    assert acimg.align(folder, tmp_path / "out", to=target).placements.status[0] == "refused"
    widget = viewer.window.add_plugin_dock_widget("acimg", "Align by landmarks")[1]
    widget.open(tmp_path / "out")
    settle(0.4)
    true, points = similarity(40, 0.3, (30, 60), mirrored=True), np.array([[8.0, 8], [12, 70], [70, 40]])
    assert not widget.layers["overlay"].visible
    for point in points:
        click(*on_canvas(viewer, *widget.layers["input"].data_to_world(point)))
        click(*on_canvas(viewer, *moved(true, point)))
    click(*on_canvas(viewer, 5, 5))
    click(widget.undo_button)
    assert "3 pairs fit" in widget.message.text()
    np.testing.assert_allclose(
        widget.layers["overlay"].data_to_world(points[1]), moved(true, points[1]), atol=0.5
    )
    click(widget.save_button)
    np.testing.assert_allclose(
        moved(acimg.load(folder).transform("pixel", "animal"), points), 14 * moved(true, points), atol=7
    )
    assert ">placed<" in (tmp_path / "out/report.html").read_text("utf-8")
    widget.open(tmp_path / "out")
    assert (len(widget.layers["points"].data), widget.save_button.isEnabled()) == (6, False)
