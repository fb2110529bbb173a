"""An experiment with noise bursts and ramps, and cells that answer their quiet or loud parts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from acimg.base.numerics import Array
from acimg.simulation.files import write_movie, write_truth
from acimg.simulation.microscope import record
from acimg.simulation.scene import Scene

NAMES = "session.tif", "trials.csv", "stimuli.csv", "truth.npz"
_REPEATS, _INTERVAL, _FS, _FINER = 10, 3.4, 15.0, 8  # and the steps of the drive in a frame
# Each kind's number of cells, and their spikes in answer to a whole step, or to a second of sound.
_KINDS = {"quiet on": (14, 2.5), "loud on": (7, 1.5), "quiet off": (7, 1.2), "loud off": (14, 2.5)}
_KINDS |= {"quiet tonic": (5, 1.5), "loud tonic": (5, 2.0), "none": (8, 0.0)}
_SPONTANEOUS = 0.08  # spikes per second


@dataclass(frozen=True)
class _Sound:
    seconds: float
    first: int  # dB
    last: int

    @property
    def way(self) -> str:
        return ("", "up", "down")[int(np.sign(self.last - self.first))]

    @property
    def name(self) -> str:
        return (
            f"{self.way} {self.first}-{self.last} dB {self.seconds:g} s"
            if self.way
            else f"burst {self.first} dB"
        )

    def levels(self, time: Array) -> Array:
        return np.where(time < self.seconds, self.first + (self.last - self.first) * time / self.seconds, 0)


_SOUNDS = [_Sound(0.25, level, level) for level in (50, 55, 60, 65, 70, 80, 85)]
_SOUNDS += [_Sound(s, *ends) for low in (50, 60) for s in (0.25, 1, 2) for ends in ((low, 85), (85, low))]


def write_ramps(movie: Path, trials: Path, stimuli: Path, truth: Path, seed: int) -> None:
    rng, kinds = (
        np.random.default_rng(seed),
        np.repeat(list(_KINDS), [number for number, _ in _KINDS.values()]),
    )
    order = np.concatenate([rng.permutation(len(_SOUNDS)) for _ in range(_REPEATS)])
    length = round(_INTERVAL * _FS)
    starts = length * (1 + np.arange(len(order)))  # frames
    scene = Scene(
        112, 112, int(starts[-1]) + 2 * length, _FS, cells=len(kinds), silent=0, dendrites=0, photons=10
    )
    levels = np.array([sound.levels(np.arange(length * _FINER) / (_FS * _FINER)) for sound in _SOUNDS])
    drives = (
        np.array([_drive(kind, levels, rng) for kind in kinds])
        .reshape(len(kinds), len(_SOUNDS), length, -1)
        .sum(-1)
    )
    expected = np.pad(drives[:, order].reshape(len(kinds), -1), ((0, 0), (length, length)))
    simulation = record(scene, seed, spikes=rng.poisson(expected + _SPONTANEOUS / _FS).astype(float))
    write_movie(simulation, movie)
    rows = [
        f"{start / _FS:.4f},{own.seconds:g},{own.name},{'' if own.way else own.first},{own.way}\n"
        for start, own in zip(starts, (_SOUNDS[n] for n in order), strict=True)
    ]
    trials.write_text("".join(["onset_s,duration_s,stimulus,level_db,ramp\n", *rows]), "utf-8")
    points = [f"{own.name},0,{own.first}\n{own.name},{own.seconds:g},{own.last}\n" for own in _SOUNDS]
    stimuli.write_text("".join(["stimulus,time_s,level_db\n", *points]), "utf-8")
    up, down = (drives[:, [own.way == way for own in _SOUNDS]].sum() for way in ("up", "down"))
    write_truth(simulation, truth, kinds=kinds, ramp_asymmetry=2 * (up - down) / (up + down))


def _drive(kind: str, levels: Array, rng: np.random.Generator) -> Array:
    """Return one cell's expected spikes, as (sounds, steps). Its thresholds, delay and decay are random."""
    step, (band, _, edge) = 1 / (_FS * _FINER), kind.partition(" ")
    loud = np.clip((levels - rng.uniform(68, 74)) / 10, 0, 1)
    heard = loud if band == "loud" else np.clip((levels - rng.uniform(30, 38)) / 10, 0, 1) * (1 - loud)
    if edge in ("on", "off"):
        change = (heard - _lagging(heard, 0.05 / step)) * (1 if edge == "on" else -1)
        heard = np.maximum(change - 0.1, 0) / 0.03
    delay = round(rng.uniform(0.01, 0.03) / step)
    late = np.pad(_lagging(heard, rng.uniform(0.08, 0.15) / step), ((0, 0), (delay, 0)))[:, :-delay]
    return np.asarray(_KINDS[kind][1] * rng.uniform(0.7, 1.3) * step * late)


def _lagging(values: Array, steps: float) -> Array:
    return np.asarray(signal.lfilter([-np.expm1(-1 / steps)], [1, -np.exp(-1 / steps)], values))
