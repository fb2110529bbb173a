"""Time whole processes on the scene `standard`, report included, with the file in the page cache.

Run it on an idle machine. suite2p runs with its default settings and a tuned allocator.
"""

import statistics
import tempfile
import time
from pathlib import Path

from harness import Run, Suite, acimg, parser, print_row, stated_flags


def plain_read(path: Path) -> float:
    start, buffer = time.perf_counter(), bytearray(8 * 2**20)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.perf_counter() - start


def process(scene: Path) -> Run:
    with tempfile.TemporaryDirectory() as out:
        return acimg("process", scene / "movie.tif", "--out", out, *stated_flags(scene))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    arguments = options.parse_args()
    suite = Suite(arguments.suite, arguments.scenes)
    scene = suite.scene("standard", 0)
    process(scene)  # compiles the kernels and caches the file
    runs = [process(scene) for _ in range(arguments.repeats)]
    seconds = statistics.median(run.seconds for run in runs)
    print_row("tool", "seconds", "peak GB", "times acimg's")
    print_row("plain read", plain_read(scene / "movie.tif"), "", "")
    print_row("acimg", seconds, max(run.gigabytes for run in runs), 1.0)
    if arguments.suite2p:
        with tempfile.TemporaryDirectory() as out:
            peer = suite.script("run_suite2p.py", scene, Path(out, "result.npz"), python=arguments.suite2p)
        print_row("suite2p", peer.seconds, peer.gigabytes, peer.seconds / seconds)


if __name__ == "__main__":
    main()
