"""The structural stage of one plane: the other channel, moved by the same shifts."""

from dataclasses import replace

import numpy as np

from acimg.base.footprints import Footprint, unflatten
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.registration import bin_again, some_frames
from acimg.pipeline.planes.sample import unmoved_mean
from acimg.pipeline.planes.traces import extraction, neuropil_sigmas
from acimg.stages.gaps import bridge
from acimg.stages.outputs import Registration, Segmentation, Structural
from acimg.stages.segmentation.labels import bleed_through, call_labels

_MEAN_FRAMES, _MEAN_BINS = 2000, 8  # a static label needs no more


def structural_mean(movie: Movie, registration: Registration, empty: BinnedMovie, runner: Runner) -> Array:
    good, fill = np.flatnonzero(registration.flags == 0), unmoved_mean(movie)
    frames = good[np.unique(np.linspace(0, len(good) - 1, _MEAN_FRAMES).astype(int))]
    empty = replace(empty, frames_per_bin=-(-len(frames) // _MEAN_BINS))
    step = "Averaging the structural channel"
    mean = bin_again(movie[frames], some_frames(registration, frames), fill, empty, runner, step).mean
    empty.path.unlink(missing_ok=True)
    return np.where(registration.visible, mean, fill)


def structural_traces(
    movie: Movie,
    registration: Registration,
    image: Array,
    footprints: list[Footprint],
    scores: Array,
    settings: Settings,
    runner: Runner,
    rows: Array | None = None,
) -> Array:
    """(ROIs, frames) with the dark level. Bad frames are interpolated, and an ROI never seen is NaN."""
    own, sigmas = replace(registration, mean_image=image), neuropil_sigmas(settings)
    runner = replace(runner, label=f"{runner.label}, structural")
    f = extraction(movie, own, footprints, scores, sigmas, settings.demix, runner, rows).f
    return f.map(_bridged)


def _bridged(traces: Array) -> Array:
    return bridge(traces, np.isfinite(traces))


def structure(
    movie: Movie,
    registration: Registration,
    segmentation: Segmentation,
    raw: Rows,
    dark_level: float,
    settings: Settings,
    empty: BinnedMovie,
    runner: Runner,
) -> Structural:
    """``movie`` is the structural channel with its ``dark_level``, and ``raw`` the other's traces."""
    mean, footprints = structural_mean(movie, registration, empty, runner), unflatten(segmentation.pixels)
    f, leak = (
        structural_traces(movie, registration, mean, footprints, segmentation.rois.score, settings, runner),
        0.0,
    )
    if footprints:
        starts = np.arange(0, len(movie), empty.frames_per_bin)

        def binned(traces: Array) -> Array:
            sums = np.add.reduceat(np.nan_to_num(_bridged(traces)), starts, axis=1, dtype=float)
            return np.asarray(sums / np.diff(starts, append=len(movie)))

        leak = bleed_through(raw.map(binned), Rows.of(f).map(binned))
    labels = call_labels(footprints, mean, registration.mean_image, leak)
    f -= np.float32(dark_level)
    return Structural(mean, leak, labels, Rows.of(f), dark_level)
