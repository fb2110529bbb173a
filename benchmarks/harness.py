"""What the benchmark scripts share: the suite's scenes and scorers, and timed processes."""

import argparse
import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

SUITE = Path(__file__).with_name("suite")
TUNED_ALLOCATOR = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "20000000000"}


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float  # peak resident memory
    output: str
    cpu_seconds: float


def run(*command: object, env: dict[str, str] | None = None) -> Run:
    """Run a whole process, and stop the benchmark if it fails."""
    start, words = time.perf_counter(), [str(word) for word in command]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=os.environ | (env or {})
    ) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(words)} failed:\n{output}")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Run(time.perf_counter() - start, gigabytes, output, usage.ru_utime + usage.ru_stime)


def acimg(*arguments: object) -> Run:
    return run(sys.executable, "-m", "acimg_cli", *arguments)


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    made.add_argument("scenes", type=Path, help="a folder in which simulated scenes are made and kept")
    made.add_argument("--real", type=Path, metavar="DIR", help="the public recordings of docs/benchmarks.md")
    made.add_argument(
        "--suite2p", type=Path, metavar="PYTHON", help="a Python that has suite2p, to run it too"
    )
    return made


@dataclass(frozen=True)
class Suite:
    scenes: Path
    real: Path | None

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> "Suite":
        arguments.scenes.mkdir(parents=True, exist_ok=True)
        return cls(arguments.scenes, arguments.real)

    def recordings(self, name: str) -> Path | None:
        """Return a folder of real data, or None if it is missing.

        The figures that need it are then left out.
        """
        if self.real and (self.real / name).exists():
            return self.real / name
        print(f"Left out: this needs {name} in the folder given with --real.", flush=True)
        return None

    def script(self, name: str, *arguments: object, python: object = sys.executable) -> Run:
        env = TUNED_ALLOCATOR if name == "run_suite2p.py" else None
        return run(python, "-B", SUITE / name, *arguments, env=env)

    def score(self, name: str, *arguments: object, python: object = sys.executable) -> Any:
        return json.loads(self.script(name, *arguments, python=python).output.splitlines()[-1])

    def scene(self, name: str, seed: int, frames: int = 0) -> Path:
        folder = self.scenes / (f"{name}_{seed}" + f"_{frames}" * bool(frames))
        if not (folder / "truth.npz").exists():
            self.script("scenes.py", name, folder, "--seed", seed, "--frames", frames)
        return folder


def run_parts(description: str | None, *parts: Callable[[Suite, Path], None]) -> None:
    """Run each part that the command line asks for, with a scratch folder."""
    named, options = {part.__name__: part for part in parts}, parser(description)
    options.add_argument("--only", nargs="+", choices=named, default=named)
    arguments = options.parse_args()
    suite = Suite.of(arguments)
    for name in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.scenes) as scratch:
            named[name](suite, Path(scratch))


def stated_flags(scene: Path) -> list[object]:
    """Return the flags for the frame rate, the pixel size and the decay time of a scene."""
    truth = np.load(scene / "truth.npz")
    return ["--fs", truth["fs"], "--pixel-size", truth["um_per_px"], "--tau", truth["tau_s"]]


def print_row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


@contextlib.contextmanager
def local_cluster(workers: int = 2) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """The address of a scheduler on loopback, and its process and those of its single-threaded workers."""
    import distributed

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * workers,
    ]
    processes = [subprocess.Popen([*dask, *words, *local], stderr=subprocess.DEVNULL) for words in commands]
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
