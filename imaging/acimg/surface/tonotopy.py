"""``widefield_tones``."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.progress import Progress, silent
from acimg.reading.opening import Source
from acimg.results.cortex import FREQUENCY
from acimg.results.outputs import open_output
from acimg.surface import tones
from acimg.surface.movies import tone_responses
from acimg.surface.publishing import (
    FILES,
    Draft,
    Widefield,
    given_images,
    known_size,
    publish,
    widefield_settings,
)
from acimg.surface.schedule import read_schedule
from acimg.surface.settings import SIGNS, TONES, WidefieldSettings


def widefield_tones(
    movies: Source,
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
    if given.anterior and given.dorsal and np.dot(tones.SIDES[given.anterior], tones.SIDES[given.dorsal]):
        raise SettingsError("--anterior and --dorsal lie at a right angle, such as left and up. Correct one.")
    schedule, frequencies = read_schedule(movies, table := Path(trials).expanduser(), given.fs)
    films = list({id(film): film for film, _ in schedule}.values())
    size = known_size(given, films[0].pixel_size, films[0].name)
    draft = Draft([film.files[0] for film in films if film.files] + [table], size, films[0].movie.pages.shape)
    draft.warnings += [text for film in films for text in film.warnings]
    vessels = given_images(draft, given)
    with open_output(Path(out).expanduser(), "widefield", FILES) as output:
        responses, mean, lost = tone_responses(
            schedule, frequencies, given.window, given.blur / size, progress or silent
        )
        if lost:
            draft.warnings.append(
                f"{lost:,} of {count(len(schedule), 'trial')} lack frames, and are left out."
            )
        _map_tones(draft, responses, given)
        used = given.model_dump(include=set(TONES))
        return publish(output, draft, mean if vessels is None else vessels, used, "Tonotopy")


def _map_tones(draft: Draft, responses: tones.ToneResponses, given: WidefieldSettings) -> None:
    evident = "intrinsic" if responses.evident_sign() < 0 else "fluorescence"
    draft.signal = given.signal or evident
    strength, clear = SIGNS[draft.signal] * responses.change, responses.clear(SIGNS[draft.signal])
    mapped = tones.responsive_pixels(responses, SIGNS[draft.signal])
    if mapped.sum() * draft.pixel_size**2 < tones.SMALLEST:
        raise AcimgError(
            "No part of the image answers the tones clearly. Check --fs, --signal, and that onsets and "
            "files are in the right order. If the last response lasts into the --window before a trial, "
            "shorten that."
        )
    if draft.signal != evident:
        draft.warnings.append(f"The strongest responses have the sign of {evident} imaging. Check --signal.")
    best = np.where(mapped, tones.best_frequency(responses.frequencies, strength), np.nan)
    draft.maps = {FREQUENCY: best}
    draft.extras = {"change": responses.change, "frequencies_hz": responses.frequencies}
    if not draft.landmarks:
        _find_landmarks(draft, strength[0], clear[0] & mapped, responses.frequencies[0], given)
    draft.area_names = list(draft.landmarks)
    draft.areas = tones.tonotopic_areas(best, list(draft.landmarks.values()), draft.pixel_size)
    regions = {name: draft.areas == number for number, name in enumerate(draft.area_names, 1)} or {"": mapped}
    for frequency, own, seen, change in zip(
        responses.frequencies, strength, clear, responses.change, strict=True
    ):
        for area, region in regions.items():
            if (within := region & seen).any():
                peak, place = change[within][own[within].argmax()], tones.centroid(own, within)
                draft.centroids.append(
                    {"frequency_hz": frequency, "area": area, "change": peak, "place": place}
                )


def _find_landmarks(
    draft: Draft, strength: Array, clear: Array, lowest: float, given: WidefieldSettings
) -> None:
    spots, remedy = tones.spots(strength, clear, draft.pixel_size), "give the landmarks with --landmarks"
    if len(spots) < 3:
        draft.warnings.append(
            f"{lowest:g} Hz gives {count(len(spots), 'spot')}, and not the three of A1, A2 and AAF, so "
            f"there are no areas. To have them, {remedy}."
        )
        return
    draft.landmarks = tones.name_spots(spots[:3], given.anterior, given.dorsal)
    if len(spots) > 3:
        draft.warnings.append(
            f"{lowest:g} Hz gives {len(spots)} spots. The three strongest were named: if wrongly, {remedy}."
        )
    if not (given.anterior and given.dorsal):
        draft.warnings.append(
            "Which spot is A1, A2 and AAF is a guess from their layout and strength. Say how the head lies "
            "in the image with --anterior and --dorsal."
        )
