"""The error of the measured decay time, on simulated scenes, on real neurons and on real recordings."""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from harness import Suite, print_row, run_parts

import acimg
from acimg.stages.traces.decay import decay_times

sys.path.append(str(Path(__file__).parents[1] / "training"))
from kinetics import fitted_kinetics
from spike_sets import Recording, read_sets

NOISE = 0.01  # of dF/F in one second, that is added to the electrode recordings
MOVIES = {"mesoscope": 15, "cortex": 10, "somata": 30, "neurofinder": 7}  # with their frame rates
TRACES = "cues", "gratings", "retina"


def _summary(result: acimg.Result) -> list[object]:
    """Return the number of cells with a decay time, their quartiles, and the value that the run used."""
    taus, used = result.rois.query("accepted").tau_s, result.settings["tau"]
    low, middle, high = taus.quantile([0.25, 0.5, 0.75])
    spread = f"{middle:.2f} ({low:.2f} to {high:.2f})"
    return [f"{taus.count()} of {len(taus)}", spread, f"{used['value']:g} ({used['origin']})"]


def scenes(suite: Suite, scratch: Path) -> None:
    print_row("Scene", "True", "Cells measured", "Median (middle half)", "Used")
    for name in ("small", "dim", "dense", "fast"):
        truth = np.load((scene := suite.scene(name, 7)) / "truth.npz")
        stated = {"fs": float(truth["fs"]), "pixel_size": float(truth["um_per_px"])}
        result = acimg.process(scene / "movie.tif", scratch / name, **stated)
        print_row(name, f"{truth['tau_s']:g}", *_summary(result))


def neurons(suite: Suite, _: Path) -> None:
    """Compare with the decay time that the electrode's spikes give, in neurons that chose no threshold."""
    if not (folder := suite.recordings("spike-sets")):
        return
    by_neuron: dict[tuple[str, int], list[Recording]] = defaultdict(list)
    for recording in read_sets(folder, ["test"]):
        by_neuron[recording.set_name, recording.neuron].append(recording)
    rng, ratios = np.random.default_rng(0), defaultdict(list)
    for own in by_neuron.values():
        fs, lengths = own[0].fs, [len(one.dff) for one in own]
        dff = np.concatenate([one.dff for one in own])[None] + rng.normal(0, NOISE * fs**0.5, sum(lengths))
        tau = decay_times(dff, np.isfinite(dff), np.cumsum([0, *lengths[:-1]]), fs)[0]
        for kind in ["Interneurons"] if own[0].inhibitory else [own[0].indicator, "All but interneurons"]:
            ratios[kind].append(tau / fitted_kinetics(own).tau)
    print_row("Neurons", "Measured", "Ratio to the electrode's: median (middle half)", "Within a factor of 2")
    for kind, values in sorted(ratios.items()):
        told = np.array(values)[np.isfinite(values)]
        low, middle, high = np.percentile(told, [25, 50, 75]) if len(told) else [np.nan] * 3
        within = int((np.abs(np.log2(told)) <= 1).sum())
        print_row(kind, f"{len(told)} of {len(values)}", f"{middle:.2f} ({low:.2f} to {high:.2f})", within)


def recordings(suite: Suite, scratch: Path) -> None:
    print_row("Recording", "Cells measured", "Median (middle half)", "Used")
    for name, fs in MOVIES.items():
        if folder := suite.recordings(name):
            print_row(name, *_summary(acimg.process(folder, scratch / name, fs=fs)))
    for name in TRACES:
        if folder := suite.recordings(name):
            with np.load(folder / "traces.npz") as file:
                traces = {key: file[key] for key in ("f", "f_neuropil", "dff") if key in file}
                result = acimg.from_traces(**traces, fs=float(file["fs"]), out=scratch / name)
            print_row(name, *_summary(result))


if __name__ == "__main__":
    run_parts(__doc__, scenes, neurons, recordings)
