"""``acimg.plot``, and ``acimg.load`` on the outputs that it draws."""

import dataclasses
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import acimg
from acimg import plot
from acimg.figures.style import mark, untangle
from acimg.figures.words import quantity
from truth import cells, centroid

TONES = [4000, 8000, 16000, 32000]


def fresh():
    return Figure().subplots()


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter() if node.tag.endswith("}text")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A field whose best frequency rises with x, on an animal, and what each command makes of it."""
    root, random = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    table = pd.DataFrame({"onset_s": np.arange(64) * 3 + 2.0, "duration_s": 0.5, "frequency_hz": TONES * 16})
    y, x = random.uniform(10, 200, (2, 60))
    since = np.arange(2000) - 10 * table.onset_s.to_numpy()[:, None]
    dff = (x[:, None] // 50 == np.arange(64) % 4) @ (np.exp(-np.abs(since) / 10) * (since > 0))
    dff += random.normal(0, 0.1, dff.shape)
    trials = table.assign(stimulus=[f"${tone}$" for tone in table.frequency_hz])
    result = acimg.from_traces(root / "r", fs=10, dff=dff, y=y, x=x, pixel_size=1, trials=trials)
    np.save(root / "vessels.npy", random.random((60, 60)))
    np.save(root / "map.npy", np.geomspace(4000, 32000, 60)[None].repeat(60, axis=0))
    (root / "marks.csv").write_text("name,y,x\nA1/AAF,20,20\n=A2,20,21\n")
    (root / "points.csv").write_text("y,x,target_y,target_x\n0,0,20,20\n0,200,20,40\n200,0,40,20\n")
    files = {"vessels": root / "vessels.npy", "frequency": root / "map.npy", "landmarks": root / "marks.csv"}
    animal = acimg.widefield_import(root / "mouse", pixel_size=10, anterior="left", dorsal="up", **files)
    return {
        "widefield": animal,
        "align": acimg.align(result.folder, root / "align", to=animal.folder, points=root / "points.csv"),
        "result": acimg.load(result.folder),
        "map": acimg.map_cells(result.folder, root / "map", by="frequency_hz", permutations=99),
        "cluster": acimg.cluster(result.folder, root / "cluster", permutations=19),
        "decode": acimg.decode(result.folder, root / "decode", by="frequency_hz", permutations=19),
    }


@pytest.mark.parametrize("command", ["widefield", "align", "map", "cluster", "decode"])
def test_load_gives_what_the_command_returned(study, command):
    loaded = acimg.load((made := study[command]).folder)
    assert type(loaded) is type(made)
    for name in (field.name for field in dataclasses.fields(made) if field.name != "_drawing"):
        one, other = getattr(made, name), getattr(loaded, name)
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(one, other, check_dtype=False, check_index_type=False)
        elif name in ("grids", "transforms"):
            (xr.testing.assert_equal if name == "grids" else np.testing.assert_equal)(one[0], other[0])
        elif isinstance(one, xr.Dataset | xr.DataArray):
            xr.testing.assert_equal(one, other)
        else:
            assert one == other
    assert "<img" in loaded._repr_html_()


def test_an_output_without_the_data_of_its_figures_still_loads(study, tmp_path):
    """As version 0.4 wrote them."""
    (shutil.copytree(study["map"].folder, tmp_path / "old") / "figures.h5").unlink()
    assert acimg.load(tmp_path / "old").cells.tuned.equals(study["map"].cells.tuned)
    with pytest.raises(acimg.AcimgError, match="Run `acimg map` again"):
        plot.cell_map(tmp_path / "old")


FIGURES = {
    "result": "cells traces raster responses trial_averages",
    "map": "cell_map overview tuning_curves preferences gradient",
    "cluster": "cluster_map overview responses distances homogeneity",
    "decode": "accuracy shuffles confusion similarity trajectories",
    "widefield": "cortex",
    "align": "overview overlay",
}


@pytest.mark.parametrize(
    ("source", "name"), [(key, name) for key, own in FIGURES.items() for name in own.split()]
)
def test_each_figure_is_drawn_on_the_axes_given(study, source, name):
    ax = fresh()
    assert getattr(plot, name)(study[source].folder, ax=ax) is ax
    assert ax.has_data()
    ax.figure.draw_without_rendering()


def test_the_figures_show_the_results_numbers(clean, study):
    roi = cells(clean).index[1]
    np.testing.assert_array_equal(
        plot.traces(clean, roi, ax=fresh()).lines[0].get_ydata(), clean.dff.sel(roi=roi)
    )
    np.testing.assert_allclose(
        plot.motion(clean, ax=fresh()).lines[1].get_ydata(), 1.3 * clean.shifts[0, :, 1], 1e-3
    )
    loops = [loop for own in plot.cells(clean, ax=fresh()).collections for loop in own.get_segments()]
    middles = np.array([centroid(loop)[::-1] for loop in loops])
    for place in cells(clean)[["y_um", "x_um"]].to_numpy():
        assert np.linalg.norm(middles - place - 0.65, axis=1).min() < 2
    for draw in (plot.match, plot.axial, plot.bleaching):
        assert draw(clean, ax=fresh()).get_xlabel() == "Time (s)"
    dots, tuned = plot.cell_map(study["map"], ax=fresh()).collections[-1], study["map"].cells.query("tuned")
    np.testing.assert_allclose(dots.get_offsets(), tuned[["common_x_um", "common_y_um"]])
    np.testing.assert_allclose(dots.get_array(), tuned.preferred)
    assert plot.response_grid(study["map"], 8000, ax=fresh()).get_title() == "8 kHz, onset"
    assert len(plot.responses(study["result"], [3, 5], ax=fresh()).collections) == 2  # the error bands


def test_wrong_arguments_name_the_right_ones(clean, study):
    for call, message in (
        (lambda: plot.cells(clean, image="median"), "mean, enhanced"),
        (lambda: plot.traces(clean, 10_000), "no ROI 10000"),
        (lambda: plot.responses(clean), "has no trials"),
        (lambda: plot.cell_map(study["cluster"]), "acimg map"),
        (lambda: plot.selectivity(study["map"]), "circular"),
    ):
        with pytest.raises(acimg.AcimgError, match=message):
            call()


def test_figures_for_a_paper_have_words_and_editable_text(study):
    words = texts(study["map"].folder / "cell_map.svg")
    assert {"Best frequency (kHz)", "Anterior", "Dorsal", "On mouse", "A1/AAF", "16"} <= set(words)
    assert {"$4000$", "0.5 s"} <= set(texts(study["cluster"].folder / "responses.svg"))
    assert "Time (s)" in texts(study["result"].folder / "report-figures/plane0-raster.svg")
    for column, values, label in (
        ("level_db", [60], "Level (dB)"),
        ("sf_cpd", [], "Spatial frequency (cycles/°)"),
    ):
        assert quantity(column, values).label == label


def test_marks_do_not_cover_each_other():
    ax = fresh()
    for name in ("A1", "AAF", "A2"):
        mark(ax, 0.5, 0.5, name)
    untangle(ax)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]


def test_a_result_shows_itself_in_a_notebook(clean):
    assert all(part in clean._repr_html_() for part in (f"{len(cells(clean))} cells", "<img", "bleaching"))
