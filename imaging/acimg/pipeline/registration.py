"""The registration stage of one plane."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.joined import file_starts
from acimg.formats.movies.recording import Movie
from acimg.pipeline.binned_movie import BinnedMovie
from acimg.pipeline.cleaned_movie import as_registered, cleaned
from acimg.pipeline.passes import Search, Track, register_and_bin
from acimg.stages.gaps import bridge
from acimg.stages.outputs import Registration
from acimg.stages.registration.aligner import calibrate
from acimg.stages.registration.aperture import find_field, share_in_field
from acimg.stages.registration.axial_drift import likeness_over_time
from acimg.stages.registration.brightness_steps import brightness_steps
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Motion
from acimg.stages.registration.ripple import find_ripple
from acimg.stages.registration.scan import fill_missing
from acimg.stages.traces.dark_level import darkness, estimate_dark_level

_SAMPLE_PAIRS = (24, 96)  # fewest and most pairs of consecutive frames for the template
_SAMPLE_BYTES = 256 * 2**20
_NOISE_PIXELS = 8_000_000  # enough for the dark level
_MAGNITUDES = 1e-14, 1e15  # beyond these, sums of squares leave the range of 32-bit floats
_VISIBLE = 0.5  # share of frames in which a pixel must be in view to be searched
_IN_FIELD = 0.9  # and within the field, beyond which nothing tells what it would show


def register(
    movie: Movie,
    guide: Movie,
    listed: Array,
    mask: Array | None,
    settings: Settings,
    empty: BinnedMovie,
    runner: Runner,
) -> tuple[Registration, BinnedMovie]:
    """The stage's record, and the binned ``movie``. The shifts are those of ``guide``."""
    runner.note("Building the template")
    numbers, sample = _sample(guide, listed, sample_pairs(guide, settings.memory))
    joins, aperture, ripple = file_starts(movie), _aperture(sample, mask), np.zeros((0, 2))
    ripple = find_ripple(sample if aperture is None else cleaned(guide, ripple, aperture)[numbers].read()[0])
    if guide is not movie:
        ripple = np.r_[ripple, find_ripple(cleaned(movie, ripple, aperture)[numbers[::4]].read()[0])]
    if len(ripple) or aperture is not None:
        alone, guide = guide is movie, cleaned(guide, ripple, aperture)
        movie = guide if alone else cleaned(movie, ripple, aperture)
        sample = guide[numbers].read()[0]
    calibration = calibrate(
        sample,
        max_shift=settings.max_shift,
        nonrigid=settings.nonrigid,
        line_offset=settings.line_offset if settings.register else settings.line_offset or 0.0,
        run=runner.quietly,
    )
    aligner = replace(calibration.aligner, moving=settings.register)
    if guide is not movie:
        sample = movie[numbers].read()[0]
        fill_missing(sample)
    tasks: list[Any] = [
        partial(_dark_level, sample, numbers, calibration.good, aligner.live, aperture),
        partial(sample.mean, 0, np.float32),
    ]
    dark_level, unmoved = runner.quietly(tasks)
    del sample, tasks
    runner.note("Building the template", 1)

    search, fill = Search(aligner, listed, settings.flag_frames), aligner.template.image
    track, binned, coverage = register_and_bin(guide, search, fill, empty, runner, "Registering")
    if guide is not movie:
        fill = unmoved
        track, binned, coverage = register_and_bin(movie, track, fill, empty, runner, "Binning")
    good = track.flags == FrameFlag.GOOD
    if good.sum() < 2:
        raise AcimgError(
            "Fewer than 2 frames are usable: the others are blank, damaged or listed as bad. Check the file."
        )
    mean, highest, halves = binned.summarise(runner)
    mean, highest = (np.where(coverage > 0, image, unmoved) for image in (mean, highest))  # blanking margins
    field = bridge(track.motion.field.reshape(len(movie), -1).T, good).T.reshape(track.motion.field.shape)
    dark_level = np.nan if dark_level is None else dark_level
    shown = (
        np.ones(mean.shape) if aperture is None else share_in_field(aperture, field[good].mean(axis=(1, 2)))
    )
    if not (visible := (coverage >= _VISIBLE) & (shown >= _IN_FIELD)).any() and aperture is not None:
        raise AcimgError(
            "The tissue moves so far that no part of it stays within the field. Give a wider --mask."
        )
    dark = darkness(mean, (coverage > 0) & (shown > 0.5), dark_level)
    mean, highest = (np.where(shown > 0.5, image, np.float32(dark)) for image in (mean, highest))
    stage = Registration(
        steps=brightness_steps(binned.levels - dark, joins),
        ripple=ripple,
        unmoved_mean=binned.unmoved,
        aperture=aperture,
        uncorrected=np.nan if settings.register else calibration.motion,
        field=field,
        windows=track.motion.windows.astype(np.int32),
        line_offset=track.motion.line_offset,
        flags=track.flags,
        match=track.match.astype(np.float32),
        fill=fill,
        live=aligner.live,
        mean_image=mean,
        max_image=highest,
        visible=visible,
        featureless=aligner.featureless,
        distortion=calibration.distortion,
        likeness=likeness_over_time(halves, (coverage > 0.9) & visible),
        dark_level=dark_level,
        incomplete_frames=int((track.motion.windows != aligner.live).any(axis=1).sum()),
    )
    return stage, binned


def _aperture(sample: Array, mask: Array | None) -> Array | None:
    found = find_field(sample)
    if mask is None or mask.all():
        return found if mask is None else None
    if found is not None and not (mask & found).any():
        raise AcimgError(
            "The mask keeps only pixels that get no light. What is to be used must differ from 0."
        )
    return mask if found is None else mask & found


def some_frames(registration: Registration, frames: Array) -> Registration:
    """As if the movie had only these."""
    steps = np.searchsorted(frames, registration.steps)
    return replace(
        registration,
        field=registration.field[frames],
        windows=registration.windows[frames],
        flags=registration.flags[frames],
        match=registration.match[frames],
        steps=np.unique(steps[(steps > 0) & (steps < len(frames))]),
    )


def track_of(registration: Registration) -> Track:
    motion = Motion(
        registration.field, registration.windows.astype(np.int64), float(registration.line_offset)
    )
    return Track(motion, registration.flags, registration.match)


def bin_again(
    movie: Movie, registration: Registration, fill: Array, empty: BinnedMovie, runner: Runner, step: str
) -> BinnedMovie:
    """The binned movie from shifts that are already known."""
    movie = as_registered(movie, registration)
    return register_and_bin(movie, track_of(registration), fill, empty, runner, step)[1]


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
    _check_magnitude(frames)
    return (allowed[~damaged], frames[~damaged]) if damaged.any() else (allowed, frames)


def _check_magnitude(frames: Array) -> None:
    if frames.dtype.kind == "f":
        largest = max(float(np.abs(frame).max(initial=0, where=np.isfinite(frame))) for frame in frames)
        if largest and not _MAGNITUDES[0] < largest < _MAGNITUDES[1]:
            raise AcimgError(
                f"The pixel values reach {largest:.1g}, which is no measure of light that acimg can compute "
                "with. If the file is sound, scale it to values near 1, and mark missing pixels by NaN."
            )


def dark_level_of(movie: Movie, registration: Registration) -> float | None:
    """Of another channel, as its noise tells it."""
    movie = as_registered(movie, registration)
    numbers, sample = _sample(movie, registration.flags != FrameFlag.GOOD, sample_pairs(movie, None))
    fill_missing(sample)
    return _dark_level(sample, numbers, np.ones(len(numbers), bool), registration.live, registration.aperture)


def _dark_level(sample: Array, numbers: Array, good: Array, live: Array, field: Array | None) -> float | None:
    firsts = np.flatnonzero((np.diff(numbers) == 1) & good[1:] & good[:-1])
    inner = sample[:, live[0] : live[1], live[2] : live[3]]
    step = max(len(firsts) * inner[0].size // _NOISE_PIXELS, 1)
    return estimate_dark_level(
        [(inner[i], inner[i + 1]) for i in firsts[:: min(step, max(len(firsts) // 12, 1))]],
        None if field is None else field[live[0] : live[1], live[2] : live[3]],
    )
