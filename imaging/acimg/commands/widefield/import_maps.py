"""``widefield_import``, for maps that were computed elsewhere."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, FREQUENCY
from acimg.analysis.widefield.retinotopy import with_visual_areas
from acimg.analysis.widefield.tones import LOWEST_TONE, tonotopic_areas
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.commands.widefield.inputs import known_size, start_survey, widefield_settings
from acimg.commands.widefield.output import FILES, publish
from acimg.commands.widefield.settings import IMPORTED
from acimg.formats.movies.sources import PathLike
from acimg.formats.pictures import read_picture
from acimg.outcomes.widefield import Widefield
from acimg.store.outputs import open_output


def widefield_import(
    out: PathLike,
    *,
    azimuth: PathLike | None = None,
    elevation: PathLike | None = None,
    frequency: PathLike | None = None,
    settings: PathLike | None = None,
    **values: Any,
) -> Widefield:
    """Return an animal's widefield folder made from a vessel image and any maps that were computed elsewhere.

    Parameters
    ----------
    out : path
        The folder to write the tables, figures and report to.
    azimuth, elevation : path, optional
        Images of visual position in degrees, with NaN where nothing responds.
    frequency : path, optional
        An image of the best frequency in Hz, with 0 or NaN where nothing responds. All maps must have one
        size, and show the view of the vessel image.
    settings : path, optional
        A TOML file of settings, whose [widefield] section is read.
    **values
        The settings of docs/widefield.md, which override the file. ``vessels`` is needed, and so is
        ``pixel_size`` in µm unless the image states it.

    Returns
    -------
    Widefield
        The maps and any areas. ``align`` places fields on its folder.

    Examples
    --------
    >>> imported = acimg.widefield_import(
    ...     "mouse2", frequency="cortex/best_frequency_hz.tif", vessels="vessels.tif", pixel_size=50
    ... )
    >>> imported.maps.best_frequency_hz.shape
    (32, 32)
    """
    given = widefield_settings(IMPORTED, values, settings)
    named = {AZIMUTH: azimuth, ELEVATION: elevation, FREQUENCY: frequency}
    paths = {name: user_path(path) for name, path in named.items() if path}
    if not given.vessels:
        raise SettingsError("Give the vessel image of the same view with --vessels. Fields are placed on it.")
    inputs = list(paths.values()) or [user_path(given.vessels)]
    images, sizes = zip(*(read_picture(path, values=bool(paths)) for path in inputs), strict=True)
    size = known_size(given, sizes[0], inputs[0])
    if unlike := [path for path, image in zip(inputs, images, strict=True) if image.shape != images[0].shape]:
        raise AcimgError(
            f"{unlike[0]} and {inputs[0]} differ in size. The maps must show one view, pixel for pixel."
        )
    maps = {
        name: _checked(name, path, image) for (name, path), image in zip(paths.items(), images, strict=False)
    }
    survey, vessels = start_survey(size, images[0].shape, given, [])
    survey = replace(survey, maps=maps)
    with open_output(out, "widefield", FILES) as output:
        if FREQUENCY in maps and survey.landmarks:
            areas = tonotopic_areas(maps[FREQUENCY], list(survey.landmarks.values()), size)
            survey = replace(survey, areas=areas, area_names=tuple(survey.landmarks))
        survey = with_visual_areas(
            survey, blur=given.blur / 3, sign_blur=given.sign_blur, threshold=given.sign_threshold
        )
        used = given.model_dump(include=set(IMPORTED))
        return publish(
            output, survey, images[0] if vessels is None else vessels, inputs, used, "Imported maps"
        )


def _checked(name: str, path: Path, image: Array) -> Array:
    if name == FREQUENCY:
        if np.nanmax(image) < LOWEST_TONE:
            raise AcimgError(
                f"{path} only reaches {np.nanmax(image):g}. Save the frequencies in Hz, with 0 or NaN for "
                "none."
            )
        return np.where(image > 0, image, np.nan)
    if not 6.3 < np.nanmax(np.abs(image)) <= 360:
        raise AcimgError(
            f"{path} reaches {np.nanmax(np.abs(image)):g}, so it is hardly in degrees. Save it in degrees "
            "of visual angle."
        )
    return image
