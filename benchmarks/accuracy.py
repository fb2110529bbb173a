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
UNSEEN = "tank-v1", "allen-175", "allen-275"
LEFT_OUT = {"neurofinder-03.00": ["--right-half"], "neurofinder-00.05": [], "neurofinder-00.10": []}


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


def score_fields(suite: Suite, arguments: argparse.Namespace) -> None:
    if not (images := suite.recordings("images")):
        return
    for name, flags in (dict.fromkeys(UNSEEN, ()) | LEFT_OUT).items():
        for scale in ([], ["--no-scale"]):
            print(name, *scale, suite.score("score_images.py", images / f"{name}.npz", *flags, *scale))


def score_clip(suite: Suite, arguments: argparse.Namespace) -> None:
    if not (clip := suite.recordings("neurofinder")):
        return
    with tempfile.TemporaryDirectory() as scratch:
        arrays = Path(scratch, "result.npz")

        def process(folder: Path, *flags: object) -> None:
            out = Path(scratch, f"{folder.name}.acimg")
            acimg("process", folder / "movie.tif", "--out", out, *flags, *arguments.flags.split())
            acimg("export", out, arrays)

        process(clip, "--fs", 7, "--pixel-size", 1.15, "--indicator", "gcamp6s")
        print("neurofinder:", suite.score("score_regions.py", clip, arrays))
        for seed in range(3 if suite.recordings("spikes") else 0):
            suite.script("plant.py", clip, planted := Path(scratch, f"planted{seed}"), "--seed", seed)
            process(planted, *stated_flags(planted))
            print(f"planted, seed {seed}:", suite.score("plant.py", planted, arrays))


def score_crosstalk(suite: Suite, arguments: argparse.Namespace) -> None:
    if (clip := suite.recordings("neurofinder")) and suite.recordings("spikes"):
        for flags in ([], ["--no-dendrites"]):
            for seed in range(3):
                print(
                    f"crosstalk, seed {seed}",
                    *flags,
                    suite.score("crosstalk.py", clip, "--seed", seed, *flags),
                )


def score_spikes(suite: Suite, arguments: argparse.Namespace) -> None:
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
    real = {"fields": score_fields, "clip": score_clip, "crosstalk": score_crosstalk, "spikes": score_spikes}
    options.add_argument("--only", nargs="+", default=(parts := [*SUITE2P_THRESHOLDS, *real]), choices=parts)
    options.add_argument("--seeds", nargs="+", type=int, default=[0])
    options.add_argument("--deconvolution", nargs="+", default=["nonnegative"])
    options.add_argument(
        "--flags", default="", help="further flags for acimg process, as --flags='--fit-neuropil'"
    )
    arguments = options.parse_args()
    suite = Suite.of(arguments)
    print_row("scene", "seed", "tool", *FIGURES)
    for name in arguments.only:
        if name in real:
            real[name](suite, arguments)
        else:
            for seed in arguments.seeds:
                score_scene(suite, name, seed, arguments)


if __name__ == "__main__":
    main()
