"""``widefield_tones``: the tonotopic map of an animal, from widefield movies of tones."""

import os
from dataclasses import replace
from typing import Any

from acimg.analysis.widefield import tones
from acimg.analysis.widefield.tonotopy import with_tonotopy
from acimg.base.paths import user_path
from acimg.base.progress import Progress, silent
from acimg.checks.widefield import trials_with_frames
from acimg.commands.widefield.inputs import known_size, start_survey, widefield_settings
from acimg.commands.widefield.movies import trial_means
from acimg.commands.widefield.output import FILES, publish
from acimg.commands.widefield.schedule import read_schedule
from acimg.commands.widefield.settings import TONES
from acimg.formats.movies.sources import MovieLike
from acimg.outcomes.widefield import Widefield
from acimg.store.outputs import open_output


def widefield_tones(
    movies: MovieLike,
    out: str | os.PathLike[str],
    *,
    trials: str | os.PathLike[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Widefield:
    """Return an animal's map of best frequencies and its auditory areas, from widefield movies of tones.

    Parameters
    ----------
    movies : path, sequence of paths, or array
        One recording of all trials, or one movie for each trial. It must have one plane and channel, and is
        not registered.
    out : path
        The folder to write the tables, figures and report to.
    trials : path
        A table with ``onset_s`` and ``frequency_hz``. With one movie per trial, each onset counts from the
        start of its movie.
    settings : path, optional
        A TOML file of settings, whose [widefield] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/widefield.md, which override the file. ``fs`` in Hz and ``pixel_size`` in µm are
        needed unless the movie states them.

    Returns
    -------
    Widefield
        The maps, areas and landmarks. ``align`` places fields on its folder.

    Examples
    --------
    >>> cortex = acimg.widefield_tones("tones.tif", "cortex", trials="tones.csv", fs=2, pixel_size=50)
    >>> round(cortex.maps.best_frequency_hz[16, 16].item(), -3)
    8000.0
    """
    given = widefield_settings(TONES, values, settings)
    schedule, frequencies = read_schedule(movies, table := user_path(trials), given.fs)
    films = list({id(film): film for film, _ in schedule}.values())
    size = known_size(given, films[0].pixel_size, films[0].name)
    inputs = [film.files[0] for film in films if film.files] + [table]
    survey, vessels = start_survey(size, films[0].movie.pages.shape, given, films)
    with open_output(out, "widefield", FILES) as output:
        means = trial_means(schedule, given.window, progress or silent)
        responses, mean = tones.average_trials(
            means, frequencies, survey.shape, given.blur / size, given.window
        )
        lacking = trials_with_frames(int(responses.trials.sum()), len(schedule))
        survey = replace(survey, findings=(*survey.findings, *lacking))
        survey = with_tonotopy(
            survey, responses, signal=given.signal, anterior=given.anterior, dorsal=given.dorsal
        )
        used = given.model_dump(include=set(TONES))
        return publish(output, survey, mean if vessels is None else vessels, inputs, used, "Tonotopy")
