"""Tracking on simulated and real days."""

import sys
import tempfile
from pathlib import Path

import harness
import numpy as np

import acimg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from days import score, write_days

DAYS = {
    "footprints": {},
    "with images": {"images": True},
    "dense": {"cells": 450},
    "centres off by 1.2 px": {"jitter": 1.2},
}


def simulated(scratch: Path) -> None:
    harness.print_row("days", "right, worst", "matched, worst")
    for name, options in DAYS.items():
        scores = []
        for seed in range(100, 105):
            paths, truth = write_days(scratch, seed, days=4, **options)
            scores.append(score(acimg.track(paths, scratch / "out").matches, truth))
        harness.print_row(name, *np.min(scores, axis=0).tolist())


def real(folder: Path, scratch: Path) -> None:
    paths = sorted(folder.glob("day*.npz"))
    tracking = acimg.track(paths, scratch / "out")
    matches = tracking.matches
    print(tracking.sessions.round(2).to_string(), matches.groupby("cell").size().value_counts(), sep="\n")
    for day in range(1, len(paths)):
        pairs = matches[matches.session == 0].merge(matches[matches.session == day], on="cell")
        apart = np.percentile(np.hypot(pairs.y_x - pairs.y_y, pairs.x_x - pairs.x_y), [50, 95])
        harness.print_row(f"day 1 and {day + 1}", len(pairs) / tracking.sessions.cells[0], *apart.tolist())
    for path in paths[1:]:
        day = dict(np.load(path))
        np.savez(scratch / "mirrored.npz", **day | {"roi_x": day["shape"][1] - 1 - day["roi_x"]})
        try:
            acimg.track([paths[0], scratch / "mirrored.npz"], scratch / "out")
            print(f"{path.name} mirrored: NOT refused")
        except acimg.AcimgError:
            print(f"{path.name} mirrored: refused")


def main() -> None:
    suite = harness.Suite.of(harness.parser(__doc__).parse_args())
    with tempfile.TemporaryDirectory() as scratch:
        simulated(Path(scratch))
        if days := suite.recordings("days"):
            real(days, Path(scratch))


if __name__ == "__main__":
    main()
