"""``gpfa`` and ``information_rate`` against planted answers."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import ndimage, stats

import acimg
from acimg import population
from acimg.plot import population as plot
from acimg.population.latent_model import Model, Posterior, Trials, likelihood


def kernel(length, timescale):
    return np.exp(-0.5 * (np.subtract.outer(np.arange(length), np.arange(length)) / timescale) ** 2)


def planted(timescales=(1.5, 6), cells=30, trials=40, length=30, seed=0):
    """Return activity whose cells differ in noise, and its latents. Timescales are in frames."""
    rng = np.random.default_rng(seed)
    latents = np.array(
        [rng.multivariate_normal(np.zeros(length), kernel(length, t), trials) for t in timescales]
    )
    noise = rng.uniform(0.7, 4, (cells, 1, 1)) * rng.normal(size=(cells, trials, length))
    return np.tensordot(rng.normal(size=(cells, len(latents))), latents, 1) + noise + 5, latents


def recovered(found, latents):
    """Return the share of the latents' variance that is a linear function of what was found."""
    x, y = (np.reshape(np.asarray(a), (len(a), -1)).T for a in (found, latents))
    return 1 - np.linalg.lstsq(np.c_[x, np.ones(len(x))], y)[1].sum() / (len(y) * y.var(axis=0).sum())


def smoothed_pca(activity, components, sigma):
    smooth = ndimage.gaussian_filter1d(activity, sigma).reshape(len(activity), -1)
    return np.linalg.svd(smooth - smooth.mean(axis=1, keepdims=True), full_matrices=False)[2][:components]


def test_the_likelihood_with_gaps_is_that_of_one_large_gaussian():
    rng = np.random.default_rng(0)
    model = Model(rng.normal(size=(4, 2)), rng.uniform(0.3, 1, 4), np.array([0.8, 2.5]))
    values = rng.normal(size=(5, 6, 4))
    values[:2, 2:4] = values[2, :, 1] = values[3, 0, 3] = np.nan
    kernels = [0.999 * kernel(6, t) + 0.001 * np.eye(6) for t in model.timescales]
    covariance = sum(np.kron(k, np.outer(c, c)) for k, c in zip(kernels, model.loadings.T, strict=True))
    covariance += np.diag(np.tile(model.noise, 6))
    trials, total = Trials(values), 0
    for trial, means in zip(values.reshape(5, -1), Posterior(model, trials).means, strict=True):
        part = covariance[np.ix_(seen := np.isfinite(trial), seen)]
        total += stats.multivariate_normal(cov=part).logpdf(trial[seen]) + seen.sum() * np.log(2 * np.pi) / 2
        first = np.kron(kernels[0], model.loadings[:, 0])[:, seen] @ np.linalg.solve(part, trial[seen])
        np.testing.assert_allclose(means[:, 0], first, atol=1e-9)
    value, *gradients = likelihood(model, trials)
    assert value == pytest.approx(total)
    for name, gradient in zip(("loadings", "noise", "timescales"), gradients, strict=True):
        step, old = 1e-6 * rng.normal(size=gradient.shape), getattr(model, name)
        moved = replace(model, **{name: old + step if name == "loadings" else old * np.exp(step)})
        assert likelihood(moved, trials)[0] - value == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_gpfa_finds_the_number_and_the_timescales_and_beats_smoothing_and_pca():
    activity, latents = planted()
    fit = population.gpfa(activity, fs=10)
    assert fit.timescales_s == pytest.approx([0.15, 0.6], rel=0.15)
    assert list(fit.held_out.index) == [1, 2, 3, 4]
    rival = max(recovered(smoothed_pca(activity, 2, sigma), latents) for sigma in (0.1, 1, 1.5, 2, 3))
    assert recovered(fit.trajectories, latents) > rival + 0.04
    assert all(recovered(fit.latents[[n]], latents[[n]]) > 0.85 for n in range(2))
    np.testing.assert_allclose(fit.loadings.values @ fit.loadings.values.T, np.eye(2), atol=1e-9)
    variances = fit.trajectories.var(("trial", "time")) / activity.var(axis=(1, 2)).sum()
    np.testing.assert_allclose(fit.explained, np.sort(variances)[::-1], rtol=0.01)


def test_a_slow_latent_is_found_under_the_alternating_noise_of_a_deconvolved_trace():
    rng, latents = np.random.default_rng(0), planted([15], trials=100, length=60)[1]
    noise = np.diff(rng.normal(size=(40, 100, 62)), 2)
    fit = population.gpfa(rng.normal(0, 0.1, (40, 1, 1)) * latents + noise, fs=30, components=1)
    assert recovered(fit.trajectories, latents) > 0.6


def test_cells_that_share_nothing_predict_nothing():
    fit = population.gpfa(np.random.default_rng(0).normal(size=(12, 24, 12)), fs=10)
    assert len(fit.trajectories) == 1
    assert fit.held_out.max() < 0.005


def test_gpfa_takes_gaps_labels_long_trials_and_two_states():
    activity, latents = planted(trials=16, length=101)
    activity[:, 8:] += 2 * np.random.default_rng(1).normal(size=(30, 1, 1))
    activity[3], activity[4], activity[5, :8] = np.nan, 1, np.nan
    activity[:, 2, 10:13] = activity[:, 15] = np.nan
    marks = {"cell": np.arange(30) + 100, "time": np.arange(101) / 20 - 1, "tone": ("trial", [4, 8] * 8)}
    array = xr.DataArray(activity, marks, ("cell", "trial", "time"))
    fit = population.gpfa({"awake": array[:, :8].T, "asleep": array[:, 8:]}, components=3)
    assert fit.timescales_s[:2] == pytest.approx([0.075, 0.3], rel=0.2)
    assert set(marks["cell"]) - set(fit.loadings.cell.values) == {103, 104}
    assert fit.trajectories[:, 15].isnull().all()
    assert recovered(fit.trajectories[:, :15], latents[:, :15]) > 0.85
    slowest = fit.latents[2].mean("time").groupby("state")
    assert abs(slowest.mean().diff("state").item()) > 5 * slowest.std().max()
    lines = plot.single_trials(fit, "tone", component=1, ax=Figure().subplots()).lines
    np.testing.assert_allclose(lines[8].get_xydata().T, [array.time, fit.trajectories[1, ::2].mean("trial")])


NOISE = np.random.default_rng(0).normal(size=(5, 4, 6))
TIMED = xr.DataArray(NOISE, {"time": np.arange(6) / 10}, ("cell", "trial", "time"))


@pytest.mark.parametrize(
    ("activity", "given", "message"),
    [
        (NOISE, {}, "Give its frames per second"),
        (NOISE, {"fs": 0}, "fs cannot be 0"),
        (TIMED, {"fs": 30}, "has 10 times per second"),
        (TIMED[..., [0, 1, 2, 5]], {}, "equal steps"),
        (NOISE[..., 0], {"fs": 10}, "needs 3 times"),
        (TIMED, {}, "needs 8 trials"),
        (TIMED, {"components": 5}, "5 cells whose activity changes"),
        (TIMED * np.nan, {}, "0 cells whose activity changes"),
        (TIMED, {"components": 1.5}, "whole number"),
        (np.tile(NOISE, 400), {"fs": 10, "components": 2}, "too long"),
        ([NOISE, NOISE[1:]], {"fs": 10}, "different cells"),
        ([TIMED, TIMED[..., 1:]], {}, "different times"),
    ],
)
def test_gpfa_names_what_is_wrong(activity, given, message):
    with pytest.raises(acimg.AcimgError, match=message):
        population.gpfa(activity, **given)


def test_decode_shows_single_trials_only_when_asked(tmp_path):
    rng, table = np.random.default_rng(0), pd.DataFrame({"onset_s": np.arange(24) * 3 + 2.0})
    table["stimulus"] = rng.permutation(["b", "a"] * 12)
    since = np.arange(760) - 10 * table.onset_s.to_numpy()[table.stimulus == "b", None]
    dff = (np.exp(-np.abs(since) / 10) * (since > 0)).sum(axis=0) + rng.normal(0, 0.1, (8, 760))
    result, out = acimg.from_traces(tmp_path / "r", fs=10, dff=dff, trials=table), tmp_path / "out"
    acimg.decode(result, out, by="stimulus", permutations=19, single_trials=True)
    assert "timescale of each latent" in (out / "report.html").read_text("utf-8")
    assert (out / "single_trials.svg").exists()
    lines = plot.single_trials(out, component=0, ax=Figure().subplots()).lines
    assert lines[25].get_ydata().max() > 3 * np.abs(lines[12].get_ydata()).max()  # the means of b and a
    other = acimg.from_traces(tmp_path / "s", fs=10, dff=dff[::-1], trials=table)
    with pytest.raises(acimg.AcimgError, match="recorded at the same time"):
        acimg.decode([result, other], out, by="stimulus", single_trials=True)
    acimg.decode(result, out, by="stimulus", permutations=19)
    assert not (out / "single_trials.svg").exists()
    with pytest.raises(acimg.AcimgError, match="--single-trials"):
        plot.single_trials(out)


def exact_bits(chance, word):
    """Return the information per bin of independent spikes with this chance in each bin."""
    patterns = np.array(list(itertools.product([0, 1], repeat=word)))
    chances = np.lib.stride_tricks.sliding_window_view(chance, word)[:, None]
    words = np.where(patterns, chances, 1 - chances).prod(axis=2)
    return (stats.entropy(words.mean(axis=0), base=2) - stats.entropy(words, base=2, axis=1).mean()) / word


@pytest.mark.parametrize(("repeats", "word"), [(10, 1), (10, 4), (100, 1), (100, 4)])
def test_unrelated_trials_carry_no_information(repeats, word):
    """They come in bursts, differ in rate, and have gaps."""
    rng, found = np.random.default_rng(0), []
    for _ in range(5):
        drive = ndimage.uniform_filter1d(rng.exponential(size=(repeats, 100)) ** 2, 3, mode="wrap")
        counts = rng.poisson(drive * rng.uniform(0.05, 0.3, (repeats, 1))).astype(float)
        counts[: repeats // 2, 80:] = np.nan
        found.append(population.information_rate(counts, bin_s=0.01, word=word))
    errors = np.array([rate.bits_per_s / rate.chance_sd_bits_per_s for rate in found])
    assert abs(errors.mean()) < 3 / np.sqrt(5)
    assert 0.2 < errors.std() < 2
    assert all(rate.uncorrected_bits_per_s > 5 * rate.chance_sd_bits_per_s for rate in found)


@pytest.mark.parametrize(
    ("repeats", "word", "error"), [(10, 1, 0.1), (10, 4, 0.1), (100, 1, 0.04), (100, 3, 0.04)]
)
def test_the_information_is_close_to_the_exact_value(repeats, word, error):
    rng = np.random.default_rng(0)
    chance = rng.choice([0.03, 0.7], 6000 // repeats * 4, p=[0.8, 0.2])
    counts = rng.random((repeats, len(chance))) < chance
    found = population.information_rate(counts, bin_s=0.01, word=word)
    assert found.bits_per_s == pytest.approx(100 * exact_bits(chance, word), rel=error)
    assert found.bits_per_spike == pytest.approx(found.bits_per_s / (100 * counts.mean()), rel=0.02)
    assert found.p_value == 0.01


def test_silence_gives_zero_and_identical_repeats_give_all_their_entropy():
    silent = population.information_rate(np.zeros((5, 20)), bin_s=0.1, word=2)
    assert (silent.bits_per_s, silent.bits_per_spike, silent.efficiency) == (0, 0, 0)
    counts = xr.DataArray(np.tile([0, 1, 2, 3], (5, 50)).T, {"time": np.arange(200) / 10}, ("time", "trial"))
    same = population.information_rate(counts, bin_s=0.1)
    assert (same.bits_per_s, same.efficiency) == pytest.approx((20, 1), rel=0.01)
    drawn = plot.information([silent, same], ax=Figure().subplots()).lines[-1].get_xydata()
    np.testing.assert_allclose(drawn, [[0.1, same.bits_per_s], [0.2, 0]])


@pytest.mark.parametrize(
    ("counts", "given", "message"),
    [
        (NOISE, {}, "one cell's repeats"),
        (np.full((4, 6), 0.3), {}, "round them"),
        (-np.ones((4, 6)), {}, "from 0 on"),
        (np.ones((1, 6)), {}, "two repeats"),
        (np.ones((4, 6)), {"word": 6}, "word cannot be 6"),
        (np.arange(400).reshape(4, 100), {"word": 9}, "too many values"),
        (np.ones((4, 6)), {"bin_s": 0}, "bin_s cannot be 0"),
        (TIMED[0], {"bin_s": 0.003}, "0.1 s apart"),
    ],
)
def test_the_information_rate_names_what_is_wrong(counts, given, message):
    with pytest.raises(acimg.AcimgError, match=message):
        population.information_rate(counts, **{"bin_s": 0.1} | given)
