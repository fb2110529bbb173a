"""The segmentation stage of one plane."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.footprints import flatten
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.pipeline.binned_movie import BinnedMovie
from acimg.stages.outputs import Registration, Segmentation
from acimg.stages.segmentation.given import GivenRois, estimated_pixel_size, given_segmentation, placed_on
from acimg.stages.segmentation.scale import estimate_diameter
from acimg.stages.segmentation.score import evidence_for
from acimg.stages.segmentation.tiles import (
    TILE,
    Field,
    Finds,
    Tile,
    join_tiles,
    plan_tiles,
    segment_tile,
)

ASSUMED_PIXEL_SIZE = 1.0  # µm
_LEAST_DIAMETER = 2.5  # px
_TILE_COPIES = 1.6  # of its movie, that the search of a tile holds


def segment(
    binned: BinnedMovie,
    registration: Registration,
    fs: float,
    pixel_size: float | None,
    settings: Settings,
    given: GivenRois | None,
    runner: Runner,
) -> Segmentation:
    """Without a ``pixel_size``, it is estimated from the cells."""
    mean, field = registration.mean_image, field_of(registration, binned, fs, settings)
    field = replace(
        field,
        anatomy=settings.anatomy and given is None,
        search=given is None,
        side=tile_side(len(binned.counts), settings.memory),
    )

    def search(step: str, tiles: list[Tile]) -> list[Finds]:
        sizes = [4 * len(binned.usable) * tile.field.mean.size // tile.field.factor**2 for tile in tiles]
        order = np.argsort(np.negative(sizes), kind="stable")  # so that the workers finish together
        tasks = [partial(_segment_tile, binned, tiles[i]) for i in order]
        found = runner.needing(_TILE_COPIES * max(sizes, default=0)).run(step, tasks)
        return [found[i] for i in np.argsort(order)]

    estimate = np.nan
    if pixel_size is None and field.somata and given is not None:
        estimate = estimated_pixel_size(given, settings.cell_diameter)
    elif pixel_size is None and field.somata:
        diameter = estimate_diameter(
            field, lambda tiles: [s.candidates for s in search("Measuring cells", tiles)]
        )
        estimate = round(settings.cell_diameter / diameter, 3) if diameter else np.nan
    size = pixel_size or (ASSUMED_PIXEL_SIZE if np.isnan(estimate) else estimate)
    field = replace(field, diameter=settings.cell_diameter / size)
    if given is not None:
        field = replace(field, diameter=float(np.clip(field.diameter, _LEAST_DIAMETER, min(mean.shape))))
    elif not _LEAST_DIAMETER <= field.diameter <= (min(mean.shape) if field.somata else np.inf):
        raise SettingsError(
            f"At {size:g} µm per pixel, a soma of {settings.cell_diameter:g} µm is {field.diameter:.1f} "
            f"pixels wide, in frames of {mean.shape[0]} x {mean.shape[1]}. Check --pixel-size and "
            "--cell-diameter."
        )
    tiles = plan_tiles(field)
    found = join_tiles(
        tiles, search("Finding cells" if given is None else "Measuring covariance", tiles), field
    )
    bins, frames = len(binned.usable), binned.frames_per_bin
    if given is not None:
        stage = given_segmentation(placed_on(given, mean), found.covariance)
        return replace(stage, bins=bins, frames_per_bin=frames, estimated_pixel_size=estimate)
    return Segmentation(
        pixels=flatten([c.footprint for c in found.candidates]),
        rois=evidence_for(found.candidates, somata=field.somata),
        covariance_image=found.covariance,
        bins=bins,
        frames_per_bin=frames,
        estimated_pixel_size=estimate,
    )


def tile_side(bins: int, memory: float | None) -> int:
    """With its margins, a tile takes at most about a third of the ``memory``, in GB."""
    return (
        TILE
        if memory is None
        else int(np.clip(0.8 * np.sqrt(memory * 1e9 / 3 / (4 * _TILE_COPIES * bins)), 64, TILE))
    )


def field_of(registration: Registration, binned: BinnedMovie, fs: float, settings: Settings) -> Field:
    """Its diameter is still to be set."""
    mean, visible, dark = registration.mean_image, registration.visible, registration.dark_level
    if np.isnan(dark):  # the darkest places get about a third of the usual light
        darkest, usual = np.percentile(mean[visible], [0.5, 50])
        dark = darkest - 0.5 * (usual - darkest)
    return Field(mean - np.float32(dark), visible, binned.frames_per_bin / fs, 0, settings.target == "somata")


def _segment_tile(binned: BinnedMovie, tile: Tile) -> Finds:
    return segment_tile(binned.tile(tile.box, tile.field.factor), tile)
