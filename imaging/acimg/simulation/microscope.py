"""Image simulated tissue: motion, scanning and photon counting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array
from acimg.simulation.activity import ToneSchedule, draw_spikes, fluorescence, plan_trials, preferred_tones
from acimg.simulation.scene import Scene
from acimg.simulation.tissue import grow_tissue

_VISIT_MARGIN = 12  # pixels


@dataclass(frozen=True)
class Simulation:
    scene: Scene
    movie: Array  # (frames, y, x) uint16
    trials: ToneSchedule
    shifts: Array  # (frames, 2)
    centres: Array  # (cells, 2)
    outlines: Array  # (cells, y, x)
    spikes: Array  # (cells, frames)
    dff: Array  # (cells, frames)
    preferred_hz: Array  # NaN for a cell that is not tuned


@dataclass(frozen=True)
class Visit:
    """One of several recordings of the same tissue."""

    anatomy: int  # the seed of the tissue
    offset: Array  # pixels by which it lies off its usual place
    tuning: Callable[[Array], tuple[Array, Array]]  # from centres to preferred Hz and latencies


def record(
    scene: Scene, seed: int = 0, visit: Visit | None = None, spikes: Array | None = None
) -> Simulation:
    """Simulate a recording of the scene, and return its movie with the truth behind it.

    ``spikes``, as (sources, frames), replaces the simulated bursts and responses to tones.
    """
    rng = np.random.default_rng(seed)
    shifts = _wander(scene, 2, rng) * scene.motion / scene.pixel_size
    shear = _wander(scene, 1, rng, slow=0) * scene.shear / scene.pixel_size
    margin = int(np.abs(shifts).max() + np.abs(shear).max() + abs(scene.line_offset)) + 6
    if visit:
        shifts, margin = shifts + visit.offset, _VISIT_MARGIN
    tissue = grow_tissue(scene, margin, np.random.default_rng(visit.anatomy) if visit else rng)
    trials = plan_trials(scene, rng)
    preferred, latencies = (
        visit.tuning(tissue.centres) if visit else (preferred_tones(scene, tissue.centres, rng), np.zeros(0))
    )
    if spikes is None:
        spikes = draw_spikes(
            scene, trials, np.r_[preferred, np.full(scene.dendrites, np.nan)], latencies, rng
        )
    else:
        preferred = np.full(scene.cells, np.nan)
    spikes[scene.cells - scene.silent : scene.cells] = 0
    dff = scene.spike_size * fluorescence(scene, spikes)
    swings = fluorescence(scene, rng.poisson(1.5 / scene.fs, (len(tissue.patches), scene.frames)))
    swings = (
        scene.neuropil_swing
        * (swings - swings.mean(axis=1, keepdims=True))
        / (swings.std(axis=1, keepdims=True) + 1e-12)
    )

    inner = np.s_[..., margin:-margin, margin:-margin]
    lines = np.arange(tissue.neuropil.shape[0]) - margin
    movie = np.empty((scene.frames, scene.height, scene.width), np.uint16)
    for t in range(scene.frames):
        light = tissue.neuropil * (1 + np.tensordot(swings[:, t], tissue.patches, 1))
        light += np.tensordot((1 + dff[:, t]).astype(np.float32), tissue.sources, 1)
        sideways = shifts[t, 1] + shear[t] * (2 * lines / scene.height - 1) + scene.line_offset * (lines % 2)
        light = _displaced(_displaced(light.T, shifts[t, 0]).T, sideways[:, None])[inner]
        photons = rng.poisson(np.maximum(light, 0) * scene.photons * (1 - scene.bleaching * t / scene.frames))
        movie[t] = np.clip(np.rint(scene.dark_level + scene.gain * photons), 0, 65535)
    cells = slice(scene.cells)
    return Simulation(
        scene,
        movie,
        trials,
        shifts,
        tissue.centres,
        tissue.outlines[inner],
        spikes[cells],
        dff[cells],
        preferred,
    )


def _wander(scene: Scene, axes: int, rng: np.random.Generator, slow: float = 0.8) -> Array:
    """(frames, axes): slow drift and quick tremor, with a median of zero and a spread of one."""
    drift, tremor = (
        ndimage.gaussian_filter1d(rng.normal(size=(scene.frames, axes)), s * scene.fs, axis=0)
        for s in (6, 0.1)
    )
    path = slow * drift / drift.std(axis=0) + 0.6 * tremor / tremor.std(axis=0)
    return np.asarray((path - np.median(path, axis=0)) / path.std(axis=0))


def _displaced(image: Array, distance: Array | float) -> Array:
    """Move each row along itself, by the Fourier shift theorem."""
    phase = np.exp(-2j * np.pi * fft.rfftfreq(image.shape[1]) * distance)
    return np.asarray(fft.irfft(fft.rfft(image) * phase, image.shape[1]))
