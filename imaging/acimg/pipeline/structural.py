"""The structural stage of one plane: the other channel, moved by the same shifts."""

import numpy as np

from acimg.base.footprints import unflatten
from acimg.base.numerics import Array
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.binned_movie import BinnedMovie
from acimg.pipeline.registration import bin_again, unmoved_mean
from acimg.pipeline.traces import roi_weights
from acimg.stages.outputs import Registration, Segmentation, Structural
from acimg.stages.segmentation.labels import bleed_through, call_labels
from acimg.stages.traces.baseline import bridge


def structural_bins(
    movie: Movie, registration: Registration, empty: BinnedMovie, runner: Runner
) -> tuple[BinnedMovie, Array]:
    """With their mean image."""
    fill = unmoved_mean(movie)
    binned = bin_again(movie, registration, fill, empty, runner, "Reading the structural channel")
    return binned, np.where(registration.visible, binned.summarise(runner)[0], fill)


def structure(
    movie: Movie,
    registration: Registration,
    segmentation: Segmentation,
    raw: Array,
    demix: bool,
    empty: BinnedMovie,
    runner: Runner,
) -> Structural:
    """``movie`` is the structural channel, and ``raw`` the functional channel's extracted traces."""
    binned, mean = structural_bins(movie, registration, empty, runner)
    footprints, leak = unflatten(segmentation.pixels), 0.0
    if footprints:
        weights = roi_weights(footprints, segmentation.rois.score, binned.shape, demix).matrix
        theirs = np.array([weights @ binned.read(index).ravel() for index in binned.usable]).T
        starts = np.arange(0, len(movie), binned.frames_per_bin)
        ours = np.nan_to_num(bridge(raw[0], np.isfinite(raw[0])))
        ours = np.add.reduceat(ours, starts, axis=1, dtype=float) / np.diff(starts, append=len(movie))
        leak = bleed_through(ours[:, binned.usable], theirs)
    return Structural(mean, leak, call_labels(footprints, mean, registration.mean_image, leak))
