"""The trials, spikes and calcium of a simulated recording."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.simulation.scene import Scene

TONE_SECONDS = 0.5
_TONES_HZ = (4000, 8000, 16000, 32000)
_INTERVAL = 3.0  # s between onsets
_BURSTS_PER_SECOND = 0.07
_TUNING_OCTAVES = 0.55


@dataclass(frozen=True)
class ToneSchedule:
    onsets: Array  # s
    frequencies: Array  # Hz


def plan_trials(scene: Scene, rng: np.random.Generator) -> ToneSchedule:
    """Return evenly spaced trials, in which each run of four has every tone once, in random order."""
    onsets = np.arange(2.0, scene.frames / scene.fs - 2, _INTERVAL)
    runs = rng.permuted(np.tile(_TONES_HZ, (len(onsets) // len(_TONES_HZ) + 1, 1)), axis=1)
    return ToneSchedule(onsets, runs.ravel()[: len(onsets)])


def preferred_tones(scene: Scene, centres: Array, rng: np.random.Generator) -> Array:
    """Return each cell's preferred frequency in Hz, which rises along x, or NaN if it is not tuned.

    Every other cell is tuned, except the silent ones.
    """
    octave = np.log2(_TONES_HZ[-1] / _TONES_HZ[0]) * centres[:, 1] / scene.width + rng.normal(
        0, 0.2, len(centres)
    )
    cell = np.arange(len(centres))
    return np.where((cell % 2 == 0) & (cell < scene.cells - scene.silent), _TONES_HZ[0] * 2**octave, np.nan)


def draw_spikes(
    scene: Scene, trials: ToneSchedule, preferred: Array, latencies: Array, rng: np.random.Generator
) -> Array:
    """Return spike counts (sources, frames): at least two spontaneous bursts each, and tone responses."""
    spikes = np.zeros((len(preferred), scene.frames))
    for train, best, latency in zip(
        spikes, preferred, np.pad(latencies, (0, len(spikes) - len(latencies))), strict=True
    ):
        answers = ((trials.onsets + latency + 0.05) * scene.fs).round().astype(int)
        bursts = 2 + rng.poisson(_BURSTS_PER_SECOND * scene.frames / scene.fs)
        np.add.at(train, rng.integers(0, scene.frames, bursts), 1 + rng.poisson(1.2, bursts))
        if np.isfinite(best):
            train[answers] += rng.poisson(
                2.5 * np.exp(-0.5 * (np.log2(trials.frequencies / best) / _TUNING_OCTAVES) ** 2)
            )
    return spikes


def fluorescence(scene: Scene, spikes: Array) -> Array:
    """The sum of one transient per spike, each of which peaks at 1."""
    time = (np.arange(scene.frames) + 0.5) / scene.fs
    transient = np.exp(-time / scene.tau) - np.exp(-time / scene.rise)
    size = 2 * scene.frames
    spectrum = np.fft.rfft(spikes, size) * np.fft.rfft(transient / transient.max(), size)
    return np.maximum(np.fft.irfft(spectrum, size)[:, : scene.frames], 0)
