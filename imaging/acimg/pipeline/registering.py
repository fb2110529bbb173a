"""The registration stage of one plane."""

from pathlib import Path
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.errors import AcimgError
from acimg.pipeline.binned import BinnedMovie
from acimg.pipeline.passes import Search, Track, register_and_bin
from acimg.pipeline.runner import Runner
from acimg.reading.recording import Movie
from acimg.registration.aligner import calibrate
from acimg.registration.drift import likeness_over_time
from acimg.registration.quality import FrameFlag
from acimg.registration.resample import Motion
from acimg.settings import Settings
from acimg.traces.baseline import bridge
from acimg.traces.dark import estimate_dark_level

_SAMPLE_PAIRS = (24, 96)  # fewest and most pairs of consecutive frames for the template
_SAMPLE_BYTES = 256 * 2**20
_VISIBLE = 0.5  # share of frames in which a pixel must be in view to be searched


def register(
    movie: Movie, listed: Array, settings: Settings, scratch: Path, bin_frames: int, runner: Runner
) -> tuple[dict[str, Any], BinnedMovie]:
    """The stage's stored arrays, and the binned movie that is made on the way."""
    runner.note("Building the template")
    numbers, sample = _sample(movie, listed)
    calibration = calibrate(
        sample, max_shift=settings.max_shift, nonrigid=settings.nonrigid, line_offset=settings.line_offset
    )
    aligner = calibration.aligner
    dark_level = _dark_level(sample, numbers, calibration.good, aligner.live)
    unmoved = sample.mean(axis=0, dtype=np.float32)
    del sample
    runner.note("Building the template", 1)

    empty = BinnedMovie(scratch, movie.pages.shape, bin_frames)
    track, binned, coverage = register_and_bin(
        movie, Search(aligner, listed), aligner.template.image, empty, runner, "Registering"
    )
    good = track.flags == FrameFlag.GOOD
    if good.sum() < 2:
        raise AcimgError(
            "Fewer than 2 frames are usable: the others are blank, damaged or listed as bad. Check the file."
        )
    mean, highest, halves = binned.summarise()
    mean, highest = (np.where(coverage > 0, image, unmoved) for image in (mean, highest))  # blanking margins
    field = bridge(track.motion.field.reshape(len(movie), -1).T, good).T.reshape(track.motion.field.shape)
    stage = {
        "field": field,
        "windows": track.motion.windows.astype(np.int32),
        "line_offset": track.motion.line_offset,
        "flags": track.flags,
        "match": track.match.astype(np.float32),
        "template": aligner.template.image,
        "mean_image": mean,
        "max_image": highest,
        "visible": coverage >= _VISIBLE,
        "featureless": aligner.featureless,
        "distortion": calibration.distortion,
        "likeness": likeness_over_time(halves, coverage > 0.9),
        "dark_level": np.nan if dark_level is None else dark_level,
        "incomplete_frames": int((track.motion.windows != aligner.live).any(axis=1).sum()),
    }
    return stage, binned


def track_of(registration: dict[str, Any]) -> Track:
    motion = Motion(
        registration["field"], registration["windows"].astype(np.int64), float(registration["line_offset"])
    )
    return Track(motion, registration["flags"], registration["match"])


def bin_again(
    movie: Movie, registration: dict[str, Any], scratch: Path, bin_frames: int, runner: Runner
) -> BinnedMovie:
    """The binned movie from shifts that are already known."""
    empty = BinnedMovie(scratch, movie.pages.shape, bin_frames)
    return register_and_bin(
        movie, track_of(registration), registration["template"], empty, runner, "Binning"
    )[1]


def _sample(movie: Movie, listed: Array) -> tuple[Array, Array]:
    """The numbers and pixels of pairs of consecutive frames, spread over the recording.

    The spacing is uneven, so that it cannot lock on to a periodic stimulus.
    """
    allowed = np.flatnonzero(~listed)
    pairs = int(np.clip(_SAMPLE_BYTES // (2 * movie.frame_bytes), *_SAMPLE_PAIRS))
    if len(allowed) > 2 * pairs:
        firsts = ((np.arange(pairs) + np.arange(pairs) * 0.618034 % 1) * (len(allowed) - 1) / pairs).astype(
            int
        )
        allowed = allowed[np.unique(np.r_[firsts, firsts + 1])]
    frames, damaged = movie[allowed].read()
    if (~damaged).sum() < 2:
        raise AcimgError(
            "Fewer than 2 frames are readable and not listed as bad. Check the file and --bad-frames."
        )
    return (allowed[~damaged], frames[~damaged]) if damaged.any() else (allowed, frames)


def _dark_level(sample: Array, numbers: Array, good: Array, live: Array) -> float | None:
    firsts = np.flatnonzero((np.diff(numbers) == 1) & good[1:] & good[:-1])
    inner = sample[:, live[0] : live[1], live[2] : live[3]]
    return estimate_dark_level([(inner[i], inner[i + 1]) for i in firsts[:: max(len(firsts) // 48, 1)]])
