"""Simulated data as the files that a microscope would write."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from acimg.base.numerics import Array
from acimg.simulation.activity import TONE_SECONDS
from acimg.simulation.microscope import Simulation


def write_image(path: Path, pixels: Array, pixel_size: float, fs: float | None = None) -> None:
    """Write a 16-bit ImageJ TIFF with its pixel size in µm. With a frame rate ``fs``, it is a movie."""
    metadata = ({"axes": "TYX", "finterval": 1 / fs} if fs else {}) | {"unit": "um"}
    options = {"resolution": (1 / pixel_size, 1 / pixel_size), "metadata": metadata}
    tifffile.imwrite(path, pixels.astype(np.uint16), imagej=True, compression="zlib", **options)  # type: ignore[arg-type]


def write_movie(simulation: Simulation, path: Path) -> None:
    write_image(path, simulation.movie, simulation.scene.pixel_size, simulation.scene.fs)


def write_trials(simulation: Simulation, path: Path) -> None:
    pairs = zip(simulation.trials.onsets, simulation.trials.frequencies, strict=True)
    rows = [f"{onset:g},{TONE_SECONDS:g},{hz // 1000} kHz,{hz}\n" for onset, hz in pairs]
    path.write_text("".join(["onset_s,duration_s,stimulus,frequency_hz\n", *rows]), "utf-8")


def write_truth(simulation: Simulation, path: Path, **more: Any) -> None:
    index, y, x = np.nonzero(simulation.outlines)
    scene = simulation.scene
    np.savez_compressed(
        path, fs=scene.fs, pixel_size_um=scene.pixel_size, tau=scene.tau, shifts=simulation.shifts,
        centres=simulation.centres, roi_index=index, roi_y=y, roi_x=x, spikes=simulation.spikes,
        dff=simulation.dff.astype(np.float32), preferred_hz=simulation.preferred_hz, **more,
    )  # fmt: skip
