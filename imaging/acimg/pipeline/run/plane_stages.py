"""The stages of one plane that need the raw frames, and what each is keyed by."""

import contextlib
import hashlib
from dataclasses import dataclass, replace

import numpy as np

from acimg.base.buffers import claiming
from acimg.base.compilation import compiling_ahead
from acimg.base.footprints import flatten
from acimg.base.numerics import Array
from acimg.base.records import columns, values_of
from acimg.base.tasks import Runner
from acimg.formats.movies.joined import file_starts
from acimg.formats.movies.recording import Movie
from acimg.formats.movies.spool import Spool
from acimg.pipeline.planes.binned_movie import BinnedMovie, frames_per_bin
from acimg.pipeline.planes.registration import register
from acimg.pipeline.planes.sample import dark_level_of, learn, sample_pairs
from acimg.pipeline.planes.segmentation import SearchedMovie, bins_to_search, segment, tile_side
from acimg.pipeline.planes.structural import StructuralChannel, structural_mean, structure
from acimg.pipeline.planes.traces import extraction, neuropil_sigmas
from acimg.pipeline.run.provenance import DEFAULT, ESTIMATED, Provenance
from acimg.stages.outputs import Extraction, Registration, Segmentation, Structural
from acimg.stages.segmentation.given import GivenRois
from acimg.stages.segmentation.tiles import rehearse
from acimg.stages.traces.weights import RankedRois
from acimg.store.stage_files import Stage, Store


@dataclass(frozen=True)
class PlaneInput:
    name: str
    identity: object  # changes when the files do, but not when they are moved
    movie: Movie
    structural: Movie | None
    listed: Array  # frames that the user leaves out
    given: GivenRois | None
    searched: Array  # the frames in which cells are sought
    mask: Array | None
    structural_dark_level: float | None  # if the user or the file states it
    disk: int | None  # the device that holds its first file


@dataclass(frozen=True)
class PlaneStages:
    registration: Stage[Registration]
    segmentation: Stage[Segmentation]
    extraction: Stage[Extraction]
    structural: Stage[Structural] | None

    @property
    def files(self) -> dict[str, str]:
        return {name: stage.file for name, stage in values_of(self).items() if stage}


def spooled(store: Store, plane: PlaneInput, runner: Runner) -> contextlib.closing[Spool]:
    scratch = store.scratch()
    other_disk = plane.disk not in (None, scratch.parent.stat().st_dev)
    return contextlib.closing(Spool(plane.movie, scratch, other_disk=other_disk, used=runner.cluster is None))


def plane_stages(
    store: Store, plane: PlaneInput, spool: Spool, known: Provenance, runner: Runner
) -> PlaneStages:
    settings, fs, movie = known.settings, known.fs, spool.movie
    guide = plane.structural if settings.register_on == "structural" and plane.structural else movie
    marker = plane.structural if settings.detect_on == "structural" and not plane.given else None
    bin_frames = frames_per_bin(len(movie), movie.pages.shape, settings.bin_duration * fs)
    empty, binned = BinnedMovie(store.scratch(), movie.pages.shape, bin_frames), list[BinnedMovie]()

    def registering() -> Registration:
        with compiling_ahead(rehearse) if runner.threads > 1 else contextlib.nullcontext(), spool.keeping():
            runner.note("Building the template")
            started = empty.started(len(movie), runner)
            held = [] if started.held is None else [started.held]
            with claiming(held, runner), spool.reading_ahead(backwards=False):
                learnt = learn(movie, guide, plane.listed, plane.mask, settings, runner)
            runner.note("Building the template", 1)
            stage, bins = register(learnt, plane.listed, file_starts(plane.movie), settings, started, runner)
        binned.append(bins)
        return stage

    def segmenting() -> Segmentation:
        moved = registration.data
        image = (
            structural_mean(marker, moved, replace(empty, path=store.scratch()), runner) if marker else None
        )
        if binned and len(plane.searched) == len(movie):
            found = SearchedMovie(binned.pop(), moved)
        else:
            binned.clear()
            found = bins_to_search(
                movie, moved, plane.searched, settings.bin_duration * fs, empty.path, runner
            )
        with spool.reading_ahead(backwards=True):
            return segment(found, image, settings, fs, plane.given, runner)

    moving = known.group("Registration") | {"bad_frames": np.flatnonzero(plane.listed).tolist()}
    key: object = (
        plane.identity,
        movie.fingerprint(),
        guide.fingerprint(),
        moving,
        None if plane.mask is None else hashlib.sha256(plane.mask.tobytes()).hexdigest(),
        bin_frames,
        sample_pairs(guide, settings.memory),
    )
    registration = store.stage(f"{plane.name}-registration", Registration, key, registering)
    cells = known.group("Cells") | {"min_score": None, "rois": plane.given and _content(plane.given)}
    side, scale = (
        tile_side(-(-len(movie) // bin_frames), settings.memory),
        (settings.pixel_size, settings.pixel_aspect),
    )
    segmentation = store.stage(
        f"{plane.name}-segmentation",
        Segmentation,
        (registration.file, cells, fs, scale, settings.sign, side, marker and marker.fingerprint()),
        segmenting,
    )
    if np.isfinite(estimate := segmentation.data.estimated_pixel_size):
        known.settle("pixel_size", float(estimate), ESTIMATED)
    if np.isfinite(stretch := segmentation.data.soma_stretch):
        known.settle("pixel_aspect", round(1 / stretch, 2), ESTIMATED)
    elif np.isfinite(segmentation.data.soma_diameter):
        known.settle("pixel_aspect", 1.0, DEFAULT)
    sigmas = neuropil_sigmas(known.settings)
    moved, rois = registration.data, RankedRois.of(segmentation.data, settings.min_score)
    extracted = store.large_stage(
        f"{plane.name}-extraction",
        Extraction,
        (segmentation.file, sigmas.tolist(), settings.demix, settings.min_score if settings.demix else None),
        lambda room: extraction(movie, moved, rois, known.settings, runner, room=room),
    )
    structural = None
    if (other := plane.structural) is not None:
        structural = store.stage(
            f"{plane.name}-structural",
            Structural,
            (extracted.file, other.fingerprint(), plane.structural_dark_level),
            lambda: structure(
                StructuralChannel(other, _structural_dark(plane, other, moved), empty),
                moved,
                rois,
                extracted.data.f,
                known.settings,
                runner,
            ),
        )
    empty.path.unlink(missing_ok=True)
    return PlaneStages(registration, segmentation, extracted, structural)


def _structural_dark(plane: PlaneInput, movie: Movie, registration: Registration) -> float:
    """If nothing tells it, it is taken to be the functional channel's."""
    if (level := plane.structural_dark_level) is None:
        level = dark_level_of(movie, registration)
    return float(np.nan_to_num(registration.dark_level)) if level is None else level


def _content(given: GivenRois) -> object:
    arrays = [*columns(flatten(given.footprints)).values(), given.accepted, given.scores, given.image]
    return given.names, [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays if array is not None]
