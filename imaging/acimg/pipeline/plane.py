"""The stages of one plane that need the raw frames, and what each is keyed by."""

import contextlib
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.compiling import compiling_ahead
from acimg.footprints import flatten
from acimg.pipeline.binned import BinnedMovie, frames_per_bin
from acimg.pipeline.provenance import ESTIMATED, Provenance
from acimg.pipeline.registering import bin_again, register, sample_pairs
from acimg.pipeline.runner import Runner
from acimg.pipeline.segmenting import ASSUMED_PIXEL_SIZE, segment, tile_side
from acimg.pipeline.structural import structure
from acimg.pipeline.tracing import extraction
from acimg.reading.recording import Movie
from acimg.results.store import Stage, Store
from acimg.rois.given import GivenRois
from acimg.segmentation.tiles import rehearse


@dataclass(frozen=True)
class PlaneInput:
    name: str
    identity: object  # changes when the files do, but not when they are moved
    movie: Movie
    structural: Movie | None
    listed: Array  # frames that the user leaves out
    given: GivenRois | None


def read_plane(store: Store, plane: PlaneInput, known: Provenance, runner: Runner) -> dict[str, Stage]:
    settings, fs, pixel_size, movie = known.settings, known["fs"], known["pixel_size"], plane.movie
    guide = plane.structural if settings.register_on == "structural" and plane.structural else movie
    bin_frames = frames_per_bin(len(movie), movie.pages.shape, settings.bin_duration * fs)
    empty, binned = BinnedMovie(store.scratch(), movie.pages.shape, bin_frames), list[BinnedMovie]()

    def registering() -> dict[str, Any]:
        with compiling_ahead(rehearse) if runner.threads > 1 else contextlib.nullcontext():
            stage, bins = register(movie, guide, plane.listed, settings, empty, runner)
        binned.append(bins)
        return stage

    def segmenting() -> dict[str, Any]:
        moved = registration.data
        bins = binned.pop() if binned else bin_again(movie, moved, moved["fill"], empty, runner, "Binning")
        return segment(bins, moved, fs, pixel_size, settings, plane.given, runner)

    moving = known.group("Registration") | {"bad_frames": np.flatnonzero(plane.listed).tolist()}
    key: object = (
        plane.identity,
        movie.fingerprint(),
        guide.fingerprint(),
        moving,
        bin_frames,
        sample_pairs(guide, settings.memory),
    )
    registration = store.stage(f"{plane.name}-registration", key, registering)
    cells = known.group("Cells") | {"min_score": None, "rois": plane.given and _content(plane.given)}
    side = tile_side(-(-len(movie) // bin_frames), settings.memory)
    segmentation = store.stage(
        f"{plane.name}-segmentation", (registration.file, cells, fs, pixel_size, side), segmenting
    )
    if np.isfinite(estimate := segmentation.data["estimated_pixel_size"]):
        known.settle("pixel_size", float(estimate), ESTIMATED)
    sigma = settings.neuropil_sigma / (known["pixel_size"] or ASSUMED_PIXEL_SIZE)
    found = registration.data, segmentation.data
    key = segmentation.file, sigma, settings.demix
    extracted = store.stage(
        f"{plane.name}-extraction", key, lambda: extraction(movie, *found, sigma, settings.demix, runner)
    )
    stages = {"registration": registration, "segmentation": segmentation, "extraction": extracted}
    if (other := plane.structural) is not None:
        key, raw = (extracted.file, other.fingerprint()), extracted.data["raw"]
        stages["structural"] = store.stage(
            f"{plane.name}-structural",
            key,
            lambda: structure(other, *found, raw, settings.demix, empty, runner),
        )
    empty.path.unlink(missing_ok=True)
    return stages


def _content(given: GivenRois) -> object:
    arrays = [*flatten(given.footprints).values(), given.accepted, given.scores, given.image]
    return given.names, [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays if array is not None]
