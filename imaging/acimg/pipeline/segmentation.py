"""The segmentation stage of one plane."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.footprints import flatten
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.pipeline.binned_movie import BinnedMovie
from acimg.stages.outputs import Registration, Segmentation
from acimg.stages.segmentation.given import GivenRois, estimated_pixel_size, given_segmentation, placed_on
from acimg.stages.segmentation.scale import disagree, measure_somata
from acimg.stages.segmentation.score import evidence_for
from acimg.stages.segmentation.somata import NO_SOMATA, SomaSize, find_somata
from acimg.stages.segmentation.tiles import (
    TILE,
    Field,
    Finds,
    Tile,
    join_tiles,
    plan_tiles,
    segment_tile,
)
from acimg.stages.traces.dark_level import above_dark

ASSUMED_PIXEL_SIZE = 1.0  # µm
LEAST_DIAMETER = 2.5  # px
_TILE_COPIES = 1.6  # of its movie, that the search of a tile holds


def segment(
    binned: BinnedMovie,
    registration: Registration,
    structural: Array | None,
    settings: Settings,
    fs: float,
    given: GivenRois | None,
    runner: Runner,
) -> Segmentation:
    """Somata are sought in the ``structural`` image, if there is one. A missing pixel size is estimated."""
    field, measured, estimate = field_of(registration, binned, fs, settings), None, np.nan
    if given is None:
        field, measured = with_somata(field, structural, settings, runner)
    if settings.pixel_size is None and field.somata and given is not None:
        estimate = estimated_pixel_size(given, settings.cell_diameter)
        field = field if np.isnan(estimate) else replace(field, diameter=settings.cell_diameter / estimate)
    elif settings.pixel_size is None and measured:
        estimate = round(settings.cell_diameter / measured, 3)
    field = replace(
        field,
        diameter=_checked_diameter(field, settings, lenient=given is not None),
        anatomy=field.anatomy if settings.anatomy else NO_SOMATA,
        search=given is None,
        side=tile_side(len(binned.counts), settings.memory),
    )
    tiles = plan_tiles(field)
    sizes = [4 * len(binned.usable) * tile.field.mean.size // field.factor**2 for tile in tiles]
    order = np.argsort(np.negative(sizes), kind="stable")  # so that the workers finish together
    tasks = [partial(_segment_tile, binned, tiles[i]) for i in order]
    parts = runner.needing(_TILE_COPIES * max(sizes)).run(
        "Finding cells" if given is None else "Measuring covariance", tasks
    )
    found = join_tiles(tiles, [parts[i] for i in np.argsort(order)], field)
    bins, frames = len(binned.usable), binned.frames_per_bin
    if given is not None:
        stage = given_segmentation(placed_on(given, registration.mean_image), found.covariance)
        return replace(stage, bins=bins, frames_per_bin=frames, estimated_pixel_size=estimate)
    return Segmentation(
        pixels=flatten([c.footprint for c in found.candidates]),
        rois=evidence_for(found.candidates, somata=field.somata),
        covariance_image=found.covariance,
        bins=bins,
        frames_per_bin=frames,
        estimated_pixel_size=estimate,
        soma_diameter=measured or np.nan,
    )


def field_of(registration: Registration, binned: BinnedMovie, fs: float, settings: Settings) -> Field:
    """With the diameter that the settings state."""
    light = above_dark(registration.mean_image, registration.visible, registration.dark_level)
    diameter = settings.cell_diameter / (settings.pixel_size or ASSUMED_PIXEL_SIZE)
    steps = np.searchsorted(binned.usable, registration.steps // binned.frames_per_bin)
    return Field(
        light,
        registration.visible,
        binned.frames_per_bin / fs,
        diameter,
        settings.target == "somata",
        steps=tuple(steps.tolist()),
        sign=settings.sign,
    )


def with_somata(
    field: Field, structural: Array | None, settings: Settings, runner: Runner
) -> tuple[Field, float | None]:
    """And their measured diameter, which takes the place of one that is not stated or is clearly wrong."""
    if not field.somata:
        return field, None
    runner.note("Finding somata")
    image, stated = field.mean, field.diameter if settings.pixel_size else None
    size = own = measure_somata(image, field.visible, stated, runner.quietly)
    if structural is not None:  # its label may be in the nuclei, which are smaller
        image = above_dark(structural, field.visible, np.nan)
        own = measure_somata(image, field.visible, stated, runner.quietly)
        size = size or (None if stated else own)
    if size and (not stated or disagree(size.diameter, stated)):
        field = replace(field, diameter=size.diameter)
    if field.diameter >= LEAST_DIAMETER:
        somata = find_somata(image, field.visible, own or SomaSize(field.diameter), runner.quietly)
        field = replace(field, anatomy=somata)
    runner.note("Finding somata", 1)
    return field, size.diameter if size else None


def _checked_diameter(field: Field, settings: Settings, *, lenient: bool) -> float:
    (height, width), diameter = field.mean.shape, field.diameter
    if lenient:
        return float(np.clip(diameter, LEAST_DIAMETER, min(height, width)))
    if not LEAST_DIAMETER <= diameter <= (min(height, width) if field.somata else np.inf):
        raise SettingsError(
            f"At {settings.cell_diameter / diameter:g} µm per pixel, a soma of {settings.cell_diameter:g} "
            f"µm is {diameter:.1f} pixels wide, in frames of {height} x {width}. Check --pixel-size and "
            "--cell-diameter."
        )
    return diameter


def tile_side(bins: int, memory: float | None) -> int:
    """With its margins, a tile takes at most about a third of the ``memory``, in GB."""
    return (
        TILE
        if memory is None
        else int(np.clip(0.8 * np.sqrt(memory * 1e9 / 3 / (4 * _TILE_COPIES * bins)), 64, TILE))
    )


def _segment_tile(binned: BinnedMovie, tile: Tile) -> Finds:
    return segment_tile(binned.tile(tile.box, tile.field.factor), tile)
