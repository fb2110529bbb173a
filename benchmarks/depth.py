"""The error of each frame's depth in a z-stack, on simulated volumes, and the time that a frame takes."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from harness import Suite, print_row, run_parts

import acimg
from acimg.base.settings import Settings
from acimg.formats.movies.z_stack import read_z_stack
from acimg.pipeline.planes.depth import gauge_for

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from volumes import Volume, save_imagej, wandering

FIRST, LAST, FRAMES = 25, 65, 240
CASES: dict[str, dict[str, Any]] = {
    "Step of 1 µm": {"step": 1},
    "Step of 2 µm": {},
    "Step of 5 µm, 4 frames a slice": {"step": 5, "stack": {"repeats": 4, "photons": 6, "jitter": 2}},
    "1.5 photons a pixel": {"photons": 1.5},
    "Axial blur of 9 µm": {"volume": {"psf": 4}},
    "Few cells, and smooth neuropil": {"volume": {"grain": 0.03}},
    "Drift beyond both ends": {"reach": 35},
    "Other tissue": {"other": True},
    "Zoom of 1.05": {"stack": {"zoom": 1.05}},
    "Zoom of 1.5": {"stack": {"zoom": 1.5}},
}


def volumes(_: Suite, scratch: Path) -> None:
    """Inside means at least 5 µm from the stack's ends."""
    print_row("Case", "Placed, of those inside", "Placed outside", "RMS (µm)", "Largest (µm)", "Findings")
    for seed, (name, case) in enumerate(CASES.items(), 100):
        volume, step = Volume(seed, **case.get("volume", {})), case.get("step", 2)
        true = wandering(FRAMES, (FIRST + LAST) / 2, case.get("reach", 10))
        tifffile.imwrite(scratch / "movie.tif", volume.movie(true, case.get("photons", 8)))
        stacked = Volume(seed + 100) if case.get("other") else volume
        stack = stacked.stack(np.arange(FIRST, LAST + 1, step), **case.get("stack", {}))
        file = save_imagej(scratch / "stack.tif", stack, step)
        result = acimg.process(
            scratch / "movie.tif", scratch / str(seed), fs=10, pixel_size=1.2, z_stack=file
        )
        error = np.abs(np.asarray(result.depth)[0] + FIRST - true)
        known, beyond = np.isfinite(error), np.maximum(FIRST - true, true - LAST)
        errors = (
            [f"{np.nanmean(error**2) ** 0.5:.2f}", f"{np.nanmax(error):.2f}"] if known.any() else ["", ""]
        )
        codes = [code for code in result.findings.code if code.startswith(("z-", "depth"))]
        outside = f"{known[beyond > 0].sum()} of {(beyond > 0).sum()}"
        print_row(name, f"{known[beyond <= -5].mean():.0%}", outside, *errors, ", ".join(codes))


def speed(_: Suite, scratch: Path) -> None:
    volume, true = Volume(1, side=512, pixel=0.8), np.linspace(35, 55, 20)
    file = save_imagej(scratch / "stack.tif", volume.stack(np.arange(15, 76, 2)), 2)
    frames, start = volume.movie(true, 2, 0).astype(np.float32), time.process_time()
    gauge = gauge_for(read_z_stack(Settings(z_stack=str(file))), [frames[9:12].mean(axis=0)])
    print_row("Reading 31 slices of 512 x 512 (s)", time.process_time() - start)
    for measure in (gauge.depth, gauge.search):
        start = time.process_time()
        error = np.abs([measure(frame) for frame in [*frames] * 10] - np.tile(true - 15, 10)).max()
        print_row(measure.__name__, "ms a frame", 5 * (time.process_time() - start), "largest error", error)


if __name__ == "__main__":
    run_parts(__doc__, volumes, speed)
