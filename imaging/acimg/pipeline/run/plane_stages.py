"""The steps that take one plane from raw frames to raw traces, and how each is computed."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.buffers import claiming
from acimg.base.compilation import compiling_ahead
from acimg.base.origins import DEFAULT, ESTIMATED
from acimg.base.rows import Room
from acimg.base.settings import Settings
from acimg.formats.movies.joined import file_starts
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.intruders import all_bins
from acimg.pipeline.planes.mended_movie import with_lost_lines
from acimg.pipeline.planes.registration import Timing, register
from acimg.pipeline.planes.sample import dark_level_of, learn, sample_pairs
from acimg.pipeline.planes.segmentation import SearchedMovie, bins_to_search, segment, tile_side
from acimg.pipeline.planes.structural import StructuralChannel, structural_mean, structure
from acimg.pipeline.planes.traces import extraction
from acimg.pipeline.run.plane_input import PlaneInput
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.run.stage_inputs import (
    DepthInputs,
    ExtractionInputs,
    PlaneStages,
    RegistrationInputs,
    SegmentationInputs,
    StructuralInputs,
)
from acimg.pipeline.run.workspace import Workspace, stage_of
from acimg.stages.outputs import Depth, Extraction, Mending, Registration, Segmentation, Structural
from acimg.stages.segmentation.tiles import rehearse
from acimg.stages.traces.dark_level import darkness
from acimg.stages.traces.weights import RankedRois
from acimg.store.hdf5 import scratch_room
from acimg.store.stage_files import Stage

_QUICK = 5.0  # Hz


def plane_stages(plane: PlaneInput, known: Provenance, work: Workspace) -> tuple[PlaneStages, Provenance]:
    """Return a plane's stages, and the settings with whatever its somata tell about the pixels."""
    registration = _register(plane, known, work)
    segmentation = _find_cells(plane, registration, known, work)
    known = _with_measured_pixels(known, segmentation.data)
    used = known.used
    inputs = ExtractionInputs(used, registration, segmentation, used.min_score if used.demix else 0.0)
    extracted = stage_of(work.store, plane.number, inputs, partial(_extraction, inputs, work))
    work.take_bins()  # if the extraction was there already
    structural = _measure_structural(plane, inputs, extracted, work)
    return PlaneStages(
        registration, segmentation, extracted, structural, _measure_depth(plane, registration, used, work)
    ), known


def _register(plane: PlaneInput, known: Provenance, work: Workspace) -> Stage[Registration]:
    movie, settings = work.spool.movie, known.settings
    guide = plane.structural if settings.register_on == "structural" and plane.structural else movie
    inputs = RegistrationInputs(
        settings,
        files=plane.identity,
        movie=movie,
        guide=guide,
        listed=plane.listed,
        mask=plane.mask,
        frames_per_bin=work.empty_bins.frames_per_bin,
        timing=Timing(file_starts(plane.movie), plane.gaps, quick=known.fs >= _QUICK),
        sample_pairs=sample_pairs(guide, settings.memory),
    )
    return stage_of(work.store, plane.number, inputs, lambda _: _registration(inputs, work))


def _find_cells(
    plane: PlaneInput, registration: Stage[Registration], known: Provenance, work: Workspace
) -> Stage[Segmentation]:
    settings, bins = known.settings, -(-len(plane.movie) // work.empty_bins.frames_per_bin)
    inputs = SegmentationInputs(
        settings,
        registration=registration,
        fs=known.fs,
        searched=plane.searched,
        marker=plane.structural if settings.detect_on == "structural" and not plane.given else None,
        given=plane.given,
        tile_side=tile_side(bins, settings.memory),
    )
    return stage_of(work.store, plane.number, inputs, lambda _: _segmentation(inputs, work))


def _with_measured_pixels(known: Provenance, found: Segmentation) -> Provenance:
    if np.isfinite(found.estimated_pixel_size):
        known = known.settled("pixel_size", float(found.estimated_pixel_size), ESTIMATED)
    if np.isfinite(found.soma_stretch):
        return known.settled("pixel_aspect", round(1 / found.soma_stretch, 2), ESTIMATED)
    return known.settled("pixel_aspect", 1.0, DEFAULT) if np.isfinite(found.soma_diameter) else known


def _measure_structural(
    plane: PlaneInput, functional: ExtractionInputs, extracted: Stage[Extraction], work: Workspace
) -> Stage[Structural] | None:
    if plane.structural is None:
        return None
    inputs = StructuralInputs(
        functional.settings, functional, extracted, plane.structural, plane.structural_dark_level
    )
    return stage_of(work.store, plane.number, inputs, lambda _: _structural(inputs, work))


def _measure_depth(
    plane: PlaneInput, registration: Stage[Registration], settings: Settings, work: Workspace
) -> Stage[Depth] | None:
    if (stack := plane.z_stack) is None:
        return None
    from acimg.pipeline.planes.depth import measure_depth

    compute = partial(measure_depth, work.spool.movie, registration.data, stack, work.runner)
    return stage_of(work.store, plane.number, DepthInputs(settings, registration, stack), lambda _: compute())


def _registration(inputs: RegistrationInputs, work: Workspace) -> Registration:
    """Register the frames. If that shows some to have lost lines, replace those and register again."""
    with (
        compiling_ahead(rehearse) if work.runner.threads > 1 else contextlib.nullcontext(),
        work.spool.keeping(),
    ):
        registration = _registered(inputs, work, None)
        dark = darkness(registration.mean_image, registration.visible, registration.dark_level)
        seeking = inputs.settings.flag_frames and inputs.settings.flag_stripes
        if seeking and (mending := with_lost_lines(inputs.movie, registration, dark)):
            work.take_bins()
            return _registered(inputs, work, mending)
    return registration


def _registered(inputs: RegistrationInputs, work: Workspace, mending: Mending | None) -> Registration:
    runner, settings = work.runner, inputs.settings
    runner.note("Building the template")
    started = work.empty_bins.started(len(inputs.movie), runner)
    with (
        claiming([] if started.held is None else [started.held], runner),
        work.spool.reading_ahead(backwards=False),
    ):
        learnt = learn(
            inputs.movie,
            inputs.guide,
            inputs.listed,
            inputs.mask,
            settings,
            runner,
            mending=mending,
            breaks=inputs.timing.breaks,
        )
    runner.note("Building the template", 1)
    registration, work.bins = register(learnt, inputs.listed, inputs.timing, settings, started, runner)
    return registration


def _segmentation(inputs: SegmentationInputs, work: Workspace) -> Segmentation:
    registration, movie, runner, image = inputs.registration.data, work.spool.movie, work.runner, None
    if inputs.marker:
        empty = replace(work.empty_bins, path=work.store.scratch())
        image = structural_mean(inputs.marker, registration, empty, runner)
    if len(inputs.searched) < len(movie):
        work.take_bins()  # they hold other frames too
    if bins := work.take_bins():
        searched = SearchedMovie(bins, registration)
    else:
        bin_length = inputs.settings.bin_duration * inputs.fs
        searched = bins_to_search(
            movie, registration, inputs.searched, bin_length, work.empty_bins.path, runner
        )
    if len(inputs.searched) == len(movie):
        work.bins = searched.binned
    with work.spool.reading_ahead(backwards=True):
        return segment(searched, image, inputs.settings, inputs.fs, inputs.given, runner)


def _extraction(inputs: ExtractionInputs, work: Workspace, room: Room) -> Extraction:
    rois = RankedRois.of(inputs.segmentation.data, inputs.min_score)
    movie, registration, used, runner = (
        work.spool.movie,
        inputs.registration.data,
        inputs.settings,
        work.runner,
    )

    def bins() -> BinnedMovie:
        return work.take_bins() or all_bins(movie, registration, used, work.empty_bins.path, runner)

    with scratch_room(work.store.scratch()) as spare:
        return extraction(movie, registration, rois, used, runner, room=room, spare_room=spare, bins=bins)


def _structural(inputs: StructuralInputs, work: Workspace) -> Structural:
    registration, dark_level = inputs.functional.registration.data, inputs.dark_level
    if dark_level is None:
        dark_level = dark_level_of(inputs.movie, registration)
    if dark_level is None:  # nothing tells it, so it is taken to be the functional channel's
        dark_level = float(np.nan_to_num(registration.dark_level))
    channel = StructuralChannel(inputs.movie, dark_level, work.empty_bins)
    rois = RankedRois.of(inputs.functional.segmentation.data, inputs.functional.min_score)
    return structure(channel, registration, rois, inputs.extraction.data.f, inputs.settings, work.runner)
