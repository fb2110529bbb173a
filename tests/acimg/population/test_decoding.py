import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.covariance import ledoit_wolf

import acimg
import planted
from acimg import population
from acimg.population.decoders import Decoder


def gaussians(seed, difference, covariance, trials=3000):
    random = np.random.default_rng(seed)
    labels = random.integers(2, size=trials)
    noise = random.multivariate_normal(np.zeros(len(difference)), covariance, trials)
    return (noise + np.outer(labels - 0.5, difference)).T, labels


@pytest.mark.parametrize("decoder", ["mean", "covariance", "svm", "template"])
def test_two_gaussians_are_decoded_at_the_bayes_accuracy(decoder):
    score = population.decode(*gaussians(0, np.full(4, 0.8), np.eye(4)), decoder=decoder, permutations=19)
    assert score.accuracy == pytest.approx(stats.norm.cdf(1.6 / 2), abs=0.02)
    assert (score.chance, score.p_value, score.confusion.sum(), score.warnings) == (0.5, 0.05, 3000, [])
    assert score.null.mean() == pytest.approx(0.5, abs=0.01)


def test_only_the_covariance_and_the_svm_undo_shared_noise():
    covariance, difference = np.array([[1, 0.9], [0.9, 1]]), np.array([1.0, 0])
    data, options = gaussians(0, difference, covariance), {"scaling": "none", "permutations": 0}
    bayes = stats.norm.cdf(np.sqrt(difference @ np.linalg.solve(covariance, difference)) / 2)
    for decoder, expected in (("mean", stats.norm.cdf(0.5)), ("covariance", bayes), ("svm", bayes)):
        assert population.decode(*data, decoder=decoder, **options).accuracy == pytest.approx(
            expected, abs=0.02
        )


@pytest.mark.parametrize("cells", [5, 80])
def test_the_shrunk_covariance_is_ledoit_and_wolfs(cells):
    random, codes = np.random.default_rng(0), np.arange(30) % 2
    values = random.normal(size=(30, cells)) * random.lognormal(0, 0.7, cells) + random.normal(size=(30, 1))
    means = np.array([values[codes == code].mean(axis=0) for code in (0, 1)])
    expected = np.linalg.solve(
        ledoit_wolf(values - means[codes], assume_centered=True)[0], means[1] - means[0]
    )
    np.testing.assert_allclose(
        np.diff(Decoder("covariance", "none").fit(values, codes).weights, axis=0)[0], expected, rtol=1e-4
    )


def test_choosing_the_best_of_many_noisy_cells_gains_nothing():
    random, labels = np.random.default_rng(0), np.arange(40) % 2
    scores = [
        population.decode(random.normal(size=(500, 40)), labels, best=5, permutations=0).accuracy
        for _ in range(20)
    ]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("order", ["random", "sticky", "blocks", "halves", "two sets", "noisy halves"])
def test_a_meaningless_label_is_not_decoded_from_drift(order):
    scores = []
    for seed in range(30):
        random = np.random.default_rng(seed)
        labels = {
            "random": random.integers(2, size=96),
            "sticky": np.cumsum(random.random(96) < 0.15) % 2,
            "blocks": np.arange(96) // 12 % 2,
            "halves": np.arange(96) // 48,
            "two sets": random.integers(2, size=96) + np.arange(96) // 48 * 2,
            "noisy halves": np.arange(96) // 48 ^ (random.random(96) < 0.15),
        }[order]
        drift = xr.DataArray(
            random.normal(size=(20, 96)).cumsum(axis=1),
            {"onset_s": ("trial", np.arange(96.0))},
            ("cell", "trial"),
        )
        scores.append(population.decode(drift, labels, folds=4, permutations=19))
    assert np.mean([score.p_value <= 0.1 for score in scores]) <= 0.2
    assert order not in ("random", "sticky", "blocks") or np.mean([score.accuracy for score in scores]) < 0.56
    assert bool(scores[0].warnings) == (order != "random")


def test_a_true_code_is_found_in_blocks_and_in_a_fixed_cycle():
    for labels in (np.arange(120) // 6 % 3, np.arange(120) % 3):
        values = np.random.default_rng(0).normal(size=(9, 120)) + 2 * (np.arange(9)[:, None] % 3 == labels)
        assert population.decode(values, labels, permutations=99).p_value == 0.01


def test_codes_over_time_across_conditions_and_by_cells():
    random, labels = np.random.default_rng(0), np.arange(1200) % 2
    values = random.normal(size=(16, 1200, 4)) + 0.25 * (2 * labels[:, None] - 1) * [0, 1, 1, -1]
    best = stats.norm.cdf(0.25 * 4)
    np.testing.assert_allclose(
        population.decode_over_time(values, labels, scaling="none"), [0.5, best, best, best], atol=0.04
    )
    across = population.decode_across(values, labels, scaling="none")
    np.testing.assert_allclose(across.sel(train=1), [0.5, best, best, 1 - best], atol=0.04)
    both = np.hstack([values[..., 1], values[..., 3]]), np.tile(labels, 2), np.repeat(["on", "off"], 1200)
    np.testing.assert_allclose(
        population.decode_across(*both), [[best, 1 - best], [1 - best, best]], atol=0.04
    )
    curve = population.decode_by_cells(values, labels, window=(1, 2), draws=5).mean("draw")
    np.testing.assert_allclose(curve, stats.norm.cdf(0.25 * np.sqrt([1, 2, 4, 8, 16])), atol=0.04)


def test_pooling_pairs_trials_of_one_label():
    a, b = np.array(list("xyxyxz")), np.array(list("yyxxy"))
    with pytest.warns(UserWarning, match="label z"):
        pooled = population.pool([np.arange(6.0)[None], 10 + np.arange(5.0)[None]], [a, b])
    assert pooled.label.to_numpy().tolist() == list("xyyx")
    assert pooled.to_numpy()[..., 0].tolist() == [[0, 1, 3, 4], [12, 10, 14, 13]]
    assert pooled.session.to_numpy().tolist() == [0, 1]


def test_missing_values_cost_only_their_trials_and_cells():
    values, labels = gaussians(0, np.full(4, 3.0), np.eye(4), 100)
    values[:, :10], values[0, 10:30] = np.nan, np.nan
    score = population.decode(values, np.where(np.arange(100) < 95, labels, np.nan), permutations=0)
    assert (score.confusion.sum(), score.accuracy > 0.95) == (85, True)


def test_gaps_and_missing_labels_are_no_code():
    labels, values = np.arange(80) % 2, np.random.default_rng(0).normal(size=(6, 80, 5)) + 5 * np.arange(5)
    values[:, labels == 1, 3:], values[0] = np.nan, np.nan
    score = population.decode(values, [np.nan] * 8 + ["ab"[n] for n in labels[8:]], permutations=0)
    assert (score.confusion["true"].to_numpy().tolist(), score.accuracy < 0.65) == (["a", "b"], True)
    assert population.angles(values, labels)[..., :3].notnull().all()


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    kinds = planted.prototypes(np.random.default_rng(0), 8, 4)
    folders = [tmp_path_factory.mktemp("session") for _ in range(2)]
    return [
        planted.session(folder, n, np.arange(16) % 8, kinds, fs=(15.0, 9.0)[n], repeats=12 + 2 * n)
        for n, folder in enumerate(folders)
    ]


def test_the_command_pools_sessions_and_writes_its_summary(sessions, tmp_path):
    alone = acimg.decode(sessions[0], tmp_path, by="level", permutations=19)
    assert alone.accuracy == population.decode(sessions[0].amplitudes(), "level", permutations=0).accuracy
    both = acimg.decode(sessions, tmp_path, by="stimulus", permutations=99)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0.7 < alone.accuracy < both.accuracy == summary["accuracy"]
    assert [summary[name] for name in ("chance", "p_value", "cells", "trials")] == [0.25, 0.01, 32, 48]
    assert both.over_time.sel(time=slice(None, -0.3)).mean() < 0.35 < 0.55 < both.over_time.max()
    assert pd.read_csv(tmp_path / "confusion.csv").trials.sum() == 48
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 4
    sessions[0].trials.iloc[:, :4].rename(columns={"level": "session"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    renamed = acimg.attach_trials(planted.copy(sessions[0], tmp_path), tmp_path / "t.csv")
    assert acimg.decode(renamed, tmp_path / "again", by="session", permutations=19).accuracy == alone.accuracy
    assert acimg.decode(sessions, tmp_path, by="level", classes=[0, 2.0], permutations=19).chance == 0.5


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"by": "duration_s"}, "duration_s has only 1 value"),
        ({"by": "onset_s"}, "Too few trials.* has 1 usable trial"),
        ({"by": "levl"}, "nearest is 'level'"),
        ({"by": "level", "classes": "0,9"}, "No trial has the level '9'"),
    ],
)
def test_a_column_that_cannot_be_decoded_is_named(sessions, tmp_path, values, message):
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.decode(sessions, tmp_path / "out", **values)
    assert not (tmp_path / "out").exists()
