"""What the ``widefield`` commands are all given: settings, a scale, a vessel image and landmarks."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from acimg.analysis.widefield.cortex import SIDES
from acimg.analysis.widefield.survey import Survey
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.settings import flag
from acimg.base.settings_files import command_settings
from acimg.commands.widefield.movies import Film
from acimg.commands.widefield.settings import WidefieldSettings
from acimg.formats.pictures import read_picture
from acimg.formats.tables.fixed_columns import read_records


def widefield_settings(
    names: tuple[str, ...], values: dict[str, Any], file: str | os.PathLike[str] | None
) -> WidefieldSettings:
    given = command_settings(WidefieldSettings, "widefield", values, file)
    if given.anterior and given.dorsal and np.dot(SIDES[given.anterior], SIDES[given.dorsal]):
        raise SettingsError("--anterior and --dorsal lie at a right angle, such as left and up. Correct one.")
    if other := [name for name, value in values.items() if value is not None and name not in names]:
        raise SettingsError(f"{flag(other[0])} is for another kind of widefield data. Leave it out.")
    return given


def known_size(given: WidefieldSettings, stated: float | None, name: object) -> float:
    if size := given.pixel_size or stated:
        return size
    raise SettingsError(
        f"{name} states no pixel size. Give it with --pixel-size, in µm: the width of the view over its "
        "pixels."
    )


def start_survey(
    size: float, shape: tuple[int, ...], given: WidefieldSettings, films: list[Film]
) -> tuple[Survey, Array | None]:
    """Return an empty survey for maps of this pixel size and shape, and the vessel image or None.

    The survey holds any landmarks that were given.
    """
    survey = Survey(size, shape, findings=tuple(found for film in films for found in film.findings))
    vessels = read_picture(user_path(given.vessels))[0] if given.vessels else None
    view = shape if vessels is None else vessels.shape
    if abs(view[1] * shape[0] / view[0] - shape[1]) > 1.5:
        raise AcimgError(
            f"{given.vessels} has {view[0]} x {view[1]} pixels, and the maps have {shape[0]} x "
            f"{shape[1]}. They cannot show the same view. Crop them alike."
        )
    if given.landmarks:
        table = read_records(user_path(given.landmarks), "table of landmarks", ("y", "x"), ("name",))
        places, names = np.c_[table["y"], table["x"]], table["name"].tolist()
        if (
            len({name.casefold() for name in names}) < len(names)
            or (places < -0.5).any()
            or (places > view).any()
        ):
            raise AcimgError(
                f"Each landmark in {given.landmarks} needs a name of its own, and a place within the vessel "
                f"image's {view[0]} x {view[1]} pixels."
            )
        landmarks = dict(zip(names, (places + 0.5) * shape[0] / view[0] - 0.5, strict=True))
        survey = replace(survey, landmarks=landmarks)
    return survey, vessels
