import glob
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import spatial
from typer.testing import CliRunner

import acimg
from acimg.base.geometry import fit_pairs
from acimg_cli.app import app
from released import RELEASED, lost_columns

DOCS = Path(__file__).parents[2] / "docs"
OF_BEHAVIOUR = "fields/", "causes/"  # the outputs of the second tutorial


def follow(page):
    """Run a page's commands, none of which may warn, and then its Python."""
    text = (DOCS / page).read_text("utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "").splitlines():
        words = [name for word in shlex.split(line)[1:] for name in sorted(glob.glob(word)) or [word]]
        outcome = CliRunner().invoke(app, words, catch_exceptions=False)
        assert (outcome.exit_code, "Warning" in outcome.output) == (0, False), outcome.output
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


def test_the_second_tutorial_leads_to_the_true_fields_and_causes(tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    follow("tutorial-behaviour.md")
    assert lost_columns({name: name for name in RELEASED["tables"] if name.startswith(OF_BEHAVIOUR)}) == {}
    truth, fields, causes = np.load("mouse/truth.npz"), acimg.load("fields"), acimg.load("causes").cells
    distance, rows = spatial.KDTree(2 * truth["centres"]).query(causes[["y_um", "x_um"]])
    assert (len(set(rows)), distance.max() < 5) == (40, True)
    follows, cells = truth["follows"][rows], fields.cells
    np.testing.assert_array_equal(cells.tuned, follows == "position")
    assert np.abs((cells.preferred - truth["place_cm"][rows] + 90) % 180 - 90).max() < 6
    assert fields.decoding.median_error[0] < 6
    for cause in ("plus", "lick", "position"):
        np.testing.assert_array_equal(causes[f"follows_{cause}"], follows == cause)
    assert causes.follows_speed[follows == "speed"].all()
    assert (
        causes.follows_speed[~np.isin(follows, ["speed", "position"])].sum() <= 1
    )  # 5% of the calls may be false
    assert not causes.follows_minus.any()


def test_the_tutorial_leads_to_the_true_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write = tifffile.imwrite  # the pixels are the same without compression, which takes a fifth of the time
    monkeypatch.setattr(tifffile, "imwrite", lambda *args, compression=None, **more: write(*args, **more))
    monkeypatch.setattr("acimg.simulation.ramps._REPEATS", 5)  # half the movie, held to the same bounds
    follow("tutorial.md")

    tables = {n: n for n in RELEASED["tables"] if n.endswith(".csv") and not n.startswith(OF_BEHAVIOUR)}
    aligned = acimg.load("results/mouse2/day1/field1/session.acimg").rois
    assert lost_columns(tables | {"aligned rois": aligned}) == {}

    cells, truth = pd.read_csv("tonotopy/cells.csv"), pd.read_csv("study/truth/cells.csv")
    truth["session"] = truth.groupby(["animal", "day", "field"]).ngroup()
    tree = spatial.KDTree(np.c_[2 * truth[["y", "x"]], 1000 * truth.session])
    distance, rows = tree.query(np.c_[cells[["y_um", "x_um"]], 1000 * cells.session])
    cells, true = cells[distance < 4], truth.iloc[rows[distance < 4]].set_index(cells.index[distance < 4])
    assert 160 < len(cells) <= 176
    assert not true.duplicated(["animal", "field", "cell"]).any()
    assert (cells.animal == true.animal).all()
    assert set(cells.area) == {"A1"}
    places = (
        cells[["common_y_um", "common_x_um"]].to_numpy(),
        true[["anatomy_y_um", "anatomy_x_um"]].to_numpy(),
    )
    assert fit_pairs(*places, mirrored=False, scale=1)[1] < 20
    assert np.log2(cells.preferred / true.preferred_hz)[cells.tuned].abs().median() < 0.25
    assert np.log2(cells.widefield_best_frequency_hz / true.preferred_hz).abs().median() < 0.3
    gradient = pd.read_csv("tonotopy/gradients.csv").iloc[0]
    assert gradient.slope_low < 4.2 < gradient.slope_high
    assert gradient.q < 0.01
    assert (cells.window[cells.tuned & true.at_offset] == "offset").mean() >= 0.9
    clusters = pd.read_csv("clusters/cells.csv").loc[cells.index]
    assert (clusters.frame == 0).all()
    kinds = true.at_offset[clusters.cluster >= 0].groupby(clusters.cluster).mean()
    assert set(kinds.round()) == {0, 1}

    models, planted = acimg.load("models"), np.load("ramps/truth.npz")["ramp_asymmetry"]
    errors = (models.asymmetry.iloc[-1, 2:] / planted - 1).abs()
    assert models.best == models.models.set_index("model").unexplained.idxmin() == "multilayer"
    assert errors.multilayer < 0.2 < min(errors.linear, errors.depression)
