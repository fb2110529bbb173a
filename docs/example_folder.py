"""Make the folder in which the examples of the API reference run: python docs/example_folder.py DIR

The recording is sample_data/, the output of `acimg simulate`. The other inputs are made up here, and are as
small as will do. docs/tutorial.md has a realistic study.
"""

import contextlib
import doctest
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

import acimg

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data"

# The examples of these functions write the folders that other examples read.
MAKERS = {
    "process": "session.acimg",
    "track": "tracked",
    "widefield_tones": "cortex",
    "widefield_bars": "visual",
    "align": "aligned",
    "map_cells": "tonotopy",
    "cluster": "clusters",
    "decode": "decoded",
    "encode": "models",
    "tuning": "fields",
    "regress": "causes",
}


def run_example(item: object, name: str) -> str:
    """Run the examples in a docstring, and return doctest's report of failures, which is empty if none."""
    names = {"acimg": acimg, "np": np, "population": acimg.population, "behaviour": acimg.behaviour}
    test, report = doctest.DocTestParser().get_doctest(item.__doc__, names, name, None, None), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append)
    return "".join(report)


def make_example_folder(folder: Path) -> None:
    """Write the inputs to a new folder, and run the examples of ``MAKERS`` in it."""
    shutil.copytree(SAMPLE, folder)
    with contextlib.chdir(folder):
        random = np.random.default_rng(0)
        write_second_day()
        write_widefield(random)
        write_ramps(random)
        write_belts(np.random.default_rng(1))
        for name in MAKERS:
            if name == "regress":  # its example needs the result of that of process
                write_behaviour(random)
            if failures := run_example(getattr(acimg, name), f"acimg.{name}"):
                raise RuntimeError(failures)
        shutil.copytree("day2.acimg", "review.acimg")
        acimg.export("session.acimg", "suite2p")


def write_second_day() -> None:
    """Process the same movie, moved by three pixels, as day2.acimg."""
    recording = acimg.open_recording("session.tif")
    tifffile.imwrite("day2.tif", np.roll(recording.movie().compute(), 3, axis=2))
    acimg.process("day2.tif", fs=recording.fs, pixel_size=recording.pixel_size_um)


def write_behaviour(random: np.random.Generator) -> None:
    """Write wheel.csv and licks.csv, and running.acimg, which is the session with both attached."""
    time = np.arange(0, 80, 0.05)
    wheel = pd.DataFrame({"time_s": time, "Speed (cm/s)": np.maximum(20 * np.sin(time / 4), 0)})
    wheel.round(2).to_csv("wheel.csv", index=False)
    licks = pd.DataFrame({"event": "lick", "time_s": np.sort(random.uniform(0, 80, 30))})
    licks.round(2).to_csv("licks.csv", index=False)
    acimg.attach_behaviour(shutil.copytree("session.acimg", "running.acimg"), ["wheel.csv", "licks.csv"])


def write_belts(random: np.random.Generator) -> None:
    """Write belt.acimg and belt2.acimg, two days on a belt of 200 cm with the same five place cells."""
    time = np.arange(1000) / 5
    speed = np.maximum(25 + 30 * np.sin(time / 3), 0)
    belt = pd.DataFrame({"time_s": time, "speed": speed, "position": np.cumsum(speed) / 5 % 200})
    firing = np.exp(-(((belt.position.to_numpy() - np.arange(20, 200, 40)[:, None]) / 12) ** 2))
    transient = np.r_[0.5, np.exp(-np.arange(1, 25) / 5)]  # in the middle of each frame
    calcium = np.array([np.convolve(cell, transient)[: len(time)] for cell in firing])
    for name in "belt.acimg", "belt2.acimg":
        dff = random.normal(calcium / 2, 0.05)
        acimg.from_traces(name, fs=5, dff=dff, y=np.arange(5) * 20, x=np.zeros(5), tau=1, behaviour=belt)


def write_widefield(random: np.random.Generator) -> None:
    """Write movies of 32 x 32 pixels at 2 Hz for tones and for bars, with a vessel image and landmarks."""

    def write_movie(name: str, change: np.ndarray) -> None:
        tifffile.imwrite(name, random.normal(1000 * (1 + change), 2).astype(np.float32))

    y, x = np.mgrid[:32, :32]
    tones = pd.DataFrame({"onset_s": 4 + 8 * np.arange(24), "frequency_hz": [4000, 8000, 16000] * 8})
    change = np.zeros((400, 32, 32))
    for onset, frequency in tones.to_numpy():
        column = 10 + 6 * np.log2(frequency / 4000)
        change[2 * onset : 2 * onset + 6] = 0.05 * np.exp(-((y - 16) ** 2 + (x - column) ** 2) / 50)
    write_movie("tones.tif", change)
    tones.to_csv("tones.csv", index=False)

    cycles, share = np.arange(100)[:, None, None] / 20, 0.1 + 0.8 * x / 31  # of the bar's way
    for name, arrival in ("right.tif", share), ("left.tif", 1 - share):
        write_movie(name, 0.01 * np.exp(2 * np.cos(2 * np.pi * (cycles - arrival - 0.05))))

    tifffile.imwrite("vessels.tif", (1000 - 500 * np.exp(-((y - x) ** 2) / 2)).astype(np.float32))
    scale = acimg.open_recording("session.tif").pixel_size_um / 50
    points = pd.DataFrame({"y": [0, 0, 60], "x": [0, 60, 0]})
    points.assign(target_y=14 + scale * points.y, target_x=14 + scale * points.x).to_csv(
        "points.csv", index=False
    )


def write_ramps(random: np.random.Generator) -> None:
    """Write ramps.acimg, whose five cells follow the level of four sounds, and those levels as levels.csv."""
    sounds, fs = {"quiet": (50, 50), "loud": (80, 80), "up": (50, 80), "down": (80, 50)}, 8
    rows = [(name, time, ends[time]) for name, ends in sounds.items() for time in (0, 1)]
    pd.DataFrame(rows, columns=["stimulus", "time_s", "level_db"]).to_csv("levels.csv", index=False)
    trials = pd.DataFrame({"onset_s": 4 + 4 * np.arange(16), "stimulus": list(sounds) * 4, "duration_s": 1})
    level = np.zeros(72 * fs)
    for onset, name, _ in trials.to_numpy():
        level[onset * fs : (onset + 1) * fs] = np.linspace(*sounds[name], fs)
    dff = np.convolve(level / 400, np.exp(-np.arange(4 * fs) / fs))[: len(level)]
    acimg.from_traces("ramps.acimg", fs=fs, dff=random.normal(dff, 0.02, (5, len(dff))), trials=trials)


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name a folder that does not exist yet: python docs/example_folder.py DIR")
    make_example_folder(Path(sys.argv[1]))
