"""Measure the figures that docs/population.md gives for GPFA and the information rate.

Run it with any of the words: speed, recovery, decay, information, frames.
"""

import itertools
import resource
import sys
import time

import numpy as np
from scipy import ndimage, signal, stats

import acimg
from acimg import population

FS = 30


def latents_of(rng, timescales_s, trials, length):
    """Smoothing white noise with a Gaussian of τ/√2 gives the timescale τ."""
    noise = rng.normal(size=(len(timescales_s), trials, length))
    pairs = zip(noise, np.array(timescales_s) * FS / np.sqrt(2), strict=True)
    smooth = np.array([ndimage.gaussian_filter1d(white, sigma, mode="wrap") for white, sigma in pairs])
    return smooth / smooth.std(axis=(1, 2), keepdims=True)


def planted(rng, timescales_s, cells, trials):
    latents = latents_of(rng, timescales_s, trials, 240)[..., :60]
    noise = rng.uniform(1, 5, (cells, 1, 1)) * rng.normal(size=(cells, trials, 60))
    return np.tensordot(rng.normal(size=(cells, len(latents))), latents, 1) + noise, latents


def speed(rng):
    activity = planted(rng, [0.05, 0.1, 0.2, 0.4, 0.8], 300, 400)[0]
    gaps = np.where(rng.random((400, 60)) < 0.02, np.nan, activity)
    for name, values, components in (
        ("given", activity, 5),
        ("with gaps", gaps, 5),
        ("chosen", activity, None),
    ):
        start = time.process_time()
        fit = population.gpfa(values, fs=FS, components=components)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name}: {time.process_time() - start:.1f} s of CPU, {peak:.2f} GB, {fit}")


def recovery(rng):
    activity, latents = planted(rng, [0.05, 0.15, 0.5], 50, 100)
    wanted = latents.reshape(3, -1).T

    def share(found):
        left = np.linalg.lstsq(np.c_[found.reshape(len(found), -1).T, np.ones(len(wanted))], wanted)[1]
        return 1 - left.sum() / len(wanted) / wanted.var(axis=0).sum()

    rivals = []
    for sigma in 0.1, 1, 1.5, 2, 3, 4:
        smooth = ndimage.gaussian_filter1d(activity, sigma).reshape(50, -1)
        rivals.append(share(np.linalg.svd(smooth - smooth.mean(axis=1)[:, None], full_matrices=False)[2][:3]))
    fit = population.gpfa(activity, fs=FS)
    print(f"GPFA {share(fit.trajectories.values):.2f}, best smoothing and PCA {max(rivals):.2f}, {fit}")


def decay(rng):
    for timescale, tau in itertools.product([0.05, 0.2, 0.5], [0.3, 1.0]):
        drive = rng.normal(0, 0.6, (40, 1)) * latents_of(rng, [timescale], 1, 9000)[0]
        spikes = rng.poisson(np.maximum(1 + drive, 0) * 5 / FS)
        dff = signal.lfilter([0.2], [1, -np.exp(-1 / (tau * FS))], spikes) + rng.normal(0, 0.1, spikes.shape)
        traces = {"counts": spikes, "dff": dff, "rate": acimg.deconvolve(dff, fs=FS, tau=tau)}
        traces["spikes"] = acimg.deconvolve(dff, fs=FS, method="spikes")
        fits = {
            k: population.gpfa(np.reshape(v, (40, -1, 60)), fs=FS, components=1) for k, v in traces.items()
        }
        binned = traces["rate"].reshape(40, -1, 20, 3).mean(axis=3)
        fits["rate in 0.1 s"] = population.gpfa(binned, fs=FS / 3, components=1)
        print(
            f"{timescale} s, decay {tau} s:",
            {k: round(fit.timescales_s.item(), 3) for k, fit in fits.items()},
        )


def information(rng):
    kinds = {"unrelated": [0.15] * 5, "weak": [0.05, 0.05, 0.1, 0.2, 0.4], "strong": [0.03] * 4 + [0.7]}
    for (kind, levels), repeats, word in itertools.product(kinds.items(), [10, 100], [1, 4, 8]):
        chance = rng.choice(levels, 500)
        chances = np.lib.stride_tricks.sliding_window_view(chance, word)[:, None]
        words = np.where(list(itertools.product([0, 1], repeat=word)), chances, 1 - chances).prod(axis=2)
        bits = stats.entropy(words.mean(axis=0), base=2) - stats.entropy(words, base=2, axis=1).mean()
        runs = rng.random((10 if repeats == 10 else 2, repeats, 500)) < chance
        found = [population.information_rate(counts, bin_s=0.01, word=word) for counts in runs]
        rows = np.array([(r.uncorrected_bits_per_s, r.bits_per_s, r.chance_sd_bits_per_s) for r in found])
        print(
            f"{kind}, {repeats} repeats, word {word}: exact {100 * bits / word:.1f};",
            f"plain, corrected and chance's SD {rows.mean(axis=0).round(2)}; scatter "
            f"{rows[:, 1].std(ddof=1):.2f}",
        )


def frames(rng):
    """A cell that fires at ten moments in each second, with a precision of 3 ms."""
    chance = np.where(rng.random(6600) < 0.03, 0.7, 0.003)
    spikes = rng.random((50, 6600)) < chance
    for joined in 1, 11, 33:
        counts = spikes.reshape(50, -1, joined).sum(axis=2)
        print(
            f"{3 * joined} ms: {population.information_rate(counts, bin_s=0.003 * joined).bits_per_s:.1f} "
            "bits/s"
        )


if __name__ == "__main__":
    for part in (speed, recovery, decay, information, frames):
        if part.__name__ in sys.argv[1:]:
            part(np.random.default_rng(0))
