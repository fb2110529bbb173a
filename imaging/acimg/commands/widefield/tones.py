"""``widefield_tones``."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from acimg.analysis.widefield import tones
from acimg.analysis.widefield.tonotopy import with_tonotopy
from acimg.base.progress import Progress, silent
from acimg.base.text import count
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
    """Map the best frequency and the auditory areas, from one movie of all ``trials`` or a movie of each.

    The settings of docs/widefield.md may be given by name, and override the [widefield] section of the TOML
    file ``settings``.
    """
    given = widefield_settings(TONES, values, settings)
    schedule, frequencies = read_schedule(movies, table := Path(trials).expanduser(), given.fs)
    films = list({id(film): film for film, _ in schedule}.values())
    size = known_size(given, films[0].pixel_size, films[0].name)
    inputs = [film.files[0] for film in films if film.files] + [table]
    survey, vessels = start_survey(size, films[0].movie.pages.shape, given, films)
    with open_output(out, "widefield", FILES) as output:
        means = trial_means(schedule, given.window, progress or silent)
        responses, mean = tones.average_trials(
            means, frequencies, survey.shape, given.blur / size, given.window
        )
        if lost := len(schedule) - responses.trials.sum():
            text = f"{lost:,} of {count(len(schedule), 'trial')} lack frames, and are left out."
            survey = replace(survey, warnings=(*survey.warnings, text))
        survey = with_tonotopy(
            survey, responses, signal=given.signal, anterior=given.anterior, dorsal=given.dorsal
        )
        used = given.model_dump(include=set(TONES))
        return publish(output, survey, mean if vessels is None else vessels, inputs, used, "Tonotopy")
