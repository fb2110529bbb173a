"""Score spikes per second and events against the spikes that an electrode recorded, and on pure noise.

    python benchmarks/spikes.py REAL/spike-sets [--weights FILE] [--sets DS01 ...] [--parts validation]

The default scores the shipped network on the part "test", whose neurons it was never fitted on.

r is the correlation with the spikes, both smoothed over 100 ms, or 200 ms at the low frame rate. The factor
is how far the inferred number of spikes is from the recorded one, in either direction.

An event is false if no spike lies between 0.25 s before its onset and its peak. Spikes less than 0.5 s apart
are one burst, which is caught if an event holds one of them.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from electrode import POPULATION, RANDOM, Recording, at_condition, read_sets
from harness import print_row
from scipy.ndimage import gaussian_filter1d

from acimg.base.indicators import kinetics
from acimg.stages.spikes.inference import infer_spikes
from acimg.stages.spikes.network import Network, network_from, shipped_network
from acimg.stages.traces.deconvolution import infer_rate
from acimg.stages.traces.events import find_events

EARLY, APART = 0.25, 0.5  # s
FEWEST_SPIKES = 10
ONE_BLOCK = np.zeros(1, int)
METHODS = "spikes", "spikes, indicator withheld", "nonnegative", "linear"


def spikes_in(dff: np.ndarray, fs: float, indicator: str | None, network: Network) -> np.ndarray:
    return infer_spikes(np.atleast_2d(dff), np.isfinite(dff), ONE_BLOCK, fs, indicator, network)


def traces(
    recordings: list[Recording], conditions: list[tuple[float, float]], network: Network
) -> pd.DataFrame:
    """Return a row for each recording in each condition, with its spikes and each method's answer."""
    rows = []
    for one, (nominal, noise) in product(recordings, conditions):
        if found := at_condition(one, nominal, noise):
            (dff, fs), model = found, kinetics(one.indicator, None, None)
            true = one.spikes[: len(dff) * round(one.fs / fs)].reshape(len(dff), -1).sum(axis=1)
            answers = [spikes_in(dff, fs, name, network)[0] for name in (one.indicator, None)]
            answers += [infer_rate(dff[None], fs, model, method)[0] for method in METHODS[2:]]
            kind = "Interneurons" if one.inhibitory else one.indicator
            rows.append((kind, one.set_name, one.neuron, nominal, noise, fs, dff, model, true, *answers))
    names = "kind", "set", "neuron", "nominal", "noise", "fs", "dff", "model", "true", *METHODS
    return pd.DataFrame(rows, columns=names)


def neuron_scores(table: pd.DataFrame, method: str) -> pd.DataFrame:
    rows = []
    for key, parts in table.groupby(names := ["kind", "set", "nominal", "noise", "neuron"]):
        smoothed = [
            gaussian_filter1d([found / fs, true], (0.1 if fs > 15 else 0.2) * fs)
            for found, true, fs in zip(parts[method], parts.true, parts.fs, strict=True)
        ]
        found, true = np.hstack(smoothed)
        if true.sum() >= FEWEST_SPIKES:
            rows.append((*key, np.corrcoef(found, true)[0, 1], np.log(max(found.sum(), 1e-3) / true.sum())))
    return pd.DataFrame(rows, columns=[*names, "r", "bias"]).assign(error=lambda x: x.bias.abs())


def overall(table: pd.DataFrame, method: str) -> str:
    """Return the mean, over sets and conditions, of the medians over each set's excitatory neurons."""
    scores = neuron_scores(table[table.kind != "Interneurons"], method)
    r, error = scores.groupby(["set", "nominal", "noise"])[["r", "error"]].median().mean()
    return f"{r:.3f}" + f", ×{np.exp(error):.2f}" * method.startswith("spikes")


def rates(table: pd.DataFrame) -> None:
    for method in METHODS:
        print_row(method, overall(table, method))
    print_row(
        "Indicator", "Neurons", *(f"{fs:g} Hz, {noise:.0%}" for fs, noise in POPULATION), "Inferred / true"
    )
    for kind, scores in neuron_scores(table, "spikes").groupby("kind"):
        medians = scores.groupby(["nominal", "noise"])[["r", "error"]].median()
        cells = {key: f"{r:.2f}, ×{np.exp(error):.1f}" for key, r, error in medians.itertuples()}
        neurons = len(scores.groupby(["set", "neuron"]))
        print_row(
            kind, neurons, *(cells.get(key, "") for key in POPULATION), f"{np.exp(scores.bias.median()):.2f}"
        )


def outcomes(table: pd.DataFrame, *, with_network: bool) -> Iterator[tuple[str, bool]]:
    """Yield whether each event is false, and whether each single spike and each burst is caught."""
    for one in table.itertuples():
        inferred = one.spikes if with_network else None
        found = find_events(one.dff, np.isfinite(one.dff), ONE_BLOCK, one.fs, one.model, inferred)
        frames = np.repeat(np.arange(len(one.dff)), one.true.astype(int))
        holds = (frames >= found.onset[:, None] - EARLY * one.fs) & (frames <= found.peak[:, None])
        yield from (("false", not true) for true in holds.any(axis=1))
        groups = np.split(holds.any(axis=0), 1 + np.flatnonzero(np.diff(frames) > APART * one.fs))
        yield from (("single" if len(group) == 1 else "burst", group.any()) for group in groups if len(group))


def events(table: pd.DataFrame) -> None:
    print_row("Neurons", "Events", "False", "Single spikes caught", "Bursts caught")
    excitatory = table[table.kind != "Interneurons"]
    good = excitatory[(excitatory.nominal == 30) & (excitatory.noise == 0.02)]
    chosen = {f"{name}, 30 Hz, 2%": good[good.kind == name] for name in ("GCaMP6s", "GCaMP6f", "GCaMP8m")}
    chosen |= {
        f"All, {fs:g} Hz, {noise:.0%}": rows for (fs, noise), rows in excitatory.groupby(["nominal", "noise"])
    }
    for name, rows in (chosen | {"All": excitatory}).items():
        pair = [
            pd.DataFrame(outcomes(rows, with_network=used), columns=["kind", "yes"]).groupby("kind").yes
            for used in (False, True)
        ]
        shares = [
            " → ".join(f"{one.mean().get(kind, np.nan):.1%}" for one in pair)
            for kind in ("false", "single", "burst")
        ]
        print_row(name, " → ".join(f"{one.count().get('false', 0):,}" for one in pair), *shares)


def pure_noise(network: Network) -> None:
    """Print the mean and the largest rate over five noise levels, with each indicator named and with none."""
    print_row("Spikes/s in pure noise", *(f"{seconds} s" for seconds in (10, 60, 300)))
    for fs in (2, 7.5, 30, 100):
        cells = []
        for seconds in (10, 60, 300):
            found = [
                spikes_in(
                    RANDOM.normal(0, noise * fs**0.5 / 0.954, (4, round(seconds * fs))), fs, name, network
                ).mean()
                for noise, name in product((0.005, 0.01, 0.02, 0.05, 0.1), (None, *network.indicators))
            ]
            cells.append(f"{np.mean(found):.3f} ({np.max(found):.3f})")
        print_row(f"{fs:g} Hz", *cells)


def main() -> None:
    options = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("folder", type=Path)
    options.add_argument("--weights", type=Path, help="those of another fit")
    options.add_argument("--sets", nargs="+", default=[""], help="score only these sets")
    options.add_argument("--parts", nargs="+", default=["test"])
    arguments = options.parse_args()
    network = network_from(np.load(arguments.weights)) if arguments.weights else shipped_network()
    recordings = read_sets(arguments.folder, arguments.parts)
    recordings = [one for one in recordings if one.set_name.startswith(tuple(arguments.sets))]
    rates(table := traces(recordings, POPULATION, network))
    events(table)
    for fs in (2.0, 60.0):
        print_row(f"spikes at {fs:g} Hz, 2%", overall(traces(recordings, [(fs, 0.02)], network), "spikes"))
    pure_noise(network)


if __name__ == "__main__":
    main()
