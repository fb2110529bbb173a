"""Measure `acimg tuning`: python benchmarks/places.py {truth,level,peer,speed} [--real DIR] [--seed N]

truth   finds planted place cells, for several frame rates, decay times and lengths
level   counts the false calls on real traces, which are paired with a simulated animal (needs --real)
peer    compares curves and information with pynapple's, which must be installed
speed   takes the CPU time and the memory for 1,000 cells and an hour at 30 Hz
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import run
from scipy import ndimage, signal

import acimg
from acimg.figures.places import PlaceDrawing

BELT = 200.0
CASES = {  # the frame rate, the decay time, the minutes, a steady speed, and the share of laps with a field
    "usual": (10, 1.0, 15, None, 1.0),
    "30 Hz, fast indicator": (30, 0.3, 8, None, 1.0),
    "4 Hz, slow indicator": (4, 2.0, 15, None, 1.0),
    "steady laps": (10, 1.0, 8, 20.0, 1.0),
    "active in 40% of laps": (10, 1.0, 8, None, 0.4),
    "8 laps": (10, 1.0, 4 / 3, 20.0, 1.0),
    "4 laps": (10, 1.0, 2 / 3, 20.0, 1.0),
}


def wander(random, frames, sigma):
    noise = ndimage.gaussian_filter1d(random.standard_normal(frames), sigma, mode="wrap")
    return noise / noise.std()


def around(difference):
    return (difference + BELT / 2) % BELT - BELT / 2


def animal(random, frames, fs, steady=None):
    """Return a row for each frame, with the position on a belt, the speed, and a place in an open field."""
    speed = np.full(frames, steady) if steady else np.maximum(12 + 14 * wander(random, frames, 3 * fs), 0)
    x, y = (np.abs(np.cumsum(12 / fs * wander(random, frames, fs)) % 160 - 80) for _ in "xy")
    return pd.DataFrame({"position": np.cumsum(speed) / fs % BELT, "speed": speed, "x": x, "y": y})


def calcium(random, rates, fs, tau):
    """Return the noisy dF/F in the middle of each frame."""
    spikes = random.poisson(np.repeat(rates + 0.1, 2, axis=1) / (2 * fs))
    light = signal.lfilter([0.25], [1, -np.exp(-1 / (2 * fs * tau))], spikes)[:, ::2]
    return random.normal(light, 0.03 * np.sqrt(fs)).astype(np.float32)


def belt_session(random, folder, fs, tau, minutes, steady, reliable):
    """Return a result with 32 place cells, 16 speed cells and 16 bursting cells, and the fields' places."""
    table, places = animal(random, round(60 * minutes * fs), fs, steady), random.uniform(0, BELT, (32, 1))
    travelled, speed = np.cumsum(table.speed.to_numpy()) / fs, table.speed.to_numpy()
    laps = ((travelled - places) / BELT + 1.5).astype(int)
    active = np.take_along_axis(random.random((32, laps.max() + 1)) < reliable, laps, axis=1)
    fields = 6 * np.exp(-0.5 * (around(travelled - places) / 8) ** 2) * active * (speed > 2)
    bursts = [0.3 * np.exp(1.2 * wander(random, len(table), 2 * fs)) for _ in range(16)]
    dff = calcium(random, np.vstack([fields, [speed / 12] * 16, bursts]), fs, tau)
    return acimg.from_traces(folder, fs=fs, tau=tau, dff=dff, behaviour=table), places[:, 0]


def truth(random, folder, _):
    rows = {}
    for number, (name, case) in enumerate(CASES.items()):
        result, places = belt_session(random, folder / str(number), *case)
        for trace in ("rate", "spikes", "dff") if name == "usual" else ("rate",):
            found = acimg.tuning(
                result, folder / "out", by="position", period=BELT, where="speed > 2", signal=trace
            )
            miss = around(found.cells.preferred[:32] - places)
            rows[f"{name}, {trace}"] = {
                "found": found.cells.tuned[:32].mean(),
                "false": found.cells.tuned[32:].mean(),
                "peak error": miss.abs().median(),
                "drag": miss.median(),
                "decoding": found.decoding.median_error[0],
                "chance": found.decoding.chance_error[0],
            }
        if name == "usual":
            tuned = acimg.tuning(result, folder / "out", by="speed").cells.tuned
            rows["usual, by speed"] = {"found": tuned[32:48].mean(), "false": tuned[48:].mean()}
    print(pd.DataFrame(rows).T.round(2).to_string())


def level(random, folder, real):
    for name in "cues", "gratings", "retina":
        with np.load(real / name / "traces.npz") as file:
            fs, traces = (
                float(file["fs"]),
                {key: file[key] for key in ("dff", "f", "f_neuropil") if key in file},
            )
        frames, cells = next(iter(traces.values())).shape[::-1]
        animals = [
            animal(random, frames, fs, steady)
            for steady in [None, None, None, 17.0][: 2 if cells > 200 else 4]
        ]
        table = pd.concat([one.add_suffix(f"_{n}") for n, one in enumerate(animals)], axis=1)
        result = acimg.from_traces(folder / name, fs=fs, behaviour=table, **traces)
        for by in ("position_{0}", "speed_{0}", "x_{0},y_{0}"):
            runs = [n for n, one in enumerate(animals) if one.speed.std() or "speed" not in by]
            where = "speed_{0} > 2" if "position" in by else ""
            found = pd.concat(
                acimg.tuning(
                    result,
                    folder / "out",
                    by=by.format(n),
                    where=where.format(n),
                    bins=10 if "," in by else None,
                    permutations=199,
                ).cells
                for n in runs
            )
            print(
                f"{name} by {by.replace('_{0}', '')}: of {len(found)} tests, {(found.p <= 0.05).mean():.1%} "
                f"have p <= 0.05, {(found.p <= 0.01).mean():.1%} p <= 0.01, and {found.tuned.sum()} are tuned"
            )


def peer(random, folder, _):
    """Both get dF/F that is taken as it is, without smoothing, in the same frames and bins."""
    import pynapple

    table = animal(random, 9000, 10)
    rates = 6 * np.exp(-0.5 * (around(table.position.to_numpy() - random.uniform(0, BELT, (20, 1))) / 8) ** 2)
    dff, time = calcium(random, rates, 10, 1.0) + 0.5, np.arange(len(table)) / 10
    result = acimg.from_traces(folder / "r", fs=10, dff=dff, behaviour=table)
    for by in ["position"], ["x", "y"]:
        ours = acimg.tuning(
            result, folder / "out", by=by, signal="dff", smoothing=0, min_time=0, permutations=99
        )
        theirs = pynapple.compute_tuning_curves(
            pynapple.TsdFrame(time, dff.T),
            pynapple.TsdFrame(time, table[by].to_numpy()),
            bins=ours.curves.shape[1],
            range=[
                (0, BELT) if name == "position" else (table[name].min(), table[name].max()) for name in by
            ],
        )
        bits = pynapple.compute_mutual_information(theirs, dff.mean(axis=1))["bits/spike"].to_numpy()
        print(
            f"{by}: curves differ by {np.nanmax(np.abs(ours.curves.values - theirs.values)):.1e}, and "
            f"information by {np.abs(ours.cells.information_bits - bits).max():.1e} of {bits.mean():.2f} bits"
        )


def speed(random, folder, _):
    table = animal(random, 108_000, 30)
    rates = 6 * np.exp(-0.5 * (around(table.position.to_numpy() - random.uniform(0, BELT, (20, 1))) / 8) ** 2)
    traces = np.lib.format.open_memmap(folder / "dff.npy", "w+", np.float32, (1000, len(table)))
    some = calcium(random, rates, 30, 1.0)
    for first in range(0, 1000, 20):  # 400 place cells, and shifted copies of them
        traces[first : first + 20] = np.roll(some, (first >= 400) * 37 * first, axis=1)
    result = acimg.from_traces(folder / "r", fs=30, tau=1.0, dff=traces, behaviour=table)
    for by in "position", "x,y":
        took = run(
            sys.executable, "-m", "acimg_cli", "tuning", result.folder, "--by", by, "--out", folder / "out"
        )
        print(f"--by {by}: {took.cpu_seconds:.0f} s of CPU, {took.gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (truth, level, peer, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument(
        "--real", type=Path, metavar="DIR", help="the public recordings of docs/benchmarks.md"
    )
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    if given.measure == "level" and not given.real:
        parser.error("level needs --real")
    PlaceDrawing.figures = lambda _: {}  # only `speed`, which runs the command, draws the figures
    with tempfile.TemporaryDirectory() as scratch:
        measures[given.measure](np.random.default_rng(given.seed), Path(scratch), given.real)
