"""A mouse that runs round a belt, hears two cues and licks after one, with cells that follow each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from acimg.base.numerics import Array
from acimg.simulation.files import write_movie, write_truth
from acimg.simulation.microscope import record
from acimg.simulation.scene import Scene

NAMES = "session.tif", "treadmill.csv", "log.csv", "truth.npz"
_KINDS = {"position": 16, "speed": 6, "plus": 6, "lick": 6, "nothing": 6}  # what cells follow, and how many
_FS, _FINER, _SECONDS = 8.0, 5, 600  # the treadmill is sampled so many times in a frame
_STEP = 1 / (_FS * _FINER)  # s
_LEAD = 3  # s by which the rig's clock starts before the movie
_BELT, _FIELD = 180.0, 9.0  # cm; the second is a place field's standard deviation
_SPONTANEOUS = 0.05  # spikes per second


@dataclass(frozen=True)
class _Session:
    """What the mouse did. Times are in seconds from the first frame."""

    time: Array  # of each sample
    speed: Array
    position: Array
    events: dict[str, Array]

    def after(self, event: str, seconds: float) -> Array:
        """Return, for each sample, the number of these events in the last ``seconds``."""
        times = np.sort(self.events[event])
        return np.asarray(np.searchsorted(times, self.time) - np.searchsorted(times, self.time - seconds))


def write_running_mouse(movie: Path, treadmill: Path, log: Path, truth: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    session, kinds = _behave(rng), rng.permutation(np.repeat(list(_KINDS), list(_KINDS.values())))
    places = np.full(len(kinds), np.nan)
    places[kinds == "position"] = rng.uniform(0, _BELT, _KINDS["position"])
    rates = np.array([_rate(kind, place, session, rng) for kind, place in zip(kinds, places, strict=True)])
    expected = _STEP * (rates[:, round(_LEAD / _STEP) :] + _SPONTANEOUS).reshape(len(kinds), -1, _FINER).sum(
        -1
    )
    scene = Scene(80, 80, expected.shape[1], _FS, 2.0, len(kinds), silent=0, dendrites=0, photons=10)
    simulation = record(scene, seed, spikes=rng.poisson(expected).astype(float))
    write_movie(simulation, movie)
    samples = {
        "time_s": session.time + _LEAD,
        "Speed (cm/s)": session.speed,
        "Position (cm)": session.position,
    }
    pd.DataFrame(samples).round(3).to_csv(treadmill, index=False)
    rows = [(name, time + _LEAD) for name, times in session.events.items() for time in times.tolist()]
    pd.DataFrame(rows, columns=["event", "time_s"]).sort_values("time_s").round(3).to_csv(log, index=False)
    write_truth(simulation, truth, follows=kinds, place_cm=places)


def _behave(rng: np.random.Generator) -> _Session:
    """Return bouts of running, cues in random order, and licks after most plus cues or for nothing."""
    time = np.arange(round((_LEAD + _SECONDS) / _STEP)) * _STEP - _LEAD
    speed = np.maximum(12 + 13 * _slow(len(time), 2.5, rng), 0)
    cues = np.cumsum(rng.uniform(6, 10, _SECONDS // 6))
    cues = cues[cues < _SECONDS - 8]
    plus = rng.permutation(np.arange(len(cues)) % 2 == 0)
    answered = cues[plus & (rng.random(len(cues)) < 0.8)]
    bouts = np.r_[
        answered + rng.uniform(0.5, 2.5, len(answered)), rng.uniform(5, _SECONDS - 5, _SECONDS // 40)
    ]
    licks = np.concatenate([start + np.arange(rng.integers(4, 13)) / 7 for start in bouts])
    events = {"plus": cues[plus], "minus": cues[~plus], "lick": licks}
    return _Session(time, speed, np.cumsum(speed) * _STEP % _BELT, events)


def _rate(kind: str, place: float, session: _Session, rng: np.random.Generator) -> Array:
    """Return one cell's spikes per second at each sample."""
    if kind == "position":
        away = (session.position - place + _BELT / 2) % _BELT - _BELT / 2
        rate = 5 * np.exp(-0.5 * (away / _FIELD) ** 2) * (session.speed > 2)
    elif kind == "nothing":
        rate = 0.15 * np.exp(1.2 * _slow(len(session.time), 0.5, rng))
    elif kind == "speed":
        rate = session.speed / 12
    else:
        rate = 5 * session.after(kind, 0.6) if kind == "plus" else 3 * session.after(kind, 0.14)
    return np.asarray(rng.uniform(0.7, 1.3) * rate)


def _slow(samples: int, seconds: float, rng: np.random.Generator) -> Array:
    noise = ndimage.gaussian_filter1d(rng.normal(size=samples), seconds / _STEP, mode="wrap")
    return np.asarray(noise / noise.std())
