"""Time batches on this machine, and on Dask workers that it hosts. Run it on an idle machine."""

import shutil
import sys
from pathlib import Path

import psutil
from harness import Run, Suite, acimg, local_cluster, print_row, run, run_parts, stated_flags


def linked(scene: Path, copies: int, scratch: Path) -> list[object]:
    """Return the arguments of a batch over ``copies`` links to the scene's movie."""
    for number in range(copies):
        (folder := scratch / scene.name / f"day{number}").mkdir(parents=True)
        (folder / "movie.tif").symlink_to((scene / "movie.tif").absolute())
    acimg("process", scene / "movie.tif", "--out", scratch / "warm", "--replace", *stated_flags(scene))
    return ["batch", scratch / scene.name, "--out", scratch / "out", *stated_flags(scene)]


def fresh(scratch: Path, *command: object) -> Run:
    shutil.rmtree(scratch / "out", ignore_errors=True)
    return run(sys.executable, *command)


def cluster(suite: Suite, scratch: Path) -> None:
    words, seconds = linked(suite.scene("small", 0), 20, scratch), []
    print_row("20 x small", "seconds", "the client's share of the CPU time")
    for workers in (1, 2):
        with local_cluster(workers) as (address, processes):
            before = cpu_seconds(processes)
            client = fresh(scratch, "-m", "acimg_cli", *words, "--scheduler", address)
            share = client.cpu_seconds / (client.cpu_seconds + cpu_seconds(processes) - before)
        seconds.append(client.seconds)
        print_row(f"{workers} of one thread", client.seconds, share)
    print_row("two against one", seconds[0] / seconds[1])


def cpu_seconds(processes: list) -> float:
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


def local(suite: Suite, scratch: Path) -> None:
    print_row("batch", "seconds", "peak GB")
    for name, copies in (("small", 20), ("standard", 6)):
        words = linked(suite.scene(name, 0), copies, scratch)
        runs = [fresh(scratch, "-m", "acimg_cli", *words) for _ in range(3)]
        median = sorted(runs, key=lambda timed: timed.seconds)[1]
        print_row(f"{copies} x {name}", median.seconds, median.gigabytes)


if __name__ == "__main__":
    run_parts(__doc__, cluster, local)
