"""Time whole processes, report included, with their files in the page cache. Run it on an idle machine.

suite2p runs with its default settings and a tuned allocator. Memory is the peak resident size that the
kernel reports for the process, which is what `/usr/bin/time -v` prints.
"""

import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from harness import Run, Suite, acimg, local_cluster, parser, print_row, run, stated_flags

STAGES = {
    "start": "start",
    "Building the template": "template",
    "Registering": "pass 1",
    "Finding somata": "cells",
    "Comparing shapes": "shapes",
    "Extracting traces": "pass 2",
    "Deconvolving": "traces",
    "Writing the report": "report",
}
# The command itself, which also says when each step began.
TIMED = """
import time; start = time.perf_counter()
import atexit, json
from acimg_cli import app, progress
began, show = {"start": 0.0}, progress.PlainLines.__call__
def note(self, step, *rest):
    began.setdefault(step.partition(", part")[0], time.perf_counter() - start)
    show(self, step, *rest)
progress.PlainLines.__call__ = note
atexit.register(lambda: print(json.dumps(began)))
app.main()
"""
# A disk without a cache, which serves one read of the recording at a time.
THROTTLED = """
import threading, time
from acimg.formats.movies.tiff_pages import TiffPages
read, lock, free = TiffPages.read, threading.Lock(), [0.0]
def slowly(self, numbers, out):
    with lock:
        free[0] = until = max(free[0], time.perf_counter()) + out.nbytes / %r
    damaged = read(self, numbers, out)
    time.sleep(max(until - time.perf_counter(), 0))
    return damaged
TiffPages.read = slowly
"""
UNKEPT = "from acimg.formats.movies import spool; spool._LEAST_BYTES = float('inf')\n"
LOOKING = """
import sys, time
import acimg, acimg.result, xarray
xarray.DataArray([0], {'x': [0]})  # at which xarray imports more
start = time.perf_counter()
acimg.load(sys.argv[1]).dff.sel(roi=7).values
print(time.perf_counter() - start)
"""
FRAMES, SOME, DISK = 6000, 1000, 200e6


def plain_read(*paths: Path) -> float:
    start, buffer = time.perf_counter(), bytearray(8 * 2**20)
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - start


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    stages: dict[str, float]

    @property
    def passes(self) -> float:
        return self.stages["pass 1"] + self.stages["pass 2"]


@dataclass
class Bench:
    suite: Suite
    peer: Path | None
    repeats: int
    scratch: Path

    @cached_property
    def scene(self) -> Path:
        return self.suite.scene("standard", 0)

    def frames(self, number: int) -> Iterator[np.ndarray]:
        """Yield the scene's first frames one by one, to keep this process small.

        A child's peak memory is never reported as less than its parent's.
        """
        with tifffile.TiffFile(self.scene / "movie.tif") as tiff:
            yield from (page.asarray() for page in tiff.pages[:number])

    def once(
        self,
        path: Path,
        *flags: object,
        env: dict[str, str] | None = None,
        before: str = "",
        out: Path | None = None,
    ) -> Run:
        """Time one run of ``process`` in a new Python, which first runs the code in ``before``."""
        shutil.rmtree(out := out or self.scratch / "out", ignore_errors=True)
        plain_read(*(path.iterdir() if path.is_dir() else [path]))
        return run(
            sys.executable,
            "-c",
            TIMED.replace("app.main()", f"{before}app.main()"),
            "process",
            path,
            "--out",
            out,
            *stated_flags(self.scene),
            *flags,
            env=env,
        )

    def time(self, name: str, path: Path, *flags: object, repeats: int = 0, **options: Any) -> Timing:
        """Time several runs, and return the one with the median time."""
        runs = sorted(
            (self.once(path, *flags, **options) for _ in range(repeats or self.repeats)),
            key=lambda timed: timed.seconds,
        )
        middle = runs[len(runs) // 2]
        began = json.loads(middle.output.splitlines()[-1])
        stages = dict(
            zip(
                STAGES.values(),
                np.diff([*(began[step] for step in STAGES), middle.seconds]).tolist(),
                strict=True,
            )
        )
        timing = Timing(middle.seconds, max(timed.gigabytes for timed in runs), stages)
        print_row(name, timing.seconds, timing.gigabytes, *stages.values())
        return timing

    def suite2p(self, name: str, *flags: str, folder: Path | None = None) -> float:
        if not self.peer:
            return np.nan
        peer = self.suite.script(
            "run_suite2p.py", folder or self.scene, self.scratch / "s.npz", *flags, python=self.peer
        )
        print_row(name, peer.seconds, peer.gigabytes)
        return peer.seconds

    @cached_property
    def rounds(self) -> list[tuple[Timing, float]]:
        """acimg's timing and suite2p's seconds. They take turns, since a shared machine's speed changes."""
        self.once(path := self.scene / "movie.tif")  # compiles the kernels
        rounds = range(min(self.repeats, 3) if self.peer else 1)
        return [(self.time("standard", path), self.suite2p("suite2p")) for _ in rounds]

    @property
    def standard(self) -> Timing:
        return sorted((own for own, _ in self.rounds), key=lambda own: own.seconds)[len(self.rounds) // 2]

    @property
    def peer_seconds(self) -> float:
        return statistics.median(peer for _, peer in self.rounds)

    @cached_property
    def linked(self) -> Path:
        (folder := self.scratch / "long").mkdir()
        for number in range(10):
            (folder / f"movie_{number}.tif").symlink_to((self.scene / "movie.tif").absolute())
        return folder

    @cached_property
    def long(self) -> Timing:
        return self.time(
            "ten times as long", self.linked, repeats=min(self.repeats, 3), out=self.scratch / "long.acimg"
        )


def standard(bench: Bench) -> dict[str, float]:
    own, read = bench.standard, statistics.median(plain_read(bench.scene / "movie.tif") for _ in range(5))
    print_row("plain read", read)
    return {
        "times suite2p's speed": bench.peer_seconds / own.seconds,
        "both passes, in plain reads": own.passes / read,
    }


def long(bench: Bench) -> dict[str, float]:
    rate = 10 * FRAMES / bench.long.seconds
    return {"long: frames/s": rate, "long: times suite2p's rate": rate * bench.peer_seconds / FRAMES}


def real(bench: Bench) -> dict[str, float]:
    """Time the Neurofinder clip ten times over: 6,000 real frames of 256 x 512."""
    if not (clip := bench.suite.recordings("neurofinder")):
        return {}
    (folder := bench.scratch / "real").mkdir()
    frames = tifffile.imread(clip / "movie.tif")
    repeated, shape = (frame for _ in range(10) for frame in frames), (10 * len(frames), *frames.shape[1:])
    tifffile.imwrite(folder / "movie.tif", repeated, shape=shape, dtype=frames.dtype, bigtiff=True)
    flags = "--fs", "7", "--pixel-size", "1.15", "--tau", "2"  # which override those of the scene
    own = bench.time("neurofinder, ten times", folder / "movie.tif", *flags)
    peer = bench.suite2p("suite2p on that", *flags, folder=folder)
    return {"real: times suite2p's speed": peer / own.seconds}


def loading(bench: Bench) -> dict[str, float]:
    """Time loading one cell's trace from the long result, in a new process."""
    _, folder = bench.long, bench.scratch / "long.acimg"
    runs = [run(sys.executable, "-c", LOOKING, folder) for _ in range(5)]
    return {
        "long result, GB": sum(file.stat().st_size for file in folder.rglob("*")) / 1e9,
        "one trace, seconds": statistics.median(float(timed.output) for timed in runs),
        "with Python's start and imports": statistics.median(timed.seconds for timed in runs),
        "one trace, peak GB": max(timed.gigabytes for timed in runs),
    }


def slow_disk(bench: Bench) -> dict[str, float]:
    """Time runs in which only the recording's reads are slow. /dev/shm stands for a second, fast disk."""
    path, slow = bench.scene / "movie.tif", THROTTLED % DISK
    print_row("two reads at 200 MB/s", reads := 2 * path.stat().st_size / DISK)
    found = {"slow disk, in two reads": bench.time("slow disk", path, repeats=1, before=slow).seconds / reads}
    if os.path.isdir("/dev/shm"):
        with tempfile.TemporaryDirectory(dir="/dev/shm") as fast:
            timing = bench.time(
                "with results on a fast one", path, repeats=1, before=slow, out=Path(fast, "out")
            )
        found["with results on a fast one"] = timing.seconds / reads
    return found


def nonrigid(bench: Bench) -> dict[str, float]:
    own = bench.time("--nonrigid", bench.scene / "movie.tif", "--nonrigid")
    return {
        "non-rigid: times suite2p's speed": bench.suite2p("suite2p, non-rigid", "--nonrigid") / own.seconds
    }


def workers(bench: Bench) -> dict[str, float]:
    """Compare one worker with two. The runs alternate, since a shared machine's speed keeps changing."""
    ratios = {}
    for name, path in (("standard", bench.scene / "movie.tif"), ("long", bench.linked)):
        pairs = [
            bench.time(f"{name}, one worker", path, "--workers", 1, repeats=1).seconds
            / bench.time(f"{name}, all workers", path, repeats=1).seconds
            for _ in range(min(bench.repeats, 3) if name == "long" else bench.repeats)
        ]
        ratios[f"{name}: all workers against one"] = statistics.median(pairs)
    return ratios


def distributed(bench: Bench) -> dict[str, float]:
    threads = bench.long
    with local_cluster() as (address, _):
        own = bench.time("long, two dask workers", bench.linked, "--scheduler", address, repeats=1)
    return {"distributed, in threaded times": own.seconds / threads.seconds}


def large(bench: Bench) -> dict[str, float]:
    """Time large frames, which are tiled from `standard`. The tiles move together, as a rigid field does."""
    seconds = {}
    for tiles in (1, 2, 4):
        frames = (np.tile(frame, (tiles, tiles)) for frame in bench.frames(SOME))
        shape = SOME, 512 * tiles, 512 * tiles
        tifffile.imwrite(
            path := bench.scratch / "large.tif", frames, shape=shape, dtype=np.int16, bigtiff=True
        )
        timing = bench.time(f"{SOME} frames of {512 * tiles}", path, repeats=1)
        seconds[tiles] = np.array([timing.seconds, timing.passes]) / tiles**2
    path.unlink()
    return {
        f"{name} per pixel at {512 * tiles}, against 512": float(ratio)
        for tiles in (2, 4)
        for name, ratio in zip(("time", "passes"), seconds[tiles] / seconds[1], strict=True)
    }


def formats(bench: Bench) -> dict[str, float]:
    """Time compressed files and a file per frame, against a plain file.

    The yardstick is what tifffile takes to read them twice on all cores.
    """
    ratios, plain = {}, bench.standard
    tifffile.imwrite(
        packed := bench.scratch / "packed.tif",
        bench.frames(FRAMES),
        shape=(FRAMES, 512, 512),
        dtype=np.int16,
        compression="zlib",
        bigtiff=True,
    )
    (folder := bench.scratch / "frames").mkdir()
    for number, frame in enumerate(bench.frames(FRAMES)):
        tifffile.imwrite(folder / f"frame_{number:05d}.tif", frame)
    for name, path in (("deflate", packed), ("a file per frame", folder)):
        timing, start = bench.time(name, path, repeats=1), time.perf_counter()
        for file in path.iterdir() if path.is_dir() else [path]:
            with tifffile.TiffFile(file) as tiff:
                for page in tiff.pages:
                    page.asarray(maxworkers=1)
        ratios[f"{name}: extra seconds"] = timing.seconds - plain.seconds
        ratios[f"{name}: tifffile's seconds"] = (time.perf_counter() - start) * 2 / (os.cpu_count() or 1)
    twice = bench.time("deflate, decoded twice", packed, repeats=1, before=UNKEPT)
    return ratios | {"deflate, decoded twice: extra seconds": twice.seconds - plain.seconds}


def starting(bench: Bench) -> dict[str, float]:
    path, cache = bench.scene / "movie.tif", {"NUMBA_CACHE_DIR": str(bench.scratch / "kernels")}
    first, second = bench.once(path, env=cache), bench.once(path, env=cache)
    if "Compiling" not in first.output or "Compiling" in second.output:
        sys.exit("Compilation was not announced, or was repeated.")
    return {
        "compilation, seconds": first.seconds - second.seconds,
        "--help, seconds": statistics.median(acimg("--help").seconds for _ in range(9)),
    }


def duration(bench: Bench) -> dict[str, float]:
    scores = {}
    for seed, frames in product(range(3), (4000, 40_000)):
        scene, out = (
            bench.suite.scene("small", seed, frames * (frames != 4000)),
            bench.scratch / f"small{frames}",
        )
        acimg("process", scene / "movie.tif", "--out", out, *stated_flags(scene))
        acimg("export", out, out / "r.npz")
        scores[f"F1 on small, seed {seed}, {frames} frames"] = bench.suite.score(
            "score.py", scene, out / "r.npz"
        )["f1"]
    return scores


def main() -> None:
    parts = {
        part.__name__: part
        for part in (
            standard,
            long,
            real,
            loading,
            nonrigid,
            workers,
            distributed,
            slow_disk,
            large,
            formats,
            starting,
            duration,
        )
    }
    options = parser(__doc__)
    options.add_argument(
        "--repeats", type=int, default=3, help="of each run; at most 3 of those that take long"
    )
    options.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments, ratios = options.parse_args(), {}
    print_row("run", "seconds", "peak GB", *STAGES.values())
    with tempfile.TemporaryDirectory(dir=arguments.scenes) as scratch:
        bench = Bench(Suite.of(arguments), arguments.suite2p, arguments.repeats, Path(scratch))
        for name in arguments.only:
            ratios |= parts[name](bench)
    for row in ratios.items():
        print_row(*row)


if __name__ == "__main__":
    main()
