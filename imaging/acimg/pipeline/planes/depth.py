"""The depth of a plane's frames in a z-stack. It takes a pass of its own over the raw frames."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array, runs
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.formats.movies.z_stack import ZStack
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.passes import Track, chunks
from acimg.pipeline.planes.registration import track_of
from acimg.stages.depth.gauge import DepthGauge, frame_structure
from acimg.stages.depth.slices import binned, fit_stack, slice_structure, steadied
from acimg.stages.outputs import Depth, Registration, StackFit
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Resampler
from acimg.stages.registration.rigid import reduction
from acimg.stages.registration.scan import fill_missing

_MOMENTS, _AVERAGED = 8, 8  # how many means of how many frames place the stack, beside the mean image


def gauge_for(stack: ZStack, images: list[Array]) -> DepthGauge:
    """Return a gauge for frames that are registered like these (y, x) images. It reads the whole stack.

    The stack's channel that matches them best is used. A stack with another number of pixels may cover the
    same field or have the same pixel size, so both are tried.
    """
    references, shape = [frame_structure(image) for image in images], images[0].shape
    scales = {1.0, stack.channels[0].pages.shape[1] / shape[1]}
    options: list[tuple[Array, Array, StackFit]] = []
    for channel, movie in enumerate(stack.channels):
        for scale in sorted(scales):
            found = _structures(movie, stack.slice_of, scale * reduction(shape), references[0].shape)
            if len(found) > 2:
                slices, depths = steadied(np.array(list(found.values()))), stack.depths_um[list(found)]
                fit = fit_stack(slices, depths, references)
                options.append((slices, depths, replace(fit, channel=channel)))
    if not options:
        raise AcimgError("The images of the z-stack are blank or damaged. Check the file given to --z-stack.")
    slices, depths, fit = max(options, key=lambda option: option[2].strength)
    return DepthGauge.of(slices, depths, replace(fit, stated_step_um=stack.stated_step_um))


def _structures(movie: Movie, slice_of: Array, factor: float, shape: tuple[int, ...]) -> dict[int, Array]:
    """Return the fine structure of each slice that has a frame which is neither damaged nor blank."""
    found = {}
    for number, run in enumerate(runs(slice_of)):
        usable = []
        for _, frames, damaged in movie[run].batches():
            fill_missing(frames)
            usable += [binned(frame, factor) for frame in frames[~damaged] if frame.min() < frame.max()]
        if usable:
            found[number] = slice_structure(usable, shape)
    return found


def measure_depth(movie: Movie, registration: Registration, stack: ZStack, runner: Runner) -> Depth:
    """Return the depth of each of a plane's frames."""
    runner.note("Reading the z-stack")
    movie, track = as_registered(movie, registration), track_of(registration)
    gauge = gauge_for(stack, [registration.mean_image, *_moments(movie, track, registration.mean_image)])
    runner.note("Reading the z-stack", 1)
    if not gauge.fit.usable:
        return Depth(np.full(len(movie), np.nan, np.float32), gauge.fit)
    spans = chunks(movie, runner)
    tasks = [partial(_chunk_depths, movie[span], track[span], gauge) for span in spans]
    sizes = [span.stop - span.start for span in spans]
    return Depth(
        np.concatenate(runner.run("Measuring the depth", tasks, sizes, [movie.pages, gauge])), gauge.fit
    )


def _moments(movie: Movie, track: Track, fill: Array) -> list[Array]:
    """Return short means of registered frames from all over a recording, whose depth may have drifted."""
    good, means = np.flatnonzero(track.flags == FrameFlag.GOOD), []
    resampler = Resampler(movie.pages.shape, track.motion.grid)
    for part in filter(len, np.array_split(good, _MOMENTS)):
        chosen, images = part[:_AVERAGED], []
        fill_missing(frames := movie[chosen].read_marked()[0])
        for number, frame in zip(chosen, frames, strict=True):
            images.append(fill.astype(np.float32))
            resampler.move(frame, track.motion, number, images[-1])
        means.append(np.mean(images, axis=0))
    return means


def _chunk_depths(movie: Movie, track: Track, gauge: DepthGauge) -> Array:
    """A frame far from the template's depth may be registered badly or not at all, so it is sought anew."""
    resampler = Resampler(movie.pages.shape, track.motion.grid)
    depths, image = np.full(len(movie), np.nan, np.float32), np.zeros(movie.pages.shape, np.float32)
    for start, frames, _ in movie.batches():
        fill_missing(frames)
        for number, frame in enumerate(frames, start):
            if track.flags[number] == FrameFlag.GOOD:
                window = resampler.move(frame, track.motion, number, image)
                depths[number] = gauge.depth(image, window)
            if np.isnan(depths[number]) and track.flags[number] in (FrameFlag.GOOD, FrameFlag.UNREGISTRABLE):
                depths[number] = gauge.search(frame, track.motion.windows[number])
    return depths
