"""Score the search for cells with coarse pixels, few photons and long recordings.

    python hard_fields.py REAL [CASE...] [--seeds N...]

`found` is the share of the wanted cells that an accepted ROI overlaps, and `traced` the share for which one
has a dF/F that correlates 0.8 with the truth. `false` counts the accepted ROIs on no cell, and `shift` is
the rms error of the shifts in pixels.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import plant
import tifffile
from fields import Field, new_path
from scipy import ndimage
from score import USABLE_R

import acimg


def process(movie, **settings):
    given = {name: value for name, value in settings.items() if value is not None}
    return acimg.process(movie, new_path("out"), **given)


def coarse_pixels(seed, real, factor=4, stated=False):
    """Cells are planted in a real movie, which is then binned until a soma is two or three pixels wide."""
    source = real / "neurofinder"
    plant.plant(source, folder := new_path("planted"), seed)
    truth, movie = np.load(folder / "truth.npz"), tifffile.imread(folder / "movie.tif", key=slice(None))
    frames, height, width = len(movie), *(np.array(movie.shape[1:]) // factor)
    binned = (
        movie[:, : height * factor, : width * factor]
        .reshape(frames, height, factor, width, factor)
        .mean((2, 4), "f4")
    )
    cover = np.zeros((len(truth["dff"]), height + 1, width + 1))
    np.add.at(cover, (truth["roi_index"], truth["roi_y"] // factor, truth["roi_x"] // factor), factor**-2)
    np.save(
        labels := new_path("labels.npy"), ((cover.argmax(0) + 1) * (cover.max(0) >= 0.4))[:height, :width]
    )
    optics = {"fs": plant.FS, "tau": plant.TAU_S}
    given = process(binned, rois=labels, pixel_size=plant.UM_PER_PX * factor, **optics)
    result = process(binned, pixel_size=plant.UM_PER_PX * factor if stated else None, **optics)

    def traced(one):
        both = ndimage.gaussian_filter1d(
            np.vstack([truth["dff"], np.nan_to_num(one.dff.values[one.rois.accepted.to_numpy()])]),
            0.1 * plant.FS,
        )
        return np.mean(
            np.nan_to_num(np.corrcoef(both))[: len(cover), len(cover) :].max(1, initial=0) >= USABLE_R
        )

    fine = process(movie, pixel_size=plant.UM_PER_PX, **optics).rois.query("accepted")[["y", "x"]].to_numpy()
    marked = [
        np.mean(region["coordinates"], 0) for region in json.loads((source / "regions.json").read_text())
    ]
    planted = [ndimage.center_of_mass(one) for one in cover]
    cells = np.vstack([fine, marked, (np.array(planted) + 0.5) * factor - 0.5])
    found = (result.rois.query("accepted")[["y", "x"]].to_numpy() + 0.5) * factor - 0.5
    apart = np.linalg.norm(found[:, None] - cells, axis=2).min(1) * plant.UM_PER_PX
    got = {
        "traced": traced(result),
        "under true outlines": traced(given),
        "accepted": len(found),
        "on no cell": np.mean(apart > 7) if len(found) else 0.0,
    }
    return got["traced"] >= 0.85 * got["under true outlines"] and got["on no cell"] <= 0.15, got


def two_hours(seed, minutes=120, hz=0.3):
    """Busy cells that the mean image does not show. Ten minutes must not find more than the whole."""
    f = Field(
        seed,
        size=64,
        um=1.6,
        cells=26,
        frames=300 * minutes,
        fs=5.0,
        tau=1.0,
        photons=8,
        nucleus=0,
        motion=0.5,
    )
    f.spikes = f.rng.poisson(hz / f.fs, f.spikes.shape)
    f.dff = 1.2 * f.calcium(f.spikes)
    f.brightness[:] = 0.3 / (1 + f.dff.mean())
    movie = np.concatenate([f.record(part) for part in np.array_split(f.light(), minutes)])
    short, whole = (f.judge(f.process(movie, detect_frames=part))[0] for part in ("0-2999", None))
    got = {"found": whole["found"], "in ten minutes": short["found"], "false": whole["false"]}
    return got["found"] >= max(got["in ten minutes"], 0.85) and got["false"] <= 2, got


def darkness(seed, real):
    """A real stretch beside the tissue, where single photons flash. It has no cell and no process."""
    movie = np.rot90(
        np.asarray(acimg.open_recording(next((real / "fly").glob("TSeries*"))).movie())[:, 205:255, 130:340],
        seed,
        (1, 2),
    )
    rois = {
        target: process(movie, axes="TYX", fs=2.88, pixel_size=0.44, cell_diameter=5, target=target).rois
        for target in ("somata", "processes")
    }
    got = {
        f"{target} {name}": count
        for target, own in rois.items()
        for name, count in (("accepted", own.accepted.sum()), ("listed", len(own)))
    }
    return got["somata accepted"] == 0 and got["processes accepted"] <= 2 and got["somata listed"] <= 20, got


def single_photons(seed, photons=0.3, fs=4.0):
    """A dim, slow recording, in which each photon gives a pulse of its own height that spills into the next
    pixel. The cells are found, and the noise between them makes none."""
    f = Field(
        seed,
        size=160,
        um=1.8,
        cells=12,
        frames=1200,
        fs=fs,
        photons=photons,
        silent=0,
        events=0.1,
        motion=0.3,
    )
    f.brightness, f.dff = 3 * f.brightness, 2 * f.dff
    pulses = f.rng.gamma(f.rng.poisson(f.light()))
    got = f.judge(f.process(np.rint(100 * (pulses + 0.3 * np.roll(pulses, 1, 2))).astype("u2")))[0]
    return got["found"] >= 0.85 and got["false"] <= 2, got


def few_cells_on_black(seed, cells=4, photons=0.6):
    """A sparse label, dim at rest. The frames are registered, and nothing is invented."""
    f = Field(seed, cells=cells, spacing=1.3, neuropil=0.02, photons=photons, silent=0, events=0.1)
    f.brightness, f.dff = f.brightness * 0.1, f.dff * 10
    got = f.judge(f.process(f.record()))[0]
    return got["shift"] <= 0.7 and got["false"] <= 2, got


def a_tenth_of_a_photon(seed, photons=0.1):
    """Photons are counted, and most pixels have none. The frames are registered all the same."""
    f = Field(seed, frames=2400, fs=30.0, photons=photons)
    got = f.judge(f.process(f.rng.poisson(f.light()).astype("u1")))[0]
    return got["shift"] <= 0.7 and got["found"] >= 0.85 and got["false"] <= 2, got


def main():
    options = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("real", type=Path)
    options.add_argument("cases", nargs="*")
    options.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    arguments = options.parse_args()
    cases = {f"coarse_{n}": partial(coarse_pixels, real=arguments.real, factor=n) for n in (3, 4, 5)}
    cases["darkness"] = partial(darkness, real=arguments.real)
    cases |= {
        case.__name__: case for case in (two_hours, single_photons, few_cells_on_black, a_tenth_of_a_photon)
    }
    for name in arguments.cases or cases:
        for seed in arguments.seeds:
            right, figures = cases[name](seed)
            shown = ", ".join(f"{key} {value:.3g}" for key, value in figures.items())
            print(f"{'right' if right else 'WRONG'} {name}, seed {seed}: {shown}", flush=True)


if __name__ == "__main__":
    main()
