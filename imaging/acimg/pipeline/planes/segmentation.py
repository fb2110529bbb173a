"""The segmentation stage of one plane."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from acimg.base.buffers import Buffers, claiming
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.footprints import flatten
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.frame_lists import FEWEST_FRAMES, frame_range
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import MOST_BINS, BinnedMovie, frames_per_bin
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.registration import bin_again, some_frames, track_of
from acimg.pipeline.planes.soma_size import checked_diameter, soma_pixels, with_somata
from acimg.stages.outputs import Registration, Segmentation
from acimg.stages.registration.aperture import surround
from acimg.stages.segmentation.given import (
    EarlierRois,
    GivenRois,
    estimated_pixel_size,
    given_segmentation,
    placed_on,
)
from acimg.stages.segmentation.score import evidence_for
from acimg.stages.segmentation.somata import NO_SOMATA
from acimg.stages.segmentation.stretches import join_stretches
from acimg.stages.segmentation.targets import TARGETS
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
_TILE_COPIES = 1.6  # of its movie, that the search of a tile holds


@dataclass(frozen=True)
class SearchedMovie:
    """The frames in which cells are sought, as a recording of their own."""

    binned: BinnedMovie
    registration: Registration  # of these frames alone, with their mean image

    def stretches(self) -> list["SearchedMovie"]:
        """Return the parts of the recording that are searched one by one."""
        return [replace(self, binned=part) for part in self.binned.stretches()]

    @property
    def steps(self) -> tuple[int, ...]:
        """The places among the usable bins at which the brightness steps."""
        usable, steps = self.binned.usable, self.registration.steps // self.binned.frames_per_bin
        return tuple(np.searchsorted(usable, steps[(steps >= usable[0]) & (steps <= usable[-1])]).tolist())


def segment(
    searched: SearchedMovie,
    structural: Array | None,
    settings: Settings,
    fs: float,
    given: GivenRois | None,
    runner: Runner,
) -> Segmentation:
    """Return the ROIs of a plane: those that a search finds, or else the ``given`` ones.

    Somata are sought in the ``structural`` image, if there is one. A missing pixel size is estimated.
    """
    stretches, registration = searched.stretches(), searched.registration
    binned = stretches[0].binned
    field, measured, estimate = field_of(stretches[0], fs, settings), None, np.nan
    field, buffers = replace(field, side=tile_side(len(binned.counts), settings.memory)), Buffers()
    source = "the earlier result" if isinstance(given, EarlierRois) else "suite2p"
    if given is not None:
        given = _placed(given, field, registration, settings, runner)
    else:
        foreseen = settings.pixel_size and field.sides.max() <= min(field.mean.shape) and not runner.cluster
        likely = _tile_values(plan_tiles(field), binned) if foreseen else []
        threads = runner.needing(4 * _TILE_COPIES * max(likely, default=0)).threads
        with claiming(buffers.prepare(sorted(likely)[-threads:]), runner):
            field, measured = with_somata(field, binned, structural, settings, runner)
    if settings.pixel_size is None and field.target.is_cell_body and given is not None:
        estimate = estimated_pixel_size(given, settings.cell_diameter, field.aspect)
        field = (
            field
            if np.isnan(estimate)
            else replace(field, diameter=soma_pixels(settings, estimate, field.aspect))
        )
    elif settings.pixel_size is None and measured:
        estimate = round(
            soma_pixels(settings, 1, settings.pixel_aspect or field.aspect) / measured.diameter, 3
        )
    field = replace(
        field,
        diameter=checked_diameter(field, settings, lenient=given is not None),
        anatomy=field.anatomy if settings.anatomy else NO_SOMATA,
        hidden=settings.anatomy and field.target.is_cell_body and structural is None and given is None,
        search=given is None,
    )
    found = _search(stretches if given is None else stretches[:1], field, buffers, runner)
    bins, frames = len(searched.binned.usable), binned.frames_per_bin
    if given is not None:
        stage = given_segmentation(given, found.covariance, field.aspect, source)
        return replace(stage, bins=bins, frames_per_bin=frames, estimated_pixel_size=estimate)
    return Segmentation(
        pixels=flatten([c.footprint for c in found.candidates]),
        rois=evidence_for(found.candidates, field.target.tests),
        covariance_image=found.covariance,
        bins=bins,
        frames_per_bin=frames,
        estimated_pixel_size=estimate,
        expected_false=found.expected_false,
        soma_diameter=measured.diameter if measured else np.nan,
        soma_stretch=1 / field.aspect if field.aspect != settings.aspect else np.nan,
    )


def _search(stretches: list[SearchedMovie], field: Field, buffers: Buffers, runner: Runner) -> Finds:
    """Search each tile in each stretch of the recording, and join what is found."""
    plans = [plan_tiles(replace(field, steps=stretch.steps)) for stretch in stretches]
    jobs = [(stretch.binned, tile) for stretch, tiles in zip(stretches, plans, strict=True) for tile in tiles]
    sizes = [_tile_values([tile], binned)[0] for binned, tile in jobs]
    order = np.argsort(np.negative(sizes), kind="stable")  # so that the workers finish together
    done = runner.needing(4 * _TILE_COPIES * max(sizes)).run(
        "Finding cells" if field.search else "Measuring covariance",
        [partial(_segment_tile, jobs[i][0], jobs[i][1], buffers) for i in order],
    )
    parts = (done[i] for i in np.argsort(order))
    finds = [join_tiles(tiles, [next(parts) for _ in tiles], field) for tiles in plans]
    return join_stretches(finds, field.target.tests)


def _placed(
    given: GivenRois, field: Field, registration: Registration, settings: Settings, runner: Runner
) -> GivenRois:
    """Return the given ROIs where their cells lie on this template, as far as that can be told."""
    from acimg.analysis.tracking.given_rois import View, from_earlier_result, onto_somata

    view = View(field.mean, field.visible, settings.pixel_size, field.aspect)
    if not isinstance(given, EarlierRois):
        if given.image is not None:
            return placed_on(given, registration.mean_image)
        return onto_somata(given, view, runner.quietly) if field.target.is_cell_body else given
    if registration.aperture is not None:  # whose rim is no landmark
        view = replace(
            view, image=np.where(field.visible, field.mean, surround(field.mean[None], field.visible))
        )
    if (placed := from_earlier_result(given, view, runner.quietly)) is None:
        raise AcimgError(
            f"The result {settings.rois} shows another field than this recording: no shift, turn or stretch "
            "makes their images and cells match. Give --rois a result of the same field and depth, or leave "
            "--rois out to search for cells."
        )
    return placed


def field_of(searched: SearchedMovie, fs: float, settings: Settings) -> Field:
    """Return what the search needs to know of the field, with the diameter that the settings state."""
    binned, registration = searched.binned, searched.registration
    light = above_dark(registration.mean_image, registration.visible, registration.dark_level)
    diameter = soma_pixels(settings, settings.pixel_size or ASSUMED_PIXEL_SIZE, settings.aspect)
    return Field(
        light,
        registration.visible,
        binned.frames_per_bin / fs,
        diameter,
        TARGETS[settings.target],
        steps=searched.steps,
        sign=settings.sign,
        aspect=settings.aspect,
        pixel_size=settings.pixel_size or ASSUMED_PIXEL_SIZE,
    )


def bins_to_search(
    movie: Movie, registration: Registration, frames: Array, bin_length: float, path: Path, runner: Runner
) -> SearchedMovie:
    """Return some ``frames`` of a movie, registered and binned, if need be into a file at ``path``.

    ``bin_length`` is the wanted length of a bin, in frames. Long recordings get longer bins.
    """
    chosen = some_frames(registration, frames)
    if (chosen.flags == 0).sum() < 2:
        raise SettingsError("Fewer than 2 frames of --detect-frames are usable. Choose another range.")
    empty = BinnedMovie(path, movie.pages.shape, frames_per_bin(len(frames), movie.pages.shape, bin_length))
    binned = bin_again(
        as_registered(movie, registration)[frames], track_of(chosen), chosen.fill, empty, runner, "Binning"
    )
    if len(frames) < len(movie):
        chosen = replace(chosen, mean_image=np.where(chosen.visible, binned.mean, chosen.mean_image))
    return SearchedMovie(binned, chosen)


def frames_to_search(settings: Settings, span: slice, frames: int) -> Array:
    """Return the frames of --detect-frames, counted from the start of the ``span`` that is processed.

    ``frames`` is the length of the whole recording.
    """
    wanted = frame_range(settings.detect_frames, frames, "--detect-frames")
    found = np.arange(max(wanted.start, span.start), min(wanted.stop, span.stop)) - span.start
    if len(found) < FEWEST_FRAMES:
        raise SettingsError(
            f"--detect-frames {settings.detect_frames} lies outside --frames {settings.frames}. Both count "
            "from the recording's first frame."
        )
    return np.asarray(found)


def tile_side(bins: int, memory: float | None) -> int:
    """Return the side of a tile that, with its margins, takes at most a third of ``memory`` GB."""
    return (
        TILE
        if memory is None
        else int(
            np.clip(0.8 * np.sqrt(memory * 1e9 / 3 / (4 * _TILE_COPIES * min(bins, MOST_BINS))), 64, TILE)
        )
    )


def _tile_values(tiles: list[Tile], binned: BinnedMovie) -> list[int]:
    return [len(binned.usable) * tile.field.mean.size // tile.field.factor**2 for tile in tiles]


def _segment_tile(binned: BinnedMovie, tile: Tile, buffers: Buffers) -> Finds:
    with buffers.lent(*_tile_values([tile], binned)) as room:
        return segment_tile(binned.tile(tile.box, tile.field.factor, room), tile)
