"""One pass over widefield movies, for tones or for bars."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acimg.analysis.widefield.bars import Cycle, as_cycle, cycle_basis, fit_basis
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.progress import Progress
from acimg.base.text import count
from acimg.checks.finding import Finding, unsettled
from acimg.formats.movies.recording import Movie, facts_of, select
from acimg.formats.movies.sources import MovieLike, open_recording
from acimg.formats.pictures import stated_size

_FEWEST_CYCLES = 3
_FEWEST_FRAMES = 8  # per cycle


@dataclass(frozen=True)
class Film:
    name: Path | str
    files: tuple[Path, ...]
    movie: Movie
    times: Array
    pixel_size: float | None
    findings: list[Finding]

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def batches(self, frames: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the numbers and pixels of these frames in batches, without damaged or blank frames."""
        for first, pixels, damaged in self.movie[frames].batches():
            sound = ~damaged & np.isfinite(pixels).all(axis=(1, 2)) & (np.ptp(pixels, axis=(1, 2)) != 0)
            yield frames[first : first + len(pixels)][sound], pixels[sound].astype(np.float32)


def open_film(source: MovieLike, fs: float | None) -> Film:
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
    findings = unsettled(facts_of(recording).findings, ["fs"] if fs else [])
    return Film(name, recording.files, select(recording, 0, 0), times, stated_size(recording), findings)


def check_alike(films: list[Film]) -> None:
    for film in films:
        if (shape := film.movie.pages.shape) != (first := films[0].movie.pages.shape):
            raise AcimgError(
                f"{film.name} has {shape[0]} x {shape[1]} frames, but {films[0].name} has {first[0]} x "
                f"{first[1]}. All movies must show one view."
            )


def trial_means(
    trials: list[tuple[Film, float]], window: float, progress: Progress
) -> Iterator[tuple[Array, Array] | None]:
    """Yield the mean images before and after each onset, or None if half of either window is missing."""
    for number, (film, onset) in enumerate(trials):
        progress("Averaging trials", number, len(trials))
        before, after = (_mean(film, start, window) for start in (onset - window, onset))
        yield None if before is None or after is None else (before, after)
    progress("Averaging trials", len(trials), len(trials))


def _mean(film: Film, start: float, seconds: float) -> Array | None:
    frames = np.arange(*np.searchsorted(film.times, np.array([start, start + seconds]) - 1e-4 * film.period))
    total, number = np.zeros(film.movie.pages.shape), 0
    for _, pixels in film.batches(frames) if len(frames) else ():
        total, number = total + pixels.sum(axis=0, dtype=float), number + len(pixels)
    return total / number if number and number * film.period >= seconds / 2 else None


def bar_cycle(film: Film, period: float, start: float, sigma: float) -> tuple[Cycle, Array]:
    """Return each pixel's response to the bar, fitted over the movie's whole cycles, and the mean image."""
    cycles = int((film.times[-1] + 1.5 * film.period - start) / period)
    if cycles < _FEWEST_CYCLES or period < _FEWEST_FRAMES * film.period:
        raise AcimgError(
            f"{film.name} holds {count(max(cycles, 0), 'whole cycle')} of {period / film.period:.3g} "
            f"frames. It needs {_FEWEST_CYCLES} of {_FEWEST_FRAMES} frames. Check --fs, --period and "
            "--start."
        )
    phase = (film.times - start) / period
    batches = film.batches(np.flatnonzero((phase >= 0) & (phase < cycles)))
    terms = fit_basis(cycle_basis(phase, cycles), batches, fewest=0.5 * cycles * period / film.period)
    if terms is None:
        raise AcimgError(f"Over half the frames of {film.name} are blank, damaged or missing. Copy it again.")
    return as_cycle(terms, sigma), terms[0]
