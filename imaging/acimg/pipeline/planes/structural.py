"""The structural stage of one plane: the other channel, moved by the same shifts."""

from dataclasses import dataclass, replace

import numpy as np

from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.registration import bin_again, some_frames, track_of
from acimg.pipeline.planes.sample import unmoved_mean
from acimg.pipeline.planes.traces import plain_traces
from acimg.stages.gaps import bridge
from acimg.stages.outputs import Registration, Structural
from acimg.stages.segmentation.labels import bleed_through, call_labels
from acimg.stages.traces.weights import RankedRois

_MEAN_FRAMES, _MEAN_BINS = 2000, 8  # a static label needs no more


@dataclass(frozen=True)
class StructuralChannel:
    """The channel of one plane that holds a static label."""

    movie: Movie
    dark_level: float
    empty_bins: BinnedMovie  # the length of the plane's time bins, and a scratch file to bin into


def structural_mean(movie: Movie, registration: Registration, empty: BinnedMovie, runner: Runner) -> Array:
    """Return the registered mean of the structural channel, from good frames spread over the recording."""
    good, fill = np.flatnonzero(registration.flags == 0), unmoved_mean(movie)
    frames = good[np.unique(np.linspace(0, len(good) - 1, _MEAN_FRAMES).astype(int))]
    empty = replace(empty, frames_per_bin=-(-len(frames) // _MEAN_BINS))
    step = "Averaging the structural channel"
    track = track_of(some_frames(registration, frames))
    mean = bin_again(as_registered(movie, registration)[frames], track, fill, empty, runner, step).mean
    empty.path.unlink(missing_ok=True)
    return np.where(registration.visible, mean, fill)


def structural_traces(
    movie: Movie,
    registration: Registration,
    image: Array,
    rois: RankedRois,
    settings: Settings,
    runner: Runner,
    *,
    rows: Array | None = None,
) -> Array:
    """Return the structural channel under the ROIs, as (ROIs, frames) that include the dark level.

    ``image`` is the channel's mean. Bad frames are interpolated, and an ROI that is never in view is NaN.
    """
    runner = replace(runner, label=f"{runner.label}, structural")
    registration = replace(registration, mean_image=image)
    return plain_traces(movie, registration, rois, settings, runner, rows=rows).map(_bridged)


def _bridged(traces: Array) -> Array:
    return bridge(traces, np.isfinite(traces))


def structure(
    channel: StructuralChannel,
    registration: Registration,
    rois: RankedRois,
    functional: Rows,
    settings: Settings,
    runner: Runner,
) -> Structural:
    """Return the structural channel's mean image and traces, and which ROIs are labelled in it.

    ``functional`` holds the ROIs' raw traces in the other channel, which tell how much of it bleeds through.
    """
    movie, empty, footprints = channel.movie, channel.empty_bins, rois.footprints
    mean = structural_mean(movie, registration, empty, runner)
    f, leak = structural_traces(movie, registration, mean, rois, settings, runner), 0.0
    if footprints:
        starts = np.arange(0, len(movie), empty.frames_per_bin)

        def binned(traces: Array) -> Array:
            sums = np.add.reduceat(np.nan_to_num(_bridged(traces)), starts, axis=1, dtype=float)
            return np.asarray(sums / np.diff(starts, append=len(movie)))

        leak = bleed_through(functional.map(binned), Rows.of(f).map(binned))
    labels = call_labels(footprints, mean, registration.mean_image, leak)
    f -= np.float32(channel.dark_level)
    return Structural(mean, leak, labels, Rows.of(f), channel.dark_level)
