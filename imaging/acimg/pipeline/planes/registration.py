"""The registration stage of one plane."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.file_joins import tissue_changes
from acimg.pipeline.planes.passes import Search, Track, register_and_bin
from acimg.pipeline.planes.sample import Learnt
from acimg.stages.gaps import bridge
from acimg.stages.misfit.bands import relative_light
from acimg.stages.misfit.pixels import ceiling_of, clipped_share
from acimg.stages.misfit.places import place_misfit
from acimg.stages.outputs import Misfit, Registration
from acimg.stages.registration.aperture import share_in_field
from acimg.stages.registration.axial_drift import likeness_over_time, period_structure
from acimg.stages.registration.brightness_steps import Steps, brightness_steps, sudden_steps
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Motion
from acimg.stages.traces.dark_level import darkness

_VISIBLE = 0.5  # share of frames in which a pixel must be in view to be searched
_IN_FIELD = 0.9  # and within the field, beyond which nothing tells what it would show
_LASTING = 20  # time bins for which a step in brightness must last
_CLIPPED_PIXELS = 40_000_000  # that are read to see where the light is clipped


@dataclass(frozen=True)
class Timing:
    joins: Array  # the frames with which files start
    gaps: Array  # the frames that follow a gap in the timestamps
    quick: bool  # whether frames follow so closely that activity cannot reach a plateau within two

    @property
    def breaks(self) -> Array:
        """The frames before which the tissue may have jumped. A file for each frame says nothing of that."""
        return np.union1d(self.gaps, np.setdiff1d(self.joins, np.r_[1, self.joins + 1]))


def register(
    learnt: Learnt, listed: Array, timing: Timing, settings: Settings, empty: BinnedMovie, runner: Runner
) -> tuple[Registration, BinnedMovie]:
    """Register a plane, and return the stage's record and the binned movie."""
    movie, guide, pooled = learnt.movie, learnt.guide, learnt.pooled
    aligner, aperture = replace(learnt.calibration.aligner, moving=settings.register), learnt.aperture
    if not settings.flag_stripes:  # no band or edge is then stronger than usual
        aligner = replace(aligner, usual=replace(aligner.usual, band=np.array(np.inf), edge=np.array(np.inf)))
    search, fill, unmoved = (
        Search(aligner, listed, settings.flag_frames, pooled.path.shifts if pooled else None),
        aligner.template.image,
        learnt.unmoved,
    )
    passed = register_and_bin(guide, search, fill, empty, runner, "Registering")
    of_guide = passed.track
    if guide is not movie:
        fill = unmoved
        passed = register_and_bin(movie, passed.track, fill, empty, runner, "Binning")
    track, binned, coverage = passed.track, passed.binned, passed.coverage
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
    structure = period_structure(halves, (coverage > 0.9) & visible, runner.quietly)
    shifts, ceiling = field.mean(axis=(1, 2)), ceiling_of(passed.light.highest[good])
    steps = _steps(binned, track.match, dark, timing)
    same = np.r_[False, (np.diff(passed.light.means, axis=0) == 0).all(axis=1)] & (not aligner.featureless)
    misfit = Misfit(
        repeated=np.flatnonzero(same & good),
        gain_steps=np.setdiff1d(steps.of_gain, timing.joins),
        offset_steps=steps.of_offset,
        line_drift=learnt.line_drift,
        light=relative_light(passed.light.means, mean, shifts[:, 0], aligner.live, dark),
        places=place_misfit(halves, structure, dark),
        period_starts=binned.period_starts,
        floor=learnt.floor[0],
        at_floor=learnt.floor[1],
        ceiling=ceiling,
        clipped=_clipped(movie, np.flatnonzero(good & (passed.light.highest == ceiling)), shifts, ceiling),
    )
    stage = Registration(
        steps=steps.of_gain,
        mending=learnt.mending,
        misfit=misfit,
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
        likeness=likeness_over_time(structure),
        dark_level=learnt.dark_level,
        incomplete_frames=int((track.motion.windows != aligner.live).any(axis=1).sum()),
        extreme_frames=max(of_guide.extreme_frames, track.extreme_frames),
        holed_frames=max(of_guide.holed_frames, track.holed_frames),
    )
    if pooled and settings.register:
        stage = replace(stage, pooled_frames=pooled.frames_pooled(good), shift_error=pooled.error(good))
    changes = tissue_changes(guide, track, stage, timing.joins, settings.max_shift)
    return replace(stage, tissue_changes=changes), binned


def _steps(binned: BinnedMovie, match: Array, dark: float, timing: Timing) -> Steps:
    """Return the steps in brightness. One at a join between files counts as a step of gain."""
    at_joins = brightness_steps(levels := binned.levels - dark, timing.joins)
    if not timing.quick:
        return Steps(at_joins, at_joins[:0])

    def apart(frames: Array) -> Array:
        distances = np.abs(frames[:, None] - at_joins).min(axis=1, initial=len(levels))
        return np.asarray(frames[distances > binned.frames_per_bin])

    within = sudden_steps(levels, match, _LASTING * binned.frames_per_bin)
    return Steps(np.union1d(at_joins, apart(within.of_gain)), apart(within.of_offset))


def _clipped(movie: Movie, frames: Array, shifts: Array, ceiling: float) -> Array | None:
    """Return where the light is clipped, from some of the ``frames`` that reach the ceiling."""
    if not len(frames):
        return None
    most = max(_CLIPPED_PIXELS // (movie.pages.shape[0] * movie.pages.shape[1]), 1)
    frames = frames[:: -(-len(frames) // most)]
    parts = (
        clipped_share(pixels, shifts[frames[first:][: len(pixels)]], ceiling)
        for first, pixels, _ in movie[frames].batches()
    )
    return np.asarray(reduce(np.maximum, parts))


def some_frames(registration: Registration, frames: Array) -> Registration:
    """Return the registration of these ``frames`` alone. Its repairs still count the whole movie's frames."""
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
    return Track(motion, registration.flags, registration.match, registration.live)


def bin_again(
    movie: Movie, track: Track, fill: Array, empty: BinnedMovie, runner: Runner, step: str
) -> BinnedMovie:
    """Return the time bins of a movie that ``as_registered`` has prepared, from shifts that are known."""
    return register_and_bin(movie, track, fill, empty.started(len(movie), runner), runner, step).binned
