"""One pass over widefield movies, for tones or for bars."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.progress import Progress
from acimg.reading.opening import Source, open_recording
from acimg.reading.pictures import stated_size
from acimg.reading.recording import Movie, facts_of, select
from acimg.surface.bars import Cycle, as_cycle, cycle_basis, lit_level
from acimg.surface.tones import ToneResponses

_FEWEST_CYCLES = 3
_FEWEST_FRAMES = 8  # per cycle


@dataclass(frozen=True)
class Film:
    name: Path | str
    files: tuple[Path, ...]
    movie: Movie
    times: Array
    pixel_size: float | None
    warnings: tuple[str, ...]

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def batches(self, frames: Array) -> Iterator[tuple[Array, Array]]:
        """Those that are whole and lit, with their numbers."""
        for first, pixels, damaged in self.movie[frames].batches():
            sound = ~damaged & np.isfinite(pixels).all(axis=(1, 2)) & (np.ptp(pixels, axis=(1, 2)) != 0)
            yield frames[first : first + len(pixels)][sound], pixels[sound].astype(np.float32)


def open_film(source: Source, fs: float | None) -> Film:
    recording = open_recording(source)
    name, stamps = recording.files[0] if recording.files else "The array", facts_of(recording).times
    if recording.planes * recording.channels > 1:
        raise AcimgError(
            f"{name} has several planes or channels. Save the one with the signal as a file of its own."
        )
    if recording.frames < 2:
        raise AcimgError(
            f"{name} is one image, and not a movie. Pass the movie, or the folder of its frames."
        )
    if not (rate := fs or recording.fs):
        raise SettingsError(f"{name} states no frame rate. Give it with --fs.")
    times = np.arange(recording.frames) / rate if fs or stamps is None else stamps[:, 0] - stamps[0, 0]
    return Film(
        name, recording.files, select(recording, 0, 0), times, stated_size(recording), recording.warnings
    )


def check_alike(films: list[Film]) -> None:
    for film in films:
        if (own := film.movie.pages.shape) != (first := films[0].movie.pages.shape):
            raise AcimgError(
                f"{film.name} has {own[0]} x {own[1]} frames, but {films[0].name} has {first[0]} x "
                f"{first[1]}. All movies must show one view."
            )


def tone_responses(
    trials: list[tuple[Film, float]], frequencies: Array, window: float, sigma: float, progress: Progress
) -> tuple[ToneResponses, Array, int]:
    """With the mean image, and the number of trials that lack half of either window."""
    values, codes = np.unique(frequencies, return_inverse=True)
    sums, counts = np.zeros((2, len(values), *trials[0][0].movie.pages.shape)), np.zeros(len(values), int)
    resting = np.zeros(sums.shape[2:])
    for number, ((film, onset), code) in enumerate(zip(trials, codes, strict=True)):
        progress("Averaging trials", number, len(trials))
        before, after = (_mean(film, start, window) for start in (onset - window, onset))
        if before is not None and after is not None:
            change, level = ndimage.gaussian_filter([after - before, before], (0, sigma, sigma))
            change /= lit_level(level)
            sums[:, code] += change, change**2
            counts[code] += 1
            resting += before
    progress("Averaging trials", len(trials), len(trials))
    if counts.min() < 2:
        raise AcimgError(
            f"{values[counts.argmin()]:g} Hz has {count(counts.min(), 'trial')} with frames in the "
            f"{window:g} s before and after its onset, and needs two. Check the onsets and --fs, or shorten "
            "--window."
        )
    n = counts[:, None, None]
    variance = np.maximum(sums[1] - sums[0] ** 2 / n, 0).sum(axis=0) / (counts - 1).sum()
    responses = ToneResponses(values, (sums[0] / n).astype(np.float32), np.sqrt(variance / n), counts)
    return responses, (resting / counts.sum()).astype(np.float32), len(trials) - counts.sum()


def _mean(film: Film, start: float, seconds: float) -> Array | None:
    frames = np.arange(*np.searchsorted(film.times, np.array([start, start + seconds]) - 1e-4 * film.period))
    total, number = np.zeros(film.movie.pages.shape), 0
    for _, pixels in film.batches(frames) if len(frames) else ():
        total, number = total + pixels.sum(axis=0, dtype=float), number + len(pixels)
    return total / number if number and number * film.period >= seconds / 2 else None


def bar_cycle(film: Film, period: float, start: float, sigma: float) -> tuple[Cycle, Array]:
    """From the movie's whole cycles. With its mean image."""
    cycles = int((film.times[-1] + 1.5 * film.period - start) / period)
    if cycles < _FEWEST_CYCLES or period < _FEWEST_FRAMES * film.period:
        raise AcimgError(
            f"{film.name} holds {count(max(cycles, 0), 'whole cycle')} of {period / film.period:.3g} "
            f"frames. It needs {_FEWEST_CYCLES} of {_FEWEST_FRAMES} frames. Check --fs, --period and "
            "--start."
        )
    phase = (film.times - start) / period
    basis, shape = cycle_basis(phase, cycles), film.movie.pages.shape
    gram, sums, first = np.zeros((len(basis),) * 2), np.zeros((len(basis), shape[0] * shape[1])), None
    for frames, pixels in film.batches(np.flatnonzero((phase >= 0) & (phase < cycles))):
        if len(frames):
            first = pixels[0] if first is None else first  # a change of 0.01% needs the digits
            gram += basis[:, frames] @ basis[:, frames].T
            sums += basis[:, frames].astype(np.float32) @ (pixels - first).reshape(len(frames), -1)
    if first is None or gram[0, 0] < 0.5 * cycles * period / film.period:
        raise AcimgError(f"Over half the frames of {film.name} are blank, damaged or missing. Copy it again.")
    terms = (np.linalg.pinv(gram) @ sums).reshape(-1, *shape).astype(np.float32)
    terms[0] += first
    return as_cycle(terms, sigma), terms[0]
