"""Look at the tissue on both sides of the joins of files, if the registration hints at a change."""

from itertools import pairwise

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.passes import Track
from acimg.stages.outputs import Registration, TissueChange
from acimg.stages.registration.across_files import tissue_change
from acimg.stages.registration.aligner import calibrate
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.resample import Resampler, count_windows
from acimg.stages.registration.scan import fill_missing

_FEWEST_FRAMES, _MOST_FRAMES = 12, 160  # that are averaged on either side of a join
_MOST_BYTES = 64 * 2**20  # of those frames
_NEAR = 600  # frames from the join, among which they are chosen
_MOST_JOINS = 4  # that are looked at for each kind of step
_STEP_IN_MATCH, _STEADY, _CHANGED_PLACE = 0.3, 0.9, 0.2  # from these on, a change is suspected
_MATCHED = 0.75  # of the usual match; in dim frames, other tissue reaches half by chance
_LIT = FrameFlag.GOOD, FrameFlag.STRIPED, FrameFlag.UNREGISTRABLE  # other tissue may get any of these


def tissue_changes(
    movie: Movie, track: Track, registration: Registration, joins: Array, max_shift: float
) -> list[TissueChange]:
    """Return the joins at which the files show other tissue, or tissue of another shape.

    No frame is read if all files fit the template alike.
    """
    lit = np.isin(track.flags, _LIT)
    files = [start + np.flatnonzero(lit[start:stop]) for start, stop in pairwise([0, *joins, len(movie)])]
    files = [frames for frames in files if len(frames) >= _FEWEST_FRAMES]
    if len(files) < 2:
        return []
    sides = [(before[-_NEAR:], after[:_NEAR]) for before, after in pairwise(files)]
    in_match, in_place = (
        np.array([np.abs(np.median(values[a], 0) - np.median(values[b], 0)).max() for a, b in sides])
        for values in (track.match, track.motion.field.mean(axis=(1, 2)))
    )
    if in_match.max() < _STEP_IN_MATCH and _is_steady(registration):
        return []
    changes = []
    for join in np.union1d(*(np.argsort(-steps)[:_MOST_JOINS] for steps in (in_match, in_place))):
        usual = max(1, *(np.median(track.match[frames]) for frames in sides[join]))
        before, after = (_two_means(movie, track, frames, usual, max_shift) for frames in sides[join])
        start = int(joins[np.searchsorted(joins, sides[join][1][0], "right") - 1])
        changes.append(tissue_change(before, after, registration.visible, start))
    return [change for change in changes if change]


def _is_steady(registration: Registration) -> bool:
    moved = registration.misfit is not None and (registration.misfit.places > _CHANGED_PLACE).any()
    return not (moved or (registration.likeness < _STEADY).any())


def _two_means(movie: Movie, track: Track, frames: Array, usual: float, max_shift: float) -> Array:
    """Return the registered means of the earlier and the later half of some of these frames, as (2, y, x).

    Frames that match the recording's template far less than is ``usual`` get a template of their own.
    """
    most = int(np.clip(_MOST_BYTES // movie.frame_bytes, _FEWEST_FRAMES, _MOST_FRAMES))
    frames = frames[:: -(-len(frames) // most)]
    pixels, motion = movie[frames].read_marked()[0], track.motion[frames]
    if np.median(track.match[frames]) < _MATCHED * usual:
        alone = calibrate(pixels, max_shift=max_shift, nonrigid=False, line_offset=motion.line_offset)
        motion = alone.aligner.align(pixels)[0]
    fill_missing(pixels)
    shape, means = movie.pages.shape, []
    for half in np.array_split(np.arange(len(frames)), 2):
        total = np.zeros(shape, np.float32)
        counts = count_windows(Resampler(shape, motion.grid).add(pixels, motion, half, total), shape)
        means.append(np.where(counts > 0, total / np.maximum(counts, 1), total.sum() / max(counts.sum(), 1)))
    return np.array(means)
