"""A small study: two animals with widefield maps, and two fields of each on two days."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.geometry import centre_of, moved, similarity
from acimg.base.numerics import Array
from acimg.simulation import window as windows
from acimg.simulation.activity import TONE_SECONDS
from acimg.simulation.files import write_image, write_movie, write_trials
from acimg.simulation.microscope import Visit, record
from acimg.simulation.scene import Scene

FOLDERS = "imaging", "widefield", "truth"
_SCENE = Scene(height=96, width=96, frames=720, pixel_size=2.0, cells=44, silent=2, dendrites=1, photons=9.0)
_ALONG_A1 = 0.3, 0.65  # where the fields lie, from its low end to its high one
_SURFACE = (160, 160), 4.0  # pixels, and their µm
_WIDEFIELD_FS = 2.0


def write_study(imaging: Path, widefield: Path, truth: Path, seed: int) -> None:
    """Write the study's two-photon movies, widefield movies and truth, into three new folders."""
    cells = []
    for animal in (1, 2):
        rng, name = np.random.default_rng([seed, animal]), f"mouse{animal}"
        window = windows.grow_window(rng)
        _write_widefield(widefield / name, window, rng)
        for field, along in enumerate(_ALONG_A1, 1):
            middle = windows.LOW_SPOTS["A1"] + along * np.subtract(windows.HIGH_SPOT, windows.LOW_SPOTS["A1"])
            middle = moved(np.linalg.inv(window.to_anatomy), middle + rng.normal(0, 25, 2))
            pose, anatomy = (
                similarity(rng.uniform(0, 360), 1, middle, mirrored=True),
                int(rng.integers(2**31)),
            )
            for day in (1, 2):
                place = Path(name, f"day{day}", f"field{field}")
                field_cells = _write_field(imaging / place, window, pose, anatomy, rng)
                cells.append(field_cells.assign(animal=name, day=day, field=field))
    _write_bars(widefield / "visual", np.random.default_rng([seed, 0]))
    truth.mkdir()
    pd.concat(cells).round(2).to_csv(truth / "cells.csv", index=False)


def _write_widefield(folder: Path, window: windows.Window, rng: np.random.Generator) -> None:
    folder.mkdir(parents=True)
    write_image(
        folder / "vessels.tif", rng.poisson(3000 * window.image(windows.VESSEL_SIZE)), windows.VESSEL_SIZE
    )
    movie, onsets, frequencies = windows.tone_movie(window, rng, fs=_WIDEFIELD_FS)
    write_image(folder / "tones.tif", movie, windows.MOVIE_SIZE, _WIDEFIELD_FS)
    pd.DataFrame({"onset_s": onsets, "frequency_hz": frequencies}).to_csv(folder / "trials.csv", index=False)


def _write_bars(folder: Path, rng: np.random.Generator) -> None:
    """Write the vessel image and bar movies of a third animal, whose window is over its visual cortex."""
    window = windows.grow_window(rng)
    folder.mkdir()
    write_image(
        folder / "vessels.tif", rng.poisson(3000 * window.image(windows.VESSEL_SIZE)), windows.VESSEL_SIZE
    )
    angles, ranges = (
        windows.retinotopy(window.places(windows.MOVIE_SIZE)),
        (windows.AZIMUTH_RANGE, windows.ELEVATION_RANGE),
    )
    for names, angle, (low, high) in zip((("right", "left"), ("up", "down")), angles, ranges, strict=False):
        for name, share in zip(names, (angle - low, high - angle), strict=True):
            movie = windows.bar_movie(window, share / (high - low), rng, fs=_WIDEFIELD_FS)
            write_image(folder / f"{name}.tif", movie, windows.MOVIE_SIZE, _WIDEFIELD_FS)


def _write_field(
    folder: Path, window: windows.Window, pose: Array, anatomy: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Write one day's recording of one field, and return the table of its true cells.

    ``pose`` transforms µm from the field's middle to the camera's µm. Each day finds the field a little off
    its usual place.
    """
    offset, shape = rng.uniform(-4, 4, 2), (_SCENE.height, _SCENE.width)
    to_camera = pose @ similarity(scale=_SCENE.pixel_size) @ similarity(shift=-centre_of(shape))
    tuning = partial(_tuning, window.to_anatomy @ to_camera, anatomy)
    simulation = record(_SCENE, int(rng.integers(2**31)), Visit(anatomy, offset, tuning))
    folder.mkdir(parents=True)
    write_movie(simulation, folder / "session.tif")
    write_trials(simulation, folder / "trials.csv")
    above = similarity(scale=_SURFACE[1], shift=-offset * _SCENE.pixel_size) @ similarity(
        shift=-centre_of(_SURFACE[0])
    )
    write_image(folder / "surface.tif", rng.poisson(60 * window.view(pose @ above, _SURFACE[0])), _SURFACE[1])
    animal, (preferred, latency) = moved(to_camera, simulation.centres), tuning(simulation.centres)
    places = np.c_[simulation.centres + offset, animal, moved(window.to_anatomy, animal)]
    table = pd.DataFrame(
        places, columns=["y", "x", "animal_y_um", "animal_x_um", "anatomy_y_um", "anatomy_x_um"]
    )
    return table.assign(cell=np.arange(len(table)), preferred_hz=preferred, at_offset=latency > 0)


def _tuning(to_anatomy: Array, anatomy: int, centres: Array) -> tuple[Array, Array]:
    """Return each cell's preferred frequency in Hz, or NaN, and its latency in seconds.

    Three cells in four follow the widefield map, and a third of those respond when the tone ends.
    """
    cell, scatter = np.arange(len(centres)), np.random.default_rng(anatomy).normal(0, 0.25, len(centres))
    tuned = (cell % 4 != 3) & (cell < _SCENE.cells - _SCENE.silent)
    preferred = windows.TONES_HZ[0] * 2 ** (windows.tonotopy(moved(to_anatomy, centres))[0] + scatter)
    return np.where(tuned, preferred, np.nan), TONE_SECONDS * (tuned & (cell % 4 == 2))
