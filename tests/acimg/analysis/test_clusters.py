import numpy as np
import pytest
from scipy import spatial, stats
from scipy.cluster import hierarchy

from acimg import AcimgError
from acimg.analysis.clusters.contrasts import Part, measure_contrast, parse_contrast
from acimg.analysis.clusters.shares import compare_shares
from acimg.analysis.clusters.spatial import TESTED, PlacedCells, spatial_statistics
from acimg.analysis.clusters.trees import build_tree, unit_rows


def at_most_level(p):
    return (
        stats.binomtest(int((np.array(p) <= 0.05).sum()), len(p), 0.05, alternative="greater").pvalue > 0.01
    )


@pytest.mark.parametrize(
    ("method", "metric"), [("average", "correlation"), ("complete", "euclidean"), ("ward", "euclidean")]
)
def test_trees_are_scipys(method, metric, monkeypatch):
    monkeypatch.setattr("acimg.analysis.clusters.trees._BLOCK", 16)
    rows = unit_rows(np.random.default_rng(0).normal(size=(50, 12)))
    np.testing.assert_allclose(build_tree(rows, method), hierarchy.linkage(rows, method, metric), atol=1e-4)


def test_homogeneity_and_spread_against_their_definitions():
    random = np.random.default_rng(0)
    places, frames, labels = random.uniform(0, 150, (120, 3)), np.arange(120) % 2, random.integers(-1, 3, 120)
    radii, homogeneity, spread = spatial_statistics(
        PlacedCells(places, frames, frames, labels), 30, 1, random
    )
    distance = np.where(
        (frames[:, None] == frames) & ~np.eye(120, dtype=bool), spatial.distance.cdist(places, places), np.inf
    )
    for label in range(3):
        for radius, value in zip(radii[1:], homogeneity.value[label, 1:], strict=True):
            shares = [
                (labels[near] == label).mean() for near in distance[labels == label] <= radius if near.any()
            ]
            assert value == pytest.approx(np.mean(shares))
        fields = [places[(labels == label) & (frames == frame)] for frame in (0, 1)]
        assert spread.value[label] == pytest.approx(
            np.concatenate([np.linalg.norm(f - f.mean(axis=0), axis=1) for f in fields]).mean()
        )


def test_spatial_tests_keep_their_level_when_fields_differ():
    p = []
    for seed in range(150):
        random, frames = np.random.default_rng(seed), np.repeat([0, 1], 60)
        labels = (random.random(120) < np.where(frames, 0.2, 0.7)) - 1
        cells = PlacedCells(random.uniform(0, 100 + 100 * frames[:, None], (120, 3)), frames, frames, labels)
        _, homogeneity, spread = spatial_statistics(cells, 40, 39, random)
        p.append([homogeneity.p[0, TESTED], spread.p[0]])
    assert all(map(at_most_level, np.transpose(p)))


def test_shares_keep_their_level_over_animals_but_not_over_cells():
    p, animals = [], np.repeat(np.arange(10), 80)
    for seed in range(100):
        random = np.random.default_rng(seed)
        labels = (random.random(800) < random.uniform(0.1, 0.6, 10)[animals]) - 1
        p.append(
            [
                compare_shares(labels, animals % 2, units, 0 * animals, 59, random)[1][0]
                for units in (animals, None)
            ]
        )
    assert list(map(at_most_level, np.transpose(p))) == [True, False]
    shares, p = compare_shares(
        (random.random(800) < 0.2 + 0.4 * (animals % 2)) - 1, animals % 2, animals, 0 * animals, 500, random
    )
    assert shares[:, 0] == pytest.approx([0.2, 0.6], abs=0.06)
    assert p[0] < 0.03


@pytest.mark.parametrize(
    ("fields", "unit", "holds"), [(1, "auto", True), (4, "auto", True), (1, "cells", False)]
)
def test_contrasts_keep_their_level_when_cells_share_skewed_noise(fields, unit, holds):
    random, p = np.random.default_rng(0), []
    for _ in range(150):
        parts = [
            Part(random.exponential(size=16) + random.exponential(size=(20, 16)), np.arange(16) % 2, "")
            for _ in range(fields)
        ]
        p.append(measure_contrast(parts, np.array([1, -1]), unit, random).p)
    assert at_most_level(p) == holds


def test_contrasts_are_read_and_the_blanks_subtracted():
    names = ["4 kHz", "up-ramp", "2*f"]
    assert list(parse_contrast("4 KHZ - 0.5 * up-ramp + 2*f", names)) == [1, -0.5, 1]
    with pytest.raises(AcimgError, match="nearest is 'up-ramp'"):
        parse_contrast("4 kHz - upramp", names)
    codes = np.tile([0, 1, -1], 4)
    row = measure_contrast(
        [Part(np.array([[4.0, 2, 1]])[:, codes], codes, "")],
        np.array([1, -0.5]),
        "auto",
        np.random.default_rng(0),
    )
    assert (row.estimate, row.index) == pytest.approx((2.5, 2.5 / 3.5))
