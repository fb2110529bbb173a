"""``simulate``: write a simulated recording, or a whole study."""

import os
from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.files import atomic, unwritable
from acimg.simulation.files import write_movie, write_trials, write_truth
from acimg.simulation.microscope import record
from acimg.simulation.ramps import NAMES, write_ramps
from acimg.simulation.scene import Scene
from acimg.simulation.study import FOLDERS, write_study

_NAMES = "session.tif", "trials.csv", "truth.npz"


def simulate(
    folder: str | os.PathLike[str], *, seed: int = 0, study: bool = False, ramps: bool = False
) -> Path:
    """Write session.tif, its trials.csv and the known truth.npz to ``folder``. Returns the movie's path.

    With ``study``, write that of docs/tutorial.md instead, and return the folder of its recordings. With
    ``ramps``, the session has noise bursts and ramps, whose levels are in stimuli.csv.
    """
    if seed < 0:
        raise SettingsError(f"--seed cannot be {seed}: it should be 0 or more.")
    if study and ramps:
        raise SettingsError("--study and --ramps are two simulations. Give one of them.")
    names, write = (FOLDERS, _study) if study else (NAMES, _ramps) if ramps else (_NAMES, _session)
    paths = [Path(folder).expanduser() / name for name in names]
    if taken := [path for path in paths if path.exists()]:
        raise AcimgError(f"{taken[0]} exists already, and is not overwritten. Choose another folder.")
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        write(paths, seed)
    except OSError as error:
        raise unwritable(paths[0].parent, error, "Choose another folder.") from None
    return paths[0]


def _session(paths: list[Path], seed: int) -> None:
    simulation = record(Scene(), seed)
    with atomic(paths[0]) as movie, atomic(paths[1]) as trials, atomic(paths[2]) as truth:
        write_movie(simulation, movie)
        write_trials(simulation, trials)
        write_truth(simulation, truth)


def _ramps(paths: list[Path], seed: int) -> None:
    with (
        atomic(paths[0]) as movie,
        atomic(paths[1]) as trials,
        atomic(paths[2]) as stimuli,
        atomic(paths[3]) as truth,
    ):
        write_ramps(movie, trials, stimuli, truth, seed)


def _study(paths: list[Path], seed: int) -> None:
    with atomic(paths[0]) as imaging, atomic(paths[1]) as widefield, atomic(paths[2]) as truth:
        write_study(imaging, widefield, truth, seed)
