"""The structural stage of one plane: the other channel, moved by the same shifts."""

from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.footprints import unflatten
from acimg.pipeline.binned import BinnedMovie
from acimg.pipeline.registering import bin_again, unmoved_mean
from acimg.pipeline.runner import Runner
from acimg.pipeline.tracing import roi_weights
from acimg.reading.recording import Movie
from acimg.segmentation.labelling import bleed_through, call_labels
from acimg.traces.baseline import bridge


def structure(
    movie: Movie,
    registration: dict[str, Any],
    segmentation: dict[str, Any],
    raw: Array,
    demix: bool,
    empty: BinnedMovie,
    runner: Runner,
) -> dict[str, Any]:
    """``movie`` is the structural channel, and ``raw`` the functional channel's extracted traces."""
    fill = unmoved_mean(movie)
    binned = bin_again(movie, registration, fill, empty, runner, "Reading the structural channel")
    mean = np.where(registration["visible"], binned.summarise(runner)[0], fill)
    footprints, leak = unflatten(segmentation["pixels"]), 0.0
    if footprints:
        weights = roi_weights(segmentation, binned.shape, demix).matrix
        theirs = np.array([weights @ binned.read(index).ravel() for index in binned.usable]).T
        starts = np.arange(0, len(movie), binned.frames_per_bin)
        ours = np.nan_to_num(bridge(raw[0], np.isfinite(raw[0])))
        ours = np.add.reduceat(ours, starts, axis=1, dtype=float) / np.diff(starts, append=len(movie))
        leak = bleed_through(ours[:, binned.usable], theirs)
    found = call_labels(footprints, mean, registration["mean_image"], leak)
    return {"image": mean, "bleed_through": leak, "rois": found.columns}
