"""The shifts of frames that have too few photons to be registered one by one.

The recording is cut into runs of a fixed length, so that no result depends on the workers or on the chunks.
On some of the runs, the shifts and the template are estimated in turn. The shifts of all frames follow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.stages.registration.paths import TissuePath, probable_path
from acimg.stages.registration.photons import Detector, Likelihood, prepare_likelihood, shared_structure
from acimg.stages.registration.resample import Motion, Resampler, count_windows, mean_images
from acimg.stages.registration.rigid import Template, prepare_template
from acimg.stages.registration.scan import agreed_line_offset, common_windows, fill_missing
from acimg.stages.registration.subpixel import best_smoothing

_RUN, _OVERLAP = 256, 24  # frames whose shifts are found together, and those on either side that help
_TEMPLATE_RUNS = 12
_MOST_ROUNDS = 6
_SETTLED = 0.93  # of the error of a single frame; a round that leaves more has sharpened the template little
_SIGNIFICANT = 5.0  # standard errors by which two halves of the frames must share structure
_PATH_BYTES = 128 * 2**20  # the most that the search for one run's path needs
_PIXEL_BYTES = 24  # for the transforms of a batch


@dataclass(frozen=True)
class PooledShifts:
    path: TissuePath  # through all frames
    template: Template
    single_error: float  # px; that of a frame which is registered on its own

    def error(self, frames: Array) -> float:
        """Return the root mean square error in pixels that is expected of the shifts of these frames."""
        return float(np.sqrt(self.path.variance[frames].mean()))

    def frames_pooled(self, frames: Array) -> float:
        """Return how many frames of a still tissue would give a shift as precise as those of these frames."""
        return max((self.single_error / self.error(frames)) ** 2, 1.0)


@dataclass(frozen=True)
class DimFrames:
    """Some consecutive frames of the channel in which the motion is measured."""

    movie: Movie
    numbers: Array  # their places in the recording
    listed: Array  # marks those that the user leaves out
    breaks: Array  # marks those that start a file or follow a gap, where the tissue may have jumped
    detector: Detector
    live: Array
    line_offset: float = 0.0

    def __getitem__(self, frames: slice) -> "DimFrames":
        cut = {name: getattr(self, name)[frames] for name in ("movie", "numbers", "listed", "breaks")}
        return replace(self, **cut)

    def batches(self, *, for_template: bool = False) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the indices, the raw pixels and the windows of the usable frames in each batch."""
        for start, frames, damaged in self.movie.batches():
            windows = common_windows(fill_missing(frames), self.live)
            here = start + np.arange(len(frames))
            usable = ~(damaged | self.listed[here]) & (frames.max(axis=(1, 2)) > frames.min(axis=(1, 2)))
            if for_template:
                usable &= self.detector.stray_light.spares(frames)
            yield here[usable], frames[usable], windows[usable]


def pool_shifts(frames: DimFrames, settings: Settings, runner: Runner) -> PooledShifts | None:
    """Return the shifts of a whole movie and its template, or None if it shows nothing to register to."""
    count, (height, width) = len(frames.movie), frames.movie.pages.shape
    runner = runner.needing(_PATH_BYTES + _PIXEL_BYTES * frames.movie.batch_frames * height * width)
    runs = [slice(first, min(first + _RUN, count)) for first in range(0, count, _RUN)]
    some = [runs[n] for n in np.unique(np.linspace(0, len(runs) - 1, _TEMPLATE_RUNS).round().astype(int))]
    shifts, error = np.zeros((count, 2)), np.inf
    if shared_structure(halves := _means(frames, some, shifts, runner)[1:]) < _SIGNIFICANT:
        return None
    likelihood = prepare_likelihood(halves, frames.detector, settings.max_shift)
    for step in range(_MOST_ROUNDS):
        if likelihood is None or (step > 1 and likelihood.error > _SETTLED * error):
            break
        found = _path(frames, some, likelihood, runner, "Sharpening the template").shifts
        shifts[np.r_[*some]], error = found - np.median(found, axis=0), likelihood.error
        if step == 0 and settings.register and settings.line_offset is None:
            frames = replace(frames, line_offset=_line_offset(frames, some, shifts))
        halves = _means(frames, some, shifts, runner)[1:]
        likelihood = prepare_likelihood(halves, frames.detector, settings.max_shift)
    if likelihood is None:
        return None
    path = _path(frames, runs, likelihood, runner, "Pooling dim frames")
    shifts = path.shifts - np.median(path.shifts, axis=0)
    image, one, other = _means(frames, some, shifts, runner, raw=True)
    template = prepare_template(
        image,
        line_offset=frames.line_offset,
        max_shift=settings.max_shift,
        smoothing=best_smoothing(one, other),
    )
    return PooledShifts(replace(path, shifts=shifts), template, likelihood.error)


def _path(
    frames: DimFrames, runs: list[slice], likelihood: Likelihood, runner: Runner, step: str
) -> TissuePath:
    """Return the path through the frames of these runs."""
    tasks = []
    for run in runs:
        first = max(run.start - _OVERLAP, 0)
        kept = slice(run.start - first, run.stop - first)
        tasks.append(partial(_path_of_run, frames[first : run.stop + _OVERLAP], kept, likelihood))
    sizes = [run.stop - run.start for run in runs]
    return concatenate(runner.run(step, tasks, sizes, [frames.movie.pages, frames.detector, likelihood]))


def _path_of_run(frames: DimFrames, kept: slice, likelihood: Likelihood) -> TissuePath:
    fits, skew = (
        np.zeros((len(frames.movie), *(2 * likelihood.reach + 1)), np.float32),
        round(frames.line_offset),
    )
    for usable, pixels, windows in frames.batches():
        fits[usable] = likelihood.of(frames.detector.light(pixels), windows, frames.numbers[usable], skew)
    path = concatenate(list(map(probable_path, np.split(fits, np.flatnonzero(frames.breaks[1:]) + 1))))
    return TissuePath(path.shifts[kept] - [0, (frames.line_offset - skew) / 2], path.variance[kept])


def _means(
    frames: DimFrames, runs: list[slice], shifts: Array, runner: Runner, *, raw: bool = False
) -> Array:
    """Return the registered mean of these runs, that of their even frames and that of their odd ones."""
    tasks = [partial(_sums_of_run, frames[run], shifts[run], raw) for run in runs]
    return np.array(mean_images(*np.sum(runner.quietly(tasks), axis=0)))


def _sums_of_run(frames: DimFrames, shifts: Array, raw: bool) -> Array:
    """Return the sums of the even and of the odd frames, and how many of each cover a pixel: (2, 2, y, x)."""
    shape = frames.movie.pages.shape
    resampler, (sums, counts) = Resampler(shape, (1, 1)), np.zeros((2, 2, *shape), np.float32)
    for usable, pixels, windows in frames.batches(for_template=True):
        light = pixels if raw else frames.detector.light(pixels)
        motion = Motion(shifts[usable, None, None], windows, frames.line_offset)
        for half in (0, 1):
            chosen = np.flatnonzero(frames.numbers[usable] % 2 == half)
            counts[half] += count_windows(resampler.add(light, motion, chosen, sums[half]), shape)
    return np.array([sums, counts])


def _line_offset(frames: DimFrames, runs: list[slice], shifts: Array) -> float:
    moved = (
        pair
        for run in runs
        for usable, pixels, _ in frames[run].batches(for_template=True)
        for pair in zip(frames.detector.light(pixels), shifts[run][usable], strict=True)
    )
    return agreed_line_offset(moved, frames.live)
