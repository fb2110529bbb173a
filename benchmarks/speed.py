"""Time whole processes, report included, with their files in the page cache. Run it on an idle machine.

suite2p runs with its default settings and a tuned allocator. Memory is the peak resident size that the
kernel reports for the process, which is what `/usr/bin/time -v` prints.
"""

import contextlib
import json
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from harness import Run, Suite, acimg, parser, print_row, run, stated_flags

STAGES = {
    "start": "start",
    "Building the template": "template",
    "Registering": "pass 1",
    "Finding somata": "cells",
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
    began.setdefault(step, time.perf_counter() - start)
    show(self, step, *rest)
progress.PlainLines.__call__ = note
atexit.register(lambda: print(json.dumps(began)))
app.main()
"""
FRAMES, SOME = 6000, 1000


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
        """One by one, since a child's peak memory is never reported as less than its parent's."""
        with tifffile.TiffFile(self.scene / "movie.tif") as tiff:
            yield from (page.asarray() for page in tiff.pages[:number])

    def once(self, path: Path, *flags: object, env: dict[str, str] | None = None) -> Run:
        shutil.rmtree(out := self.scratch / "out", ignore_errors=True)
        plain_read(*(path.iterdir() if path.is_dir() else [path]))
        return run(
            sys.executable,
            "-c",
            TIMED,
            "process",
            path,
            "--out",
            out,
            *stated_flags(self.scene),
            *flags,
            env=env,
        )

    def time(self, name: str, path: Path, *flags: object, repeats: int = 0) -> Timing:
        """The run with the median time."""
        runs = sorted(
            (self.once(path, *flags) for _ in range(repeats or self.repeats)), key=lambda own: own.seconds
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
        timing = Timing(middle.seconds, max(own.gigabytes for own in runs), stages)
        print_row(name, timing.seconds, timing.gigabytes, *stages.values())
        return timing

    def suite2p(self, name: str, *flags: str) -> float:
        if not self.peer:
            return np.nan
        peer = self.suite.script(
            "run_suite2p.py", self.scene, self.scratch / "s.npz", *flags, python=self.peer
        )
        print_row(name, peer.seconds, peer.gigabytes)
        return peer.seconds

    @cached_property
    def standard(self) -> Timing:
        self.once(self.scene / "movie.tif")  # compiles the kernels
        return self.time("standard", self.scene / "movie.tif")

    @cached_property
    def peer_seconds(self) -> float:
        return self.suite2p("suite2p")

    @cached_property
    def linked(self) -> Path:
        (folder := self.scratch / "long").mkdir()
        for number in range(10):
            (folder / f"movie_{number}.tif").symlink_to((self.scene / "movie.tif").absolute())
        return folder

    @cached_property
    def long(self) -> Timing:
        return self.time("ten times as long", self.linked, repeats=1)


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


def nonrigid(bench: Bench) -> dict[str, float]:
    own = bench.time("--nonrigid", bench.scene / "movie.tif", "--nonrigid")
    return {
        "non-rigid: times suite2p's speed": bench.suite2p("suite2p, non-rigid", "--nonrigid") / own.seconds
    }


def workers(bench: Bench) -> dict[str, float]:
    ratios = {}
    for name, path, two in (
        ("standard", bench.scene / "movie.tif", bench.standard),
        ("long", bench.linked, bench.long),
    ):
        one = bench.time(f"{name}, one worker", path, "--workers", 1, repeats=int(name == "long"))
        ratios[f"{name}: all workers against one"] = one.seconds / two.seconds
    return ratios


@contextlib.contextmanager
def local_cluster() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    processes = [subprocess.Popen([*dask, *words, *local], stderr=subprocess.DEVNULL) for words in commands]
    try:
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def distributed(bench: Bench) -> dict[str, float]:
    threads = bench.long
    with local_cluster() as address:
        own = bench.time("long, two dask workers", bench.linked, "--scheduler", address, repeats=1)
    return {"distributed, in threaded times": own.seconds / threads.seconds}


def large(bench: Bench) -> dict[str, float]:
    """The first frames of `standard`, tiled. The tiles move together, as a rigid field does."""
    seconds = {}
    for tiles in (1, 2, 4):
        frames = (np.tile(frame, (tiles, tiles)) for frame in bench.frames(SOME))
        shape = SOME, 512 * tiles, 512 * tiles
        tifffile.imwrite(
            path := bench.scratch / "large.tif", frames, shape=shape, dtype=np.int16, bigtiff=True
        )
        own = bench.time(f"{SOME} frames of {512 * tiles}", path, repeats=1)
        seconds[tiles] = np.array([own.seconds, own.passes]) / tiles**2
    path.unlink()
    return {
        f"{name} per pixel at {512 * tiles}, against 512": float(ratio)
        for tiles in (2, 4)
        for name, ratio in zip(("time", "passes"), seconds[tiles] / seconds[1], strict=True)
    }


def formats(bench: Bench) -> dict[str, float]:
    """What each costs beyond a plain file, against what tifffile takes to read it twice on all cores."""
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
        own, start = bench.time(name, path, repeats=1), time.perf_counter()
        for file in path.iterdir() if path.is_dir() else [path]:
            with tifffile.TiffFile(file) as tiff:
                for page in tiff.pages:
                    page.asarray(maxworkers=1)
        ratios[f"{name}: extra seconds"] = own.seconds - plain.seconds
        ratios[f"{name}: tifffile's seconds"] = (time.perf_counter() - start) * 2 / (os.cpu_count() or 1)
    return ratios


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
        for part in (standard, long, nonrigid, workers, distributed, large, formats, starting, duration)
    }
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3, help="of the runs that take seconds")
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
