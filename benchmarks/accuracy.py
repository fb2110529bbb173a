"""Score acimg on simulated scenes, on labelled real data and on recorded spikes.

With --suite2p, that is run with the settings that give its best F1 on seed 0 of each scene.
"""

import argparse
import tempfile
from pathlib import Path

from harness import Suite, acimg, parser, print_row, stated_flags

FIGURES = "f1", "usable", "rate", "dff_gain", "shift_rms_px", "false"
SUITE2P_THRESHOLDS = {
    "standard": 0.5,
    "small": 0.7,
    "dim": 0.5,
    "wide": 1,
    "zoom": 0.5,
    "dense": 0.5,
    "fast": 0.7,
    "shaky": 0.7,
    "empty": 1,
}


def score_scene(suite: Suite, name: str, seed: int, arguments: argparse.Namespace) -> None:
    scene, nonrigid = suite.scene(name, seed), ["--nonrigid"] * (name == "shaky")
    with tempfile.TemporaryDirectory() as scratch:
        out, arrays = Path(scratch, "out"), Path(scratch, "result.npz")

        def show(tool: str) -> None:
            figures = suite.score("score.py", scene, arrays)
            figures["false"] = int(figures["false"])
            print_row(name, seed, tool, *(figures.get(figure, "") for figure in FIGURES))

        for method in arguments.deconvolution:
            flags = [*stated_flags(scene), *nonrigid, "--deconvolution", method, *arguments.flags.split()]
            acimg("process", scene / "movie.tif", "--out", out, *flags)
            acimg("export", out, arrays)
            show(f"acimg, {method}")
        if arguments.suite2p:
            best = [
                "--threshold",
                SUITE2P_THRESHOLDS[name],
                *["--no-classifier"] * (name != "empty"),
                *nonrigid,
            ]
            suite.script("run_suite2p.py", scene, arrays, *best, python=arguments.suite2p)
            show("suite2p")


def score_real(suite: Suite, arguments: argparse.Namespace) -> None:
    if clip := suite.recordings("neurofinder"):
        with tempfile.TemporaryDirectory() as scratch:
            flags = "--fs", 7, "--pixel-size", 1.15, "--indicator", "gcamp6s", *arguments.flags.split()
            acimg("process", clip / "movie.tif", "--out", Path(scratch, "out"), *flags)
            acimg("export", Path(scratch, "out"), Path(scratch, "result.npz"))
            print("neurofinder:", suite.score("score_regions.py", clip, Path(scratch, "result.npz")))
    if spikes := suite.recordings("spikes"):
        for method in ("linear", "nonnegative"):
            print(f"spikes, {method}:", suite.score("score_spikes.py", method, spikes))
        if arguments.suite2p:
            print(
                "spikes, OASIS:",
                suite.score("score_spikes.py", "oasis-deconv", spikes, python=arguments.suite2p),
            )


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--only", nargs="+", default=[*SUITE2P_THRESHOLDS, "real"], choices=[*SUITE2P_THRESHOLDS, "real"]
    )
    options.add_argument("--seeds", nargs="+", type=int, default=[0])
    options.add_argument("--deconvolution", nargs="+", default=["nonnegative"])
    options.add_argument(
        "--flags", default="", help="further flags for acimg process, as --flags='--fit-neuropil'"
    )
    arguments = options.parse_args()
    suite = Suite.of(arguments)
    print_row("scene", "seed", "tool", *FIGURES)
    for name in arguments.only:
        if name == "real":
            score_real(suite, arguments)
        else:
            for seed in arguments.seeds:
                score_scene(suite, name, seed, arguments)


if __name__ == "__main__":
    main()
