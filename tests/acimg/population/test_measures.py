from itertools import product

import numpy as np
import pytest
import xarray as xr

import acimg
from acimg import population


def timed(values, start=-1):
    return xr.DataArray(values, {"time": start + np.arange(values.shape[2])}, ("cell", "trial", "time"))


def test_similarity_is_the_mean_over_pairs_of_different_trials():
    values, labels = np.random.default_rng(0).normal(size=(6, 7, 2)), np.array(list("abababb"))
    values[:, 3, 1] = np.nan
    found = population.similarity(values, labels)
    for a, s, b, t in product("ab", (0, 1), repeat=2):
        pairs = [(i, j) for i in np.flatnonzero(labels == a) for j in np.flatnonzero(labels == b) if i != j]
        slow = np.nanmean([np.corrcoef(values[:, i, s], values[:, j, t])[0, 1] for i, j in pairs])
        assert found.sel(label=a, time=s, label_2=b, time_2=t) == pytest.approx(slow, abs=1e-6)
    assert population.similarity(values, labels, window=(0, 2)).dims == ("label", "label_2")


def test_trajectories_and_angles_recover_a_planted_rotation():
    plane = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 2)))[0]
    turn, size = np.radians([[0, 0, 0, 0], [0, 30, 60, 120]]), np.array([0, 1, 2, 3])
    values = timed(5 + np.einsum("ck,klt->clt", plane, size * np.array([np.cos(turn), np.sin(turn)])))
    np.testing.assert_allclose(
        population.angles(values, ["a", "b"]).sel(label="a", label_2="b")[1:], [30, 60, 120], atol=0.01
    )
    paths = population.trajectories(values, ["a", "b"])
    assert paths.explained[:2].sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(np.linalg.norm(paths.trajectory, axis=-1), [size, size], atol=1e-4)


def test_projections_are_distances_and_give_the_enhancement():
    random, axis = np.random.default_rng(0), np.full(25, 0.2)
    labels, states = np.tile(["T", "R"], 400), np.repeat(["engaged", "passive"], 400)
    heights = np.where(labels == "T", np.where(states == "engaged", 4, 2), -1)
    values = timed(3 + axis[:, None, None] * heights[:, None] * [0, 1] + random.normal(0, 0.5, (25, 800, 2)))
    names = {"target": "T", "reference": "R"}
    means = population.project(values[:, :400], labels[:400], **names).groupby("label").mean()
    np.testing.assert_allclose(means.sel(label=["T", "R"]), [[0, 4], [0, -1]], atol=0.1)
    found = population.target_enhancement(
        values, labels, states, engaged="engaged", passive="passive", **names
    )
    assert found == pytest.approx((4 - 1) - (2 - 1), abs=0.15)
    noise = population.project(random.normal(size=(2000, 40)), labels[:40], **names).groupby("label").mean()
    assert np.abs(noise).max() < 1.2  # on the axis that these trials made, it would be 7


@pytest.mark.parametrize("options", [{}, {"smoothness": 3}, {"method": "svd"}])
def test_a_planted_filter_is_reconstructed(options):
    random = np.random.default_rng(0)
    values, planted = random.normal(size=(5, 60, 40)), random.normal(size=(5, 4))
    clean = 2 + sum(
        np.einsum("c,crt->rt", planted[:, i], np.roll(values, -lag, 2)) for i, lag in enumerate(range(-1, 3))
    )
    found = population.reconstruct(values, clean + random.normal(0, 1, clean.shape), lags=(-1, 2), **options)
    np.testing.assert_allclose(found["filter"], planted, atol=0.1)
    assert found.offset == pytest.approx(2, abs=0.1)
    assert found.correlation == pytest.approx((1 + 1 / (planted**2).sum()) ** -0.5, abs=0.01)
    assert found.prediction.notnull().all("trial").to_numpy().tolist() == [False] + [True] * 37 + [False] * 2


def test_an_unrelated_stimulus_is_not_reconstructed_by_many_cells():
    random = np.random.default_rng(0)
    assert (
        abs(
            population.reconstruct(
                random.normal(size=(100, 20, 15)), random.normal(size=15), lags=(0, 2)
            ).correlation
        )
        < 0.15
    )


@pytest.mark.parametrize("poisson", [True, False])
def test_the_information_of_a_poisson_population_is_the_closed_form(poisson):
    """For dense Gaussian curves it is sqrt(2 pi) times their density and peak count, over their width."""
    random, octaves = np.random.default_rng(0), np.tile(np.linspace(0, 5, 21), 150)
    means = 8 * np.exp(-0.5 * ((octaves - np.linspace(0, 5, 51)[:, None]) / 0.5) ** 2)
    counts = np.r_[random.poisson(means), random.poisson(3, (10, len(octaves)))]
    found = population.fisher_information(counts, 1000 * 2**octaves, at=[4000, 8000], poisson=poisson)
    np.testing.assert_allclose(found.information, np.sqrt(2 * np.pi) * 10 * 8 / 0.5, rtol=0.08)
    np.testing.assert_allclose(found.threshold, found.information**-0.5)
    assert found.used.to_numpy().tolist() == [True] * 51 + [False] * 10


@pytest.mark.parametrize(("degrees", "index"), [(0, 1), (45, 0), (90, -1), (30, 0.57735)])
def test_the_extraction_index_follows_the_angle(degrees, index):
    vectors = np.array([[1, 0, 3 * np.cos(np.radians(degrees))], [0, 2, 3 * np.sin(np.radians(degrees))]])
    found = population.extraction_index(
        timed(7 + vectors[..., None] * [0, 1]), list("snm"), mixed="m", signal="s", noise="n"
    )
    assert found == pytest.approx(index, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, y: population.decode(x.T, y), "Give one per trial"),
        (lambda x, y: population.decode(x[0], y), "cell, trial, time"),
        (lambda x, y: population.decode(x, y, window=(2, 3)), "holds none of the times"),
        (lambda x, y: population.decode(x, y, window=2), "a start and a stop"),
        (lambda x, y: population.decode_over_time(x, y, window=(0, 1)), "no argument 'window'"),
        (lambda x, y: population.decode(x, y, decoder="lda"), "Choose one of mean"),
        (lambda x, y: population.project(x, y, target=5, reference=0), "No trial has the label 5"),
        (lambda x, y: population.fisher_information(x, y), "this needs 5"),
        (lambda x, y: population.reconstruct(x, y, lags=(0, 0)), "stimulus has the shape"),
    ],
)
def test_wrong_arguments_are_explained(call, message):
    with pytest.raises(acimg.AcimgError, match=message):
        call(np.random.default_rng(0).normal(size=(3, 12)), np.arange(12) % 2)
