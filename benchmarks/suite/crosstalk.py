"""How many of a cell's transients belong to something else?

    python crosstalk.py FOLDER [--seed N] [--no-dendrites]        (FOLDER is as for plant.py)

Cells are planted in a real movie as by plant.py. Most then get a thin dendrite that crosses or grazes
them, dark at rest and with a few large transients of its own. The movie's own processes cross them too.
An event is false if its cell has no spike from 1 s before its onset until its peak. `caught` is the
share of bursts of three spikes or more that have an event, and `leak` the median height of a dendrite's
transients in the cell's dF/F, as a share of what a plain mean over the outline would show.
`doubted_false` and `doubted_true` are the shares of the false and the other events whose match is under 0.8.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import plant
import tifffile
from scipy import ndimage, signal
from score import match, outlines

import acimg


def add_dendrites(movie, truth, rng):
    """Add the dendrites to the movie, and return the light that each adds to its cell's mean."""
    mean, (y, x), added = movie.mean(0), np.mgrid[-12:13, -12:13], {}
    lit = mean > 0.5 * np.median(mean)
    gain = np.median((np.diff(movie[:200], axis=0) ** 2).mean(0)[lit] / 2 / mean[lit])
    for cell in np.flatnonzero(rng.random(len(truth["dff"])) < 0.7):
        own = np.c_[truth["roi_y"], truth["roi_x"]][truth["roi_index"] == cell]
        (cy, cx), angle = np.rint(own.mean(0)).astype(int), rng.uniform(0, np.pi)
        across, along = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
        line = np.exp(
            -0.5
            * ((across - rng.uniform(0, 5) + rng.normal(0, 0.02) * along**2) / rng.uniform(0.7, 1.3)) ** 2
        )
        shape = line * np.exp(-((along / rng.uniform(5, 11)) ** 4))
        spikes = np.zeros(len(movie))
        spikes[rng.integers(10, len(movie) - 10, rng.integers(1, 5))] = rng.lognormal(np.log(2.5), 0.4)
        light = ndimage.gaussian_filter(mean, 10)[cy, cx] * signal.lfilter(
            [1], [1, -np.exp(-1 / (0.9 * plant.FS))], spikes
        )
        movie[:, cy - 12 : cy + 13, cx - 12 : cx + 13] += gain * rng.poisson(
            shape * light[:, None, None] / gain
        )
        added[cell] = light * shape[tuple(np.clip(own - (cy - 12, cx - 12), 0, 24).T)].mean()
    return added


def measure(source, seed, dendrites=True):
    with tempfile.TemporaryDirectory() as scratch:
        plant.plant(source, folder := Path(scratch), seed)
        truth, movie = (
            dict(np.load(folder / "truth.npz")),
            tifffile.imread(folder / "movie.tif", key=slice(None)).astype("f4"),
        )
        added = add_dendrites(movie, truth, np.random.default_rng(seed + 1000)) if dendrites else {}
        result = acimg.process(
            np.rint(movie).astype("u2"),
            folder / "out",
            fs=plant.FS,
            pixel_size=plant.UM_PER_PX,
            tau=plant.TAU_S,
        )
        acimg.export(result, folder / "out.npz")
        arrays, events, f0 = dict(np.load(folder / "out.npz")), result.events, result.f0.values
    dy, dx = np.rint(np.median(arrays["shifts"], 0)).astype(int)
    true = outlines(truth["roi_index"], truth["roi_y"], truth["roi_x"], len(truth["dff"]), truth["shape"])
    found = outlines(
        arrays["roi_index"],
        arrays["roi_y"] + dy,
        arrays["roi_x"] + dx,
        len(arrays["accepted"]),
        truth["shape"],
    )
    accepted, false, caught, leaks, doubted = np.flatnonzero(arrays["accepted"]), [], [], [], []
    for cell, column in zip(*match(true, found[accepted]), strict=True):
        row, spikes = accepted[column], truth["spikes"][cell]
        own, times = events[events.roi == result.rois.index[row]], np.flatnonzero(spikes) / plant.FS
        false += [
            not ((times >= onset - 1) & (times <= peak + 0.15)).any()
            for onset, peak in zip(own.onset_s, own.peak_s, strict=True)
        ]
        doubted += (own.match < 0.8).tolist()
        recent = np.convolve(spikes, np.ones(3))[: len(spikes)] >= 3
        bursts = np.flatnonzero(recent & ~np.r_[False, recent[:-1]]) / plant.FS
        caught += [((own.onset_s <= t + 0.5) & (own.peak_s >= t - 0.5)).any() for t in bursts[bursts > 1]]
        if cell in added and (plain := added[cell] / f0[row]).max() > 0.3:
            design = np.c_[plain, truth["dff"][cell], np.ones(len(plain))]
            leaks.append(abs(np.linalg.lstsq(design, np.nan_to_num(arrays["dff"][row]))[0][0]))
    figures = {
        "events": len(false),
        "false": np.mean(false),
        "caught": np.mean(caught),
        "leak": np.median(leaks or [0]),
    }
    doubted, false = np.array(doubted), np.array(false)
    figures |= {
        "doubted_false": doubted[false].sum() / max(false.sum(), 1),
        "doubted_true": doubted[~false].mean(),
    }
    return {name: round(float(value), 3) for name, value in figures.items()} | plant.score(truth, arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-dendrites", action="store_true")
    args = parser.parse_args()
    print(json.dumps(measure(args.folder, args.seed, not args.no_dendrites)))
