"""``simulate``: write a simulated recording, or a whole study."""

import os
from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.files import atomic, unwritable
from acimg.base.paths import user_path
from acimg.simulation.files import write_movie, write_trials, write_truth
from acimg.simulation.microscope import record
from acimg.simulation.ramps import NAMES, write_ramps
from acimg.simulation.scene import Scene
from acimg.simulation.study import FOLDERS, write_study

_NAMES = "session.tif", "trials.csv", "truth.npz"


def simulate(
    folder: str | os.PathLike[str], *, seed: int = 0, study: bool = False, ramps: bool = False
) -> Path:
    """Write a simulated recording whose cells are known, and return its path.

    The files are session.tif, its trials.csv of tones, and truth.npz. No file is overwritten.

    Parameters
    ----------
    folder : path
        The folder to write to.
    seed : int
        The seed, 0 or more. Another seed gives other cells.
    study : bool
        Write the whole study of docs/tutorial.md instead: two animals with widefield movies, and two fields
        of each on two days.
    ramps : bool
        Write a session with noise bursts and ramps instead, for ``encode``. Their levels are in stimuli.csv.

    Returns
    -------
    Path
        The movie, or with ``study`` the folder of the two-photon recordings.

    Examples
    --------
    >>> acimg.simulate("simulated", seed=1).as_posix()
    'simulated/session.tif'
    """
    if seed < 0:
        raise SettingsError(f"--seed cannot be {seed}: it should be 0 or more.")
    if study and ramps:
        raise SettingsError("--study and --ramps are two simulations. Give one of them.")
    names, write = (FOLDERS, _study) if study else (NAMES, _ramps) if ramps else (_NAMES, _session)
    paths = [user_path(folder) / name for name in names]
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
