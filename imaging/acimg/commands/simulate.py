"""``simulate``: write a simulated recording, or a whole study."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.files import atomic, unwritable
from acimg.base.paths import user_path
from acimg.simulation import ramps as sounds
from acimg.simulation import running_mouse
from acimg.simulation import study as animals
from acimg.simulation.acquisition import acquire
from acimg.simulation.files import write_movie, write_trials, write_truth
from acimg.simulation.microscope import record
from acimg.simulation.scene import Scene

_NAMES = "session.tif", "trials.csv", "truth.npz"
_LIVE_NAMES = "session", *_NAMES[1:]


def simulate(
    folder: str | os.PathLike[str],
    *,
    seed: int = 0,
    study: bool = False,
    ramps: bool = False,
    behaviour: bool = False,
    live: bool = False,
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
    behaviour : bool
        Write the session of docs/tutorial-behaviour.md instead: a mouse that runs, hears cues and licks, with
        its treadmill.csv and log.csv.
    live : bool
        Play a microscope, to try ``watch``. The trials and the truth are written first. Then the frames are
        written in real time for 80 s, as numbered ScanImage files in the folder session.

    Returns
    -------
    Path
        The movie, or with ``study`` or ``live`` the folder of the two-photon recordings.

    Examples
    --------
    >>> acimg.simulate("simulated", seed=1).as_posix()
    'simulated/session.tif'
    """
    if seed < 0:
        raise SettingsError(f"--seed cannot be {seed}: it should be 0 or more.")
    others: dict[str, tuple[bool, tuple[str, ...], Callable[..., None]]] = {
        "--study": (study, animals.FOLDERS, animals.write_study),
        "--ramps": (ramps, sounds.NAMES, sounds.write_ramps),
        "--behaviour": (behaviour, running_mouse.NAMES, running_mouse.write_running_mouse),
        "--live": (live, _LIVE_NAMES, _play_microscope),
    }
    if len(chosen := [flag for flag, (wanted, _, _) in others.items() if wanted]) > 1:
        raise SettingsError(f"{chosen[0]} and {chosen[1]} are two simulations. Give one of them.")
    names = others[chosen[0]][1] if chosen else _NAMES
    write: Callable[..., None] = others[chosen[0]][2] if chosen else _write_session
    paths = [user_path(folder) / name for name in names]
    if taken := [path for path in paths if path.exists()]:
        raise AcimgError(f"{taken[0]} exists already, and is not overwritten. Choose another folder.")
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            targets = paths if live else [stack.enter_context(atomic(path)) for path in paths]
            write(*targets, seed)
    except OSError as error:
        raise unwritable(paths[0].parent, error, "Choose another folder.") from None
    return paths[0]


def _write_session(movie: Path, trials: Path, truth: Path, seed: int) -> None:
    simulation = record(Scene(), seed)
    write_movie(simulation, movie)
    write_trials(simulation, trials)
    write_truth(simulation, truth)


def _play_microscope(folder: Path, trials: Path, truth: Path, seed: int) -> None:
    simulation = record(Scene(), seed)
    with atomic(trials) as trials_file, atomic(truth) as truth_file:
        write_trials(simulation, trials_file)
        write_truth(simulation, truth_file)
    folder.mkdir()
    acquire(simulation.movie, simulation.scene, folder)
