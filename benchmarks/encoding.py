"""Encoding models from the movie on, their speed, false correlations, and tests' levels on real traces."""

import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from scipy import spatial

import acimg
from acimg import population


def ramps(suite: harness.Suite, scratch: Path) -> None:
    harness.print_row(
        "seed",
        "unexplained: linear, depression, LN, multilayer",
        "noise",
        "asymmetry: planted, measured, the models",
    )
    for seed in range(3):
        if not (folder := suite.scenes / f"ramps_{seed}").exists():
            acimg.simulate(folder, seed=seed, ramps=True)
        result = acimg.process(folder / "session.tif", scratch / f"r{seed}", trials=folder / "trials.csv")
        found = acimg.encode(result, scratch / "models", stimuli=folder / "stimuli.csv")
        asymmetries = np.r_[
            np.load(folder / "truth.npz")["ramp_asymmetry"], found.asymmetry.iloc[-1, 2:].astype(float)
        ]
        harness.print_row(
            seed,
            found.models.unexplained.round(2).tolist(),
            found.models.noise[0],
            asymmetries.round(2).tolist(),
        )


def speed(suite: harness.Suite, scratch: Path) -> None:
    """Time the encoding models on 200 rows of noise, for 24 ramps of 4 s at 31 Hz."""
    random = np.random.default_rng(0)
    levels = np.array(
        [np.pad(np.linspace(*random.uniform(50, 85, 2), n), (0, 124 - n)) for n in random.integers(4, 62, 24)]
    )
    responses, start = random.normal(size=(200, *levels.shape)), time.perf_counter()
    for model in ("linear", "depression", "ln", "multilayer"):
        population.fit_encoding(levels, responses, fs=31, model=model)
    fitted = time.perf_counter()
    population.compare_encodings(levels, responses, fs=31)
    harness.print_row(
        "fitting four models, s",
        fitted - start,
        "comparing them in four folds, s",
        time.perf_counter() - fitted,
    )


def correlations(suite: harness.Suite, scratch: Path) -> None:
    """Noise correlations of the cells found in `tones`, against those of the same cells' true traces."""
    truth = np.load((scene := suite.scene("tones", 0)) / "truth.npz")
    facts = {
        "fs": truth["fs"],
        "pixel_size": truth["um_per_px"],
        "tau": truth["tau_s"],
        "trials": scene / "trials.csv",
    }
    result = acimg.process(scene / "movie.tif", scratch / "found", **facts)
    cells, true = (
        result.rois.query("accepted"),
        acimg.from_traces(scratch / "true", dff=truth["dff"], **facts),
    )
    apart, partners = spatial.KDTree(truth["centres"]).query(cells[["y", "x"]])
    cells, partners = (
        cells[near := (apart * truth["um_per_px"] < 4) & truth["spikes"].any(axis=1)[partners]],
        partners[near],
    )
    plain = acimg.process(
        scene / "movie.tif", scratch / "found", neuropil_coefficient=0, demix=False, **facts
    )
    harness.print_row("traces", "under 15 µm", "15 to 50", "50 to 200", "beyond")
    for name, own, rois in (
        ("true", true, partners),
        ("acimg", result, cells.index),
        ("uncorrected", plain, cells.index),
    ):
        options = {"edges": (0, 15, 50, 200, 1000), "permutations": 19}
        found = population.correlations_by_distance(
            own.amplitudes().sel(cell=rois), "stimulus", cells[["y_um", "x_um"]], **options
        )
        harness.print_row(name, *found.correlation.to_numpy().tolist(), found.pairs.to_numpy().tolist())


def levels(suite: harness.Suite, scratch: Path) -> None:
    """The share of p ≤ 0.05 on the real gratings, with shuffled labels."""
    if not (folder := suite.recordings("gratings")):
        return
    result = acimg.from_traces(scratch / "r", **np.load(folder / "traces.npz"), trials=folder / "trials.csv")
    random, courses, found = np.random.default_rng(0), result.responses(), []
    amplitudes, few = result.amplitudes(), {"permutations": 199}
    centred = amplitudes - amplitudes.mean("trial")  # sums of two labels are then additive
    for _ in range(100):
        labels = random.permutation(np.resize(["a", "b", "ab", "blank"], amplitudes.sizes["trial"]))
        plain = amplitudes.drop_vars("blank")
        rolled = np.array(
            [np.roll(own, random.integers(own.shape[1]), 1) for own in courses.values.swapaxes(0, 1)]
        )
        ps = {
            "contrast": population.cell_measures(courses, labels, contrasts={"c": "a - b"}, **few).p_c,
            "contrast with a sum": population.cell_measures(
                centred, labels, contrasts={"c": "ab - a - b"}, **few
            ).p_c,
            "excitation": population.excitation(plain, labels).p,
            "modulation": population.modulation_index(plain, labels, "a", "b", **few).p,
            "additivity": population.additivity(centred, labels, "a", "b", "ab", **few).p,
            "vector strength": population.vector_strength(
                rolled.swapaxes(0, 1), 4 / rolled.shape[-1], **few
            ).p,
            "distance": population.correlations_by_distance(
                plain, labels, random.random((len(plain), 2)), permutations=19
            ).p_value,
        }
        found.append({name: float((p <= 0.05).mean()) for name, p in ps.items()})
    for name, share in pd.DataFrame(found).mean().items():
        harness.print_row(name, share)


if __name__ == "__main__":
    harness.run_parts(__doc__, ramps, speed, correlations, levels)
