"""What a sample of frames tells before pass 1: the template, the field, any ripple, and the dark level."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.kernels import add_image
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.cleaned_movie import as_registered, cleaned
from acimg.pipeline.planes.mended_movie import mended
from acimg.pipeline.planes.pooled_shifts import DimFrames, PooledShifts, pool_shifts
from acimg.stages.misfit.pixels import floor_of, stuck_pixels
from acimg.stages.outputs import Mending, Registration
from acimg.stages.registration.aligner import Calibration, calibrate, calibrate_dim, held_still
from acimg.stages.registration.aperture import find_field
from acimg.stages.registration.extreme_pixels import mark_extreme_pixels, unusable_scale
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.photons import fit_detector
from acimg.stages.registration.ripple import find_ripple
from acimg.stages.registration.scan import fill_missing, line_offset_drift
from acimg.stages.traces.dark_level import estimate_dark_level

_SAMPLE_PAIRS = (24, 96)  # fewest and most pairs of consecutive frames for the template
_SAMPLE_BYTES = 256 * 2**20
_PRECISE = 0.2  # px; shifts of single frames with a smaller error gain too little from pooling
_HOPELESS = 1.5  # px; shifts with a larger error add about as much motion as they remove
_NOISE_PIXELS = 8_000_000  # enough for the dark level


@dataclass(frozen=True)
class Learnt:
    movie: Movie  # cleaned, if it needs that
    guide: Movie  # likewise; the shifts are those of this channel
    calibration: Calibration
    ripple: Array  # as in Registration, like the next two
    aperture: Array | None
    dark_level: float
    unmoved: Array  # the mean of the sample
    mending: Mending
    floor: tuple[float, float]  # the lowest pixel value, and the share of the values at it
    line_drift: float
    pooled: PooledShifts | None  # if single frames are too dim to be registered


def learn(
    movie: Movie,
    guide: Movie,
    listed: Array,
    mask: Array | None,
    settings: Settings,
    runner: Runner,
    *,
    mending: Mending | None = None,
    breaks: Array | tuple[()] = (),
) -> Learnt:
    """Return what a sample of frames tells. Stuck pixels are sought unless the ``mending`` is known.

    Dim frames are all read, to pool their shifts. No pooling reaches back from the frames in ``breaks``.
    """
    numbers, sample = _sample(guide, listed, sample_pairs(guide, settings.memory))
    mending = mending or Mending(stuck=stuck_pixels(sample))
    if (repaired := mended(guide, mending)) is not guide:
        movie, guide = repaired if movie is guide else mended(movie, mending), repaired
        sample = guide[numbers].read_marked()[0]
    tasks: list[Any] = [partial(find_ripple, sample), partial(_aperture, sample, mask)]
    # numba takes a moment to load its first kernel, which it can do while the ripple is sought.
    tasks.append(partial(add_image, *np.zeros((2, 1, 1), np.float32)))
    ripple, aperture, _ = runner.quietly(tasks)
    if aperture is not None:
        ripple = find_ripple(cleaned(guide, ripple[:0], aperture)[numbers].read()[0])
    if guide is not movie:
        ripple = np.r_[ripple, find_ripple(cleaned(movie, ripple, aperture)[numbers[::4]].read()[0])]
    if not settings.flag_stripes:  # evenly spaced dendrites that fire or move look like a wave
        ripple = ripple[:0]
    if len(ripple) or aperture is not None:
        alone, guide = guide is movie, cleaned(guide, ripple, aperture)
        movie = guide if alone else cleaned(movie, ripple, aperture)
        sample = guide[numbers].read()[0]
    calibration = calibrate(
        sample,
        max_shift=settings.max_shift,
        nonrigid=settings.nonrigid,
        line_offset=settings.line_offset if settings.register else settings.line_offset or 0.0,
        aperture=aperture,
        run=runner.quietly,
    )
    pooled = None
    if calibration.error > _PRECISE:
        source = _Guide(guide, listed, np.isin(np.arange(len(guide)), breaks), aperture, numbers, sample)
        calibration, pooled = _with_pooling(calibration, source, settings, runner)
    if guide is not movie:
        sample = movie[numbers].read_marked()[0]
        fill_missing(sample)
    tasks = [
        partial(_dark_level, sample, numbers, calibration.good, calibration.aligner.live, aperture),
        partial(sample.mean, 0, np.float32),
        partial(_line_drift, sample, calibration),
    ]
    dark_level, unmoved, line_drift = runner.quietly(tasks)
    return Learnt(
        movie,
        guide,
        calibration,
        ripple,
        aperture,
        np.nan if dark_level is None else dark_level,
        unmoved,
        mending,
        floor_of(sample),
        line_drift,
        pooled,
    )


@dataclass(frozen=True)
class _Guide:
    """The channel in which the motion is measured."""

    movie: Movie
    listed: Array  # as in DimFrames, like the next
    breaks: Array
    aperture: Array | None
    numbers: Array  # of the frames in the sample
    sample: Array


def _with_pooling(
    single: Calibration, guide: _Guide, settings: Settings, runner: Runner
) -> tuple[Calibration, PooledShifts | None]:
    """Return the better of two ways to register dim frames: by pooled shifts, or each ``single`` one alone.

    If neither can follow the tissue, the frames stay where they are.
    """
    live, offset = single.aligner.live, settings.line_offset or 0.0
    if detector := fit_detector(guide.sample, live, guide.aperture, single.aligner.template.line_offset):
        every = np.arange(len(guide.movie))
        frames = DimFrames(guide.movie, every, guide.listed, guide.breaks, detector, live, offset)
        if pooled := pool_shifts(frames, settings, runner):
            shifts = pooled.path.shifts[guide.numbers]
            dim = calibrate_dim(
                guide.sample,
                shifts,
                pooled.template,
                live,
                nonrigid=settings.nonrigid,
                aperture=guide.aperture,
            )
            # Pooling gains nothing for a distortion that is to be corrected and that single frames show.
            distorted = settings.nonrigid and dim.distortion > 2 * single.error
            if pooled.error(guide.numbers[dim.good]) < min(single.error, _HOPELESS) and not distorted:
                return dim, pooled
    if single.error < _HOPELESS or single.aligner.featureless:
        return single, None
    still = held_still(
        guide.sample, live, max_shift=settings.max_shift, line_offset=offset, run=runner.quietly
    )
    return still, None


def _line_drift(sample: Array, calibration: Calibration) -> float:
    if calibration.shifts is None:
        return 0.0
    return line_offset_drift(sample, calibration.shifts, calibration.good, calibration.aligner.live)


def _aperture(sample: Array, mask: Array | None) -> Array | None:
    found = find_field(sample)
    if mask is None or mask.all():
        return found if mask is None else None
    if found is not None and not (mask & found).any():
        raise AcimgError(
            "The mask keeps only pixels that get no light. What is to be used must differ from 0."
        )
    return mask if found is None else mask & found


def unmoved_mean(movie: Movie) -> Array:
    """A rough mean image, to stand in for pixels that are out of view."""
    sample = _sample(movie, np.zeros(len(movie), bool), sample_pairs(movie, None))[1]
    fill_missing(sample)
    return np.asarray(sample.mean(axis=0, dtype=np.float32))


def sample_pairs(movie: Movie, memory: float | None) -> int:
    room = min(_SAMPLE_BYTES, (memory or np.inf) * 1e9 / 4)
    return int(np.clip(room // (2 * movie.frame_bytes), *_SAMPLE_PAIRS))


def _sample(movie: Movie, listed: Array, pairs: int) -> tuple[Array, Array]:
    """The numbers and pixels of pairs of consecutive frames, spread over the recording.

    The spacing is uneven, so that it cannot lock on to a periodic stimulus.
    """
    allowed = np.flatnonzero(~listed)
    if len(allowed) > 2 * pairs:
        places = np.arange(pairs) + np.arange(pairs) * 0.618034 % 1
        firsts = (places * (len(allowed) - 1) / pairs).astype(int)
        allowed = allowed[np.unique(np.r_[firsts, firsts + 1])]
    frames, damaged = movie[allowed].read()
    if (~damaged).sum() < 2:
        raise AcimgError(
            "Fewer than 2 frames are readable and not listed as bad. Check the file and --bad-frames."
        )
    if largest := unusable_scale(frames):
        raise AcimgError(
            f"The pixel values reach {largest:.1g}, which is no measure of light that acimg can compute "
            "with. If the file is sound, scale it to values near 1, and mark missing pixels by NaN."
        )
    mark_extreme_pixels(frames)
    return (allowed[~damaged], frames[~damaged]) if damaged.any() else (allowed, frames)


def dark_level_of(movie: Movie, registration: Registration) -> float | None:
    """Return the dark level of another channel as estimated from its noise, or None if that does not tell."""
    movie = as_registered(movie, registration)
    numbers, sample = _sample(movie, registration.flags != FrameFlag.GOOD, sample_pairs(movie, None))
    fill_missing(sample)
    return _dark_level(sample, numbers, np.ones(len(numbers), bool), registration.live, registration.aperture)


def _dark_level(sample: Array, numbers: Array, good: Array, live: Array, field: Array | None) -> float | None:
    firsts = np.flatnonzero((np.diff(numbers) == 1) & good[1:] & good[:-1])
    step = max(len(firsts) * (live[1] - live[0]) * (live[3] - live[2]) // _NOISE_PIXELS, 1)
    chosen = firsts[:: min(step, max(len(firsts) // 12, 1))]
    return estimate_dark_level([(sample[i], sample[i + 1]) for i in chosen], live, field)
