"""Measure `acimg.Live`: its time per frame beside `process` and OnACID, and its memory in a long run.

    python benchmarks/live.py SCENES [--caiman PYTHON]

Everything runs on one thread. The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile
from harness import SUITE, Suite, acimg, print_row, run, stated_flags
from threadpoolctl import threadpool_limits

from acimg import Live, process
from acimg.simulation.microscope import record
from acimg.simulation.scene import Scene

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MOST_GROWTH = 2.0  # MB


def frame_times(result: Path, movie: Path) -> tuple[np.ndarray, int]:
    """Return the milliseconds that each frame takes, without reading it, and the number of cells."""
    live, seconds = Live(result), []
    with tifffile.TiffFile(movie) as file:
        for page in file.pages:
            frame, start = page.asarray(), time.perf_counter()
            live.push(frame)
            seconds.append(time.perf_counter() - start)
    return 1e3 * np.array(seconds), len(live.rois)


def onacid_times(python: Path, scene: Path, frames: int) -> tuple[np.ndarray, int]:
    output = run(python, "-B", SUITE / "run_onacid.py", scene, frames, env=ONE_THREAD).output
    found = json.loads(next(line for line in output.splitlines() if line.startswith('{"seconds"')))
    return 1e3 * np.array(found["seconds"]), found["cells"]


def memory(scratch: Path, frames: int) -> list[float]:
    """Return the resident megabytes after each tenth of the frames, while a small field drifts about."""
    scene = Scene(height=64, width=64, frames=600, fs=30, cells=14)
    movie = record(scene).movie
    live = Live(process(movie, scratch / "small", fs=scene.fs, pixel_size=scene.pixel_size, workers=1))
    rng, held = np.random.default_rng(0), []
    for number in range(frames):
        if number % 200 == 0:
            away = rng.integers(-8, 9, 2)
        live.push(np.roll(movie[number % len(movie)], away, axis=(0, 1)))
        if (number + 1) % (frames // 10) == 0:
            held.append(psutil.Process().memory_info().rss / 1e6)
    return held


def main() -> None:
    options = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("scenes", type=Path, help="a folder in which simulated scenes are made and kept")
    options.add_argument(
        "--caiman", type=Path, metavar="PYTHON", help="a Python that has CaImAn, to run it too"
    )
    options.add_argument("--onacid-frames", type=int, default=300, help="how many frames OnACID is timed on")
    options.add_argument(
        "--memory-frames", type=int, default=200_000, help="how many small frames are pushed"
    )
    arguments = options.parse_args()
    arguments.scenes.mkdir(parents=True, exist_ok=True)
    scene = Suite(arguments.scenes, None).scene("standard", 0)
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        movie, result = scene / "movie.tif", Path(name, "standard")
        held = memory(Path(name), arguments.memory_frames)
        with movie.open("rb") as file:  # so that `process` finds the file in the system's cache
            while file.read(2**26):
                pass
        whole = acimg("process", movie, "--out", result, "--workers", 1, *stated_flags(scene)).seconds
        own, cells = frame_times(result, movie)
    offline, (median, slow) = 1e3 * whole / len(own), np.quantile(own, [0.5, 0.99])
    print_row("ms per frame", "Frames", "Cells", "Median", "99th percentile", "First", "Slowest")
    print_row(*["---"] * 7)
    print_row("`Live.push`", len(own), cells, median, slow, own[0], own.max())
    print_row("`process --workers 1`, mean", len(own), cells, offline, "", "", "")
    if arguments.caiman:
        peer, found = onacid_times(arguments.caiman, scene, arguments.onacid_frames)
        print_row("OnACID", len(peer), found, *np.quantile(peer, [0.5, 0.99]), peer[0], peer.max())
        print(f"\nThe median frame is {np.median(peer) / median:.0f} times as fast as OnACID's.")
    print(f"\nMB after each tenth of {arguments.memory_frames:,} frames:", *(f"{size:.1f}" for size in held))
    targets = {
        "median at most that of process": median <= offline,
        "99th percentile at most three times that": slow <= 3 * offline,
        f"memory grows by under {MOST_GROWTH:g} MB": max(held) - held[0] < MOST_GROWTH,
    }
    for target, met in targets.items():
        print("met:" if met else "MISSED:", target)
    sys.exit(not all(targets.values()))


if __name__ == "__main__":
    main()
