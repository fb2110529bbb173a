"""The figures of docs/regression.md: python benchmarks/regress.py SCENES [--real DIR] [--only PART...]"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import harness
import numpy as np
import pandas as pd
from harness import Suite, print_row
from scipy import signal

import acimg

RATE, BELT = 50, 200.0  # Hz at which behaviour is simulated; cm


def slow(rng: np.random.Generator, seconds: float, *shape: int) -> np.ndarray:
    """Return noise of variance 1 that is smooth over so many seconds along its last axis."""
    width = int(4 * seconds * RATE)
    bell = signal.windows.gaussian(2 * width + 1, seconds * RATE).reshape(*[1] * (len(shape) - 1), -1)
    noise = rng.standard_normal((*shape[:-1], shape[-1] + 2 * width))
    return signal.fftconvolve(noise, bell / np.linalg.norm(bell), "valid", axes=-1)


def after(time: np.ndarray, events: np.ndarray, seconds: float) -> np.ndarray:
    return np.searchsorted(np.sort(events), time) - np.searchsorted(np.sort(events), time - seconds)


def traces(rng: np.random.Generator, rates: np.ndarray, fs: float, tau: float) -> np.ndarray:
    """Return noisy dF/F for spike rates (cells, samples)."""
    spikes = rng.poisson((0.1 + rng.lognormal(0, 0.3, (len(rates), 1)) * rates) / RATE)
    calcium = signal.lfilter([0.25], [1, -np.exp(-1 / (tau * RATE))], spikes)
    frames = calcium[:, (np.arange(0.5, rates.shape[1] / RATE * fs - 1) / fs * RATE).astype(int)]
    return rng.normal(frames, 0.03 * np.sqrt(fs)).astype(np.float32)


def passive_session(
    rng: np.random.Generator, minutes: float, startles: float
) -> tuple[Any, Any, dict[str, Any]]:
    """Return a wheel, trials and kinds of cell. The share ``startles`` of the sounds sets off running."""
    time, onsets = np.arange(0, 60 * minutes, 1 / RATE), np.arange(5, 60 * minutes - 10, 10.0)
    starts = onsets[rng.random(len(onsets)) < startles]
    starts = np.r_[starts + rng.uniform(0.2, 0.6, len(starts)), rng.uniform(0, time[-1], int(minutes))]
    bouts = [rng.uniform(5, 25) * ((time > t) & (time < t + rng.uniform(1.5, 5))) for t in starts]
    speed = signal.lfilter([0.1], [1, -0.9], np.max(bouts, axis=0))
    sound = 5.0 * after(time, onsets + 0.05, 0.5)
    kinds = {
        "the sound": sound,
        "the speed": speed / 6,
        "running at any speed": 2.5 * (speed > 2),
        "both": sound + speed / 6,
        "nothing": 0.3 * np.exp(slow(rng, 40, 40, len(time)) + 1.2 * slow(rng, 0.5, 40, len(time)) - 0.7),
    }
    trials = pd.DataFrame({"onset_s": onsets, "stimulus": "sound", "duration_s": 0.5})
    rates = {name: np.broadcast_to(rate, (40, len(time))) for name, rate in kinds.items()}
    return pd.DataFrame({"time_s": time, "speed": speed}), trials, rates


def passive(suite: Suite, scratch: Path) -> None:
    """The share of each kind of cell that is called, when four sounds in five make the mouse run."""
    tables = []
    for seed in (101, 102, 103):
        wheel, trials, rates = passive_session(rng := np.random.default_rng(seed), 15, 0.8)
        dff = traces(rng, np.vstack(list(rates.values())), 10, 1.0)
        result = acimg.from_traces(
            scratch / f"{seed}", fs=10, dff=dff, tau=1.0, trials=trials, behaviour=wheel
        )
        cells = acimg.regress(result, scratch / "out").cells
        responsive = result.responsiveness().responsive.to_numpy()
        tables.append(cells.assign(kind=np.repeat(list(rates), 40), responsive=responsive))
    print_row("The cell follows", "responsive", "follows_sound", "follows_speed")
    calls = pd.concat(tables).groupby("kind", sort=False)[["responsive", "follows_sound", "follows_speed"]]
    for row in calls.mean().itertuples():
        print_row(*row)


def real_traces(suite: Suite, scratch: Path) -> Iterator[tuple[str, acimg.Result]]:
    for name in ("cues", "gratings", "retina"):
        if folder := suite.recordings(name):
            arrays = dict(np.load(folder / "traces.npz"))
            yield name, acimg.from_traces(scratch / name, fs=float(arrays.pop("fs")), **arrays)


def level(suite: Suite, scratch: Path) -> None:
    """How often real cells are credited to behaviour that has nothing to do with them.

    The events are those of the recording with cues, shifted in time. The signals are simulated.
    """
    if not (folder := suite.recordings("cues")):
        return
    log = pd.read_csv(folder / "events.csv")
    for name, result in real_traces(suite, scratch):
        rng, length, tables = np.random.default_rng(200), float(result.dff.time[-1]), []
        time = np.arange(0, length + 1, 1 / RATE)
        for _ in range(20 if len(result.dff) < 100 else 8):
            moved = log.assign(time=(log.time + rng.uniform(200, log.time.max() - 200)) % log.time.max())
            speed = np.maximum(14 * slow(rng, 3, len(time)) + 8, 0)
            signals = {
                "speed": speed,
                "position": speed.cumsum() / RATE % BELT,
                "pupil": slow(rng, 15, len(time)),
            }
            events = moved[moved.time < length].sort_values("time")
            known = acimg.load(result.folder).behaviour_events
            acimg.attach_behaviour(
                result.folder,
                [events, pd.DataFrame({"time_s": time} | signals)],
                remove=list(known.event.unique()),
            )
            tables.append(acimg.regress(result.folder, scratch / "out").cells)
        cells = pd.concat(tables)
        for causes in (["plus", "minus"], ["licks"], ["speed"], ["pupil"], ["position"]):
            p, calls = (
                cells.reindex(columns=[f"{kind}_{c}" for c in causes]).to_numpy(float).ravel()
                for kind in ("p", "follows")
            )
            tested = np.isfinite(p)
            print_row(
                name,
                causes[0],
                tested.sum(),
                *((p[tested] <= a).mean() for a in (0.05, 0.01)),
                calls[tested].mean(),
            )


def cues(suite: Suite, scratch: Path) -> None:
    """Which of the real cells follow the cue, and which the licks."""
    if folder := suite.recordings("cues"):
        f = np.load(folder / "traces.npz")["f"]
        result = acimg.from_traces(scratch / "cues", fs=5, f=f, behaviour=folder / "events.csv")
        for seconds, seed in (5, 0), (10, 0), (10, 1), (10, 2), (15, 0):
            found = acimg.regress(result, scratch / "out", after=seconds, seed=seed)
            print_row(f"--after {seconds} --seed {seed}", *found.findings.code)
            for name in found.causes.name:
                rois = found.cells.roi[found.cells[f"follows_{name}"]].tolist()
                print_row(name, (found.cells[f"q_{name}"] <= 0.05).sum(), len(rois), rois)


def write_hour(folder: Path) -> np.ndarray:
    """Write a result with a wheel and licks, and return the onsets of its stimuli."""
    rng, time = np.random.default_rng(0), np.arange(0, 3601, 1 / RATE)
    running = np.maximum(14 * slow(rng, 3, len(time)) + 8, 0)
    wheel = {"time_s": time, "speed": running, "position": running.cumsum() / RATE % BELT}
    licks = (rng.uniform(0, 3590, (300, 1)) + np.arange(8) / 7).ravel()
    log, onsets = pd.DataFrame({"event": "lick", "time_s": np.sort(licks)}), np.arange(2, 3595, 2.0)
    rates = np.array([running / 12, 4 * after(time, licks, 0.12), 5 * after(time, onsets, 0.2), 0 * time])
    dff = np.tile(traces(rng, rates.repeat(5, axis=0), 30, 1.0), (50, 1))
    dff += 0.05 * rng.standard_normal(dff.shape, np.float32)
    acimg.from_traces(folder, fs=30, dff=dff, tau=1.0, behaviour=[pd.DataFrame(wheel), log])
    return onsets


def speed(suite: Suite, scratch: Path) -> None:
    """1,000 cells for an hour at 30 Hz, with a wheel, licks and trials of few or of many stimuli."""
    # Linux starts a child's peak memory at its parent's, so the large steps get a process of their own.
    with ProcessPoolExecutor(1) as helper:
        onsets = helper.submit(write_hour, folder := scratch / "hour").result()
    rng = np.random.default_rng(0)
    for stimuli in (8, 150):
        names = [f"tone{n}" for n in rng.integers(stimuli, size=len(onsets))]
        trials = pd.DataFrame({"onset_s": onsets, "stimulus": names, "duration_s": 0.2})
        trials.to_csv(scratch / "trials.csv", index=False)
        harness.acimg("trials", folder, scratch / "trials.csv")
        run = harness.acimg("regress", folder, "--out", scratch / "out")
        print_row(f"{stimuli} stimuli", f"{run.cpu_seconds:.0f} s of CPU", f"{run.gigabytes:.2f} GB")


if __name__ == "__main__":
    harness.run_parts(__doc__, passive, level, cues, speed)
