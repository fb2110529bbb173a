"""The registration stage of one plane."""

from dataclasses import replace

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.passes import Search, Track, register_and_bin
from acimg.pipeline.planes.sample import Learnt
from acimg.stages.gaps import bridge
from acimg.stages.outputs import Registration
from acimg.stages.registration.aperture import share_in_field
from acimg.stages.registration.axial_drift import likeness_over_time
from acimg.stages.registration.brightness_steps import brightness_steps
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Motion
from acimg.stages.traces.dark_level import darkness

_VISIBLE = 0.5  # share of frames in which a pixel must be in view to be searched
_IN_FIELD = 0.9  # and within the field, beyond which nothing tells what it would show


def register(
    learnt: Learnt, listed: Array, joins: Array, settings: Settings, empty: BinnedMovie, runner: Runner
) -> tuple[Registration, BinnedMovie]:
    """Register a plane, and return the stage's record and the binned movie.

    ``joins`` are the frames with which files start.
    """
    movie, guide = learnt.movie, learnt.guide
    aligner, aperture = replace(learnt.calibration.aligner, moving=settings.register), learnt.aperture
    search, fill, unmoved = (
        Search(aligner, listed, settings.flag_frames),
        aligner.template.image,
        learnt.unmoved,
    )
    track, binned, coverage = register_and_bin(guide, search, fill, empty, runner, "Registering")
    extreme_in_guide = track.extreme_frames
    if guide is not movie:
        fill = unmoved
        track, binned, coverage = register_and_bin(movie, track, fill, empty, runner, "Binning")
    good = track.flags == FrameFlag.GOOD
    if good.sum() < 2:
        raise AcimgError(
            "Fewer than 2 frames are usable: the others are blank, damaged or listed as bad. Check the file."
        )
    mean, (highest, halves) = binned.mean, binned.summarise(runner)
    mean, highest = (np.where(coverage > 0, image, unmoved) for image in (mean, highest))  # blanking margins
    field = bridge(track.motion.field.reshape(len(movie), -1).T, good).T.reshape(track.motion.field.shape)
    shown = (
        np.ones(mean.shape) if aperture is None else share_in_field(aperture, field[good].mean(axis=(1, 2)))
    )
    if not (visible := (coverage >= _VISIBLE) & (shown >= _IN_FIELD)).any() and aperture is not None:
        raise AcimgError(
            "The tissue moves so far that no part of it stays within the field. Give a wider --mask."
        )
    dark = darkness(mean, (coverage > 0) & (shown > 0.5), learnt.dark_level)
    mean, highest = (np.where(shown > 0.5, image, np.float32(dark)) for image in (mean, highest))
    stage = Registration(
        steps=brightness_steps(binned.levels - dark, joins),
        ripple=learnt.ripple,
        unmoved_mean=binned.unmoved,
        aperture=aperture,
        uncorrected=np.nan if settings.register else learnt.calibration.motion,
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
        distortion=learnt.calibration.distortion,
        likeness=likeness_over_time(halves, (coverage > 0.9) & visible, runner.quietly),
        dark_level=learnt.dark_level,
        incomplete_frames=int((track.motion.windows != aligner.live).any(axis=1).sum()),
        extreme_frames=max(extreme_in_guide, track.extreme_frames),
    )
    return stage, binned


def some_frames(registration: Registration, frames: Array) -> Registration:
    """Return the registration of a movie that has only these ``frames``."""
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
    return register_and_bin(
        movie, track_of(registration), fill, empty.started(len(movie), runner), runner, step
    )[1]
