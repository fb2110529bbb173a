"""``simulate``: write a simulated recording as a microscope would."""

import os
from pathlib import Path

import numpy as np
import tifffile

from acimg._files import atomic, unwritable
from acimg.errors import AcimgError, SettingsError
from acimg.simulation.activity import TONE_SECONDS
from acimg.simulation.microscope import Simulation, record
from acimg.simulation.scene import Scene

_NAMES = "session.tif", "trials.csv", "truth.npz"


def simulate(folder: str | os.PathLike[str], *, seed: int = 0) -> Path:
    """Write session.tif, its trials.csv and the known truth.npz to ``folder``. Returns the movie's path."""
    if seed < 0:
        raise SettingsError(f"--seed cannot be {seed}: it should be 0 or more.")
    movie, trials, truth = paths = [Path(folder).expanduser() / name for name in _NAMES]
    if taken := [path for path in paths if path.exists()]:
        raise AcimgError(f"{taken[0]} exists already, and is not overwritten. Choose another folder.")
    simulation = record(Scene(), seed)
    try:
        movie.parent.mkdir(parents=True, exist_ok=True)
        with atomic(movie) as a, atomic(trials) as b, atomic(truth) as c:
            write_movie(simulation, a)
            _write_trials(simulation, b)
            _write_truth(simulation, c)
    except OSError as error:
        raise unwritable(movie.parent, error, "Choose another folder.") from None
    return movie


def write_movie(simulation: Simulation, path: Path) -> None:
    scene = simulation.scene
    metadata = {"axes": "TYX", "finterval": 1 / scene.fs, "unit": "um"}
    resolution = 1 / scene.pixel_size, 1 / scene.pixel_size
    tifffile.imwrite(
        path, simulation.movie, imagej=True, resolution=resolution, metadata=metadata, compression="zlib"
    )


def _write_trials(simulation: Simulation, path: Path) -> None:
    pairs = zip(simulation.trials.onsets, simulation.trials.frequencies, strict=True)
    rows = [f"{onset:g},{TONE_SECONDS:g},{hz // 1000} kHz,{hz}\n" for onset, hz in pairs]
    path.write_text("".join(["onset_s,duration_s,stimulus,frequency_hz\n", *rows]), "utf-8")


def _write_truth(simulation: Simulation, path: Path) -> None:
    index, y, x = np.nonzero(simulation.outlines)
    scene = simulation.scene
    np.savez_compressed(
        path, fs=scene.fs, pixel_size_um=scene.pixel_size, tau=scene.tau, shifts=simulation.shifts,
        centres=simulation.centres, roi_index=index, roi_y=y, roi_x=x, spikes=simulation.spikes,
        dff=simulation.dff.astype(np.float32), preferred_hz=simulation.preferred_hz,
    )  # fmt: skip
