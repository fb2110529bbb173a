"""Score --target processes and --target spines on simulated dendrites, boutons and spines.

    python benchmarks/processes.py [--seeds 3 4]

It prints the tables of docs/processes.md. The movies have motion, neuropil and photon noise.
"""

import argparse
import tempfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import acimg

FS, FRAMES = 15.0, 1500


@dataclass
class Scene:
    rng: np.random.Generator
    side: int
    um: float
    tau: float

    @property
    def grid(self):
        """Each pixel's y and x in µm from the middle."""
        return (np.indices((self.side, self.side)) - self.side / 2) * self.um

    def calcium(self, spikes):
        return signal.lfilter([1], [1, -np.exp(-1 / (self.tau * FS))], spikes)

    def spot(self, centre, sigma):
        return np.exp(-np.square(self.grid - np.reshape(centre, (2, 1, 1))).sum(axis=0) / 2 / sigma**2)

    def process(self, images, dff, photons, neuropil, target):
        """Film the shapes with their dF/F, and return the result and the offset of its pixels."""
        rng, images = self.rng, np.array(images, np.float32)
        grain = np.exp(0.4 * ndimage.gaussian_filter(rng.standard_normal(images.shape[1:]), 1))
        swell = 1 + 0.1 * self.calcium(rng.poisson(2 / FS, FRAMES))
        path = ndimage.gaussian_filter1d(rng.normal(0, 2.5, (FRAMES, 2)), 2, axis=0)
        light = np.tensordot(1 + dff.T.astype(np.float32), images, 1)
        movie = np.empty(light.shape, np.uint16)
        for t, frame in enumerate(light):
            moved = ndimage.shift(frame + neuropil * swell[t] * grain, path[t], order=1, mode="nearest")
            movie[t] = rng.poisson(photons * moved)
        known = {"axes": "TYX", "fs": FS, "pixel_size": self.um, "tau": self.tau}
        result = acimg.process(movie, tempfile.mkdtemp(dir=SCRATCH), target=target, **known)
        return result, np.median(result.shifts.values[0] - path, axis=0)


def correlations(one, other):
    both = ndimage.gaussian_filter1d(np.vstack([one, other]), 0.15 * FS)
    return np.corrcoef(both)[: len(one), len(one) :]


def traced(result, dff):
    """The figures of a search for processes, whose true dF/F is given."""
    rois = result.rois[result.rois.accepted]
    alike = correlations(dff, result.dff.sel(roi=rois.index).values)
    clear = alike.max(axis=0) >= 0.7
    pairs = set(zip(alike.argmax(axis=0)[clear], rois.group[clear], strict=True))
    return {
        "traced": np.mean(alike.max(axis=1) >= 0.8),
        "ROIs each": len(rois) / len(dff),
        "groups each": rois.group.nunique() / len(dff),
        "wrongly joined": len(pairs) - rois.group[clear].nunique(),
        "false ROIs": np.sum(alike.max(axis=0) < 0.3),
    }


def dendrites(rng, side=128, spacing=8, hz=1.0, together=0.0, photons=8):
    scene, angle = Scene(rng, side, 1.0, 0.3), rng.uniform(0, np.pi)
    y, x = scene.grid
    along, across = y * np.sin(angle) + x * np.cos(angle), y * np.cos(angle) - x * np.sin(angle)
    places = np.arange(-0.4 * side, 0.4 * side, spacing)
    images = [np.exp(-(((across - at - np.sin(along / 12 + at)) / 1.3) ** 2) / 2) for at in places]
    spikes = rng.poisson(hz * (1 - together) / FS, (len(places), FRAMES))
    dff = 0.6 * scene.calcium(spikes + rng.poisson(hz * together / FS, FRAMES))
    return traced(scene.process(images, dff, photons, 0.5, "processes")[0], dff)


def boutons(rng, axons=10, response=0, photons=3, neuropil=0.1):
    scene, images = Scene(rng, 128, 0.4, 0.8), []
    for angle in rng.uniform(0, np.pi, axons):
        steps = np.linspace(-15, 15, 5) + rng.uniform(-1.5, 1.5, 5)
        centres = rng.uniform(-8, 8, 2) + np.outer(steps, (np.sin(angle), np.cos(angle)))
        images.append(sum(scene.spot(centre, 0.65) for centre in centres))
    dff = scene.calcium(rng.poisson(0.4 / FS + response * (np.arange(FRAMES) % 90 == 45), (axons, FRAMES)))
    return traced(scene.process(images, dff, photons, neuropil, "processes")[0], dff)


def spines(rng, um=0.2, photons=4, neuropil=0.1):
    """Two shafts cross. A third of the spines are silent. The others join in 30% of the shafts' events."""
    scene, shafts, heads = Scene(rng, round(32 / um), um, 0.6), [], []
    for number, angle in enumerate(rng.uniform(0, np.pi) + np.array([0, 1.2])):
        way, normal = np.array([np.sin(angle), np.cos(angle)]), np.array([np.cos(angle), -np.sin(angle)])
        shafts.append(np.exp(-((np.tensordot(normal, scene.grid, 1) / 0.42) ** 2) / 2))
        for step in (step for step in np.arange(-14, 14, 2.0) if abs(step) > 3):
            heads.append((step * way + rng.choice([-1, 1]) * rng.uniform(1, 2.2) * normal, number))
    centres, parents = map(np.array, zip(*heads, strict=True))
    spikes, share = rng.poisson(0.2 / FS, (2, FRAMES)), rng.uniform(0.3, 1.2, (len(heads), 1))
    inputs = rng.poisson(0.1 / FS + 0.3 * spikes[parents]) * (np.arange(len(heads)) % 3 > 0)[:, None]
    shaft, own = scene.calcium(spikes), 1.5 * scene.calcium(inputs)
    images = [*shafts, *(rng.uniform(0.25, 0.9) * scene.spot(centre, 0.32) for centre in centres)]
    result, offset = scene.process(
        images, np.r_[shaft, own + share * shaft[parents]], photons, neuropil, "spines"
    )
    rois = result.rois.query("accepted and parent >= 0")
    apart = np.linalg.norm(
        centres[:, None] - (rois[["y", "x"]].to_numpy() + offset - scene.side / 2) * um, axis=2
    )
    hit, active = apart.min(axis=1) < 0.6, own.any(axis=1)
    found = rois.iloc[apart.argmin(axis=1)]
    dff, of_parent = (result.dff.sel(roi=ids).values for ids in (found.index, found.parent.to_numpy()))
    left = [
        np.linalg.lstsq(np.c_[shaft[parents[n]], own[n], np.ones(FRAMES)], dff[n])[0][0] / share[n, 0]
        for n in np.flatnonzero(hit)
    ]
    return {
        "active found": hit[active].mean(),
        "silent found": hit[~active].mean(),
        "false spines": np.sum(apart.min(axis=0) >= 0.6),
        "right parent": np.mean((correlations(shaft, of_parent).argmax(axis=0) == parents)[hit]),
        "r with own events": np.median(correlations(own[hit & active], dff[hit & active]).diagonal()),
        "shaft left": np.median(np.abs(left)),
    }


CASES = {
    dendrites: [
        {},
        {"spacing": 5},
        {"hz": 5, "together": 0.5},
        {"photons": 2, "hz": 0.3},
        {"side": 320, "spacing": 12},
    ],
    boutons: [{}, {"axons": 20}, {"response": 3}, {"neuropil": 1.0, "photons": 10}],
    spines: [{}, {"um": 0.4}, {"photons": 1}, {"neuropil": 0.6}],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[3, 4])
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as SCRATCH:
        for case, instances in CASES.items():
            rows = {
                str(instance): pd.DataFrame(
                    [case(np.random.default_rng(seed), **instance) for seed in seeds]
                ).mean()
                for instance in instances
            }
            print(case.__name__, pd.DataFrame(rows).T.round(2).to_string(), sep="\n", flush=True)
