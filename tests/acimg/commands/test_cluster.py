import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

import acimg
from acimg.commands.cluster.settings import ClusterSettings
from acimg_cli.app import app
from planted import prototypes, session

KINDS = prototypes(np.random.default_rng(5), 4, 6)
LABELS = np.repeat([0, 1, 2, 3, -1], [24, 18, 14, 14, 30])


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    """At two frame rates. Only cluster 0 lies in a patch."""
    found = []
    for seed, fs in ((21, 15.0), (22, 31.0)):
        places = np.random.default_rng(seed).uniform(0, np.where(LABELS == 0, 70, 250)[:, None], (100, 2))
        found.append(
            session(tmp_path_factory.mktemp("s"), seed, LABELS, KINDS, fs, places, strength=2).folder
        )
    return found


def test_planted_clusters_by_the_command(sessions, tmp_path):
    best = [f"s{n}" for n in KINDS[1].argmax(axis=1)]
    other = next(f"s{n}" for n in np.flatnonzero(KINDS[1][0] == 0))
    flags = (
        "--out",
        tmp_path,
        "--groups",
        "=a,b",
        "--contrasts",
        f"{best[0]} - {other}",
        "--permutations",
        "200",
    )
    done = CliRunner().invoke(app, ["cluster", *map(str, (*sessions, *flags))], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    cells, clusters, shares, contrasts = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("cells", "clusters", "shares", "contrasts")
    )
    assert list(cells)[:6] == ["session", "roi", "y_um", "x_um", "responsive", "cluster"]
    assert adjusted_rand_score(np.tile(LABELS, 2), cells.cluster) >= 0.9
    assert clusters.stability.min() > 0.6
    assert clusters.held_out_r.min() > 0.8
    assert list((clusters.q_homogeneity < 0.05) & (clusters.q_localised < 0.05)) == [
        True,
        False,
        False,
        False,
    ]
    assert 0 < contrasts.low[0] < contrasts.estimate[0] < contrasts.high[0]
    assert (shares.group[0], shares.p.min()) == ("'=a", 1)
    for name in ("responses", "map_fields", "map_pooled", "homogeneity"):
        assert all(colour in (tmp_path / f"{name}.svg").read_text("utf-8") for colour in clusters.colour)


@pytest.mark.parametrize(
    "options",
    [
        {"form": "correlation", "cut": 0.5},
        {"form": "complete", "clusters": 4, "share": 0.9},
        {"form": "ward"},
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_the_published_forms(sessions, tmp_path, options):
    found, labels = (
        acimg.cluster(sessions, tmp_path, permutations=19, **options).cells.cluster,
        np.tile(LABELS, 2),
    )
    assert adjusted_rand_score(labels[labels >= 0], found[labels >= 0]) >= 0.85


@pytest.mark.usefixtures("unrendered")
def test_more_cells_than_a_tree_holds(sessions, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.analysis.clusters.cuts.MOST_IN_TREE", 90)
    found = acimg.cluster(sessions, tmp_path, permutations=19).cells.cluster
    assert adjusted_rand_score(np.tile(LABELS, 2), found) >= 0.9


@pytest.mark.parametrize(("responding", "clusters"), [(0, 0), (120, 1)])
def test_noise_gives_no_cluster_and_one_kind_gives_one(tmp_path, responding, clusters):
    result = session(tmp_path, 3, np.repeat([0, -1], [responding, 200 - responding]), KINDS, strength=2)
    outcome = acimg.cluster(result, tmp_path / "out", permutations=19, contrasts=["s0 - s1"])
    assert len(outcome.clusters) == len(outcome.contrasts) == outcome.responses.sizes["cluster"] == clusters
    assert ("No clusters were found" in outcome.report.read_text("utf-8")) == (not clusters)
    if not clusters:
        forced = acimg.cluster(result, tmp_path / "out", permutations=19, form="correlation", clusters=5)
        assert "may be noise" in " ".join(forced.warnings)


def test_bad_requests_are_explained(sessions, clean, tmp_path):
    (tmp_path / "s.toml").write_text("[cluster]\nmin_sise = 3")
    for results, options, message in (
        (clean, {}, "has no trials"),
        (sessions[:1] * 2, {}, "given twice"),
        (sessions, {"animals": "m1"}, "1 name for 2 sessions"),
        (sessions, {"groups": "snr"}, "not a column of kinds"),
        (sessions, {"settings": tmp_path / "s.toml"}, "nearest known one is 'min_size'"),
    ):
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.cluster(results, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("unrendered")
def test_each_form_has_its_smoothing_and_its_cells(sessions, tmp_path):
    found = acimg.cluster(
        sessions, tmp_path, permutations=19, form="complete", clusters=2, min_size=2, join=-1
    )
    eligible = (found.cells.p_responsive < 0.05) & (found.cells.p_selective < 0.05)
    assert ((found.cells.cluster >= 0) == eligible).all()
    assert [ClusterSettings(form=form).filled().smoothing for form in ("correlation", "complete")] == [
        0.09,
        0.031,
    ]


@pytest.mark.usefixtures("unrendered")
def test_smoothing_hides_no_roughness_from_ward(sessions, tmp_path):
    options = {"permutations": 19, "form": "ward", "clusters": 4, "smoothing": 0.5}
    assert len(acimg.cluster(sessions, tmp_path, roughness=10, **options).clusters)
    assert acimg.cluster(sessions, tmp_path, roughness=0.02, **options).clusters.empty


@pytest.mark.usefixtures("unrendered")
def test_a_contrast_weighs_each_stimulus_by_its_own_duration(tmp_path):
    """Both drive the cells at the same rate."""
    trials = pd.DataFrame(
        {"onset_s": 3 + 6 * np.arange(40), "duration_s": [0.5, 3] * 20, "stimulus": ["a", "b"] * 20}
    )
    since = np.arange(2450)[:, None] / 10 - trials.onset_s.values
    rate = ((since > 0) & (since <= trials.duration_s.values + 1e-6)).any(axis=1)
    dff = signal.lfilter([0.1], [1, -np.exp(-0.1)], rate) + np.random.default_rng(0).normal(
        0, 0.03, (24, 2450)
    )
    result = acimg.from_traces(tmp_path / "r", fs=10, dff=dff, tau=1, trials=trials)
    found = acimg.cluster(result, tmp_path / "out", contrasts="b - a; b", permutations=19, form="correlation")
    assert found.contrasts.estimate.tolist() == pytest.approx([0, 1], abs=0.1)
