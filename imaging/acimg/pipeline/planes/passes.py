"""The two passes over the raw frames. Each task gets a range of frames, and reads them itself."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acimg.base.kernels import add_image
from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.simd import aligned
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.stages.misfit.bands import FrameLight, frame_light
from acimg.stages.registration.aligner import Aligner
from acimg.stages.registration.extreme_pixels import has_extreme_pixels
from acimg.stages.registration.frame_flags import FrameFlag, sample_lines, sampled_lines
from acimg.stages.registration.resample import Motion, Resampler, add_beyond, count_windows
from acimg.stages.registration.scan import fill_holes, fill_missing, frames_with_holes
from acimg.stages.traces.extraction import Extractor

_CHUNK_BYTES = 128 * 2**20
_FEWEST_CHUNKS = 8
_UNMOVED = 500  # frames at least, for the mean before registration

_Chunk = tuple["Track", Array, Array, Array, FrameLight, Array, Array]


@dataclass(frozen=True)
class Track:
    """What registration found for a run of frames."""

    motion: Motion
    flags: Array
    match: Array
    live: Array  # the window without blanking margins
    extreme_frames: int = 0  # how many had extreme pixels when they were binned
    holed_frames: int = 0  # and how many had NaN within their borders

    def __getitem__(self, frames: slice) -> "Track":
        return Track(self.motion[frames], self.flags[frames], self.match[frames], self.live)

    @staticmethod
    def joined(parts: list["Track"]) -> "Track":
        motions = [part.motion for part in parts]
        field = np.concatenate([motion.field for motion in motions])
        windows = np.concatenate([motion.windows for motion in motions])
        flags, match = np.concatenate([p.flags for p in parts]), np.concatenate([p.match for p in parts])
        counts = sum(part.extreme_frames for part in parts), sum(part.holed_frames for part in parts)
        return Track(Motion(field, windows, motions[0].line_offset), flags, match, parts[0].live, *counts)


@dataclass(frozen=True)
class Search:
    """How to find a track that is not known yet."""

    aligner: Aligner
    listed: Array  # frames that the user leaves out
    flagging: bool = True
    shifts: Array | None = None  # the rigid ones, if they were pooled over frames beforehand

    def __getitem__(self, frames: slice) -> "Search":
        shifts = None if self.shifts is None else self.shifts[frames]
        return replace(self, listed=self.listed[frames], shifts=shifts)

    def track(self, frames: Array, damaged: Array) -> Track:
        motion, flags, match = self.aligner.align(frames, self.shifts)
        flags *= self.flagging
        flags[self.listed] = FrameFlag.LISTED
        flags[damaged] = FrameFlag.DAMAGED
        return Track(motion, flags, match, self.aligner.live)


def chunks(movie: Movie, runner: Runner, multiple: int = 1) -> list[slice]:
    """Return the runs of frames that make one task each, and are read a few frames at a time.

    A cluster gets longer ones, since each task costs it more.
    """
    most = min(_CHUNK_BYTES * (4 if runner.cluster else 1), (runner.memory or np.inf) * 1e9 / 8)
    size = int(min(most // movie.frame_bytes, len(movie) // _FEWEST_CHUNKS))
    size = max(size // multiple, 1) * multiple
    return [slice(start, min(start + size, len(movie))) for start in range(0, len(movie), size)]


def _working_bytes(movie: Movie) -> int:
    return 2 * movie.batch_frames * movie.frame_bytes + 24 * movie.pages.shape[0] * movie.pages.shape[1]


@dataclass(frozen=True)
class FirstPass:
    track: Track
    binned: BinnedMovie  # filled
    coverage: Array  # the share of the frames in which each pixel is in view
    light: FrameLight


def register_and_bin(
    movie: Movie, guide: Search | Track, fill: Array, binned: BinnedMovie, runner: Runner, step: str
) -> FirstPass:
    """Register the frames, or follow a known track, and average them into time bins.

    ``binned`` has been started. ``fill`` is an image that stands in for the pixels that are out of view.
    """
    spans, binned = chunks(movie, runner, binned.frames_per_bin), replace(binned, reference=fill)
    sampled = np.arange(len(movie)) % max(len(movie) // _UNMOVED, 1) == 0
    tasks = [
        partial(_bin_chunk, movie[s], guide[s], fill, binned, s.start // binned.frames_per_bin, sampled[s])
        for s in spans
    ]
    shared = [movie.pages, fill, *([guide.aligner] if isinstance(guide, Search) else [])]
    parts, (moved, unmoved) = {}, np.zeros((2, *fill.shape))
    adding = threading.Lock()

    def keep(number: int, part: _Chunk) -> None:
        parts[number] = part[:-2]
        with adding:
            np.add(moved, part[-2], out=moved)
            np.add(unmoved, part[-1], out=unmoved)

    runner.needing(_working_bytes(movie)).collect(
        step, tasks, keep, [s.stop - s.start for s in spans], shared
    )
    tracks, counts, windows, levels, light = zip(*(parts[n] for n in range(len(spans))), strict=True)
    track = Track.joined(list(tracks))
    unmoved /= max((sampled & (track.flags == FrameFlag.GOOD)).sum(), 1)
    covered = np.concatenate(windows)
    coverage = count_windows(covered, fill.shape) / max(len(covered), 1)
    binned = replace(
        binned,
        counts=np.concatenate(counts),
        levels=np.concatenate(levels),
        mean=(moved / max(len(covered), 1)).astype(np.float32),
        unmoved=unmoved.astype(np.float32),
    )
    return FirstPass(track, binned, coverage, concatenate(light))


def _bin_chunk(
    movie: Movie, guide: Search | Track, fill: Array, binned: BinnedMovie, first_bin: int, sampled: Array
) -> _Chunk:
    size, level = binned.frames_per_bin, float(fill[sampled_lines(len(fill))].mean())
    total, counts = aligned(binned.shape), np.zeros(-(-len(movie) // size), int)
    tracks, windows, levels, light, resampler = [], [], [], [], None
    means, moved, unmoved = (
        np.full(len(movie), np.nan),
        np.zeros(fill.shape),
        np.zeros(fill.shape, np.float32),
    )
    # This pass goes through each batch several times, so a smaller one that stays in the cache is faster.
    for start, frames, damaged in movie.batches(movie.batch_frames // 2 if movie.pages.run == 1 else None):
        extreme_frames, holed_frames = int(has_extreme_pixels(frames).sum()), frames_with_holes(frames)
        part = guide[start : start + len(frames)]
        track = part.track(frames, damaged) if isinstance(part, Search) else part
        if isinstance(part, Track):
            fill_missing(frames)
            track = replace(track, flags=np.where(damaged, np.uint8(FrameFlag.DAMAGED), track.flags))
        tracks.append(replace(track, extreme_frames=extreme_frames, holed_frames=holed_frames))
        light.append(frame_light(frames, track.live))
        resampler = resampler or Resampler(binned.shape, track.motion.grid)
        brighter = sample_lines(frames)[0] - level
        good = np.flatnonzero(track.flags == FrameFlag.GOOD)
        means[start + good] = brighter[good] + level
        for number in good[sampled[start + good]]:
            add_image(frames[number], unmoved)
        for index in range(start // size, (start + len(frames) - 1) // size + 1):
            chosen = good[(start + good) // size == index]
            windows.append(resampler.add(frames, track.motion, chosen, total))
            levels.append(brighter[chosen])
            counts[index] += len(chosen)
            if min((index + 1) * size, len(movie)) <= start + len(frames):
                add_beyond(np.concatenate(windows[-len(levels) :]), fill, np.concatenate(levels), total)
                binned.write(first_bin + index, total, max(int(counts[index]), 1))
                add_image(total, moved)
                total[:], levels = 0, []
    return Track.joined(tracks), counts, np.concatenate(windows), means, concatenate(light), moved, unmoved


def extract(
    movie: Movie, track: Track, extractor: Extractor, runner: Runner, keep: Callable[[slice, Array], None]
) -> None:
    """Pass 2. ``keep`` gets each chunk (2, ROIs, frames): fluorescence and neuropil, NaN in flagged frames.

    It starts at the end, since the system may still hold the frames that pass 1 read last.
    """
    spans = chunks(movie, runner)[::-1]
    tasks = [partial(_extract_chunk, movie[s], track[s], extractor) for s in spans]
    sizes, shared = [s.stop - s.start for s in spans], [movie.pages, extractor]
    runner.needing(_working_bytes(movie)).collect(
        "Extracting traces", tasks, lambda number, part: keep(spans[number], part), sizes, shared
    )


def _extract_chunk(movie: Movie, track: Track, extractor: Extractor) -> Array:
    resampler, parts = Resampler(movie.pages.shape, track.motion.grid), []
    for start, frames, _ in movie.batches():
        plan, covered = resampler.plan(track.motion[start : start + len(frames)])
        parts.append(extractor.extract(frames, plan, covered, fill_holes(frames)[1]))
    raw = np.concatenate(parts, axis=2)
    raw[..., track.flags != FrameFlag.GOOD] = np.nan
    return raw
