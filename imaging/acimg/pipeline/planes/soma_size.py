"""Settle how many pixels wide a soma is in one plane, and find those that its image shows."""

from dataclasses import replace

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.stages.segmentation.active_size import better_size, needs_activity, size_by_activity
from acimg.stages.segmentation.resolution import coarseness
from acimg.stages.segmentation.scale import clearly_oblong, disagree, measure_somata
from acimg.stages.segmentation.somata import SomaSize, find_somata
from acimg.stages.segmentation.tiles import Field
from acimg.stages.traces.dark_level import above_dark

LEAST_DIAMETER = 1.2  # px; smaller somata are sought as if they had this size
_HOPELESS = 0.5  # px; a pixel then holds so many somata that its stated size is probably wrong
_LEAST_IN_IMAGE = 2.5  # px; smaller somata are found by their activity alone


def soma_pixels(settings: Settings, width: float, aspect: float) -> float:
    """Return the stated soma diameter in pixels of this ``width`` in µm.

    An oblong pixel counts as a square of the same area.
    """
    return float(settings.cell_diameter / width / aspect**0.5)


def with_somata(
    field: Field, binned: BinnedMovie, structural: Array | None, settings: Settings, runner: Runner
) -> tuple[Field, SomaSize | None]:
    """Return the field with the somata that an image shows, and their measured size.

    The measured size takes the place of one that is not stated or is clearly wrong.
    """
    if not field.target.is_cell_body:
        return field, None
    runner.note("Finding somata")
    image, stated = field.mean, field.diameter if settings.pixel_size else None
    size = size_in_image = measure_somata(image, field.visible, stated, runner.quietly, 1 / field.aspect)
    if structural is not None:  # its label may be in the nuclei, which are smaller
        image = above_dark(structural, field.visible, np.nan)
        size_in_image = measure_somata(image, field.visible, stated, runner.quietly, 1 / field.aspect)
        size = size or (None if stated else size_in_image)
    if size and clearly_oblong(size, 1 / field.aspect):
        stated = stated and soma_pixels(
            settings, settings.pixel_size or 1, settings.pixel_aspect or 1 / size.stretch
        )
        field = replace(field, diameter=stated or field.diameter, aspect=1 / size.stretch)
    if needs_activity(size, stated):
        guess = size.diameter if size else stated
        if better_size(active := size_by_activity(binned.tile, field, guess), size):
            size, size_in_image = active, active if structural is None else size_in_image
    if size and (not stated or disagree(size.diameter, stated) or coarseness(stated)):
        field = replace(field, diameter=size.diameter)
    if field.diameter >= _LEAST_IN_IMAGE:
        somata = find_somata(
            image, field.visible, size_in_image or SomaSize(field.diameter, 1 / field.aspect), runner.quietly
        )
        field = replace(field, anatomy=somata)
    runner.note("Finding somata", 1)
    return field, size


def checked_diameter(field: Field, settings: Settings, *, lenient: bool) -> float:
    """Return the diameter to search at. Unless ``lenient``, one that cannot be right is refused."""
    (height, width), diameter = field.mean.shape, field.diameter
    if lenient:
        return float(np.clip(diameter, LEAST_DIAMETER, min(height, width)))
    if not _HOPELESS <= diameter <= (min(height, width) if field.target.is_cell_body else np.inf):
        raise SettingsError(
            f"At {settings.cell_diameter / diameter:g} µm per pixel, a soma of {settings.cell_diameter:g} "
            f"µm is {diameter:.1f} pixels wide, in frames of {height} x {width}. Check --pixel-size and "
            "--cell-diameter."
        )
    return max(diameter, LEAST_DIAMETER)
